"""The Dirichlet model's posterior under flat priors, without a Markov chain or any of SLR's kernels.

With the cap far away, each φ_i integrates out, and so b and its constraint drop out too:

    p(a | data) ∝ Π_i Dirichlet(the shares of s_i | a_1, …, a_k) · a0/(A_k − 1)
    the unpaid loss ratio = s_i · Gamma(a0 − A_k) / Gamma(A_k − 1)
"""

import numpy as np
from scipy import optimize, stats
from scipy.special import gammaln, softmax

DRAWS = 100_000


def posterior_shapes(ratios: np.ndarray) -> np.ndarray:
    """Draws of a by importance resampling, from positive incremental loss ratios with NaN in the future."""
    known = ~np.isnan(ratios)
    log_shares = np.nansum(np.log(ratios / np.nansum(ratios, axis=1, keepdims=True)), axis=0)

    def log_density(log_a: np.ndarray) -> np.ndarray:
        a = np.exp(log_a)
        seen = a @ known.T
        origins = gammaln(seen) + np.log(a.sum(axis=-1, keepdims=True) / (seen - 1))
        return origins.sum(axis=-1) + (a * log_shares - known.sum(axis=0) * gammaln(a) + log_a).sum(axis=-1)

    start = np.log(1000 * np.nanmean(ratios, axis=0))
    centre = optimize.minimize(lambda log_a: -log_density(log_a), start, jac="3-point").x
    curvature = optimize.approx_fprime(centre, lambda at: -optimize.approx_fprime(at, log_density, 1e-4), 1e-4)
    rng = np.random.default_rng(0)
    proposal = stats.multivariate_t(centre, np.linalg.inv((curvature + curvature.T) / 2), df=15, seed=rng)
    proposed = proposal.rvs(DRAWS)
    return np.exp(rng.choice(proposed, DRAWS, p=softmax(log_density(proposed) - proposal.logpdf(proposed))))


def ultimate_intervals(ratios: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The ends of each origin's 95 % interval, given draws of a."""
    rng, future = np.random.default_rng(1), np.isnan(ratios)
    growth = rng.gamma(shapes @ future.T) / rng.gamma(shapes @ ~future.T - 1)
    return np.nansum(ratios, axis=1) * (1 + np.quantile(growth, [0.025, 0.975], axis=0))
