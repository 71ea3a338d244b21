import numpy as np
import pytest
from scipy import stats

from slr_jax.evaluation.criteria import UNRELIABLE_SHAPE, deviance_criterion, leave_one_out

CELLS = 40


@pytest.fixture(scope="module")
def normal_mean():
    """Unit-variance data with a flat prior on their mean, and the log-likelihood of exact posterior draws."""
    random = np.random.default_rng(0)
    data = random.normal(size=CELLS)
    return data, stats.norm.logpdf(data[:, None], random.normal(data.mean(), CELLS**-0.5, size=8000))


def test_dic_counts_the_one_parameter(normal_mean):
    data, log_likelihood = normal_mean
    deviance, parameters = deviance_criterion(log_likelihood)
    assert parameters.sum() == pytest.approx(data.var(), abs=0.05)
    assert deviance.sum() == pytest.approx(-2 * stats.norm.logpdf(data, data.mean()).sum() + 1, abs=0.1)


def test_leave_one_out_matches_refitting_without_each_cell(normal_mean):
    data, log_likelihood = normal_mean
    exact = stats.norm.logpdf(data, (data.sum() - data) / (CELLS - 1), np.sqrt(CELLS / (CELLS - 1)))
    elpd, shape = leave_one_out(log_likelihood)
    np.testing.assert_allclose(elpd, exact, atol=0.015)
    assert shape.max() < UNRELIABLE_SHAPE


@pytest.mark.parametrize("true_shape", [0.3, 0.9])
def test_the_pareto_shape_of_the_weights_is_recovered(true_shape):
    log_likelihood = -np.random.default_rng(1).exponential(true_shape, size=(50, 4000))
    assert leave_one_out(log_likelihood).pareto_shape.mean() == pytest.approx(true_shape, abs=0.08)


def test_degenerate_weights_give_a_finite_estimate():
    constant, dwarfed = np.full(200, -3.0), -2000.0 * np.arange(200)
    elpd, shape = leave_one_out(np.stack([constant, dwarfed]))
    assert elpd[0] == pytest.approx(-3)
    assert np.isfinite(elpd[1])
    assert shape.tolist() == [0, np.inf]


@pytest.mark.validate
def test_leave_one_out_matches_arviz():
    arviz = pytest.importorskip("arviz")
    log_likelihood = -np.random.default_rng(2).gamma(2, 0.4, size=(20, 2000))
    log_weights, shape = arviz.psislw(-log_likelihood)
    result = leave_one_out(log_likelihood)
    np.testing.assert_allclose(result.pareto_shape, shape, rtol=1e-6)
    np.testing.assert_allclose(result.elpd, np.log(np.exp(log_weights + log_likelihood).sum(axis=1)), rtol=1e-6)
