"""The rows that are written directly, read back by two readers."""

import numpy as np
import openpyxl
import pytest
from python_calamine import CalamineWorkbook

from slr_jax.report import workbook
from slr_jax.report.columns import Column, Marked
from slr_jax.report.parts import Sheet, Table
from tests.report.examples import HOSTILE


def written(values, column, folder):
    table = Table([{"value": value} for value in values], {"value": column})
    workbook.write_workbook([Sheet("Values", "A caption.", table)], folder / "book.xlsx")
    return folder / "book.xlsx"


def read_back(path):
    return [row[0] for row in CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()[3:]]


def test_any_text_comes_back_as_it_was(tmp_path):
    texts = [*HOSTILE, " spaced ", "two\nlines", "Zürich σ 😀", "bell\a\r", "_x0041_", "_x0041_x0042_", "007"]
    path = written(texts, Column("Text", "text"), tmp_path)
    assert read_back(path) == texts
    assert {cell.data_type for cell in openpyxl.load_workbook(path).active["A"]} == {"s"}


def test_text_is_cut_to_what_excel_holds(tmp_path):
    assert read_back(written(["&" * 40_000], Column("Text", "text"), tmp_path)) == ["&" * 32_767]


def test_each_kind_of_value_keeps_its_kind(tmp_path):
    values = [1 / 3, -1e300, 7, np.int64(8), np.float32(0.5), True, np.nan, None, "", np.inf, 2.0]
    sheet = openpyxl.load_workbook(written(values, Column("Value", "text"), tmp_path), read_only=True).active
    found = [value for (value,) in sheet.iter_rows(min_row=4, values_only=True)]
    assert found == [pytest.approx(1 / 3, rel=1e-15), -1e300, 7, 8, 0.5, True, None, None, None, "inf", 2]
    assert found[5] is True


def test_marks_and_number_formats_reach_their_cells(tmp_path):
    values = [0.5, Marked(0.25, "excluded"), Marked(0.75, "quiet strong")]
    cells = openpyxl.load_workbook(written(values, Column("Share", "percent", 1), tmp_path)).active["A"][3:]
    assert [(cell.font.strike, cell.font.b) for cell in cells] == [(None, False), (True, False), (None, True)]
    assert {cell.number_format for cell in cells} == {"#,##0.0%"}


def test_a_long_note_is_wrapped_only_where_it_first_appears(tmp_path):
    sheet = openpyxl.load_workbook(written(["word " * 30] * 2, Column("Note", "text"), tmp_path)).active
    assert [bool(cell.alignment.wrap_text) for cell in sheet["A"][3:]] == [True, False]
    assert [sheet.row_dimensions[row].height for row in (4, 5)] == [3 * workbook.LINE_HEIGHT, None]


def test_a_table_longer_than_a_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 2)
    book = openpyxl.load_workbook(written([1.0, 2.0, 3.0], Column("Value"), tmp_path))
    assert {page.title: [cell.value for cell in page["A"][3:]] for page in book} == {"Values": [1, 2], "Values 2": [3]}
