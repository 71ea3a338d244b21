"""Metropolis within Gibbs for one insurer.

It needs no gradient, because the joint density has kinks where the least line changes, and for p > 1.5 poles.
"""

from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import stored
from slr_kernels.backend.variates import normal
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.blocks import Gibbs, LocalBlock
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.sweep import Blocks, ChainSampler, Draw
from slr_kernels.tweedie.data import DISPERSION, SPREAD_FREEDOM, SPREAD_SQUARES, Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.fast import columns, likelihood
from slr_kernels.tweedie.fast.line_step import LineWalks, move_lines
from slr_kernels.tweedie.fast.posterior import Posterior
from slr_kernels.tweedie.fast.shock_step import ShockWalks, move_shock
from slr_kernels.tweedie.fast.walk import Tuning, uniforms
from slr_kernels.tweedie.prediction import reserve_moments
from slr_kernels.tweedie_family.family import Family

SomeWalks = TypeVar("SomeWalks")


@dataclass(frozen=True)
class CommonShock(ChainSampler[Insurer, None]):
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

    @property
    def blocks(self) -> Blocks[Insurer, None]:
        return [Gibbs(("origin_precision",), self.origin_precision), ShockMoves(self), LineMoves(self)]

    def initial(self, key: PRNGKeyArray, data: Insurer) -> Values:
        scatter, starts, priors = self.layout.zeros(1), [], (data.line_prior, data.shock_prior)
        scatter.line_logs[:], scatter.line_logs[..., -2:], scatter.shock_logs[:] = 0.1, 0.5, 1.0
        for part_key, start, width, prior in zip(jax.random.split(key), data.start, scatter, priors, strict=True):
            margin = 0.01 * (prior.high - prior.low)
            scattered = start + width * (2 * uniforms(part_key, start.shape) - 1)
            starts.append(jnp.clip(scattered, prior.low + margin, prior.high - margin))
        position = columns.to_means(self.layout, Parameters(*starts), data) if self.flat else Parameters(*starts)
        return _sites(position, jnp.full(len(self.layout.past), -jnp.inf)) | {
            "origin_precision": jnp.ones((len(data.known), 1))
        }

    def draw(self, key: PRNGKeyArray, values: Values, data: Insurer) -> Draw:
        """Convergence is judged on the reserve's mean given the parameters, which no process noise flatters."""
        position = _position(values)
        line_logs, shared = parameters = columns.to_effects(self.layout, position, data)
        moments = reserve_moments(cells_at(self.layout, self.layout.future, parameters, data), data.exposure).T
        delta = jnp.full_like(line_logs[DISPERSION], shared[0] * (data.lines > 1))
        draw = {"future": moments[:, :1], "sds": moments[:, 1:], "monitored": jnp.hstack([line_logs[:, -2:], delta])}
        draw |= parameters._asdict()
        if self.pointwise:
            draw |= {"position": position.line_logs, "pointwise": self(key, data._replace(start=position))}
        return draw

    def __call__(self, _: PRNGKeyArray | None, data: Insurer) -> Float[Array, "line cell"]:
        """As a kernel: the log density of each known ratio under its own margin, at the position `data.start`."""
        posterior = self.posterior(data)
        return likelihood.margins(posterior.at(data.start).cells, posterior.law)

    def posterior(self, data: Insurer) -> Posterior:
        return Posterior(self.layout, self.family, self.joint, self.flat, data)

    def given_precision(self, values: Values, data: Insurer) -> Posterior:
        pooled = jnp.pad(data.pooled, ((0, 0), (0, self.layout.developments + 2)))
        precision = jnp.where(pooled, values["origin_precision"], data.line_prior.precision)
        return self.posterior(data._replace(line_prior=data.line_prior._replace(precision=precision)))

    def origin_precision(self, key: Key, values: Values, data: Insurer) -> Values:
        """Each line's 1/τ² is a chi-square over a sum of squares."""
        freedom, prior_squares = self.spread
        counted = jnp.pad(data.pooled, ((0, 0), (0, freedom)), constant_values=True)
        scores = stored(normal(key, (counted.size,))).reshape(counted.shape)
        squares = jnp.sum(values["line_logs"][self.layout.origin] ** 2, axis=1, where=data.pooled, keepdims=True)
        return {
            "origin_precision": jnp.sum(scores**2, axis=1, where=counted, keepdims=True) / (prior_squares + squares)
        }


@dataclass(frozen=True)
class _Walking(LocalBlock[Insurer, tuple[SomeWalks, Array]]):
    """Its tuning is its walks, and a count of sweeps: the more there have been, the less a stride changes."""

    sampler: CommonShock
    sites = (*Parameters._fields, "z")

    def retune(self, values: Values, data: Insurer, tuning: tuple[SomeWalks, Array]) -> tuple[SomeWalks, Array]:
        """Let the strides change faster again, now that the chain is nearer its home."""
        return tuning[0], tuning[1] / 2


class ShockMoves(_Walking[ShockWalks]):
    def start(self, key: Key, values: Values, data: Insurer) -> tuple[ShockWalks, Array]:
        return ShockWalks.starting(key, self.sampler.posterior(data)), jnp.zeros(())

    def update(
        self, key: Key, values: Values, data: Insurer, tuning: tuple[ShockWalks, Array], adapting: Adapting
    ) -> tuple[Values, tuple[ShockWalks, Array]]:
        if len(data.known) == 1:
            return {}, tuning
        (walks, sweeps), posterior = tuning, self.sampler.given_precision(values, data)
        position, z, walks = move_shock(key, posterior, _position(values), values["z"], walks, Tuning(adapting, sweeps))
        return _sites(position, z), (walks, sweeps + 1)


class LineMoves(_Walking[LineWalks]):
    def start(self, key: Key, values: Values, data: Insurer) -> tuple[LineWalks, Array]:
        return LineWalks.starting(key, self.sampler.posterior(data)), jnp.zeros(())

    def update(
        self, key: Key, values: Values, data: Insurer, tuning: tuple[LineWalks, Array], adapting: Adapting
    ) -> tuple[Values, tuple[LineWalks, Array]]:
        (walks, sweeps), posterior = tuning, self.sampler.given_precision(values, data)
        position, z, walks = move_lines(key, posterior, _position(values), values["z"], walks, Tuning(adapting, sweeps))
        return _sites(position, z), (walks, sweeps + 1)


def _position(values: Values) -> Parameters:
    """The parameters in the coordinates of `columns`."""
    return Parameters(values["line_logs"], values["shock_logs"])


def _sites(position: Parameters, z: Array) -> Values:
    """`z` is each cell's latent shock, where the likelihood needs one."""
    return position._asdict() | {"z": z}
