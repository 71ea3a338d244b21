"""Draws and exact moments of the future cells, given the parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from slr_kernels.backend.platform import branched, in_turn, mapped, stored
from slr_kernels.tweedie.data import Cells, Insurer, Layout, Parameters, Scales, cells_at
from slr_kernels.tweedie_family.compound import standard_compound
from slr_kernels.tweedie_family.elementary import exp
from slr_kernels.tweedie_family.family import Family
from slr_kernels.tweedie_family.variates import standard_tweedie

BLOCK = 2000
"""Draws that are simulated together."""


class Line(NamedTuple):
    """One line of an insurer, with its parameters by (block, draw, ...)."""

    draws: Parameters
    exposure: Float[Array, " future"]
    least_shift: Float[Array, "1 1"]
    power: Float[Array, ""]
    lines: Int[Array, ""]
    """How many its insurer has."""
    number: Int[Array, ""]
    effect: Float[Array, "block draw future"] | None = None


@dataclass(frozen=True)
class Predict:
    """The kernel from a line to its future cells, Y = u (S + T) − ξ.

    An insurer's lines are given one key, and so draw the same S. That way one program serves any number of lines.
    """

    layout: Layout
    family: Family

    def __call__(self, key: PRNGKeyArray, line: Line) -> Float[Array, "block draw future"]:
        # Under `vmap` every branch would be taken.
        return in_turn(self._of_line)(key, line)

    def _of_line(self, key: PRNGKeyArray, line: Line) -> Array:
        def block(inputs: tuple[PRNGKeyArray, Parameters, Array | None]) -> Array:
            key, draws, effects = inputs
            cells = stored(
                jax.vmap(lambda draw, effect: _future_cells(self.layout, draw, line, effect))(draws, effects)
            )
            # A cell's draws are made together, since they are alike in size and so take about as long as each other.
            rows = jnp.concatenate([cells.log_shock.T, cells.log_size[:, 0].T])
            cell = jnp.arange(len(line.exposure))
            streams = jnp.concatenate([cell, (1 + line.number) * len(cell) + cell])
            parts = mapped(
                lambda row: self._variates(jax.random.fold_in(key, row[0]), row[1], line.power), (streams, rows)
            )
            ratios = exp(cells.log_unit[:, 0]) * stored(jnp.add(*jnp.split(parts, 2)).T) - cells.shift[:, 0]
            return (line.exposure * ratios).astype(jnp.float32)

        return mapped(block, (jax.random.split(key, len(line.draws.shock_logs)), line.draws, line.effect))

    def _variates(self, key: PRNGKeyArray, log_size: Float[Array, " draw"], power: Array) -> Float[Array, " draw"]:
        # A lone line has no shock.
        size, wanted, none = exp(log_size), log_size[0] != -jnp.inf, jnp.zeros_like(log_size)
        if self.family not in ("compound", "stable"):
            return branched(wanted, lambda: standard_tweedie(key, size, power, self.family), none)
        # One program serves both sides of 2. A GPU works out both, and a size that is NaN takes it no time.
        below, above = (jnp.where(side, size, jnp.nan) for side in (power < 2, power > 2))
        drawn = branched(wanted & (power < 2), lambda: standard_compound(key, below, power), none)
        return branched(wanted & (power > 2), lambda: standard_tweedie(key, above, power, "stable"), drawn)


@dataclass(frozen=True)
class Moments:
    """The kernel from an insurer's parameters, by (block, draw, ...), to its `reserve_moments`."""

    layout: Layout

    def __call__(self, _: PRNGKeyArray | None, inputs: tuple[Insurer, Parameters]) -> Float[Array, "block draw 3 line"]:
        data, draws = inputs
        return mapped(
            jax.vmap(lambda draw: reserve_moments(_future_cells(self.layout, draw, data), data.exposure)), draws
        )


def reserve_moments(cells: Cells, exposure: Float[Array, "line cell"]) -> Float[Array, "3 line"]:
    """The mean and sd of each line's reserve, and the sd of the insurer's total.

    E Y_n = u_n (λ_n + δ) − ξ_n      Var Y_n = u_n² (λ_n + δ)      Cov(Y_n, Y_m) = u_n u_m δ
    """
    unit, size, shock = exposure * jnp.exp(cells.log_unit), jnp.exp(cells.log_size), jnp.exp(cells.log_shock)
    mean = (unit * (size + shock) - exposure * cells.shift).sum(axis=1)
    variance = (unit**2 * (size + shock)).sum(axis=1)
    total_variance = (unit**2 * size).sum() + (unit.sum(axis=0) ** 2 * shock).sum()
    return jnp.stack([mean, jnp.sqrt(variance), jnp.full_like(mean, jnp.sqrt(total_variance))])


def _future_cells(layout: Layout, draw: Parameters, data: Scales, effect: Array | None = None) -> Cells:
    return cells_at(layout, layout.future, Parameters(*(part.astype(float) for part in draw)), data, effect)
