"""The independent model, and the pointwise likelihood with a cell's own count summed out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import slr_jax as slr
from slr_jax.models.dependent_gamma.likelihood import Cells, without_own_counts
from slr_kernels.dependent_gamma.data import Lags


@pytest.mark.parametrize("lags", [Lags(0), Lags(2), Lags(1, 2)], ids=str)
@pytest.mark.parametrize("size", [0.05, 3, 400])
def test_the_summed_likelihood_is_the_sum_over_every_count(lags, size):
    rng, grid = np.random.default_rng(1), np.add.outer(range(3), range(5)) < 5
    alpha, gamma = size * rng.gamma(5, 0.2, (3, 1)) + 0.3, rng.gamma(5, 0.2, 5)
    over_lags = np.isin(np.arange(5) - np.arange(5)[:, None], [0, *lags.distances])
    z = rng.poisson(alpha * gamma)
    shape, rate = alpha + z @ over_lags, 1 + gamma @ over_lags
    x, known, censored = rng.gamma(shape) / rate, grid.copy(), np.zeros(grid.shape, bool)
    known[0, 2], censored[1, 2] = False, True

    def expected(origin, development):
        counts = np.arange(4000)[:, None]
        shapes = shape[origin] + (counts - z[origin, development]) * over_lags[development]
        law = stats.gamma(shapes, scale=1 / rate)
        terms = np.where(censored[origin], law.logcdf(x[origin]), law.logpdf(x[origin]) + np.log(x[origin]))
        terms = np.where(known[origin] & over_lags[development], terms, 0)
        prior = stats.poisson.logpmf(counts[:, 0], alpha[origin] * gamma[development])
        others = np.delete(terms, development, axis=1).sum(axis=1) + prior
        return special.logsumexp(others + terms[:, development]) - special.logsumexp(others)

    cells = Cells(shape[None, grid], np.log(rate * x)[None, grid], known[grid], censored[grid])
    with np.errstate(divide="ignore"):
        found = without_own_counts(cells, (alpha + 0 * z)[None, grid], (gamma + 0 * z)[None, grid], grid, lags)
    np.testing.assert_allclose(found[0], [expected(*cell) for cell in np.argwhere(grid)], atol=1e-3)


def test_the_independent_model_simulates_plain_gammas():
    triangles = slr.DependentGamma(order=None).simulate(np.full((300, 3), 2.5), [1, 2, 4], 0)
    assert stats.kstest((triangles.incremental[:, 0] * [1, 2, 4]).ravel(), stats.gamma(2.5).cdf).pvalue > 0.001


@pytest.mark.validate
def test_the_independent_model_is_calibrated_and_order_0_is_another_model():
    model = slr.DependentGamma(order=None, unit=1, alpha_prior=(8, 2), beta_prior=(8, 4))
    like = replace(model.simulate(np.ones((2, 4)), np.ones(4), 0), lines=("x", "x"))
    run = {"like": like, "replicates": 150, "chains": 2, "draws": 300, "warmup": 200}
    table = slr.calibrate(model, **run).summary().set_index("parameter")
    assert {"reserve", "alpha", "beta_rate", "log_likelihood"} <= set(table.index)
    assert not {"gamma", "gamma_rate", "rho"} & set(table.index)
    assert table.p_value.min() > 0.001
    assert slr.calibrate(model, fit_with=model.model_copy(update={"order": 0}), **run).summary().p_value.min() < 0.001
