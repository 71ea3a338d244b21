from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.evaluation.storage import FORMAT_VERSION
from slr_jax.results.storage import is_backtest
from tests.evaluation.forecasters import Flat, squares
from tests.toy import Counting

PAID = np.array([10, 11, 14])
FEW = {"chains": 1, "draws": 200}


def normal_crps(actual, mean, sd):
    z = (actual - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


class Peeking(Flat):
    """Forecasts the sum of every amount that it is shown, so any leak moves it."""

    def forecast(self, triangles, run):
        shown = (triangles.cumulative, triangles.incremental, triangles.reported, triangles.outcomes)
        return Flat(mean=np.nansum(shown)).forecast(triangles, run)


def test_scores_by_triangle_origin_and_model_match_their_closed_forms():
    result = slr.backtest(squares(), Flat())
    crps = normal_crps(6 * PAID, 60, 6) / 400
    rows = result.summary("triangle")
    assert list(rows.columns[:8]) == ["model", "triangle", "status", "actual", "mean", "sd", "percentile", "crps"]
    np.testing.assert_allclose(rows[["actual", "mean", "sd"]], [[6 * paid, 60, 6] for paid in PAID], rtol=1e-3)
    np.testing.assert_allclose(rows.percentile, stats.norm.cdf(PAID - 10), atol=1e-3)
    np.testing.assert_allclose(rows.crps, crps, rtol=2e-3)

    origins = result.summary("origin").query("triangle == 'b'")
    assert origins.origin.tolist() == [2002, 2003, 2004]
    np.testing.assert_allclose(origins.crps, np.arange(1, 4) * normal_crps(11, 10, 1) / 100, rtol=2e-3)

    expected = {
        "triangles": 3,
        "crps": crps.mean(),
        "rmse": np.sqrt(17 / 3) * 6 / 400,
        "coverage90": 2 / 3,
        "coverage95": 2 / 3,
        "length95": 2 * 1.96 * 6 / 400,
        "ks": stats.kstest(stats.norm.cdf(PAID - 10), "uniform").statistic,
    }
    row = result.summary().iloc[0]
    assert list(row.index[:9]) == ["model", *expected, "seconds"]
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=2e-3)


def test_a_model_gains_nothing_by_refusing_the_hard_triangle():
    table = slr.backtest(squares(), {"all": Flat(), "picky": Flat(refuses=("c",))}, **FEW).summary()
    assert table.triangles.tolist() == [2, 2]
    assert table.unfitted.tolist() == [0, 1]
    assert table.crps[0] == table.crps[1]


def test_a_model_that_fits_nothing_does_not_empty_the_table():
    table = slr.backtest(squares(), [Flat(refuses=("a", "b", "c")), Flat()], **FEW).summary()
    assert table.triangles.tolist() == [0, 3]
    assert table.crps.isna().tolist() == [True, False]


def test_differences_are_paired_with_the_first_model():
    table = slr.backtest(squares(), [Flat(), Flat(mean=12)]).summary()
    difference = (normal_crps(6 * PAID, 72, 6) - normal_crps(6 * PAID, 60, 6)) / 400
    assert table.model.tolist() == ["flat mean=10", "flat mean=12"]
    np.testing.assert_allclose(table.crps_difference, [0, difference.mean()], atol=1e-6)
    np.testing.assert_allclose(table.crps_difference_se, [0, stats.sem(difference)], atol=1e-6)


def test_lines_are_scored_apart_and_as_totals():
    result = slr.backtest(squares(lines=["x", "y", "x"]), Flat())
    assert result.summary("line")[["line", "triangles"]].to_numpy().tolist() == [["x", 2], ["y", 1]]
    total = result.summary("total").iloc[0]
    assert (total.actual, total.crps) == pytest.approx((144, normal_crps(144, 120, 12) / 800), rel=1e-3)


def test_changing_the_outcomes_moves_the_scores_and_no_fit():
    triangles = squares()
    before, after = (
        slr.backtest(own, Peeking(), **FEW).summary("triangle")
        for own in (triangles, replace(triangles, outcomes=50 * triangles.outcomes))
    )
    pd.testing.assert_frame_equal(before[["mean", "sd", "q5", "q95"]], after[["mean", "sd", "q5", "q95"]])
    assert (before.crps != after.crps).all()


def test_held_out_diagonals_are_hidden_and_are_all_that_is_scored():
    triangles = squares(reported=np.ones((3, 4, 4)))
    last = np.where(triangles.periods.cell_ends == triangles.valuation[0], 9, 1)
    changed = {name: last * getattr(triangles, name) for name in ("cumulative", "incremental", "reported")}
    before, after = (
        slr.backtest(own, Peeking(), holdout=1, **FEW).summary("triangle")
        for own in (triangles, replace(triangles, **changed))
    )
    assert before["mean"].tolist() == after["mean"].tolist()
    # The diagonal's two ends lie in an origin and a development that the fit never saw.
    assert before.actual.tolist() == (2 * PAID).tolist()
    assert after.actual.tolist() == (18 * PAID).tolist()


def test_only_cells_with_an_outcome_are_forecast_and_never_the_tail():
    triangles = squares()
    triangles.outcomes[1, 3, 2:] = triangles.outcomes[2] = np.nan
    rows = slr.backtest(triangles, Counting(tail=True), chains=1, draws=3).summary("triangle")
    np.testing.assert_array_equal(rows[["actual", "mean"]], [[60, 12], [44, 8], [np.nan, np.nan]])
    assert rows.compared.tolist() == [True, True, False]
    assert "no later cell" in rows.note[2]


def test_exact_moments_are_shown_where_they_apply():
    triangles = squares((10, 10))
    triangles.outcomes[1, 3, 3] = np.nan
    rows = slr.backtest(triangles, Counting(exact=True), chains=1, draws=3).summary("triangle")
    np.testing.assert_allclose(rows[["mean", "sd"]], [[42, 3], [35, 5]])


def test_the_scale_is_paid_to_date_without_a_whole_premium():
    premium = [[100] * 4, [np.nan] * 4, [100, np.nan, 100, 100], [0] * 4, [100] * 4]
    rows = slr.backtest(squares((10, 11, 14, -1, 0), premium), Flat(), **FEW).summary("triangle")
    np.testing.assert_array_equal(rows.scale, [400, 110, 140, np.nan, 400])
    assert rows.compared.tolist() == [True, True, True, False, False]
    assert rows.status[4] == "no_losses"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"triangles": without_outcomes(squares())}, "no later cell.*--holdout"),
        ({"holdout": 3}, "no later cell.*fewer diagonals"),
        ({"holdout": 0}, "whole number from 1"),
        ({"holdout": 1.5}, "whole number from 1"),
        ({"models": []}, "No model was given"),
        ({"models": [Flat(), Flat()]}, "given twice"),
        ({"models": Flat}, "with the brackets"),
        ({"triangles": "naic:panel"}, "slr.read"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(slr.InputError, match=message):
        slr.backtest(**{"triangles": squares(), "models": Flat()} | arguments)


def test_a_saved_backtest_gives_the_same_tables(tmp_path):
    result, path = slr.backtest(squares(), [Flat(), Flat(refuses=("c",))], seed=5, **FEW), tmp_path / "backtest.nc"
    result.save(path)
    loaded = slr.Backtest.load(path)
    assert is_backtest(path)
    assert (loaded._run["seed"], loaded._run["draws"], loaded.settings) == (5, 200, result.settings)
    np.testing.assert_array_equal(loaded.triangles.outcomes, result.triangles.outcomes)
    for by in ("model", "line", "triangle", "origin", "total"):
        pd.testing.assert_frame_equal(loaded.summary(by), result.summary(by))

    path.write_bytes(path.read_bytes()[:2000])
    assert not is_backtest(path)
    with pytest.raises(slr.InputError, match="damaged"):
        slr.Backtest.load(path)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_backtest_of_each_format_version_opens_whole(version):
    loaded = slr.Backtest.load(Path(__file__).with_name(f"format_{version}.nc"))
    texts = {"inferences": ["read as incremental", "", ""], "summands": ["", "a", ""]} if version > 1 else {}
    result = slr.backtest(squares(**texts), [Flat(), Flat(refuses=("c",))], seed=5, **FEW)
    assert loaded.settings == result.settings
    assert loaded.summary("triangle").attention.tolist() == [""] * 5 + ["too hard"]
    np.testing.assert_array_equal(loaded.triangles.outcomes, result.triangles.outcomes)
    for by in ("line", "triangle", "origin", "total"):
        pd.testing.assert_frame_equal(loaded.summary(by), result.summary(by))


def test_a_backtest_is_not_taken_for_a_fit_nor_read_if_it_is_newer(tmp_path):
    path = tmp_path / "backtest.nc"
    slr.backtest(squares(), Flat(), **FEW).save(path)
    with pytest.raises(slr.InputError, match=r"slr\.Backtest\.load"):
        slr.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(slr.InputError, match="Upgrade"):
        slr.Backtest.load(path)
