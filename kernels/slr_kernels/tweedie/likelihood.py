"""The likelihood of an insurer's cells, in the standard units x = (y + ξ)/u.

For p > 1 the lines' joint density has no closed form. With m the least of the x_n, the shock is 0, or m, or between:

    P(S = 0) Π f(x_n)  +  ∫₀ᵐ f(s) Π f(x_n − s) ds  +  f(m) P(T = 0) Π_others f(x_n − m)

so the sampler keeps z = logit(S/m) for each cell, which is −∞ and +∞ at the two ends. A fourth part of the law, where
two lines are both all shock and so exactly in proportion, is taken not to have happened in any known cell.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float

from slr_kernels.numerics.special import lgamma, log, log1p
from slr_kernels.tweedie.model import Insurer, Parameters, cells_at
from slr_kernels.tweedie.standard import StandardLaw

NODES = 3
_LATTICE_TERMS = 64


class Observed(NamedTuple):
    """The known cells in standard units, with their laws' sizes."""

    x: Float[Array, "line cell"]
    known: Bool[Array, "line cell"]
    size: Float[Array, "line cell"]
    log_size: Float[Array, "line cell"]
    shock: Float[Array, " cell"]
    log_shock: Float[Array, " cell"]
    log_jacobian: Float[Array, "line cell"]


def observe(parameters: Parameters, data: Insurer, law: StandardLaw) -> Observed:
    cells = cells_at(data.past, parameters, data)
    x = (data.ratios + cells.shift) * jnp.exp(-cells.log_unit)
    has_density = data.known if law.family == "normal" else data.known & (x > 0)
    sizes = jnp.exp(cells.log_size), cells.log_size, jnp.exp(cells.log_shock), cells.log_shock
    return Observed(x, data.known, *sizes, jnp.where(has_density, -cells.log_unit, 0.0))


def without_shock(cells: Observed, law: StandardLaw) -> Float[Array, "line cell"]:
    return jnp.where(cells.known, law.log_density(cells.x, cells.size, cells.log_size), 0.0) + cells.log_jacobian


def margins(cells: Observed, law: StandardLaw) -> Float[Array, "line cell"]:
    """Each line's own density: S + T_n is standard, of size δ + λ_n."""
    size = cells.size + cells.shock
    return without_shock(cells._replace(size=size, log_size=log(size)), law)


def normal_joint(cells: Observed) -> Float[Array, " cell"]:
    """At p = 0 the lines are normal with the covariance diag(λ) + δ 1 1ᵀ."""
    precision = jnp.where(cells.known, 1 / cells.size, 0.0)
    residual = cells.x - cells.size - cells.shock
    own = jnp.where(cells.known, -0.5 * (np.log(2 * np.pi) + cells.log_size + precision * residual**2), 0.0)
    spread, pull = cells.shock * precision.sum(axis=0), (precision * residual).sum(axis=0)
    return (own + cells.log_jacobian).sum(axis=0) + 0.5 * (cells.shock * pull**2 / (1 + spread) - log1p(spread))


def lattice_joint(cells: Observed, law: StandardLaw) -> Float[Array, " cell"]:
    """At p = 1 the shock is a Poisson count, summed over a window about its conditional mean."""
    precision = jnp.where(cells.known, 1 / cells.size, 0.0)
    centre = (1 + (precision * (cells.x - cells.size)).sum(axis=0)) / (1 / cells.shock + precision.sum(axis=0))
    first = jnp.maximum(jnp.floor(jnp.minimum(centre, _least(cells))) - _LATTICE_TERMS // 2, 0)
    s = first + jnp.arange(_LATTICE_TERMS)[:, None]
    own = jnp.where(cells.known, law.log_density(cells.x - s[:, None], cells.size, cells.log_size), 0.0).sum(axis=1)
    return logsumexp(s * cells.log_shock - cells.shock - lgamma(s + 1) + own, axis=0) + cells.log_jacobian.sum(axis=0)


def given_shock(cells: Observed, z: Float[Array, "*node cell"], law: StandardLaw) -> Float[Array, "*node cell"]:
    """The joint log density of the lines and z. A cell that no line knows has none, and keeps z = −∞."""
    least = _least(cells)
    shared, left = least / (1 + jnp.exp(-z)), least / (1 + jnp.exp(z))
    own = law.log_density(_above_least(cells) + left[..., None, :], cells.size, cells.log_size)
    lines = (jnp.where(cells.known, own, 0.0) + cells.log_jacobian).sum(axis=-2)
    shock = jnp.where(cells.known.any(axis=0), law.log_density(shared, cells.shock, cells.log_shock), 0.0)
    stretch = jnp.where(jnp.isinf(z), 0.0, log(shared * left / least))
    return jnp.where((least > 0) | (z == -jnp.inf), lines + shock + stretch, -jnp.inf)


class Guide(NamedTuple):
    """A logistic law that is near that of z given the lines. How near affects the speed of mixing, not the target."""

    centre: Float[Array, " cell"]
    scale: Float[Array, " cell"]

    def offset_of(self, z: Float[Array, " cell"]) -> Float[Array, " cell"]:
        """The offset that puts a node on z."""
        return NODES / (1 + jnp.exp((self.centre - z) / self.scale)) % 1


def guide(cells: Observed, law: StandardLaw) -> Guide:
    """One step of Fisher scoring on z, with the positive parts of S and the T_n taken to be gamma."""
    one_jump = jnp.maximum(2 - law.power, 0.05)
    shock, size = cells.shock + one_jump, cells.size + one_jump
    least = _least(cells)
    least_size = jnp.where(cells.known & (_above_least(cells) == 0), size, one_jump).max(axis=0)
    share = shock / (shock + least_size)
    stretch = least * share * (1 - share)
    reach = jnp.where(cells.known, stretch / (cells.x - least * share), 0.0)
    score = shock * (1 - share) - stretch + jnp.where(cells.known, stretch - size * reach, 0.0).sum(axis=0)
    variance = 1 / (shock * (1 - share) ** 2 + (size * reach**2).sum(axis=0))
    centre = log(shock / least_size) + jnp.clip(score * variance, -1.5, 1.5)
    return Guide(jnp.where(least > 0, centre, 0.0), jnp.where(least > 0, 0.6 * jnp.sqrt(variance + variance**2), 1.0))


def over_shock(
    cells: Observed, offset: Float[Array, " cell"], law: StandardLaw
) -> tuple[Float[Array, "node cell"], Float[Array, "node cell"]]:
    """Values of z and their log weights: the two ends, and evenly spaced quantiles of the guide.

    Over a uniform offset the weights' sum has the joint density as its mean, so a chain that keeps the offset is exact.
    """
    centre, scale = guide(cells, law)
    level = jnp.clip((jnp.arange(NODES)[:, None] + offset) / NODES, 1e-15, 1 - 1e-15)
    inner = centre + scale * log(level / (1 - level))
    ends = jnp.broadcast_to(jnp.array([[-jnp.inf], [jnp.inf]]), (2, offset.size))
    z = jnp.concatenate([ends, inner])
    widths = jnp.concatenate([jnp.zeros_like(ends), log(scale / (NODES * level * (1 - level)))])
    weights = given_shock(cells, z, law) + widths
    return z, jnp.where(jnp.isnan(weights), -jnp.inf, weights)


def _above_least(cells: Observed) -> Float[Array, "line cell"]:
    """Exactly zero for the least line, even where the compiler has rounded its x in two ways."""
    gap = cells.x - _least(cells)
    return jnp.where(gap > 1e-12 * cells.x, gap, 0.0)


def _least(cells: Observed) -> Float[Array, " cell"]:
    return jnp.where(cells.known.any(axis=0), jnp.where(cells.known, cells.x, jnp.inf).min(axis=0), 0.0)
