"""The quick stand-ins that sampling and prediction use, each against what it stands in for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from slr_kernels.backend import keys
from slr_kernels.tweedie.fast.walk import Tuning, Walks
from slr_kernels.tweedie_family.compound import standard_compound
from slr_kernels.tweedie_family.density import log_density
from slr_kernels.tweedie_family.elementary import exp, positive_log
from slr_kernels.tweedie_family.family import family_of
from slr_kernels.tweedie_family.profile import fitted_glm, log_likelihood

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")
compound = jax.jit(standard_compound)


def test_the_exponential_and_the_logarithm():
    x = np.linspace(-700, 700, 5001)
    np.testing.assert_allclose(jax.jit(exp)(x), np.exp(x), rtol=1e-13)
    np.testing.assert_array_equal(exp(np.array([-np.inf, -800, 800, np.inf, np.nan])), [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(jax.jit(positive_log)(np.exp(x)), x, rtol=1e-15, atol=1e-13)
    assert jax.grad(lambda x: positive_log(exp(x)))(jnp.array(0.3)) == pytest.approx(1)


@pytest.mark.parametrize(("power", "size"), [(1.1, 0.7), (1.8, 0.3), (1.5, 20), (1.02, 190), (1.02, 200), (1.3, 1e6)])
def test_compound_variates_follow_their_law(power, size):
    # Every second size is on the other side of the change of method.
    sizes = np.tile([size, 1 if size > 195 else 1e3], 100_000)
    draws = np.sort(compound(keys.key(1), sizes, power)[::2])
    rate, places = size / (2 - power), np.quantile(draws, np.linspace(0.001, 0.999, 60))
    jumps = np.arange(max(int(rate - 8 * rate**0.5), 1), rate + 8 * rate**0.5 + 20)
    given = stats.gamma.cdf(places[:, None], jumps * (2 - power) / (power - 1), scale=power - 1)
    expected = np.exp(-rate) + given @ stats.poisson.pmf(jumps, rate)
    assert np.abs(np.searchsorted(draws, places, "right") / len(draws) - expected).max() < 1.95 / np.sqrt(len(draws))


def test_a_compound_size_of_zero_gives_zero_and_an_invalid_one_nan():
    sizes = np.resize([0, -1, np.nan, np.inf], 200_000)
    np.testing.assert_array_equal(compound(keys.key(1), sizes, 1.5)[:4], [0, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("power", [1.05, 1.6, pytest.param(2.5, marks=pytest.mark.validate)])
def test_the_profile_sums_the_density(power):
    ratios, known = np.random.default_rng(0).gamma(2, size=(1, 5, 5)), np.tri(5, dtype=bool)[None, ::-1]
    ratios[0, 1, 1] *= power > 2
    glm = fitted_glm(ratios, known, np.array([power]))
    mean = np.outer(glm.origin, glm.development)[known[0]]
    expected = jax.jit(log_density, static_argnums=4)(ratios[known], mean, 0.7, power, family_of(power)).sum()
    found = log_likelihood(ratios, known, np.array([power]), glm, np.array([[0.7]]))
    assert found.item() == pytest.approx(float(expected), abs=1e-5)


@pytest.mark.parametrize("adapting", [False, np.False_, np.True_])
def test_a_walk_turns_back_only_when_refused_and_is_tuned_only_in_warm_up(adapting):
    tried, refused = np.array([True, True, False]), np.array([False, True, True])
    (stride,) = Walks(jnp.ones(3)).after(tried, refused, np.array([1.0, 0, 0]), Tuning(adapting, jnp.zeros(())))
    np.testing.assert_array_equal(np.sign(stride), [1, -1, 1])
    np.testing.assert_array_equal(np.sign(np.abs(stride) - 1), [1, -1, 0] if adapting else 0)
