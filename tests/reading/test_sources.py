import io
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.data.triangles import limits
from tests.reading.samples import CUMULATIVES, INPUTS, YEARS, as_csv, assert_is_the_sample, long, padded, wide

DOUBLED = wide(spell=lambda amount: 2 * amount)


class TestWorkbooks:
    def test_a_table_away_from_a1_beside_notes(self, workbook, caplog):
        sheets = {"Notes": [["Read me"]], "Data": [["Motor"], [], *wide()], "Old": DOUBLED}
        triangles = slr.read(workbook(sheets, hidden=["Old"]))
        assert_is_the_sample(triangles)
        assert triangles.labels == ("book",)
        assert "sheet Notes: left out" in caplog.text
        assert "hidden sheets Old" in caplog.text

    def test_a_triangle_a_sheet(self, workbook):
        path = workbook({"Motor": wide(), "Home": DOUBLED})
        assert slr.read(path).labels == ("Motor", "Home")
        assert_is_the_sample(slr.read(path, sheets="home"), scale=2)
        with pytest.raises(slr.InputError, match="Choose from Motor, Home"):
            slr.read(path, sheets="Marine")

    def test_a_measure_a_sheet(self, workbook):
        premium = [["Accident year", "Earned premium"], *[[year, year] for year in YEARS[::-1]]]
        path = workbook({"Incurred": DOUBLED, "Paid": wide(), "Premium": premium, "Claim counts": wide()})
        triangles = slr.read(path)
        assert_is_the_sample(triangles)
        np.testing.assert_array_equal(triangles.reported[0], 2 * padded(CUMULATIVES))
        assert triangles.premium.tolist() == [YEARS]
        assert_is_the_sample(slr.read(path, columns={"paid": "Incurred"}), scale=2)

    def test_one_table_below_another(self, workbook):
        rows = [["Motor paid"], *wide(), [], ["Motor incurred"], *DOUBLED, [], ["Home paid"], *DOUBLED]
        triangles = slr.read(workbook({"Sheet1": rows}))
        assert triangles.labels == ("Motor", "Home")
        np.testing.assert_array_equal(triangles.reported[0], triangles.cumulative[1])

    def test_the_same_triangle_twice_is_refused(self, workbook):
        with pytest.raises(slr.InputError, match="--sheet"):
            slr.read(workbook({"Cumulative paid": wide(), "Incremental paid": wide()}))

    def test_two_untitled_tables_side_by_side_are_refused(self, workbook):
        rows = [[*left, "", *right] for left, right in zip(wide(), DOUBLED, strict=True)]
        with pytest.raises(slr.InputError, match="side by side"):
            slr.read(workbook({"Sheet1": rows}))

    def test_dates_and_numbers_keep_their_types(self, workbook):
        rows = long(development=lambda year, lag: datetime(year + lag, 12, 31))
        path = workbook({"a": [["AY", "As at", "Paid"], *[[year, day, paid / 1000] for year, day, paid in rows]]})
        assert_is_the_sample(slr.read(path, decimal=","), scale=0.001)

    @pytest.mark.parametrize("cell", ["75l0", "#DIV/0!", "=D5"])
    def test_an_error_names_the_sheet_and_its_own_row(self, workbook, cell):
        rows = wide()
        rows[2][2] = cell
        with pytest.raises(slr.InputError, match=f'book.xlsx, sheet Paid, row 6, column "2": \'{cell}'):
            slr.read(workbook({"Paid": rows}))

    def test_a_cell_in_the_far_corner_is_refused_before_loading(self, workbook):
        book = openpyxl.load_workbook(path := workbook({"Paid": wide()}))
        book.active["XFD20000"] = 1
        book.save(path)
        with pytest.raises(slr.InputError, match="XFD20000"):
            slr.read(path)


def long_frame():
    return pd.DataFrame(long(origin=int), columns=["origin", "development", "paid"])


@pytest.mark.parametrize(
    "frame",
    [
        long_frame(),
        long_frame().sample(frac=1, random_state=0),
        long_frame().astype("string"),
        long_frame().astype("category"),
        long_frame().astype("Float64"),
        long_frame().convert_dtypes(dtype_backend="pyarrow"),
        long_frame().assign(paid=lambda frame: frame.paid.map(Decimal)),
        long_frame().assign(origin=lambda frame: pd.to_datetime(frame.origin.astype(str)).dt.tz_localize("Asia/Tokyo")),
        long_frame().assign(origin=lambda frame: pd.PeriodIndex(frame.origin.astype(str), freq="Y")),
        long_frame().set_index(["origin", "development"]).paid,
        long_frame().pivot(index="origin", columns="development"),
        pd.DataFrame(padded(CUMULATIVES), index=YEARS),
        pd.read_csv(INPUTS / "clean.csv"),
        pd.read_csv(INPUTS / "payments.csv", parse_dates=["accident_date", "payment_date"]),
    ],
)
def test_frames(frame):
    assert_is_the_sample(slr.read(frame))


def test_parquet(tmp_path):
    long_frame().to_parquet(tmp_path / "book.parquet")
    assert_is_the_sample(slr.read(tmp_path / "book.parquet"))


def test_open_files():
    assert_is_the_sample(slr.read(io.StringIO(as_csv(wide()))))
    assert_is_the_sample(slr.read(io.BytesIO(as_csv(wide()).encode("utf-16"))))


def test_arrays():
    cells = padded(CUMULATIVES)
    assert slr.read(cells).periods.origin_labels == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(slr.read(np.stack([cells, 2 * cells])).cumulative, [cells, 2 * cells])
    np.testing.assert_array_equal(
        slr.read(np.ma.array(np.nan_to_num(cells, nan=7), mask=np.isnan(cells))).cumulative[0], cells
    )


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.ones(3), "is not a triangle"),
        (np.array([[1, np.inf], [1, np.nan]]), "is infinite"),
        (np.ones((241, 3)), "limit is 240"),
        (pd.DataFrame(), "is empty"),
        (np.column_stack([YEARS, padded(CUMULATIVES)]), "look like origin years"),
        ([], "nothing to read"),
        ({"origin": [1]}, "Cannot read a dict"),
        ("nowhere.csv", "nowhere.csv: no such file"),
        (INPUTS, "Cannot read"),
        ([INPUTS / "clean.csv"] * 2, "clean.csv is given twice"),
        ([INPUTS / "clean.csv", INPUTS / "years_by_quarter.csv"], "--grain"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(slr.InputError, match=message):
        slr.read(source)


def test_a_tilde_means_home_only_if_it_names_one(saved, tmp_path, monkeypatch):
    saved(wide(), "~$book.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert_is_the_sample(slr.read("~$book.csv"))
    assert_is_the_sample(slr.read("~/~$book.csv"))


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Index])
def test_labels_are_selected_from_any_sequence(kind):
    labels = ("ppauto/1767", "ppauto/43")
    assert slr.read("naic:ppauto", select=kind(labels)).labels == labels


def test_a_sheet_may_be_named_by_a_number(workbook):
    assert_is_the_sample(slr.read(workbook({"2022": DOUBLED, "2023": wide()}), sheets=2023))


def test_naming_every_development_as_a_measure_is_refused(refusal):
    message = refusal("x,1,2\n2020,1,2\n2021,3,\n", columns={"paid": "1", "reported": "2"})
    assert "--column origin=NAME" in message


def test_several_sources_share_the_union_of_their_origins():
    triangles = slr.read([INPUTS / "clean.csv", "naic:ppauto/1767", long_frame()])
    assert triangles.labels == ("clean", "ppauto/1767", "triangle")
    assert triangles.periods.origin_labels == [*range(1988, 1998), *YEARS]
    assert_is_the_sample(triangles.select("clean"))


def test_a_grain_brings_sources_together():
    triangles = slr.read([INPUTS / "mid_year.csv", INPUTS / "years_by_quarter.csv"], grain="year")
    assert triangles.cumulative[1, 0].tolist() == [1701, 5247, 7358, 8356]


def test_like_labels_are_told_apart_by_their_source(saved):
    assert slr.read([saved(wide(), "a/paid.csv"), saved(wide(), "b/paid.csv")]).labels == ("a/paid", "b/paid")
    keyed = [["line", "origin", "development", "paid"], *[["motor", *row] for row in long()]]
    assert slr.read([saved(keyed, "gross.csv"), saved(keyed, "net.csv")]).labels == ("gross/motor", "net/motor")
    assert slr.read([long_frame(), long_frame()]).labels == ("source1/triangle", "source2/triangle")


class TestLimits:
    def test_the_largest_triangle_is_read(self):
        cells = np.where(np.add.outer(range(240), range(240)) < 240, 1.0, np.nan)
        assert slr.read(cells, cumulative=False).latest.sum() == 240 * 241 / 2

    def test_rows_are_counted_before_they_are_parsed(self, refusal):
        assert "limit of 5,000,000" in refusal("origin,1\n" + "x\n" * (limits.MAX_ROWS + 200))

    def test_triangles(self):
        frame = pd.DataFrame({"triangle": range(20_001), "origin": 2020, "development": 1, "paid": 1})
        with pytest.raises(slr.InputError, match="20,001 triangles, and the limit is 20,000"):
            slr.read(frame)

    def test_cells(self):
        steps = np.arange(1000) % 240
        frame = pd.DataFrame({"triangle": range(1000), "origin": 1 + steps, "development": 240 - steps, "paid": 1})
        with pytest.raises(slr.InputError, match="50,000,000 cells"):
            slr.read(frame)
