"""Quarterly and monthly triangles whose first period pays almost nothing."""

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.registry import build_model, model_names

pytestmark = pytest.mark.usefixtures("low_optimisation")

QUARTERS = [
    [162, 130201, 515132, 1250523, 1717984, 2495017, 3204453, 4152179, 4841767, 5407841, 6444290, 7295391],
    [73, 163253, 405666, 826084, 1248040, 2073874, 3041621, 3585869, 4080975, 4618736, 5082524],
    [176, 69574, 303289, 775987, 1325862, 1986247, 2898844, 3761662, 4452563, 5052500],
    [0, 16254, 112484, 845605, 1278304, 1978034, 2601595, 3484472, 3954320],
    [16, 56782, 416571, 860921, 1207314, 1861586, 3005279, 3507853],
    [2, 149247, 281483, 907527, 1295229, 2623047, 3580593],
    [300, 87348, 334168, 677182, 1240231, 2165919],
    [11, 71040, 116026, 343254, 988976],
    [112, 37899, 526379, 765818],
    [26, 14779, 192175],
    [0, 58685],
    [2],
]
CHAIN_LADDER = 31_755_168
EXACT_MEAN = {"mack", "glm", "clark", "bornhuetter-ferguson", "cape-cod"}
VARIANTS = [
    "mack average=simple",
    "glm family=gamma",
    "glm family=tweedie",
    "glm family=negative-binomial",
    "glm family=normal",
    "cape-cod benktander=true",
    "dirichlet method=mle",
]


def triangle(paid, months):
    size, first = len(paid), 12 * 2021
    periods = Periods(tuple(range(first, first + size * months, months)), size, months, months, months)
    valuation, premium = first + size * months, np.full(size, 9e6)
    return from_cells(["slow"], periods, [paid], cumulative=True, valuation=valuation, premium=premium)


def quarterly():
    return triangle([row + [np.nan] * (len(QUARTERS) - len(row)) for row in QUARTERS], 3)


def monthly():
    rng, pattern = np.random.default_rng(0), np.diff(-np.exp(-(np.linspace(0, 2, 25) ** 1.8)))
    pattern[:2] = 2e-5, 1e-3
    return triangle((6e6 * pattern * rng.gamma(np.r_[0.6, [4] * 23], size=(24, 24)) / 4).cumsum(axis=1).round(), 1)


def summaries(triangles, model, seeds):
    return [slr.fit(triangles, model, seed=seed).summary(outcomes=True).iloc[0] for seed in range(seeds)]


def test_mack_gives_one_reserve_for_every_seed_and_draws_that_fit_it():
    rows = summaries(quarterly(), "mack", 12)
    [(status, mean, sd, note)] = {tuple(row[["status", "mean", "sd", "note"]]) for row in rows}
    assert (status, round(mean)) == ("ok", CHAIN_LADDER)
    assert "times the ultimate for origin 2023Q4" in note
    assert all(mean - 2 * sd < row["q5"] < row["q50"] < mean < row["q99.5"] < mean + 5 * sd for row in rows)


def test_the_bootstrap_keeps_near_the_chain_ladder_and_says_what_it_held():
    for row in summaries(quarterly(), "odp-bootstrap", 3):
        assert row["q50"] == pytest.approx(CHAIN_LADDER, rel=0.05)
        assert CHAIN_LADDER / 2 < row["q5"] < row["q99.5"] < 2 * CHAIN_LADDER
        assert "too little is paid by development 1 to resample" in row["note"]


@pytest.mark.validate
@pytest.mark.parametrize("book", [quarterly, monthly])
@pytest.mark.parametrize("model", [*model_names(), *VARIANTS])
def test_every_model_gives_a_sensible_range_for_every_seed(model, book):
    (name, *settings), triangles = model.split(), book()
    usual = slr.fit(triangles, "mack").summary()["mean"].item()
    rows = summaries(triangles, build_model(name, settings), 20 if name in EXACT_MEAN else 3)
    for row in rows:
        assert row["status"] in ("ok", "not_converged"), row["note"]
        assert 0 < row["q5"] < row["q99.5"] < 10 * usual
        assert usual / 2 < row["q50"] < 2 * usual
        assert name not in EXACT_MEAN or row["mean"] == pytest.approx(rows[0]["mean"], rel=1e-6)
