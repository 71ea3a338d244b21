import jax
import mpmath
import numpy as np
import pytest
from scipy import special as reference

from slr_kernels.backend import special

pytestmark = pytest.mark.usefixtures("x64")
POSITIVE = np.concatenate([np.geomspace(1e-300, 1e300, 500), np.linspace(0.01, 20, 1500)])
SIGNED = np.concatenate([np.geomspace(1e-20, 0.99, 1000), -np.geomspace(1e-20, 0.99, 1000)])


@pytest.mark.parametrize(
    ("ours", "theirs", "x", "absolute"),
    [
        (special.log, np.log, POSITIVE, 0),
        (special.log1p, np.log1p, SIGNED, 0),
        (special.softplus, lambda x: np.logaddexp(0, x), 700 * SIGNED, 0),
        (special.lgamma, reference.gammaln, POSITIVE, 3e-14),
        (special.digamma, reference.digamma, POSITIVE, 3e-14),
    ],
)
def test_values_agree_with_scipy(ours, theirs, x, absolute):
    np.testing.assert_allclose(ours(x), theirs(x), rtol=1e-14, atol=absolute)


def test_log_keeps_its_limits():
    values = special.log(np.array([0.0, -1.0, np.inf, np.nan, 1.0]))
    np.testing.assert_array_equal(values, [-np.inf, np.nan, np.inf, np.nan, 0])


def test_lgamma_can_be_differentiated_twice():
    x = np.array([0.01, 0.7, 7.9, 8.1, 1e4])
    np.testing.assert_allclose(jax.vmap(jax.grad(jax.grad(special.lgamma)))(x), reference.polygamma(1, x), rtol=1e-11)


def exactly(function, *arguments):
    with mpmath.workdps(50):
        return np.array([float(function(*map(mpmath.mpf, map(float, own)))) for own in zip(*arguments, strict=True)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_stable_differences_keep_their_digits(dtype):
    """The plain formulas would be off by 1e-7 · x ln x in float32, which is over 1 at the largest x here."""
    tolerance, size = 200 * np.finfo(dtype).eps, np.geomspace(0.01, 1e6, 200).astype(dtype)
    small = np.linspace(-1, 1, 200).astype(dtype) ** 5
    excess = exactly(lambda x: mpmath.expm1(x) - x, small)
    np.testing.assert_allclose(special.exp_excess(small), excess, rtol=tolerance)
    remainder = exactly(lambda x: mpmath.loggamma(x) - x * mpmath.log(x) + x, size)
    np.testing.assert_allclose(special.lgamma_remainder(size, np.log(size)), remainder, atol=tolerance)
    # One sd above the mode. There the rounding of ln x alone moves the result by its sd times that rounding.
    log_rate = np.log(size + np.sqrt(size))
    mass = exactly(lambda k, own: k * own - mpmath.exp(own) - mpmath.loggamma(k + 1), size, log_rate)
    assert (np.abs(special.gamma_terms(size, log_rate, 1.0) - mass) < tolerance * (1 + np.sqrt(size) / 10)).all()
