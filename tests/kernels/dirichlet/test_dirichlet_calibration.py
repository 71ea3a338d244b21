"""Simulation-based calibration: the truth's rank among the posterior draws is uniform."""

import jax
import numpy as np
import pytest
from scipy import stats

from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample
from slr_kernels.dirichlet import data as constants
from slr_kernels.dirichlet.data import Data, Prior
from slr_kernels.dirichlet.fast import Posterior
from slr_kernels.dirichlet.likelihood import Blocks, rough_shapes, summarise
from slr_kernels.dirichlet.prediction import Book
from slr_kernels.dirichlet.sampler import DirichletSampler

SIZE, COUNT = 5, 640
KNOWN = np.add.outer(range(SIZE), range(SIZE)) < SIZE
MERGED = np.array([[0, 0, 1, 1, 0]], bool)
BLOCKS = Blocks(KNOWN, KNOWN & ~(MERGED & (np.arange(SIZE) == 1)[:, None]), MERGED, np.array([1]), 1e-4)


def from_the_prior(rng):
    """Parameters and a square. Redrawing on what is seen leaves the posterior, and so the ranks, as they were."""
    while True:
        steps = rng.normal(-constants.DECAY / SIZE, constants.STEP_SD, SIZE - 1)
        a = np.exp(np.cumsum([rng.normal(constants.FIRST_SHAPE_MEAN, constants.FIRST_SHAPE_SD), *steps]))
        b = 1 + a.sum() * rng.lognormal(0, constants.SLACK_SD)
        cap = rng.exponential() * (1 + b / a.sum())
        phi = rng.uniform(0, cap, SIZE)
        ratios = phi[:, None] * rng.dirichlet([*a, b], SIZE)[:, :-1]
        seen = np.where(KNOWN, ratios, 0)
        if (seen[:, 0] > 1e-4).all() and seen[1, 2:4].sum() > BLOCKS.threshold * seen[1].sum():
            return ratios, [*np.log([*a, b, cap]), phi[0], phi[-1], ratios[-1, 1:].sum(), ratios[~KNOWN].sum()]


def least_p_value(data, truth, precision):
    cells = tuple(tuple(places.tolist()) for places in np.nonzero(~KNOWN))
    run = Run(chains=1, draws=99, until_converged=False, precision=precision)
    labels = list(map(str, range(COUNT)))
    sampler = DirichletSampler(Posterior(False), cells)
    draws, _ = sample(sampler, data, labels, run, Plan(300, thin=5, width=64))
    reserves = [draws["future"][..., first:].sum(axis=-1, keepdims=True) for first in (1 - SIZE, 0)]
    found = np.concatenate([draws["monitored"], draws["phi"][..., [0, -1]], *reserves], axis=-1)[:, 0]
    ranks = (found < truth[:, None]).sum(axis=1)
    return min(stats.chisquare(np.bincount(own // 10, minlength=10)).pvalue for own in ranks.T)


@pytest.mark.validate
@pytest.mark.sampler
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_ranks_are_uniform_until_a_bug_is_planted(x64, precision):
    rng = np.random.default_rng(0)
    ratios, truth = map(np.array, zip(*(from_the_prior(rng) for _ in range(COUNT)), strict=True))
    # As in a fit. From a flat pattern, a chain whose shapes are large has not reached them by the end of this run.
    start = jax.jit(jax.vmap(lambda own: rough_shapes(BLOCKS, own)))(ratios)
    evidence = jax.jit(jax.vmap(lambda own, pattern: summarise(BLOCKS, own, pattern)))(ratios, start)
    blocks, book, prior = jax.tree.map(
        lambda values: np.broadcast_to(values, (COUNT, *np.shape(values))),
        (
            BLOCKS,
            Book(np.ones(SIZE), None, ~KNOWN),
            Prior(False, False, 1.0, np.zeros(SIZE), 0.5),
        ),
    )
    data = Data(blocks, evidence, book._replace(paid=evidence.paid), prior, start)

    assert evidence.nil.sum() > COUNT / 2
    assert least_p_value(data, truth, precision) > 0.001
    uncensored = evidence._replace(nil=0 * evidence.nil)
    assert least_p_value(data._replace(evidence=uncensored), truth, precision) < 1e-6
