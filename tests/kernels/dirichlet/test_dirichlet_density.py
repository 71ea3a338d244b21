"""The kernel's densities against SciPy and against the plain NumPyro statement."""

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

from slr_kernels.dirichlet.data import Data, Prior
from slr_kernels.dirichlet.fast import Posterior
from slr_kernels.dirichlet.likelihood import Blocks, log_likelihood, summarise
from slr_kernels.dirichlet.prediction import Book
from tests.kernels.dirichlet import plain

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")

# Origin 0 ends in a nil cell, origin 1 has its second and third cells merged, and origin 3 has a gap in its past.
RATIOS = np.array([[0.3, 0.2, 0.1, 0], [0.25, 0.1, 0.1, 0], [0.35, 0.15, 0, 0], [0, 0.2, 0, 0]])
KNOWN = np.array([[1, 1, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0], [0, 1, 0, 0]], bool)
FUTURE = np.array([[0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 1], [0, 0, 1, 1]], bool)
ALONE = KNOWN & np.array([[1, 1, 1, 1], [1, 0, 0, 0], [1, 1, 1, 1], [1, 1, 1, 1]], bool)
THRESHOLD = 1e-6
BLOCKS = Blocks(KNOWN, ALONE, np.array([[0, 1, 1, 0], [0, 0, 0, 0]], bool), np.array([1, 0]), THRESHOLD)
PAID = RATIOS.sum(axis=1)
GROUPS = [(0, [0]), (0, [1]), (0, [2]), (0, [3]), (1, [0]), (1, [1, 2]), (2, [0]), (2, [1]), (3, [1])]


def quickly(function):
    """Compiled without optimisation, since each is called only a few times."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def test_likelihood_is_the_dirichlet_of_the_blocks_with_nil_cells_censored():
    a, b, phi = np.array([6.0, 3.0, 2.0, 0.3]), 4.0, np.array([0.9, 0.8, 1.1, 0.7])
    expected = 0
    for origin in range(4):
        groups = [cells for own, cells in GROUPS if own == origin and RATIOS[origin, cells].sum() > 0]
        shapes, amounts = (np.array([values[cells].sum() for cells in groups]) for values in (a, RATIOS[origin]))
        rest = a.sum() + b - shapes.sum()
        expected += stats.dirichlet.logpdf(amounts / phi[origin], [*shapes, rest]) - len(groups) * np.log(phi[origin])
    expected += stats.beta.logcdf(THRESHOLD * PAID[0] / (phi[0] - PAID[0]), a[3], b)

    found = quickly(lambda: log_likelihood(np.log(a), b, phi / PAID - 1, BLOCKS, summarise(BLOCKS, RATIOS)))()
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("unpaid", "flat"), [([0, 0, 0, 0], False), pytest.param([0, 0.05, 0, 0.4], True, marks=pytest.mark.validate)]
)
def test_posterior_is_the_plain_statement_in_other_coordinates(unpaid, flat):
    target = Posterior(banded=any(unpaid))
    nil = np.array([RATIOS[origin, cells].sum() == 0 for origin, cells in GROUPS])
    origins = np.array([origin for origin, _ in GROUPS])
    amounts = np.array([RATIOS[origin, cells].sum() for origin, cells in GROUPS])
    amounts = np.where(nil, THRESHOLD * PAID[0], amounts * np.where(origins == 0, 1 - THRESHOLD, 1))
    payments = plain.Payments(origins, np.array([np.eye(4)[cells].sum(axis=0) for _, cells in GROUPS]), amounts, nil)

    @quickly
    def compared(position, constrained):
        prior = Prior(constrained, flat, 0.6, np.array(unpaid, float), 0.3)
        data = Data(BLOCKS, summarise(BLOCKS, RATIOS), Book(np.ones(4), PAID, FUTURE), prior, np.ones(4))

        def sites(position):
            log_a, b, cap, room, *_ = target.unpack(position, data)
            a0 = jax.numpy.exp(log_a).sum()
            slack, unit = (b - 1) / a0 - constrained, a0 / (a0 + b)
            steps = log_a[1:] - log_a[:-1]
            return {
                "first": log_a[0],
                "steps": steps,
                "slack": slack,
                "ceiling": cap * unit,
                "expected": (PAID + room) * unit,
            }

        stated, _ = log_density(plain.model, (payments, FUTURE.astype(float), prior), {}, sites(position))
        return target.log_density(position, data), stated, jax.jacfwd(sites)(position)

    differences = []
    for number, position in enumerate(np.random.default_rng(0).normal(0.5, 1, (12, 10))):
        kernel, stated, slopes = compared(position, number % 2 == 1)
        differences.append(kernel - stated - np.linalg.slogdet(np.vstack(list(slopes.values())))[1])
    assert np.ptp(differences) < 1e-7
