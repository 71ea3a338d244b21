"""Backtests at several valuations."""

import re
from dataclasses import replace
from typing import ClassVar

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.evaluation.rolling import rolled, shares
from slr_jax.models.dependent_gamma.preparation import prepare
from slr_jax.models.paid_reported.pools import pools
from slr_jax.models.tweedie.lines import insurers_of
from slr_jax.report.backtest_review import BacktestReview
from slr_jax.results.notes import clauses
from tests.evaluation.forecasters import Flat, squares

FEW = {"chains": 1, "draws": 50}
CELLS = ("cumulative", "incremental", "outcomes")
YEARS = [2002, 2003, 2004]
TABLES = ("model", "line", "valuation", "triangle", "origin", "total")


class Peeking(Flat):
    """Forecasts the sum of every amount in its batch, so any leak moves it."""

    def forecast(self, triangles, run):
        shown = (triangles.cumulative, triangles.incremental, triangles.reported, triangles.outcomes)
        return Flat(mean=np.nansum(shown) + np.nansum(triangles.premium)).forecast(triangles, run)


class PeekingPool(Peeking):
    pooled: ClassVar[bool] = True


def insurers():
    """Two lines of two insurers, with premium and reported losses."""
    return combined([slr.datasets.naic(line, [1767, 7080], origins=7) for line in ("ppauto", "wkcomp")])


def changed_after(triangles, year):
    """With other payments, case reserves and premium after the end of a year."""
    later = triangles.periods.cell_ends > 12 * (year + 1)
    factor = np.where(later, np.random.default_rng(0).uniform(2, 5, triangles.incremental.shape), 1)
    paid = factor * triangles.incremental
    return replace(
        triangles,
        incremental=paid,
        cumulative=np.where(later, paid.cumsum(axis=2), triangles.cumulative),
        reported=factor * triangles.reported + np.where(later, paid.cumsum(axis=2), 0),
        premium=factor[:, :, 0] * triangles.premium,
        outcomes=factor * triangles.outcomes,
    )


def forecasts_at(result, valuation):
    rows = result.summary("triangle").query("valuation == @valuation")
    assert rows.compared.all()
    return rows[["mean", "sd", "q5", "q95", "scale"]].to_numpy()


@pytest.mark.parametrize("model", [Flat(), PeekingPool()], ids=["together", "apart"])
def test_each_valuation_scores_as_a_backtest_of_its_own(model):
    triangles = squares(lines=["x", "y", "x"], summands=["", "", "a"])
    result = slr.backtest(triangles, model, valuations=["2004-12-31", 2002, "2003"], **FEW)
    assert result.triangles.labels[:4] == ("a@2002", "b@2002", "c@2002", "a@2003")
    for year in YEARS:
        alone = slr.backtest(triangles.at(year), model, **FEW)
        for by in ("valuation", "triangle", "origin", "total"):
            own = result.summary(by).query("valuation == @year").reset_index(drop=True)
            expected = alone.summary(by)
            own = own.replace(f"@{year}", "", regex=True)
            pd.testing.assert_frame_equal(own[list(expected)], expected)
    assert result.summary()[["triangles", "forecasts"]].to_numpy().tolist() == [[3, 9]]


def assert_no_leak(model, **run):
    before, after = (
        slr.backtest(own, model, valuations=[1995, 1996], **FEW | run)
        for own in (insurers(), changed_after(insurers(), 1995))
    )
    np.testing.assert_allclose(forecasts_at(after, 1995), forecasts_at(before, 1995), rtol=1e-6)
    assert not np.allclose(forecasts_at(after, 1996), forecasts_at(before, 1996), rtol=0.05)


@pytest.mark.parametrize("model", [Peeking(), PeekingPool()], ids=["apart", "pooled"])
def test_later_cells_do_not_move_an_earlier_forecast(model):
    assert_no_leak(model)


@pytest.mark.validate
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(slr.Auto(), marks=pytest.mark.essential),
        slr.Auto(pool="all"),
        slr.PaidReported(borrow="ppauto"),
        slr.DependentGamma(),
        slr.DependentGamma(pool="all"),
        slr.Tweedie(),
        pytest.param(slr.CapeCod(), marks=pytest.mark.essential),
    ],
    ids=["auto", "auto-all", "borrow", "gamma", "gamma-all", "tweedie", "cape-cod"],
)
def test_later_cells_do_not_move_an_earlier_forecast_of_a_real_model(model):
    assert_no_leak(model, warmup=50)


@pytest.mark.validate
@pytest.mark.parametrize("model", ["auto", "dependent-gamma"])
def test_a_grid_shared_with_later_valuations_leaves_the_forecast_as_it_is(model):
    together = slr.backtest(insurers(), model, valuations=[1995, 1996]).summary("triangle").query("valuation == 1995")
    alone = slr.backtest(insurers().at(1995), model).summary("triangle")
    # With an ESS of 400, two medians differ with an sd of 0.09 sds, or 0.027 of the 90 % range. Allow four of those.
    gaps = (together.q50 - alone.q50) / (alone.q95 - alone.q5)
    assert gaps.abs().max(skipna=False) < 0.11
    np.testing.assert_allclose(together.q95 - together.q5, alone.q95 - alone.q5, rtol=0.25)
    # Two means differ with an sd of 0.07 sds. One may lie at the limit of a remark, so they are compared themselves.
    assert ((together["mean"] - alone["mean"]) / alone.sd).abs().max(skipna=False) < 4 * 0.07

    def remarks(note):
        """Less those on the mean and on the run itself. The IBNR that a note quotes is simulated too."""
        by_chance = "is far (above|below) both|diverged|has converged, but not"
        kept = [clause for clause in clauses(note) if not re.search(by_chance, clause)]
        return [re.sub(r"IBNR, -[\d,]+", "IBNR", clause) for clause in kept]

    assert together.note.map(remarks).tolist() == alone.note.map(remarks).tolist()


def test_cells_that_are_neither_known_nor_scored_leave_every_score_as_it_was():
    triangles = insurers()
    changed = changed_after(triangles, 1995)
    # The years after 1995 are origins that the valuation 1995 never scores.
    first = np.array(triangles.periods.origin_labels)[:, None] <= 1995
    kept = {name: np.where(first, getattr(triangles, name), getattr(changed, name)) for name in CELLS}
    before, after = (
        slr.backtest(own, PeekingPool(), valuations=[1995, 1996], **FEW).summary("valuation")
        for own in (triangles, replace(changed, **kept))
    )
    pd.testing.assert_series_equal(before.iloc[0], after.iloc[0])
    assert before.crps[1] != after.crps[1]


@pytest.mark.parametrize("pool", ["line", "all", "none"])
def test_the_built_in_pools_take_one_batch_and_are_those_of_each_valuation_alone(pool):
    triangles, years = insurers(), [1994, 1996]
    batch = without_outcomes(rolled(triangles, years))

    def found(model, own):
        if model.name == "tweedie":
            groups = [np.array(own.labels)[rows] for rows in insurers_of(own, True)]
        elif model.name == "auto":
            groups = [members.triangles.labels for members in pools(own, model.pool, True, None)]
        else:
            groups = [np.array(own.labels)[rows] for rows in prepare(own, 1.0, None, None, model.pool).pools.values()]
        return {frozenset(map(str, group)) for group in groups}

    for model in (slr.Tweedie(), slr.Auto(pool=pool), slr.DependentGamma(pool=pool)):
        (share,) = shares(batch, model, True)
        alone = {frozenset(f"{own}@{year}" for own in group) for year in years for group in found(model, triangles)}
        assert found(share.model, share.triangles) == alone


def test_a_borrower_keeps_its_label_and_so_is_not_lent_its_own_triangle():
    triangles = insurers()
    found = shares(rolled(triangles, [1994, 1996]), slr.Auto(borrow="ppauto"), True)
    assert [share.triangles.labels for share in found] == [triangles.labels] * 2


def test_a_link_ratio_of_a_named_triangle_is_excluded_at_each_valuation_that_has_it():
    (share,) = shares(rolled(squares(), YEARS), slr.Mack(exclude=["b:2002:1", "2001:1"]), True)
    assert share.model.exclude == ("b@2003:2002:1", "b@2004:2002:1", "2001:1")
    with pytest.raises(slr.InputError, match="Cannot exclude b:1990:1"):
        slr.backtest(squares(), slr.Mack(exclude="b:1990:1"), valuations=YEARS)


def test_a_numpyro_pool_is_given_one_valuation_at_a_time():
    found = shares(rolled(squares(), YEARS), slr.NumPyroModel(lambda incremental: incremental, pool="all"), True)
    assert [set(share.triangles.valuation) for share in found] == [{12 * (year + 1)} for year in YEARS]


def test_a_checkpoint_has_a_folder_for_each_fit(tmp_path):
    slr.backtest(squares(), [Flat(), PeekingPool(sd=2)], valuations=YEARS[:2], checkpoint=tmp_path, **FEW)
    folders = sorted(str(path.parent.relative_to(tmp_path)) for path in tmp_path.rglob("checkpoint.json"))
    assert folders == ["model-1", "model-2/valuation-1", "model-2/valuation-2"]


def test_triangles_that_come_with_different_valuations_are_not_pooled_either():
    whole = squares()
    mixed = combined([whole.select("a"), whole.select("b").at(2003), whole.select("c")])
    rows = slr.backtest(mixed, PeekingPool(), **FEW).summary("triangle")
    alone = slr.backtest(whole.select("b").at(2003), PeekingPool(), **FEW).summary("triangle")
    assert rows.triangle.tolist() == ["a", "b", "c"]
    assert rows["mean"][1] == alone["mean"][0]


def test_a_triangle_is_left_out_of_valuations_before_it_began_and_after_it_ended():
    whole = squares()
    young = from_cells(["young"], Periods.annual(2003, 2, 2), np.ones((1, 2, 2)), cumulative=False, valuation=12 * 2005)
    triangles = combined([whole.select("a"), whole.select("b").at(2003), young])
    labels = slr.backtest(triangles, Flat(), valuations=YEARS, **FEW).triangles.labels
    assert labels == ("a@2002", "b@2002", "a@2003", "b@2003", "young@2003", "a@2004", "young@2004")


def test_the_valuations_of_a_triangle_are_one_observation_in_a_standard_error():
    result = slr.backtest(squares(), [Flat(), Flat(mean=12)], valuations=YEARS, **FEW)
    crps = result.summary("triangle").pivot(index=["triangle", "valuation"], columns="model", values="crps")
    gaps = crps["flat mean=12"] - crps["flat mean=10"]
    error = stats.sem(gaps.groupby("triangle").mean())
    assert error > 1.5 * stats.sem(gaps)
    for table in (result.summary(), result.summary("line")):
        assert (table.crps_difference[1], table.crps_difference_se[1]) == pytest.approx((gaps.mean(), error))
    assert BacktestReview(result).lead["error"] == pytest.approx(error)
    lone = slr.backtest(squares((10,)), [Flat(), Flat(mean=12)], valuations=YEARS, **FEW)
    assert lone.summary().crps_difference_se.isna().all()


def test_a_rolled_backtest_is_saved_plotted_and_reported(tmp_path):
    triangles = replace(squares(), labels=("a@b", "<i>", "c"))
    result = slr.backtest(triangles, [Flat(), Flat(refuses=("c@2003",))], valuations=YEARS, **FEW)
    assert result.summary()[["triangles", "forecasts", "unfitted"]].to_numpy().tolist() == [[3, 8, 0], [3, 8, 1]]
    result.save(tmp_path / "backtest.nc")
    loaded = slr.Backtest.load(tmp_path / "backtest.nc")
    for by in TABLES:
        pd.testing.assert_frame_equal(loaded.summary(by), result.summary(by))
    assert set(loaded.summary("triangle").triangle) == set(triangles.labels)

    page = slr.report.write_report(loaded, tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("3 triangles at 3 valuations", "By valuation", "&lt;i&gt;@2004"))
    assert "Valuations" in openpyxl.load_workbook(slr.report.write_report(loaded, tmp_path / "report.xlsx"))
    assert len(slr.plots.pp(loaded).axes) >= 2
    assert "3 triangles" in slr.plots.leaderboard(loaded).get_suptitle()


def test_a_plot_of_intervals_has_a_row_for_each_valuation():
    figure = slr.plots.intervals(slr.backtest(squares((10,)), Flat(), valuations=YEARS, **FEW))
    assert {label.get_text() for label in figure.axes[0].get_yticklabels()} == {f"a@{year}" for year in YEARS}


def test_valuations_within_a_year_are_named_by_month():
    periods = Periods(tuple(range(12 * 2020, 12 * 2021, 3)), 4, 3, 3, 3)
    triangles = from_cells(["a"], periods, np.ones((1, 4, 4)), cumulative=False, valuation=12 * 2021)
    table = slr.backtest(triangles, Flat(), valuations=["2020Q4", "2020Q3"], **FEW).summary("valuation")
    assert table.valuation.tolist() == ["2020-09", "2020-12"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"valuations": []}, "No valuation was given"),
        ({"valuations": [2003, "2004Q2"]}, "2004Q2 is given twice"),
        ({"valuations": [2003, 2005]}, "cannot be valued at 2005-12"),
        ({"valuations": [1990]}, "No cell is known by 1990-12"),
        ({"valuations": [2001, 2003]}, "valuation 2001 there is no later cell"),
        ({"valuations": ["soon"]}, "Cannot read the valuation"),
        ({"valuations": [2003], "holdout": 1}, "Give one of them"),
    ],
)
def test_bad_valuations_are_explained(arguments, message):
    with pytest.raises(slr.InputError, match=message):
        slr.backtest(squares(), Flat(), **arguments)
