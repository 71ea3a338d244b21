"""A user's NumPyro function as a model."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import numpy as np
from pydantic import Field, field_validator

from slr_jax.engine.batching import each
from slr_jax.engine.devices import double_precision
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Plan, sample
from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.premium import require_premium, usable_premium
from slr_jax.results.divergences import between_draws
from slr_jax.results.forecast import DRAWS, GRID, Forecast, labelled_posterior
from slr_jax.triangles.container import Mask, Triangles, future_cells, take
from slr_kernels.mcmc.hmc import DIVERGENCES, Hmc
from slr_kernels.numpyro_model.target import GRADIENT, PARAMETER, FiniteStart, Layout, NumPyroTarget, layout

ARGUMENTS = (
    *("incremental", "known", "cumulative", "known_cumulative", "reported", "known_reported"),
    *("future", "latest", "premium"),
)
PLAN = Plan(warmup=500, longest_thin=32)


class NumPyroModel(Model):
    """A NumPyro function for one triangle, batched, tuned and diagnosed like any other model.

    The function names the arrays that it wants as its arguments, observes the known cells, and returns simulated
    increments by (origin, development), of which the future cells are kept.
    """

    name: ClassVar[str] = "numpyro"

    function: Callable[..., Any] = Field(description="The NumPyro function.")
    steps: int = Field(5, ge=1, le=1024, description="Leapfrog steps in each sweep. A curved posterior needs more.")
    acceptance: float = Field(0.85, gt=0, lt=1, description="The acceptance rate that each step size is tuned to.")

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(function=function, **options)

    @field_validator("function")
    @classmethod
    def _asks_for_known_arrays(cls, function: Callable[..., Any]) -> Callable[..., Any]:
        for name, parameter in inspect.signature(function).parameters.items():
            if name not in ARGUMENTS and parameter.default is parameter.empty:
                raise ValueError(f"it takes {name!r}, but its arguments must be among {', '.join(ARGUMENTS)}")
        return function

    @property
    def _wanted(self) -> list[str]:
        return [name for name in inspect.signature(self.function).parameters if name in ARGUMENTS]

    @property
    def _title(self) -> str:
        return f"The function {getattr(self.function, '__name__', 'given to NumPyroModel')}"

    def check(self, triangles: Triangles) -> None:
        if "premium" in self._wanted:
            require_premium(triangles, self.name)
        if "reported" in self._wanted and np.isnan(triangles.reported).all():
            raise InputError(f"{self._title} takes reported losses, and no triangle has any. Add a reported column.")

    def screen(self, triangles: Triangles) -> list[str]:
        reasons = list(usable_premium(triangles).reasons) if "premium" in self._wanted else super().screen(triangles)
        if "reported" in self._wanted:
            for row in np.flatnonzero(np.isnan(triangles.reported).all(axis=(1, 2))):
                reasons[row] = "the function takes reported losses, and this triangle has none: supply them"
        return reasons

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        arrays, dormant, notes = self._arrays(triangles)
        shapes = self._checked_layout(arrays, triangles)
        origins, developments = future_cells(triangles)
        cells = tuple(origins.tolist()), tuple(developments.tolist())
        target = NumPyroTarget(self.function, shapes.latent, *cells, shapes.stock_keys)
        with double_precision():
            target = target.fingerprinted({name: values[0] for name, values in arrays.items()})
        labels = np.asarray(triangles.labels, dtype=object)

        starts, faults = each(FiniteStart(target), arrays, triangles.labels, run, stream="start")
        reasons = [_fault({site: flags[row] for site, flags in faults.items()}) for row in range(len(labels))]
        rows = np.flatnonzero([not reason for reason in reasons])
        if not len(rows):
            return Forecast(np.zeros((len(labels), run.chains, run.draws, len(origins))), unsupported=reasons)

        data = jax.tree.map(lambda values: values[rows], (arrays, starts))
        draws, convergence = sample(Hmc(target, self.steps, self.acceptance), data, labels[rows].tolist(), run, PLAN)
        # A triangle with no start borrows a neighbour's row, which its reason then blanks.
        source = np.minimum(np.searchsorted(rows, np.arange(len(labels))), len(rows) - 1)
        future = draws["future"] if len(rows) == len(labels) else draws["future"][source]
        np.copyto(future, 0, where=dormant[:, None, None, origins])
        for row in rows[~np.isfinite(draws["future"]).all(axis=(1, 2, 3))]:
            if not np.isfinite(future[row]).all():
                reasons[row] = "the function returned a future cell that is not finite: check how it simulates them"
        parameters = {name: (draws[PARAMETER + name], *dims) for name, dims in shapes.dimensions.items()}
        posterior = labelled_posterior(take(triangles, rows), parameters)
        divergences = between_draws(draws[DIVERGENCES][source])
        return Forecast(
            future, notes, reasons, convergence=convergence.at(source), posterior=posterior, divergences=divergences
        )

    def _arrays(self, triangles: Triangles) -> tuple[dict[str, Any], Mask, tuple[str, ...]]:
        """The function's arguments for every triangle, the dormant origins and the notes.

        Unknown amounts are zero, since a NaN would spoil the gradient even behind a mask.
        """
        premium, dormant = triangles.premium, np.zeros(triangles.premium.shape, bool)
        notes: tuple[str, ...] = ()
        if "premium" in self._wanted:
            premium, dormant, notes, _ = usable_premium(triangles)
            premium = np.where(dormant, premium.max(axis=1, keepdims=True), premium)
        live = ~dormant[:, :, None]
        arrays = {
            **{name: np.nan_to_num(getattr(triangles, name)) for name in ("incremental", "cumulative", "reported")},
            "known": triangles.known_incremental & live,
            "known_cumulative": triangles.known_cumulative & live,
            "known_reported": ~np.isnan(triangles.reported) & live,
            "future": triangles.future & live,
            "latest": triangles.latest,
            "premium": premium,
        }
        return {name: arrays[name] for name in self._wanted}, dormant, notes

    def _checked_layout(self, arrays: dict[str, Any], triangles: Triangles) -> Layout:
        """Trace the function once without compiling, and refuse one that could not be sampled."""
        wanted = triangles.incremental.shape[1:]
        reserved = dict.fromkeys(DRAWS, 0) | dict(zip(GRID[1:], wanted, strict=True))
        try:
            with double_precision():
                found = layout(self.function, {name: values[0] for name, values in arrays.items()}, reserved)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"{self._title} needs the values of its arrays while it is compiled ({type(error).__name__}). Use "
                "jax.numpy, jnp.where and Distribution.mask in place of NumPy, `if` and indexing by a mask."
            ) from error
        if found.returned != wanted:
            got = f"shape {found.returned}" if isinstance(found.returned, tuple) else found.returned
            raise InputError(
                f"{self._title} returned {got}, but it must return simulated increments of shape {wanted}, by "
                "(origin, development). End it with, for example, `return cells.sample(numpyro.prng_key())`."
            )
        if found.discrete:
            raise InputError(
                f"{self._title} has the discrete parameter {found.discrete[0]!r}, which HMC cannot sample. Sum it "
                "out, or if it is only noise in the forecast draw it with `.sample(numpyro.prng_key())`."
            )
        if found.optimised:
            raise InputError(
                f"{self._title} makes {found.optimised[0]!r} with `numpyro.param`, which sampling would leave at its "
                "first value. Give it a prior with `numpyro.sample`."
            )
        if not found.latent:
            raise InputError(f"{self._title} has no parameter. Give it at least one `numpyro.sample` without `obs`.")
        if not found.observed:
            raise InputError(f"{self._title} observes nothing. Give the known cells to `numpyro.sample` as `obs`.")
        return found


def _fault(finite: dict[str, bool]) -> str:
    """Why no starting point was found, from whether each site's density was finite at the best one tried."""
    sites = [repr(name.removeprefix(PARAMETER)) for name, sound in finite.items() if not sound and name != GRADIENT]
    if sites:
        return (
            f"the log density of {', '.join(sites)} is not finite: mask the unknown cells, and check that zero and "
            "negative amounts lie within the distribution's support"
        )
    if not finite[GRADIENT]:
        return (
            "the gradient of the log density is not finite: keep logs, roots and divisors off zero in masked cells too"
        )
    return ""
