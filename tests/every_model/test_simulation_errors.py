"""The simulation errors that a fit states are the spread of its figures over seeds.

The logarithm of an sd from 80 seeds has a standard error of 0.08. Four of those, and a tenth for the bias of an error
estimated from 20 draws beyond the level, make the limit a factor of 1.5.
"""

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.models.registry import build_model, model_names

SEEDS, LIMIT = 80, 1.5
QUICK = ["mack"]
CENTRED = {"bornhuetter-ferguson", "cape-cod"}


def spread_over_stated(model, **run):
    """The ratio for each measure and level, that for the mean, and whether the draws are from a Markov chain."""
    triangle, margins, means = slr.datasets.paper("workers_comp_18x10"), [], []
    for seed in range(SEEDS):
        fit = slr.fit(triangle, model, seed=seed, **run)
        margins.append(slr.risk.margins(fit, by="total"))
        draws, row = fit.reserve.sum("origin").values, fit.summary().iloc[0]
        means.append({"mean": draws.mean(), "mean_error": draws.std() / np.sqrt(row["ess"])})

    def ratio(table, name):
        return table[name].std() / np.sqrt((table[f"{name}_error"] ** 2).mean())

    by_level = pd.concat(margins).groupby("level")
    tail = pd.Series({(name, level): ratio(own, name) for level, own in by_level for name in ("var", "es")})
    return tail, ratio(pd.DataFrame(means), "mean"), not np.isnan(row["rhat"])


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, marks=[] if model in QUICK else pytest.mark.validate)
        for model in [*model_names(), "dirichlet method=mle", "dirichlet method=mle constrained=true"]
    ],
)
def test_stated_errors_match_the_spread_over_seeds(model):
    name, *settings = model.split()
    tail, mean, chained = spread_over_stated(build_model(name, settings))
    assert tail.between(1 / LIMIT, LIMIT).all(), tail
    assert mean < LIMIT
    # A chain's ESS is that of its slowest parameter, and the mean of centred draws has no error.
    assert mean > 1 / LIMIT or chained or name in CENTRED


@pytest.mark.validate
def test_they_still_do_for_a_long_bootstrap_of_the_dirichlet():
    tail, mean, _ = spread_over_stated(slr.Dirichlet(method="mle"), chains=1, draws=10_000)
    assert tail.between(1 / LIMIT, LIMIT).all(), tail
    assert 1 / LIMIT < mean < LIMIT
