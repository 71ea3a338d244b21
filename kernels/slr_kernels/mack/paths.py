"""Paths that have Mack's moments: the factors are drawn, then each cell given the one before."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.chain_ladder.cells import Cells, cell_key, positions
from slr_kernels.chain_ladder.development import ratio
from slr_kernels.chain_ladder.noise import Noise
from slr_kernels.mack.recursion import Projection


class PathNoise(NamedTuple):
    noise: Noise
    of_increments: bool
    """Whether the noise is the law of each increment and of f - 1, rather than of each cumulative and of f."""


def simulate(
    key: PRNGKeyArray, projection: Projection, cells: Cells, draws: int, path_noise: PathNoise
) -> tuple[Float[Array, "cell draw"], Float[Array, "dev draw"]]:
    """The future increments in `cells`, which must hold every cell ahead, and the factors behind them."""
    links, opening, process_variance, ahead, future = projection
    noise, kept = path_noise.noise, float(path_noise.of_increments)
    drawn = links.factor - kept
    damping = _compounding(links.factor_variance / links.factor**2)
    factor_key, path_key = jax.random.split(key)

    factor_dispersion = ratio(links.factor_variance / damping, jnp.abs(drawn))
    multiple = noise(factor_key, jnp.broadcast_to(drawn[:, None], (len(drawn), draws)), factor_dispersion[:, None])
    dispersion = ratio(process_variance / damping, jnp.abs(drawn * opening))

    def develop(cumulative: Float[Array, " draw"], cell: tuple[Array, Array]) -> tuple[Array, Array]:
        i, j = cell
        before = jnp.where(ahead[i, j - 1], cumulative, opening[i, j])
        after = kept * before + noise(cell_key(path_key, i, j), multiple[j] * before, dispersion[i, j])
        return after, jnp.where(future[i, j], after - before, 0.0)

    return lax.scan(develop, jnp.zeros(draws), jax.tree.map(jnp.asarray, positions(cells)))[1], kept + multiple


def _compounding(relative_variance: Float[Array, " dev"]) -> Float[Array, " dev"]:
    """1 + Σ_{l>j} Var f_l / f_l²: how much the later factors' errors inflate a variance that arises at j.

    Mack's formula leaves out these products of errors. Dividing each variance by this takes them out of the paths
    too, so that the ultimates have exactly his variances and covariances.
    """
    return 1 + jnp.append(jnp.cumsum(relative_variance[::-1])[::-1][1:], 0.0)
