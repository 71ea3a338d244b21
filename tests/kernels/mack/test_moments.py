"""Mack's moments, on samples of every size padded into one program."""

from functools import cache

import chainladder
import jax
import numpy as np
import pytest

from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_kernels.mack import estimation, recursion
from tests.published_triangles import cumulative, peer

pytestmark = [
    pytest.mark.usefixtures("x64", "low_optimisation"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:chainladder"),
]

SIZE = 17
SAMPLES = ["raa", "genins", "abc", "ukmotor"] + [
    pytest.param(name, marks=pytest.mark.validate)
    for name in ("mw2008", "mw2014", "mortgage", "m3ir5", "mcl", "usaa", "liab")
]


@cache
def program(rule):
    return jax.jit(
        lambda runoff: recursion.moments(
            recursion.project(runoff, estimation.estimate(runoff, 1, rule == "log-linear")[0], 1)
        )
    )


def mack(square, rule="mack"):
    """The reserve, its standard error, and each origin's."""
    padded = np.pad(np.array(square, float), (0, SIZE - len(square)), constant_values=np.nan)
    runoff = runoff_of(from_cells(["a"], Periods.annual(2001, SIZE, SIZE), padded[None], cumulative=True))
    mean, variance, total = map(np.asarray, program(rule)(jax.tree.map(lambda part: part[0], runoff)))
    return mean.sum(), np.sqrt(total), np.sqrt(variance[: len(square)])


@pytest.mark.parametrize(
    ("name", "rule", "reserve", "error"),
    [
        ("raa", "mack", 52_135.23, 26_909.01),
        ("raa", "log-linear", 52_135.23, 26_880.74),
        ("genins", "mack", 18_680_855.61, 2_447_094.86),
        ("mw2008", "mack", 2_237_826.11, 108_401.39),
        ("mw2014", "mack", 24_134.87, 3_233.68),
    ],
)
def test_published_values(name, rule, reserve, error):
    assert mack(cumulative(name), rule)[:2] == pytest.approx((reserve, error), abs=0.006)


@pytest.mark.parametrize("name", SAMPLES)
def test_agrees_with_chainladder(name):
    theirs = chainladder.MackChainladder().fit(
        chainladder.Development(sigma_interpolation="mack").fit_transform(peer(name))
    )
    reserve, error, by_origin = mack(cumulative(name))
    assert reserve == pytest.approx(np.nansum(theirs.ibnr_.values), rel=1e-9)
    assert error == pytest.approx(theirs.total_mack_std_err_.to_numpy().item(), rel=1e-9)
    assert by_origin == pytest.approx(np.nan_to_num(theirs.mack_std_err_.values[0, 0, :, -1]), rel=1e-9)


def test_three_by_three_by_hand():
    reserve, _, by_origin = mack([[100, 150, 165], [100, 170, np.nan], [200, np.nan, np.nan]])
    # The factors are 1.6 and 1.1, and the one estimate σ² = (10² + 10²) / 100 serves for both.
    assert reserve == pytest.approx(17 + 152)
    assert by_origin[1] ** 2 == pytest.approx(2 * 170 + 170**2 * 2 / 150)


def test_a_payment_after_a_zero_counts_in_the_factor_and_the_variance():
    reserve, _, by_origin = mack([[0, 50, 50], [100, 150, np.nan], [10, np.nan, np.nan]])
    sigma_squared = 50**2 / 100 + 50**2 / 100
    first_link = sigma_squared * (10 + 10**2 * 200 / 100**2)
    assert reserve == pytest.approx(10)
    assert by_origin[2] ** 2 == pytest.approx(first_link + sigma_squared * (20 + 20**2 / 50))


def test_a_negative_start_cannot_cancel_its_column():
    assert mack([[-99, 50, 50], [100, 150, np.nan], [10, np.nan, np.nan]])[0] == pytest.approx(5)
