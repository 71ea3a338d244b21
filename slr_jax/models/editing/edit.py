"""An edit, traced on one batch of triangles. Nothing is compiled."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

import jax
import xarray as xr
from numpyro.distributions import Distribution

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.errors import InputError
from slr_jax.models.editing.supports import check_support
from slr_jax.models.numpyro_model.inputs import ARRAYS, Inputs, arguments, inputs
from slr_jax.models.numpyro_model.inspection import Structure, reserved_axes, structure_of, tracing, with_pool
from slr_jax.models.shared.pools import Pooling
from slr_jax.results.forecast import GRID, labelled_posterior
from slr_kernels.editing.additions import Additions, MisfitError, Part, additions, without_trend
from slr_kernels.editing.replaceable import Replaceable
from slr_kernels.function import Function, Shape
from slr_kernels.numpyro_model.layout import PARAMETER, layout

Prior = Callable[..., object]
"""A NumPyro function, or a distribution, which is callable too."""


class Changes(NamedTuple):
    """What a user asked for, of the model that is named."""

    model: str
    replaceable: Mapping[str, Replaceable]
    priors: Mapping[str, Prior]
    effect: Callable[..., object] | None
    pool: Pooling | None
    keeps_trend: bool

    @property
    def parts(self) -> tuple[Part | None, dict[str, Part]]:
        def part(given: Prior) -> Part:
            return Part(lambda: given, ()) if isinstance(given, Distribution) else Part(given, arguments(given, ARRAYS))

        effect = self.effect and (without_trend(part(self.effect)) if self.keeps_trend else part(self.effect))
        return effect, {name: part(prior) for name, prior in self.priors.items()}

    @property
    def wanted(self) -> tuple[str, ...]:
        effect, priors = self.parts
        return tuple(dict.fromkeys(name for part in (effect, *priors.values()) if part for name in part.arguments))


class Edit(NamedTuple):
    triangles: Triangles
    additions: Additions
    replaced: Mapping[str, Replaceable]
    given: Inputs
    structure: Structure
    pool: Pooling
    """It is "none" if no site is shared."""
    on_vectors: frozenset[str]
    """The parameters whose new prior is on all their entries together."""

    @property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """Of each added site, deterministic ones included, less chain and draw."""
        return {
            name: ("pool" if name in self.structure.of_pool else "triangle", *axes)
            for name, axes in self.structure.layout.dimensions.items()
            if name not in self.replaced
        }

    @property
    def removed(self) -> set[str]:
        """The model's sites that only the old priors had."""
        return {site for prior in self.replaced.values() for site in prior.sites} - self.replaced.keys()

    def counted_axes(self, shapes: Mapping[str, Shape]) -> dict[str, range]:
        """Labels for the axes of these added sites, other than origin and development."""
        return {
            axis: range(size)
            for name, shape in shapes.items()
            for axis, size in zip(self.dimensions[name][1:], shape, strict=True)
            if axis not in GRID
        }

    def posterior(self, draws: Draws, pools: Collection[str]) -> xr.Dataset:
        """Of the added sites. Every axis has labels, so that batches of different shapes can be joined."""
        sites = {
            name: (draws[PARAMETER + name], level, "chain", "draw", *axes)
            for name, (level, *axes) in self.dimensions.items()
        }
        counted = self.counted_axes({name: draws[PARAMETER + name].shape[3:] for name in sites})
        return labelled_posterior(self.triangles, sites, {**counted, "pool": list(pools)})


def traced(changes: Changes, triangles: Triangles, taken: Collection[str]) -> Edit:
    """`taken` are the names in the model's own posterior."""
    (effect, priors), grid, given = changes.parts, triangles.future.shape[1:], inputs(triangles, changes.wanted)
    replaced, sizes = {name: changes.replaceable[name] for name in priors}, dict(zip(GRID[1:], grid, strict=True))
    shapes = {name: tuple(sizes[axis] for axis in prior.axes) for name, prior in replaced.items()}
    function = partial(additions, effect, {name: (priors[name], shapes[name]) for name in priors}, grid)
    function.__name__ = getattr(changes.effect, "__name__", "of a new prior")  # type: ignore[attr-defined]
    with tracing(function):
        try:
            found = layout(Function(function, changes.wanted), given.first, reserved_axes(grid))
        except MisfitError as error:
            raise InputError(str(error)) from None
        on_vectors = set()

        def check_priors(arrays: dict[str, jax.Array]) -> None:
            sites = found.evaluate(found.zeros(), arrays).sites
            for name in replaced:
                check_support(name, sites[name]["fn"], changes.model, changes.replaceable)
                on_vectors.update([name] * (sites[name]["fn"].event_dim > 0))

        jax.eval_shape(check_priors, given.first)
        structure = structure_of(found, given)
    _check_added(structure, replaced, taken)
    shares = any(parameter.shared for parameter in found.parameters.values())
    pool = changes.pool if shares else "none"
    structure = with_pool(structure, pool)
    moved = [(name, site.free_shape or ()) for name, site in found.parameters.items() if name not in replaced]
    local, shared = (tuple(site for site in moved if (site[0] in structure.of_pool) == kind) for kind in (False, True))
    added = Additions(found.function, shapes, local, shared, structure.of_pool, effect is not None)
    return Edit(triangles, added, replaced, given, structure, pool or "none", frozenset(on_vectors))


def _check_added(structure: Structure, replaced: Mapping[str, Replaceable], taken: Collection[str]) -> None:
    found, freed = structure.layout, {site for prior in replaced.values() for site in prior.sites}
    for name, parameter in found.parameters.items():
        if name in replaced and parameter.shared:
            raise InputError(f"Each triangle has its own {name}, so it cannot be shared. Share the sites of its prior.")
        if parameter.discrete:
            raise InputError(
                f"The edit adds the integer site {name!r}, but its sites are sampled by HMC. Use a continuous one, "
                "such as a heavy-tailed scale in place of an indicator, or write the model as a NumPyroModel."
            )
    for name in found.dimensions.keys() & set(taken) - freed - replaced.keys():
        raise InputError(f"The edit adds a site named {name!r}, which the model has already. Rename it.")
    for name in [name for name in found.observed if name not in found.factors]:
        raise InputError(f"The edit observes {name!r}, but the model observes the cells itself. Leave out `obs`.")
    if structure.is_noisy:
        raise InputError(
            "The effect draws noise with `numpyro.prng_key()`, which the data could not inform. Make it a site with "
            "`numpyro.sample`, for the future cells too."
        )
