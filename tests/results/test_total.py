"""No total counts an amount twice or adds amounts of different kinds, wherever it is given."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.data.triangles.arrays import take
from slr_jax.models.tweedie.tables import moment_rows
from slr_jax.report import write_report
from tests.evaluation.forecasters import Flat, squares
from tests.report.test_writing import sheet_rows, words
from tests.risk.handmade import FUTURE, fit_of, small_triangles

DRAWS = FUTURE * np.random.default_rng(0).lognormal(0, 0.2, (2, 200, 3))
FEW = {"chains": 1, "draws": 100}
LEFT_OUT, UNLIKE = "leaves out both, which would be counted twice", "a (gross) and b (net) differ in reinsurance basis"
TABLES = {
    "summary": lambda fit: fit.summary("total", outcomes=True),
    "margins": slr.risk.margins,
    "margins by calendar": lambda fit: slr.risk.margins(fit, by="calendar", basis=slr.risk.Basis(discount=0.1)),
    "allocation": slr.risk.allocation,
    "diversification": lambda fit: slr.risk.diversification(fit).assign(triangle="total"),
    "ultimates": slr.risk.ultimates,
    "ultimates by origin": lambda fit: slr.risk.ultimates(fit, by="origin"),
    "cash flows": lambda fit: slr.risk.cash_flows(fit, by="total"),
    "one year": slr.risk.one_year,
}


def pair(**texts):
    return fit_of(small_triangles(("a", "b"), premium=500, **texts), DRAWS)


def with_sum(status=None):
    triangles = small_triangles(("a", "both", "b"), premium=500, summands=("", "a\nb", ""))
    return fit_of(triangles, [DRAWS[0], DRAWS.sum(axis=0), DRAWS[1]], status)


def total_rows(table, fit):
    rows = TABLES[table](fit).query("triangle == 'total'").reset_index(drop=True)
    assert len(rows)
    return rows


@pytest.mark.parametrize("table", TABLES)
def test_a_sum_of_other_triangles_changes_no_total(table):
    found, expected = total_rows(table, with_sum()), total_rows(table, pair())
    pd.testing.assert_frame_equal(found.drop(columns="note"), expected.drop(columns="note"))
    assert found.note.str.contains(LEFT_OUT).all()


@pytest.mark.parametrize("table", TABLES)
def test_gross_and_net_have_no_total(table):
    rows = total_rows(table, pair(bases=("gross", "net")))
    assert (
        rows.drop(columns=["level", "origin", "calendar"], errors="ignore")
        .select_dtypes("number")
        .isna()
        .all(axis=None)
    )
    assert rows.note.str.contains(UNLIKE, regex=False).all()


def test_a_triangle_outside_the_total_keeps_its_row_and_is_allocated_nothing():
    table = slr.risk.allocation(with_sum()).set_index("triangle")
    assert table["mean"]["both"] == pytest.approx(DRAWS.sum(axis=(0, 2)).mean())
    assert table.share[["a", "b"]].sum() == pytest.approx(1)
    assert np.isnan(table.allocated["both"]) and "not in the total" in table.note["both"]


@pytest.mark.parametrize("status", ["unsupported", "not_converged"])
@pytest.mark.usefixtures("without_sense")
def test_the_status_of_a_triangle_outside_the_total_is_not_the_totals(status):
    total = with_sum(["ok", status, "ok"]).summary("total").iloc[0]
    assert (total.status, total.attention) == ("ok", "")


def test_a_sum_stands_in_for_summands_that_are_not_all_there():
    triangles = take(with_sum().triangles, [0, 1])
    total = fit_of(triangles, [DRAWS[0], DRAWS.sum(axis=0)]).summary("total").iloc[0]
    assert total["mean"] == pytest.approx(DRAWS.sum(axis=(0, 2)).mean())
    assert "leaves out a," in total.note


def test_the_report_counts_each_amount_once(tmp_path):
    mean = DRAWS.sum(axis=(0, 2)).mean()
    opening = words(with_sum(), tmp_path, "total")
    assert f"Total reserve {mean:.1f}" in opening and LEFT_OUT in opening
    assert "both" not in words(with_sum(), tmp_path, "contributors")
    rows = sheet_rows(openpyxl.load_workbook(write_report(with_sum(), tmp_path / "report.xlsx")), "Reserves")
    assert [row["Mean"].value for row in rows][1::2] == pytest.approx([mean, mean])


def test_the_report_of_gross_and_net_shows_each_and_no_total(tmp_path):
    fit = pair(bases=("gross", "net"))
    assert words(fit, tmp_path, "total").startswith(f"No total {UNLIKE}")
    assert "amounts gross; net" in words(fit, tmp_path, "settings")
    assert f"Reserve {DRAWS[1].sum(axis=1).mean():.1f}" in words(fit, tmp_path, "triangle-2")
    rows = sheet_rows(openpyxl.load_workbook(write_report(fit, tmp_path / "report.xlsx")), "Reserves")
    assert [row["Mean"].value is None for row in rows] == [False, False, True]
    assert UNLIKE in rows[-1]["Needs attention"].value


def test_the_plot_of_the_total():
    found, expected = (slr.plots.distribution(fit) for fit in (with_sum(), pair()))
    assert found.axes[0].get_xlim() == expected.axes[0].get_xlim()
    assert LEFT_OUT in found.get_suptitle()
    with pytest.raises(slr.InputError, match="differ in currency"):
        slr.plots.distribution(pair(bases=("EUR", "USD")))


def test_the_command_refuses_a_total_before_it_fits(monkeypatch, capsys):
    unlike = pair(bases=("gross", "net")).triangles
    monkeypatch.setattr(slr, "read", lambda *names, **options: unlike)
    monkeypatch.setattr(slr, "fit", lambda *arguments, **options: pytest.fail("It fitted."))
    assert main(["fit", "gross_and_net.csv", "--model", "mack", "--by", "total"]) == 2
    assert UNLIKE in capsys.readouterr().err


def test_a_backtests_line_total_and_a_comparison_count_each_amount_once():
    parts = squares((10, 11))
    whole = replace(squares((10, 11, 21), summands=("", "", "a\nb")), labels=("a", "b", "both"))
    for table in (
        lambda own: slr.backtest(own, Flat(), **FEW).summary("total"),
        lambda own: slr.compare(own, Flat(), **FEW),
    ):
        found, expected = (table(own).drop(columns="seconds", errors="ignore") for own in (whole, parts))
        pd.testing.assert_frame_equal(found.drop(columns="note"), expected.drop(columns="note"))
        assert LEFT_OUT in found.note[0]


def test_a_backtest_and_a_comparison_pool_no_amounts_of_different_kinds(tmp_path):
    triangles = squares(bases=("gross", "net", "net"), lines=("motor", "motor", "home"))
    result = slr.backtest(triangles, Flat(), **FEW)
    totals = result.summary("total")
    np.testing.assert_array_equal(totals.actual, [np.nan, 6 * 14])
    assert UNLIKE in totals.note[0] and UNLIKE in words(result, tmp_path, "attention")
    row = slr.compare(triangles, Flat(), **FEW).iloc[0]
    assert np.isnan(row.l_out) and UNLIKE in row.note


@pytest.mark.parametrize(("fit", "mean"), [(pair(), 2), (with_sum(), np.nan), (pair(bases=("gross", "net")), np.nan)])
def test_the_tweedie_models_own_total(fit, mean):
    *_, total = moment_rows(fit.triangles, np.ones((4, 3, len(fit.triangles))))
    np.testing.assert_equal((total[1], bool(total[3])), (mean, np.isnan(mean)))
