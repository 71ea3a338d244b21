import jax
import numpy as np
import pytest
from scipy import special as reference

from slr_kernels.numerics import special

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
