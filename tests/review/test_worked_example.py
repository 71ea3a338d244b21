"""The example, from its two files to the page and the workbook."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from tests.report.test_writing import sheet_rows

EXAMPLE = Path(__file__).parents[2] / "examples" / "review"
MARKUP = '=1+1 <script>alert("x")</script> **not bold**'


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    text = (EXAMPLE / "1997.toml").read_text(encoding="utf-8")
    (folder / "1997.toml").write_text(f"comment = {json.dumps(MARKUP)}\n{text}", encoding="utf-8")
    assert main(["review", str(EXAMPLE / "1996.toml"), "--out", str(folder / "1996")]) == 0
    assert main(["review", str(folder / "1997.toml"), "--previous", str(folder / "1996")]) == 0
    return folder


@pytest.fixture(scope="module")
def book(runs):
    return openpyxl.load_workbook(runs / "1997" / "report.xlsx")


def values(book, name):
    return pd.DataFrame([{heading: cell.value for heading, cell in row.items()} for row in sheet_rows(book, name)])


def test_the_selected_reserve_is_the_weighted_sum_of_the_methods_fitted_alone(runs):
    line = slr.datasets.naic("comauto", [715])
    methods = [
        slr.Mack(last=5, exclude=["1988:5"]),
        slr.Mack(measure="reported"),
        slr.BornhuetterFerguson(measure="reported", loss_ratio=0.78),
    ]
    paid, reported, bf = (slr.fit(line, model).summary("origin")["mean"].to_numpy() for model in methods)
    selected = slr.load(runs / "1997" / "fit.nc").summary("origin").query("triangle == 'comauto/715'")["mean"]
    np.testing.assert_allclose(selected, (reported + np.r_[paid[:8], bf[8:]]) / 2, rtol=1e-5)


def test_the_same_file_gives_the_same_figures(runs):
    assert main(["review", str(runs / "1997.toml"), "--out", str(runs / "again")]) == 0
    assert (runs / "again" / "summary.csv").read_bytes() == (runs / "1997" / "summary.csv").read_bytes()


def test_the_previous_run_is_not_overwritten(runs, capsys):
    assert main(["review", str(runs / "1997.toml"), "--out", str(runs / "1996"), "--previous", str(runs / "1996")]) == 2
    assert "would overwrite the previous run" in " ".join(capsys.readouterr().err.split())


def test_a_comment_stays_text(runs, book):
    page = (runs / "1997" / "report.html").read_text(encoding="utf-8")
    assert "=1+1 &lt;script&gt;" in page
    assert "<script>alert" not in page
    assert "**not bold**" in page
    cell = sheet_rows(book, "Judgements")[0]["Comment"]
    assert (cell.value, cell.data_type) == (MARKUP, "s")


def test_the_workbook_holds_the_inputs_and_the_selections(book):
    line = slr.datasets.naic("comauto", [715])
    for name, expected in {"Cumulative paid": line.cumulative, "Reported losses": line.reported}.items():
        np.testing.assert_array_equal(values(book, name).iloc[:10, 3:].astype(float), expected[0])
    assert values(book, "Link ratios").iloc[0]["Left out by"] == "last, exclude"
    assert values(book, "Correlations")["Achieved"].tolist() == pytest.approx([0.5, 0.25, 0.25], abs=0.01)


def test_the_movement_leads_from_the_earlier_selected_ultimate_to_the_later(runs, book):
    moved = values(book, "Movement")
    earlier = values(openpyxl.load_workbook(runs / "1996" / "report.xlsx"), "Methods")
    np.testing.assert_allclose(moved["Ultimate at 1996-12"], earlier["Selected ultimate"], rtol=1e-6)
    np.testing.assert_allclose(moved["Ultimate at 1997-12"], values(book, "Methods")["Selected ultimate"], rtol=1e-6)
    assert moved["Note"].str.contains("no percentile is given").all()
    assert not any("ercentile" in name for name in (*moved, *values(book, "Movement by origin")))
    assert "The percentile is that" not in (runs / "1997" / "report.html").read_text(encoding="utf-8")
    steps = moved.loc[:, "Ultimate at 1996-12":"Ultimate at 1997-12"]
    np.testing.assert_allclose(steps.iloc[:, :-1].sum(axis=1), steps.iloc[:, -1])


@pytest.mark.parametrize("margin", ["0.9", "apra", "cost-of-capital"])
def test_the_headline_margin_can_be_chosen(runs, tmp_path, margin):
    assert main(["report", str(runs / "1996"), "--margin", margin, "--no-basis", "--out", str(tmp_path)]) == 0
    fit = slr.load(runs / "1996" / "fit.nc")
    margins = slr.risk.margins(fit, levels=[0.9])
    capital = slr.risk.cost_of_capital(fit)["margin"]
    expected = {"0.9": margins["margin"], "apra": margins["apra_margin"], "cost-of-capital": capital}[margin]
    shown = values(openpyxl.load_workbook(tmp_path / "report.xlsx"), "Reserves")["Risk margin"]
    np.testing.assert_allclose(shown, expected)


def test_a_basis_that_the_fit_refuses_is_named(tmp_path, capsys):
    text = (EXAMPLE / "1997.toml").read_text(encoding="utf-8")
    (tmp_path / "twice.toml").write_text(text.replace("[basis]", "[basis]\ntail = 1.05"), encoding="utf-8")
    assert main(["review", str(tmp_path / "twice.toml")]) == 2
    assert "[basis]: This blend fit already has a tail" in " ".join(capsys.readouterr().err.split())


def test_long_notes_are_wrapped_once_and_do_not_widen_the_printed_page(book):
    notes = [row["Note"] for row in sheet_rows(book, "Cash flows") if row["Triangle"].value == "total"]
    assert [bool(cell.alignment.wrap_text) for cell in notes[:3]] == [True, False, False]
    assert book["Cash flows"].print_area.endswith(f"${notes[-1].column_letter}${notes[-1].row}")
