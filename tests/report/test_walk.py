from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.models.auto.walk import STEPS
from slr_jax.report import walk, write_report
from tests.report.examples import HOSTILE, with_walk
from tests.report.test_writing import sheet_rows, words


def test_the_report_explains_every_step_of_auto():
    assert list(STEPS) == walk.STEPS


def test_the_page_sums_the_walks_of_the_total_and_drops_empty_steps(fit, tmp_path):
    section = words(with_walk(fit), tmp_path, "walk")
    assert "Origin Chain ladder Pattern Case reserves Other Reserve 2001 500 −150 250 50 650 2002" in section
    assert "Total 2,000 −600 1,000 200 2,600" in section
    assert "+1,000" in section
    assert walk.BASIS not in section
    assert walk.BASIS in words(with_walk(fit), tmp_path, "walk", basis=slr.risk.Basis(discount=0.1))


def test_the_bars_run_on_from_one_another(fit):
    bars = walk.Walk(with_walk(fit)).view(HOSTILE[:1]).bars
    assert [round(130 * bar.left) for bar in bars] == [0, 70, 70, 120, 0]
    assert [round(130 * bar.width) for bar in bars] == [100, 30, 50, 10, 130]


def test_the_workbook_has_the_walk_with_labels_as_text(fit, tmp_path):
    rows = sheet_rows(openpyxl.load_workbook(write_report(with_walk(fit), tmp_path / "report.xlsx")), "Walk")
    assert (rows[8]["Triangle"].value, rows[8]["Triangle"].data_type) == ("=1+1", "s")
    assert [rows[8][name].value for name in ("Origin", "Chain ladder", "Tail", "Reserve")] == [2001, 100, 0, 130]


@pytest.mark.parametrize("tables", [{}, {"walk": pd.DataFrame({"miles": [3]})}])
def test_another_models_report_has_no_walk(fit, tables, tmp_path):
    other = replace(fit, _forecast=replace(fit._forecast, tables=tables))
    assert 'id="walk"' not in write_report(other, tmp_path / "report.html").read_text(encoding="utf-8")
    sheets = openpyxl.load_workbook(write_report(other, tmp_path / "report.xlsx")).sheetnames
    assert ("Walk" in sheets, "Model walk" in sheets) == (False, bool(tables))
