"""The cross-classified model E X_ij = a_i b_j, Var X_ij = φ (E X_ij)^p, fitted by quasi-likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.chain_ladder.development import net_sum, ratio
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.mack.recursion import Moments
from slr_kernels.odp_bootstrap.resampling import degrees_of_freedom

MOST_SWEEPS = 2000
TOLERANCE = 1e-11


class GlmFit(NamedTuple):
    origin_effect: Float[Array, " origin"]
    development_effect: Float[Array, " dev"]
    dispersion: Float[Array, ""]
    root: Float[Array, "origin+dev origin+dev"]
    """R, where φ R Rᵀ is the covariance of the effects' logarithms."""
    freedom: Int[Array, ""]
    solved: Bool[Array, ""]
    """Whether there is one finite solution. If not, the estimates are zero."""

    @property
    def mean(self) -> Float[Array, "origin dev"]:
        return jnp.outer(self.origin_effect, self.development_effect)


def positive_power(values: Array, power: float) -> Array:
    """values^power where they are positive, and zero elsewhere."""
    return jnp.where(values > 0, jnp.where(values > 0, values, 1.0) ** power, 0.0)


def fit(runoff: Runoff, power: float) -> GlmFit:
    """The effects, Pearson's φ = Σ (X - μ)² / μ^p / (N - parameters), and the inverse of the information."""
    a, b, converged = _effects(runoff, power)
    mean = jnp.outer(a, b)
    informative = runoff.observed & (mean > 0)
    freedom = degrees_of_freedom(informative)
    dispersion = ratio((informative * (runoff.incremental - mean) ** 2 * positive_power(mean, -power)).sum(), freedom)
    root = _covariance_root(informative * positive_power(mean, 2 - power))
    dropped = _wrongly_zero(a, b, runoff.incremental) | _wrongly_zero(b, a, runoff.incremental.T)
    solved = converged & ~dropped & _connected(informative) & jnp.isfinite(root).all()
    a, b, dispersion, root = (jnp.where(solved, part, 0.0) for part in (a, b, dispersion, root))
    return GlmFit(a, b, dispersion, root, freedom, solved)


def moments(fitted: GlmFit, future: Bool[Array, "origin dev"], power: float) -> Moments:
    """Var R = φ Σ μ^p + gᵀ Σ g, where g is the gradient of the reserve in the effects' logarithms."""
    mean = future * fitted.mean
    process = positive_power(mean, power).sum(axis=1)
    estimation = jnp.concatenate([jnp.diag(mean.sum(axis=1)), mean], axis=1) @ fitted.root
    return Moments(
        mean=mean,
        variance=fitted.dispersion * (process + (estimation**2).sum(axis=1)),
        total_variance=fitted.dispersion * (process.sum() + (estimation.sum(axis=0) ** 2).sum()),
    )


def _effects(runoff: Runoff, power: float) -> tuple[Array, Array, Array]:
    """Solve Σ (X_ij - μ_ij) μ_ij^(1-p) = 0 along every row and column, for each set of effects in turn:

        b_j = Σ_i X_ij a_i^(1-p) / Σ_i a_i^(2-p)

    An effect with no positive solution becomes zero and stays so, which takes its cells out of the fit.
    """
    paid, observed = runoff.incremental, runoff.observed

    def given(other: Array, effects: Array, paid: Array, observed: Array) -> Array:
        weight = positive_power(other, 1 - power)[:, None]
        solution = ratio(net_sum(paid * weight), (observed * weight * other[:, None]).sum(axis=0))
        return jnp.where((effects > 0) & (solution > 0), solution, 0.0)

    def sweep(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        count, a, b, _ = state
        new_b = given(a, b, paid, observed)
        new_a = given(new_b, a, paid.T, observed.T)
        old, new = jnp.concatenate([a, b]), jnp.concatenate([new_a, new_b])
        return count + 1, new_a, new_b, (jnp.abs(new - old) <= TOLERANCE * new).all()

    start = (jnp.int32(0), jnp.maximum(paid, 0).sum(axis=1), jnp.ones(paid.shape[1]), jnp.bool(False))
    return lax.while_loop(lambda state: ~state[3] & (state[0] < MOST_SWEEPS), sweep, start)[1:]


def _wrongly_zero(effects: Array, other: Array, paid: Array) -> Bool[Array, ""]:
    """Whether an effect is zero though its payments are positive in total, as negative cells can make it if p ≠ 1."""
    return ((effects == 0) & (net_sum(paid, axis=1) > 0) & (net_sum(paid * (other > 0), axis=1) > 0)).any()


# A batched LAPACK call would hold up the other cores.
@sequential_vmap
def _covariance_root(weight: Float[Array, "origin dev"]) -> Float[Array, "origin+dev origin+dev"]:
    """A root of (Xᵀ W X)⁻¹. The best-known development is the base level, and a zero effect has no error."""
    rows, columns = weight.sum(axis=1), weight.sum(axis=0)
    information = jnp.block([[jnp.diag(rows), weight], [weight.T, jnp.diag(columns)]])
    scale = positive_power(jnp.concatenate([rows, columns.at[columns.argmax()].set(0.0)]), -0.5)
    correlation = scale[:, None] * information * scale + jnp.diag(scale == 0)
    lower = jnp.linalg.cholesky(correlation)
    return scale[:, None] * lax.linalg.triangular_solve(lower, jnp.eye(len(scale)), left_side=True, lower=True).T


def _connected(cells: Bool[Array, "origin dev"]) -> Bool[Array, ""]:
    """Whether a chain of shared developments joins every two origins, without which their levels are unrelated."""
    present = cells.any(axis=1)

    def spread(_: int, reached: Bool[Array, " origin"]) -> Bool[Array, " origin"]:
        return (cells & (cells & reached[:, None]).any(axis=0)).any(axis=1)

    return (lax.fori_loop(0, min(cells.shape), spread, jnp.arange(len(present)) == present.argmax()) == present).all()
