from functools import partial

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from slr_kernels.backend import keys
from slr_kernels.tweedie_family.density import log_density
from slr_kernels.tweedie_family.family import family_of
from slr_kernels.tweedie_family.variates import tweedie

compiled_density = jax.jit(log_density, static_argnums=4)
compiled_variates = jax.jit(tweedie, static_argnums=4)
VALUES = 4001
pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")


def density(y, mean, dispersion, power):
    """The log density, padded to one shape so that each family compiles once."""
    arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in (y, mean, dispersion)))
    padded = compiled_density(*(np.resize(array, VALUES) for array in arrays), float(power), family_of(power))
    return np.asarray(padded)[: arrays[0].size].reshape(arrays[0].shape)


def series(y, mean, dispersion, power):
    """Dunn and Smyth's series, summed term by term with enough digits for its cancellation."""
    mode = float(y ** (2 - power) / (dispersion * abs(2 - power)))
    with mp.workdps(40 + (int(mode) if power > 2 else 0)):
        y, mean, phi, p = (mp.mpf(value) for value in (y, mean, dispersion, power))
        alpha = (2 - p) / (1 - p)
        z = (p - 1) ** alpha * y**-alpha * phi ** (alpha - 1) / abs(2 - p)
        if p < 2:
            reach = 30 + 12 * int((mode * (power - 1)) ** 0.5)
            counts = range(max(1, int(mode) - reach), int(mode) + reach)
            total = mp.fsum(z**n / (mp.factorial(n) * mp.gamma(-n * alpha)) for n in counts)
        else:
            counts = range(1, int(4 * mode + 60 * power))
            terms = ((-z) ** n * mp.gamma(1 + n * alpha) * mp.sinpi(-n * alpha) / mp.factorial(n) for n in counts)
            total = mp.fsum(terms) / mp.pi
        return mp.log(total / y) + (y * mean ** (1 - p) / (1 - p) - mean ** (2 - p) / (2 - p)) / phi


@pytest.mark.parametrize("power", [1.001, 1.05, 1.32, 1.5, 1.9, 1.99])
def test_compound_density_matches_the_series(power):
    cases = [(1e-12, 1, 1), (0.02, 1, 1), (0.7, 1, 0.3), (3, 1, 0.1), (400, 1, 2), (1.2, 1, 0.01), (1.01, 1, 2e-3)]
    cases += [(1.002, 1, 6e-5), (0.99, 1, 4e-5)] if power < 1.4 else []
    expected = [float(series(*case, power)) for case in cases]
    np.testing.assert_allclose(density(*np.transpose(cases), power), expected, rtol=1e-10, atol=5e-8)


@pytest.mark.parametrize("power", [2.05, 2.5, 4, 7])
def test_stable_density_matches_the_series(power):
    indices = np.array([1e-9, 1e-3, 0.03, 0.3, 2, 6]) * min(power - 2, 1) * 3
    cases = [(y, 1.0, y ** (2 - power) / index) for y, index in zip([300, 5, 0.4, 2, 0.8, 1.1], indices, strict=True)]
    expected = [float(series(*case, power)) for case in cases]
    np.testing.assert_allclose(density(*np.transpose(cases), power), expected, rtol=1e-10, atol=5e-8)


def test_density_matches_the_closed_forms():
    y, phi = np.meshgrid(np.geomspace(1e-4, 1e4, 17), np.geomspace(1e-6, 1e3, 19))
    close = partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-7)
    close(density(y - 1, 2, phi, 0), stats.norm.logpdf(y - 1, 2, np.sqrt(phi)))
    close(density(y, 1, phi, 2), stats.gamma.logpdf(y, 1 / phi, scale=phi))
    close(density(y, 1, phi, 3), stats.invgauss.logpdf(y, phi, scale=1 / phi))
    counts = np.array([0, 1, 2, 7, 40, 50_000])
    close(density(counts / 2, 3, 0.5, 1), stats.poisson.logpmf(counts, 6) + np.log(2) * (counts > 0))


@pytest.mark.parametrize("power", [2 - 1e-6, 2 + 1e-6])
def test_density_is_continuous_in_the_power_at_two(power):
    y, phi = np.meshgrid([0.3, 1, 2.5], [0.02, 0.5, 10])
    np.testing.assert_allclose(density(y, 1, phi, power), density(y, 1, phi, 2), atol=1e-4)


def test_density_at_zero_and_outside_its_support():
    np.testing.assert_allclose(density([0, -1, np.nan], 4, 0.5, 1.5), [-8, -np.inf, np.nan])
    assert density(0, 4, 0.5, 2) == density(0, 4, 0.5, 2.5) == -np.inf


@pytest.mark.parametrize("power", [-1, 0.5, np.inf, np.nan])
def test_a_power_with_no_family_is_refused(power):
    with pytest.raises(ValueError, match="0 or at least 1"):
        family_of(power)


@pytest.mark.parametrize("power", [1.32, pytest.param(2.5, marks=pytest.mark.validate)])
def test_gradients_match_the_series(power):
    gradient = jax.jit(jax.grad(lambda point: log_density(*point, family_of(power))))
    for point in [(0.7, 1.0, 0.3, power), (30.0, 2.0, 4.0, power), (1.1, 1.0, 0.02, power)]:
        with mp.workdps(40):
            steps = np.eye(4) * mp.mpf("1e-12")
            expected = [float((series(*(point + step)) - series(*(point - step))) / sum(2 * step)) for step in steps]
        np.testing.assert_allclose(gradient(jnp.array(point)), expected, rtol=1e-6, atol=1e-7)
    if power < 2:
        assert np.isfinite(gradient(jnp.array([0.0, 1.0, 0.3, power]))).all()


@pytest.mark.parametrize(
    ("power", "dispersion"),
    [(1.1, 0.7), (1.5, 2), (1.8, 0.01)]
    + [
        pytest.param(*case, marks=pytest.mark.validate)
        for case in [(2, 0.5), (2.02, 1), (2.5, 0.8), (3, 1e-4), (3, 4), (6, 0.002), (6, 0.3)]
    ],
)
def test_variates_follow_the_density(power, dispersion):
    mean = 1.3
    draws = np.asarray(
        compiled_variates(keys.key(1), np.full(40_000, mean), float(dispersion), float(power), family_of(power))
    )
    grid = np.geomspace(draws[draws > 0].min() / 2, draws.max(), VALUES)
    atom = np.exp(density(0, mean, dispersion, power))
    distribution = atom + integrate.cumulative_trapezoid(
        np.exp(density(grid, mean, dispersion, power)), grid, initial=0
    )
    observed = np.searchsorted(np.sort(draws), grid, side="right") / draws.size
    assert np.abs(observed - distribution).max() < 1.95 / np.sqrt(draws.size)


@pytest.mark.validate
@pytest.mark.parametrize("power", [0, 1])
def test_normal_and_poisson_variates_have_their_moments(power):
    draws = np.asarray(compiled_variates(keys.key(2), np.full(40_000, 3.0), 0.5, float(power), family_of(power)))
    assert draws.mean() == pytest.approx(3, abs=0.02)
    assert draws.var() == pytest.approx(0.5 * 3**power, rel=0.03)
