"""The comparison of two models' scores."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from tests.evaluation.forecasters import Flat, squares

COMPANIES, SIZE, WORLDS = 12, 8, 60


def contest(seed, calendar_sd, means):
    """Cells about 10, with a shock in each calendar year that all the companies share."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, calendar_sd, 2 * SIZE)[np.add.outer(range(SIZE), range(SIZE))]
    cells = 10 + shocks + rng.normal(0, 1, (COMPANIES, SIZE, SIZE))
    labels, periods = list(map(str, range(COMPANIES))), Periods.annual(2001, SIZE, SIZE)
    triangles = from_cells(labels, periods, cells, cumulative=False, valuation=12 * (2001 + SIZE), premium=100.0)
    return slr.backtest(triangles, [Flat(mean=mean) for mean in means], chains=1, draws=40)


@pytest.mark.validate
@pytest.mark.usefixtures("without_sense")
def test_two_equally_good_models_are_seldom_told_apart_though_calendar_years_fool_the_plain_error():
    results = [contest(seed, 1.0, (9.5, 10.5)) for seed in range(WORLDS)]
    rejected = sum(result.summary("pair").p_value.item() < 0.05 for result in results)
    plain = [result.summary().iloc[1] for result in results]
    most = stats.binom.ppf(0.999, WORLDS, 0.05)
    assert rejected <= most < sum(abs(row.crps_difference) > 2.2 * row.crps_difference_se for row in plain)


def test_a_clearly_worse_model_is_found_and_every_pair_has_a_row():
    result = contest(0, 0.1, (10, 10.01, 13))
    table = result.summary("pair")
    assert [(row.model[10:], row.reference[10:]) for row in table.itertuples()] == [
        ("10.01", "10"),
        ("13", "10"),
        ("13", "10.01"),
    ]
    np.testing.assert_allclose(table.crps_difference[:2], result.summary().crps_difference[1:])
    assert (table.p_value < 0.001).tolist() == [False, True, True]
    assert ((table.low > 0) == (table.p_value < 0.05)).all()
    assert table[["companies", "years", "note"]].iloc[0].tolist() == [COMPANIES, SIZE - 1, ""]


def test_a_companys_lines_and_valuations_count_as_one_company():
    triangles = squares((10, 11, 14, 9), companies=("p", "p", "q", "q"))
    row = slr.backtest(triangles, [Flat(), Flat(mean=12)], valuations=[2003, 2004]).summary("pair").iloc[0]
    assert (row.forecasts, row.companies, row.years) == (8, 2, 4)


def test_what_the_interval_cannot_allow_for_is_said():
    models = [Flat(), Flat(mean=12)]
    assert "one calendar year" in slr.backtest(squares(), models, holdout=1).summary("pair").note.item()
    assert "one company" in slr.backtest(squares((10,)), models).summary("pair").note.item()
    old = slr.Backtest.load(Path(__file__).with_name("format_2.nc")).summary("pair")
    assert len(old)
    assert old.note.str.contains("no scores by calendar year").all()
