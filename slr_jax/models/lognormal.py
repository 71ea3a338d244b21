"""De Alba's three-parameter log-normal model."""

from typing import Any, ClassVar, Literal

import jax
import numpy as np
from pydantic import Field

from slr_jax.engine.chains import Draws
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Plan, sample
from slr_jax.modelling.base import Model
from slr_jax.modelling.effects import freedom, reach
from slr_jax.modelling.heavy_tails import heavy_tail_notes
from slr_jax.modelling.lognormal_cells import LogNormalCells, fit_slots
from slr_jax.modelling.premium import usable_premium
from slr_jax.results.divergences import between_draws
from slr_jax.results.forecast import Forecast, described, labelled_posterior
from slr_jax.results.notes import joined
from slr_jax.triangles.container import Amounts, Mask, Triangles, own_origins
from slr_kernels.lognormal.marginal import Design
from slr_kernels.lognormal.posterior import Data, Gamma, LogNormalSampler, Posterior, Priors
from slr_kernels.mcmc.hmc import DIVERGENCES

PLAN = Plan(warmup=200, width=48)
DEFAULT_MARGIN = 0.01
VAGUE = Gamma(0.001, 0.001)
PRIORS = {
    "paper": Priors(VAGUE, Gamma(2.5, 0.001), 0.1, Gamma(0.1, 0.1), VAGUE),
    "scaled": Priors(Gamma(2.0, 2.0), Gamma(2.0, 2.0), 20.0, Gamma(2.0, 2.0), VAGUE),
}
DIMENSIONS = {"delta": (), "mu": (), "alpha": ("origin",), "beta": ("development",), "sigma": ()}


class LogNormal(Model):
    """De Alba's three-parameter log-normal: increments plus a shift are log-normal, so negative cells are data."""

    name: ClassVar[str] = "lognormal"
    presets: ClassVar[dict[str, dict[str, Any]]] = {"paper": {"margin": 0.0, "priors": "paper"}}

    preset: Literal["paper"] | None = Field(None, description="paper: de Alba's own priors and least shift.")
    margin: float = Field(
        DEFAULT_MARGIN,
        ge=0,
        le=1000,
        description="How far the least shift lies beyond the most negative cell, as a share of the mean absolute cell.",
    )
    priors: Literal["scaled", "paper"] = Field(
        "scaled", description="scaled: in units of the mean absolute cell. paper: de Alba's, in the data's currency."
    )

    def screen(self, triangles: Triangles) -> list[str]:
        dormant = _dormant(triangles)
        known = triangles.known_incremental & ~dormant[:, :, None]
        moving = np.count_nonzero(np.where(known, triangles.incremental, 0), axis=(1, 2))
        blind = reach(triangles, known, dormant, "increment").reasons
        return [
            blind[row]
            or ("" if moving[row] else "every known increment is zero: fill the gaps, or choose another model")
            or ("" if spare > 0 else "too few increments to estimate a variance: add origins, or choose another model")
            for row, spare in enumerate(freedom(known))
        ]

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        data, unit, margins, altered = self._prepared(triangles)
        sampler = LogNormalSampler(Posterior(tuple(np.flatnonzero(triangles.future[0]).tolist())))
        draws, convergence = sample(sampler, data, triangles.labels, run, PLAN)
        draws["delta"] *= unit[:, None, None]
        draws["mu"] += np.log(unit)[:, None, None]

        def cells(row: int, kept: slice) -> LogNormalCells:
            own = {name: values[row, :, kept] for name, values in draws.items()}
            return _cells(unit[row] * data.increments[row], unit[row] * data.least_shift[row], own)

        forecast = Forecast(
            draws["future"],
            notes=list(map(joined, heavy_tail_notes(draws["future"]), altered)),
            convergence=convergence,
            divergences=between_draws(draws[DIVERGENCES]),
            posterior=labelled_posterior(triangles, {name: (draws[name], *dims) for name, dims in DIMENSIONS.items()}),
            **fit_slots(triangles, np.asarray(data.design.known, bool), run, cells),
        )
        return described(forecast, margins)

    def _prepared(self, triangles: Triangles) -> tuple[Data, Amounts, list[str], list[str]]:
        """The kernel's data, the unit that they are in, and notes on the margin and on the reserve's reach."""
        dormant = _dormant(triangles)
        known = triangles.known_incremental & ~dormant[:, :, None]
        reached = reach(triangles, known, dormant, "increment")
        increments = np.where(known, triangles.incremental, 0.0)
        size = np.abs(increments).sum(axis=(1, 2)) / known.sum(axis=(1, 2))
        unit = size if self.priors == "scaled" else np.ones_like(size)
        least_shift, shift_notes = self._least_shift(increments, size)
        data = Data(
            increments / unit[:, None, None],
            _design(known),
            least_shift / unit,
            unit[:, None] * reached.cells[:, triangles.future[0]],
            jax.tree.map(lambda value: np.full(len(triangles), value), PRIORS[self.priors]),
        )
        return data, unit, shift_notes, reached.notes

    def _least_shift(self, increments: Amounts, size: Amounts) -> tuple[Amounts, list[str]]:
        """c, and a note where it needs a margin that was not asked for.

        With none, c is not positive unless a cell is negative, and δ has no proper posterior if two tie for the least.
        """
        least = np.minimum(increments.min(axis=(1, 2)), 0)
        tied = np.isclose(increments, least[:, None, None], rtol=1e-9, atol=0).sum(axis=(1, 2)) > 1
        forced = (self.margin == 0) & (tied | (least == 0))
        note = f"no single cell is the most negative, so margin={DEFAULT_MARGIN} was used"
        return np.where(forced, DEFAULT_MARGIN, self.margin) * size - least, [note if own else "" for own in forced]


def _dormant(triangles: Triangles) -> Mask:
    """Origins with no business. This model needs no premium, and where none is stated a row of zeros is data."""
    return usable_premium(triangles).dormant & ~(own_origins(triangles) & np.isnan(triangles.premium))


def _design(known: Mask) -> Design:
    origins, developments = known.any(axis=2), known.any(axis=1)
    first = origins & (origins.cumsum(axis=1) == 1)
    free = developments & (developments.cumsum(axis=1) > 1)
    return jax.tree.map(lambda mask: mask.astype(float), Design._make((known, first, free)))


def _cells(increments: Amounts, least_shift: float, draws: Draws) -> LogNormalCells:
    # δ is worked out again from the position, since float32 may not tell it from c.
    excess = least_shift * np.exp(draws["monitored"][..., 0, None, None].astype(float))
    level = draws["mu"][..., None].astype(float) + draws["alpha"]
    log_mean = level[..., None] + draws["beta"][..., None, :]
    return LogNormalCells(increments + least_shift + excess, log_mean, draws["sigma"][..., None, None].astype(float))
