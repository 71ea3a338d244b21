import jax
import numpy as np
import pytest
from scipy import stats

from slr_kernels.backend import keys, variates

pytestmark = pytest.mark.usefixtures("x64")
COUNT = 100_000
UNLIKELY = 1e-4


def test_uniform_and_normal_have_their_distributions():
    assert stats.kstest(variates.uniform(keys.key(1), (COUNT,)), "uniform").pvalue > UNLIKELY
    assert stats.kstest(variates.normal(keys.key(2), (COUNT,)), "norm").pvalue > UNLIKELY


def test_related_keys_give_unrelated_streams():
    root = keys.key(0)
    related = [root, keys.key(1), *jax.random.split(root), jax.random.fold_in(root, 0), jax.random.fold_in(root, 1)]
    streams = np.array([variates.uniform(key, (COUNT,)) for key in related])
    assert len(np.unique(streams)) == streams.size
    assert np.abs(np.corrcoef(streams) - np.eye(len(related))).max() < 4.5 / COUNT**0.5


@pytest.mark.parametrize("shape", [0.001, 0.3, 1.0, 7.5, 1e9])
def test_gamma_has_its_distribution(shape):
    logs = variates.log_gamma(keys.key(3), np.full(COUNT, shape))
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > UNLIKELY
    np.testing.assert_allclose(variates.gamma(keys.key(3), np.full(COUNT, shape)), np.exp(logs), 1e-12, 1e-300)


@pytest.mark.parametrize("rate", [0.05, 3.0, 9.99, 10.0, 250.0, 1e4, 1e8, 1e13])
def test_poisson_has_its_distribution(rate):
    counts, law = np.asarray(variates.poisson(keys.key(4), np.full(COUNT, rate))), stats.poisson(rate)
    law = stats.norm(rate - 0.5, rate**0.5) if rate > 1e6 else law
    smoothed = np.random.default_rng(0).uniform(law.cdf(counts - 1), law.cdf(counts))
    assert stats.kstest(smoothed, "uniform").pvalue > UNLIKELY


@pytest.mark.parametrize("draw", [variates.gamma, variates.poisson])
def test_zero_gives_zero_and_an_invalid_parameter_gives_nan(draw):
    values = draw(keys.key(5), np.resize([0.0, -1.0, np.nan, np.inf], COUNT))
    np.testing.assert_array_equal(values[:4], [0, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("draw", [variates.gamma, variates.poisson])
def test_the_largest_parameters_give_their_means(draw):
    means = np.append(np.geomspace(1e30, 1e308, 998), [5e307, np.finfo(float).max])
    np.testing.assert_allclose(draw(keys.key(6), means), means, 1e-12)


def test_an_element_that_is_never_accepted_gives_nan_and_spares_its_neighbours():
    def propose(key):
        value = variates.uniform(key, (3,))
        return value, value < np.array([0.05, 0, np.nan])

    rare, *never = variates.first_accepted(keys.key(7), propose, np.ones(3, bool))
    assert 0 < rare < 0.05
    assert np.isnan(never).all()
