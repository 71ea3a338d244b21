"""Information criteria from a pointwise log-likelihood by (cell, draw). Each gives one value a cell."""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, logsumexp, softmax

from slr_jax.data.triangles.arrays import Amounts

LEAST_TAIL = 5
UNRELIABLE_SHAPE = 0.7
"""Above this Pareto shape, a cell's leave-one-out estimate cannot be trusted."""


class Deviance(NamedTuple):
    mean: Amounts
    parameters: Amounts


class LeaveOneOut(NamedTuple):
    elpd: Amounts
    pareto_shape: Amounts


def deviance_criterion(log_likelihood: Amounts) -> Deviance:
    """The two parts of DIC = E[D] + p, with D = -2 ln p(x | θ) and p = E[D] + 2 ln E[p(x | θ)].

    The plug-in is the posterior mean of the density, not the density at the posterior mean (DIC₃ of Celeux, Forbes,
    Robert and Titterington, 2006), so it needs no mean of a latent count and ignores how θ is parametrised.
    """
    mean_deviance = -2 * log_likelihood.mean(axis=1)
    parameters = mean_deviance + 2 * (logsumexp(log_likelihood, axis=1) - np.log(log_likelihood.shape[1]))
    return Deviance(mean_deviance, parameters)


def leave_one_out(log_likelihood: Amounts) -> LeaveOneOut:
    """ln p(x_i | the other cells) by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017).

    The weights are 1 / p(x_i | θ), with the largest replaced by the quantiles of a generalised Pareto fitted to them.
    """
    descending = -np.sort(-log_likelihood, axis=1)
    log_weights = descending[:, -1:] - descending
    draws = log_weights.shape[1]
    tail = int(np.ceil(min(draws / 5, 3 * np.sqrt(draws))))
    shape = np.full(len(log_weights), np.inf)
    if tail >= LEAST_TAIL:
        threshold = np.exp(log_weights[:, -tail - 1, None])
        with np.errstate(all="ignore"):
            shape, scale = _generalised_pareto(np.exp(log_weights[:, -tail:]) - threshold)
            survival = 1 - (np.arange(tail) + 0.5) / tail
            smoothed = np.log(threshold + scale[:, None] * boxcox(1 / survival, shape[:, None]))
        fitted = np.isfinite(smoothed).all(axis=1)
        log_weights[fitted, -tail:] = np.minimum(smoothed[fitted], 0.0)
        # The fit fails when the largest weights are all equal, which is harmless, or when one dwarfs the rest.
        shape = np.where(fitted, shape, np.where(threshold[:, 0] > 0.5, 0.0, np.inf))
    return LeaveOneOut(logsumexp(log_weights + descending, axis=1) - logsumexp(log_weights, axis=1), shape)


def _generalised_pareto(excess: Amounts) -> tuple[Amounts, Amounts]:
    """Shape k and scale σ of each ascending row, by Zhang and Stephens' (2009) posterior mean of θ = -k / σ."""
    count = excess.shape[1]
    points = 30 + int(np.sqrt(count))
    quartile = excess[:, int(count / 4 + 0.5) - 1, None]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, :, None] * excess[:, None, :]).mean(axis=2)
    theta = (grid * softmax(count * (np.log(-grid / shapes) - shapes - 1), axis=1)).sum(axis=1)
    shape = np.log1p(-theta[:, None] * excess).mean(axis=1)
    # Ten prior observations at k = 1/2 steady a short tail.
    return (count * shape + 5) / (count + 10), -shape / theta
