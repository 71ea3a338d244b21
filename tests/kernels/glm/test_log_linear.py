"""The log-linear fit against Fisher scoring on an explicit design matrix."""

import jax
import numpy as np
import pytest

from slr_jax.models.chain_ladder.runoff import runoff_of
from slr_kernels.glm import log_linear
from tests.published_triangles import batch, incremental

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")


@jax.jit
def program(runoff, power):
    fitted = log_linear.fit(runoff, power)
    return fitted.solved, log_linear.moments(fitted, runoff.future, power)


def ours(paid, power):
    solved, moments = program(jax.tree.map(lambda part: part[0], runoff_of(batch(False, a=paid))), float(power))
    return bool(solved), np.sum(moments.mean), np.sqrt(moments.total_variance), np.sqrt(moments.variance)


def fisher_scoring(paid, power):
    origin, development = np.indices(paid.shape).reshape(2, -1)
    design = np.hstack([np.eye(10)[origin], np.eye(10)[development, 1:]])
    known, future = ~np.isnan(paid.ravel()), origin + development > 9
    x, y = design[known], paid.ravel()[known]
    beta = np.linalg.lstsq(x, np.log(y))[0]
    for _ in range(300):
        mu = np.exp(x @ beta)
        information = x.T * mu ** (2 - power) @ x
        beta += np.linalg.solve(information, x.T @ ((y - mu) * mu ** (1 - power)))
    dispersion = ((y - mu) ** 2 / mu**power).sum() / (len(y) - len(beta))

    def error(cells):
        mean = np.exp(design[cells] @ beta)
        gradient = mean @ design[cells]
        return np.sqrt(dispersion * ((mean**power).sum() + gradient @ np.linalg.solve(information, gradient)))

    return np.exp(design[future] @ beta).sum(), error(future), [error(future & (origin == own)) for own in range(10)]


@pytest.mark.parametrize("power", [0, 1, 1.3, 2, 3])
@pytest.mark.parametrize("gap", [False, True])
def test_agrees_with_fisher_scoring(power, gap):
    paid = incremental("genins")
    if gap:
        paid[1, 0] = paid[3, 6] = np.nan
    solved, *moments = ours(paid, power)
    assert solved
    for own, expected in zip(moments, fisher_scoring(paid, power), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-7)


def test_an_infinite_factor_is_no_solution():
    paid = incremental("genins")
    paid[:9, 0] = 0
    assert not ours(paid, 1)[0]


def test_origins_that_share_no_development_are_no_solution():
    paid = incremental("genins")
    paid[:5, :5] = np.nan
    assert not ours(paid, 1)[0]
