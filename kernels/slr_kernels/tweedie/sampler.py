"""Metropolis within Gibbs for one insurer.

It needs no gradient, because the joint density has kinks where the least line changes, and for p > 1.5 poles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.mcmc.loop import Draw, Phase
from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.variates import normal
from slr_kernels.tweedie import columns, likelihood
from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.line_step import LineWalks, move_lines
from slr_kernels.tweedie.model import DISPERSION, Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.posterior import Posterior
from slr_kernels.tweedie.prediction import reserve_moments
from slr_kernels.tweedie.shock_step import ShockWalks, move_shock
from slr_kernels.tweedie.walk import Tuning, uniforms

SPREAD_FREEDOM, SPREAD_SQUARES = 4, 0.1


class State(NamedTuple):
    position: Parameters
    """The parameters in the coordinates of `columns`."""
    z: Float[Array, " cell"]
    """Each cell's latent shock, where the likelihood needs one."""
    line_walks: LineWalks
    shock_walks: ShockWalks
    sweeps: Float[Array, ""]


@dataclass(frozen=True)
class CommonShock:
    layout: Layout
    family: Family
    joint: bool
    """The joint likelihood of two lines or more, and not the product of their margins."""
    flat: bool = False
    """Whether the developments' prior is on ln ν. The default is on the column's mean, because a wide prior on ν
    favours a large δ with no dependence to show for it: the more of a column is shock, the more values of ν fit."""
    pointwise: bool = False
    spread: tuple[int, float] = SPREAD_FREEDOM, SPREAD_SQUARES
    """The prior of τ², the variance of a line's log origin effects: a chi-square's freedom, and the sum over it."""

    def init(self, key: PRNGKeyArray, data: Insurer) -> State:
        scatter = self.layout.zeros(1)
        scatter.own[:], scatter.own[..., -2:], scatter.shared[:] = 0.1, 0.5, 1.0
        starts, (*part_keys, line_key, shock_key) = [], jax.random.split(key, 4)
        for part_key, start, width, prior in zip(
            part_keys, data.start, scatter, (data.own_prior, data.shared_prior), strict=True
        ):
            margin = 0.01 * (prior.high - prior.low)
            scattered = start + width * (2 * uniforms(part_key, start.shape) - 1)
            starts.append(jnp.clip(scattered, prior.low + margin, prior.high - margin))
        z, posterior = jnp.full(len(self.layout.past), -jnp.inf), self.posterior(data)
        position = columns.to_means(self.layout, Parameters(*starts), data) if self.flat else Parameters(*starts)
        walks = LineWalks.starting(line_key, posterior), ShockWalks.starting(shock_key, posterior)
        return State(position, z, *walks, jnp.zeros(()))

    def step(self, key: PRNGKeyArray, state: State, data: Insurer, phase: Phase) -> State:
        spread_key, shock_key, line_key = jax.random.split(key, 3)
        position, z, line_walks, shock_walks, sweeps = state
        posterior, tuning = (
            self.posterior(self._with_spread(spread_key, position, data)),
            Tuning(phase.adapting, sweeps),
        )
        if len(data.known) > 1:
            position, z, shock_walks = move_shock(shock_key, posterior, position, z, shock_walks, tuning)
        position, z, line_walks = move_lines(line_key, posterior, position, z, line_walks, tuning)
        return State(position, z, line_walks, shock_walks, sweeps + 1)

    def retune(self, state: State, data: Insurer) -> State:
        """Let the step sizes move faster again, now that the chain is nearer its home."""
        return state._replace(sweeps=state.sweeps / 2)

    def record(self, key: PRNGKeyArray, state: State, data: Insurer) -> Draw:
        """Convergence is judged on the reserve's mean given the parameters, which no process noise flatters."""
        own, shared = parameters = columns.to_effects(self.layout, state.position, data)
        moments = reserve_moments(cells_at(self.layout, self.layout.future, parameters, data), data.exposure).T
        delta = jnp.full_like(own[DISPERSION], shared[0] * (data.lines > 1))
        draw = {"future": moments[:, :1], "sds": moments[:, 1:], "monitored": jnp.hstack([own[:, -2:], delta])}
        draw |= parameters._asdict()
        if self.pointwise:
            draw |= {"position": state.position.own, "pointwise": self(key, data._replace(start=state.position))}
        return draw

    def __call__(self, _: PRNGKeyArray | None, data: Insurer) -> Float[Array, "line cell"]:
        """As a kernel: the log density of each known ratio under its own margin, at the position `data.start`."""
        posterior = self.posterior(data)
        return likelihood.margins(posterior.at(data.start).cells, posterior.law)

    def posterior(self, data: Insurer) -> Posterior:
        return Posterior(self.layout, self.family, self.joint, self.flat, data)

    def _with_spread(self, key: PRNGKeyArray, parameters: Parameters, data: Insurer) -> Insurer:
        """The data with each line's 1/τ² drawn from its conditional, a chi-square over a sum of squares."""
        freedom, prior_squares = self.spread
        counted = jnp.pad(data.pooled, ((0, 0), (0, freedom)), constant_values=True)
        chi_square = jnp.sum(
            stored(normal(key, (counted.size,))).reshape(counted.shape) ** 2, axis=1, where=counted, keepdims=True
        )
        squares = jnp.sum(parameters.own[self.layout.origin] ** 2, axis=1, where=data.pooled, keepdims=True)
        pooled = jnp.pad(data.pooled, ((0, 0), (0, self.layout.developments + 2)))
        precision = jnp.where(pooled, chi_square / (prior_squares + squares), data.own_prior.precision)
        return data._replace(own_prior=data.own_prior._replace(precision=precision))
