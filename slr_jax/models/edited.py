"""A built-in model with new priors, or with an effect on its cells."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self, cast, get_args

import numpy as np
from numpyro.distributions import Distribution
from pydantic import ConfigDict, SerializeAsAny

from slr_jax.data.triangles.arrays import Rows, cropped, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.editing.edit import Changes, Edit, Prior, traced
from slr_jax.models.editing.editable import EditableModel
from slr_jax.models.editing.supports import check_support, listed
from slr_jax.models.names import EDITABLE_MODELS
from slr_jax.models.numpyro_model.inputs import check_arrays, without_arrays
from slr_jax.models.registry import build_model
from slr_jax.models.shared.merging import Part, merged
from slr_jax.models.shared.pools import Pooling, grouped, pool_names, pools_of
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.sense.slips import GivenFigures

if TYPE_CHECKING:
    from slr_jax.models.joint import JointDistribution
    from slr_jax.models.statement import StatedJoint


def edit(
    model: Model | str,
    *,
    priors: Mapping[str, Prior] | None = None,
    effect: Callable[..., object] | None = None,
    pool: Pooling | None = None,
) -> Model:
    """Replace some priors of a published model, or add an effect on its cells.

    Args:
        model: `csr`, `dependent-gamma`, `dirichlet`, `lognormal` or `tweedie`, with any options, or its name.
        priors: New priors, by the parameters' names in `fit.posterior`. Each is a NumPyro distribution, or a NumPyro
            function that samples sites of its own and returns one.
        effect: A NumPyro function that returns the logarithm of a factor on each cell, by (origin, development). Like
            a `NumPyroModel`'s, it names the arrays that it wants.
        pool: Which triangles share the sites marked `infer={"shared": True}`. The dependent gamma has its own pools,
            which this replaces. The other models need it if any site is shared.

    Returns:
        A model that is fitted, backtested, saved and simulated like any other. With no edit, it is the model itself.
    """
    base = build_model(model) if isinstance(model, str) else model
    if isinstance(base, Edited):
        raise InputError("This model has been edited already. Give all the priors and the effect in one call.")
    if not isinstance(base, EditableModel):
        shown = base.name if isinstance(base, Model) else repr(base)
        raise InputError(f"{shown} cannot be edited. Choose one of {', '.join(EDITABLE_MODELS)}.")
    if pool is not None and pool not in get_args(Pooling):
        raise InputError(f'pool must be "line", "all" or "none", not {pool!r}.')
    if effect is not None and (not callable(effect) or isinstance(effect, Distribution)):
        raise InputError(f"effect must be a NumPyro function, not a {type(effect).__name__}.")
    _check_priors(base, {} if priors is None else priors)
    if base.own_pooling is not None:
        base = base.model_copy(update={"pool": (pool := pool or base.own_pooling)})
    if not priors and effect is None:
        return base
    edited = Edited(base=base, priors=dict(priors or {}), effect=effect, pool=pool)
    try:
        edited._changes.parts  # noqa: B018
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return edited


class Edited(Model):
    """Make one with `edit`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    needs_float64: ClassVar[str] = "an edit's own arithmetic may need more digits"

    base: SerializeAsAny[EditableModel]
    priors: dict[str, object]
    effect: object
    pool: Pooling | None

    def __hash__(self) -> int:
        return hash((self.base, frozenset(self.priors), self.effect, self.pool))

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"edited-{self.base.name}"

    @property
    def pooled(self) -> bool:  # type: ignore[override]
        return self.base.own_pooling is not None

    @property
    def extra_copies(self) -> int:
        """The effect is kept for every cell until the fitted values are known."""
        return self.base.extra_copies + 2 * (self.effect is not None)

    def check(self, triangles: Triangles) -> None:
        self.base.check(triangles)
        check_arrays(triangles, self._changes.wanted, self.name, "The edit")

    def screen(self, triangles: Triangles) -> list[str]:
        causes = zip(self.base.screen(triangles), without_arrays(triangles, self._changes.wanted), strict=True)
        reasons = np.array([first or second for first, second in causes], object)
        rows = np.flatnonzero(reasons == "")
        if self.pool not in (None, "none") and self.base.own_pooling is None and len(rows):
            reasons[rows] = self._unlike_their_pools(take(triangles, rows), cast(Pooling, self.pool))
        return reasons.tolist()

    def given_figures(self, triangles: Triangles) -> GivenFigures:
        return self.base.given_figures(triangles)

    def as_of(self, triangles: Triangles, copies: Mapping[str, Sequence[str]]) -> Self:
        return self.model_copy(update={"base": self.base.as_of(triangles, copies)})

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> tuple[Triangles, Model] | None:
        """An effect by calendar period belongs to one valuation's grid."""
        if self.pool not in (None, "none") or not (apart := self.base.kept_apart(triangles, valuations)):
            return None
        return apart[0], self.model_copy(update={"base": apart[1]})

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        kinds = grouped(self.base.kinds(triangles)).values()
        batches = [triangles] if len(kinds) == 1 else [cropped(take(triangles, rows)) for rows in kinds]
        parts = [Part(batch, self._of_one_kind(batch, run)) for batch in batches]
        return parts[0].forecast if len(parts) == 1 else merged(triangles, parts, run.chains, run.draws)

    def joint(self, triangles: Triangles) -> "JointDistribution":
        from slr_jax.models.editing.joint import EditedJoint

        edit = self._traced(triangles)
        return EditedJoint(cast("StatedJoint", self.base.joint(triangles)), edit, self._pools(edit))

    @property
    def _changes(self) -> Changes:
        priors, effect = cast(Mapping[str, Prior], self.priors), cast(Callable[..., object] | None, self.effect)
        return Changes(self.base.name, self.base.replaceable, priors, effect, self.pool, self.base.keeps_trend)

    def _traced(self, triangles: Triangles) -> Edit:
        return traced(self._changes, triangles, (*self.base.replaceable, *self.base.reported))

    def _pools(self, edit: Edit) -> dict[str, Rows]:
        return self.base.own_pools(edit.triangles) or pools_of(edit.triangles, edit.pool)

    def _of_one_kind(self, triangles: Triangles, run: Run) -> Forecast:
        edit = self._traced(triangles)
        (forecast, draws), pools = self.base.edited(triangles, run, edit), self._pools(edit)
        kept = forecast.posterior.drop_vars(edit.removed, errors="ignore")
        posterior = kept.merge(edit.posterior(draws, pools), join="exact")
        groups = pool_names(pools) if edit.structure.of_pool else forecast.groups
        unsaid = [
            [remark for remark in new if remark not in old]
            for new, old in zip(edit.given.remarks, forecast.remarks, strict=True)
        ]
        return remarked(replace(forecast, posterior=posterior, groups=groups), list(map(tuple, unsaid)))

    def _unlike_their_pools(self, triangles: Triangles, pool: Pooling) -> list[str]:
        kinds, reasons = self.base.kinds(triangles), [""] * len(triangles)
        for rows in pools_of(triangles, pool).values():
            [(usual, _)] = Counter(kinds[row] for row in rows).most_common(1)
            for row in (row for row in rows if kinds[row] != usual):
                reasons[row] = f"it differs from most of its pool in {self.base.pooled_alike}: fit it apart"
        return reasons


def _check_priors(base: EditableModel, priors: Mapping[str, Prior]) -> None:
    replaceable = base.replaceable
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be a dict by name, not a {type(priors).__name__}. {listed(base.name, replaceable)}"
        )
    for name, prior in priors.items():
        if name not in replaceable:
            raise InputError(f"{base.name} has no prior named {name!r} to replace. {listed(base.name, replaceable)}")
        if isinstance(prior, Distribution):
            check_support(name, prior, base.name, replaceable)
        elif not callable(prior) or isinstance(prior, type):
            raise InputError(
                f"The prior of {name} must be a distribution with its parameters, such as dist.Normal(0, 1), or a "
                f"NumPyro function, and not {prior!r}."
            )
        for other in priors.keys() & set(replaceable[name].sites) - {name}:
            raise InputError(f"{other} is only a part of the old prior of {name}. Replace one or the other.")
