import jax
import numpy as np
import pytest
from scipy import stats

from slr_kernels.backend import keys
from slr_kernels.odp_bootstrap import process

DRAWS = 40_000
SHAPES = [0.02, 0.4, 1.0, 1.7, 30.0, 1e6, 1e13]
MEANS = [*SHAPES, -3.0, 0.0, np.nan]


@pytest.fixture(scope="module")
def draw():
    program = jax.jit(process.gamma)

    def table(dispersion):
        with jax.enable_x64(True):
            return np.asarray(program(keys.key(1), np.outer(MEANS, np.full(DRAWS, 2.0)), dispersion))

    return table


def test_each_cell_is_gamma_and_independent_of_the_last(draw):
    table = draw(2.0) / 2
    for shape, row in zip(SHAPES, table, strict=False):
        assert stats.kstest(row, stats.gamma(shape).cdf).pvalue > 0.001
    correlation = stats.spearmanr(table[: len(SHAPES)], axis=1).statistic
    assert np.abs(correlation - np.eye(len(SHAPES))).max() < 4 / np.sqrt(DRAWS)


def test_negative_zero_and_invalid_means(draw):
    negative, zero, invalid = draw(2.0)[-3:]
    assert stats.kstest(-negative, stats.gamma(3, scale=2).cdf).pvalue > 0.001
    assert not zero.any()
    assert np.isnan(invalid).all()


def test_no_dispersion_gives_the_mean(draw):
    np.testing.assert_array_equal(draw(0.0)[:, 0], 2 * np.array(MEANS))
