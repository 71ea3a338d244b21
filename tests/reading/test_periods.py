from datetime import date

import numpy as np
import pytest

from tests.reading.samples import CUMULATIVES, INCREMENTS, YEARS, as_csv, assert_is_the_sample, long, padded, wide

HEADER = ["origin", "development", "paid"]


@pytest.mark.parametrize(
    "headings",
    [
        range(5),
        range(12, 61, 12),
        range(0, 49, 12),
        [f"Dev {lag}" for lag in range(1, 6)],
        [f"DY{lag}" for lag in range(5)],
        [f"X{lag}" for lag in range(1, 6)],
        [f"{age} months" for age in range(12, 61, 12)],
        [f"{age}m" for age in range(12, 61, 12)],
        [f"{age}-{age + 12}" for age in range(0, 49, 12)],
        [f"Year {lag}" for lag in range(1, 6)],
        [f"{lag}.0" for lag in range(1, 6)],
    ],
)
def test_development_headings(read, headings):
    assert_is_the_sample(read(wide(headings=headings)))


@pytest.mark.parametrize(
    "origin", ["AY {}", "UWY{}", "{}.0", "{}-01-01", "31/12/{}", "1/1/{}", "Dec {}", "{}-01", "{}-01-01 00:00:00"]
)
def test_spellings_of_a_year(read, origin):
    assert_is_the_sample(read(wide(origins=map(origin.format, YEARS))))


def test_years_that_span_two(read):
    assert_is_the_sample(read(wide(origins=[f"{year}/{year - 1999}" for year in YEARS])))
    autumn = read(wide(origins=[f"{year}/{year - 1999:02d}" for year in range(2005, 2010)]))
    assert autumn.periods.origin_labels == list(range(2005, 2010))
    assert read(wide(origins=["98", "99", "00", "01", "02"])).periods.origin_labels == list(range(1998, 2003))


@pytest.mark.parametrize(
    "origins",
    [
        "2019Q3,2019Q4,2020Q1,2020Q2,2020Q3",
        "Q3 2019,Q4 2019,Q1 2020,Q2 2020,Q3 2020",
        "3Q19,4Q19,1Q20,2Q20,3Q20",
        "20193,20194,20201,20202,20203",
        "2019-09,2019-12,2020-03,2020-06,2020-09",
        "01/07/2019,01/10/2019,01/01/2020,01/04/2020,01/07/2020",
        "9/30/2019,12/31/2019,3/31/2020,6/30/2020,9/30/2020",
    ],
)
@pytest.mark.parametrize("headings", [range(1, 6), range(3, 16, 3)])
def test_spellings_of_a_quarter(read, origins, headings):
    triangles = read(wide(origins=origins.split(","), headings=headings))
    assert triangles.periods.origin_labels == ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2020Q3"]
    assert triangles.periods.ages.tolist() == [3, 6, 9, 12, 15]


@pytest.mark.parametrize(
    "valuation",
    [
        str,
        "{}-12-31".format,
        "12/31/{}".format,
        "31 Dec {}".format,
        "{}12".format,
        "{}Q4".format,
        "{}-12-01".format,
        "{}-01-01".format,
        lambda year: f"{year + 1}-01-01",
        lambda year: (date(year, 12, 31) - date(1899, 12, 30)).days,
    ],
)
def test_spellings_of_a_valuation(read, valuation):
    assert_is_the_sample(read([HEADER, *long(development=lambda year, lag: valuation(year + lag))]))


def test_year_and_quarter_in_two_columns(read):
    rows = [[2019 + (year - 2017) // 4, (year - 2017) % 4 + 1, lag, paid] for year, lag, paid in long(origin=int)]
    triangles = read([["Accident year", "Accident quarter", "Lag", "Paid"], *rows])
    assert triangles.periods.origin_labels == ["2019Q3", "2019Q4", "2020Q1", "2020Q2", "2020Q3"]


def test_a_financial_year(read):
    triangles = read(wide(origins=[f"{year}-06-30" for year in YEARS]))
    assert triangles.periods.origin_labels[0] == "2018-07/2019-06"
    assert triangles.valuation.tolist() == [12 * 2023 + 6]


def test_numbered_origins_by_calendar_period(read):
    shifted = [[*[""] * at, *row] for at, row in enumerate(CUMULATIVES)]
    np.testing.assert_array_equal(read(wide(shifted, origins=range(1, 6))).cumulative[0], padded(CUMULATIVES))


def test_a_table_on_its_side(read):
    rows = [list(column) for column in zip(*wide(), strict=True)]
    rows[0][0] = "Development"
    assert_is_the_sample(read(rows))


@pytest.mark.parametrize("future", ["", 0])
def test_quarters_counted_from_one_show_in_the_staircase(read, caplog, future):
    rows = [list(range(10, 10 + cells)) for cells in (10, 6, 2)]
    triangles = read(wide(rows, YEARS[2:], range(1, 11), future=future))
    assert (triangles.periods.grain, triangles.valuation[0]) == ("year/quarter", 12 * 2023 + 6)
    assert "read in quarters" in caplog.text


def test_the_unit_can_be_given(read):
    rows = wide([[1, 2, 3, 4]], [2023], range(1, 5))
    assert read(rows, development_unit="quarter").periods.ages.tolist() == [3, 6, 9, 12]


def test_a_short_last_period_leaves_gaps_and_can_be_cut_off(read):
    rows = long(development=lambda year, lag: f"{year + lag}-{6 if year + lag == 2023 else 12:02d}")
    assert "unknown, not zero" in read([HEADER, *rows]).notes[0]
    earlier = read([HEADER, *rows], valuation=2022, grain="year")
    np.testing.assert_array_equal(earlier.incremental[0], padded([row[:-1] for row in INCREMENTS[:4]]))


def test_a_future_filled_with_the_last_cumulative(read, caplog):
    assert_is_the_sample(read(wide([row + row[-1:] * (5 - len(row)) for row in CUMULATIVES])))
    assert "repeated amounts after 2023-12" in caplog.text


def test_a_calendar_year_of_cumulative_zeros_is_the_future(read):
    assert_is_the_sample(
        read(wide([[*[0] * at, *row, 0] for at, row in enumerate(CUMULATIVES)], headings=range(2019, 2025)))
    )


def test_rows_that_rise_and_then_drop_to_zero_are_refused(refusal):
    rows = [[*row[:-1], 0] for row in CUMULATIVES[:2]] + CUMULATIVES[2:]
    assert "--cumulative or --incremental" in refusal(wide(rows))


def test_zeros_on_the_last_diagonal_are_data(read):
    rows = [[*row[:-1], 0] for row in INCREMENTS]
    for future in ("", 0):
        np.testing.assert_array_equal(read(wide(rows, future=future)).incremental[0], padded(rows))


def test_a_complete_square_is_noted_and_can_be_cut_back(read):
    square = wide([row + [9] * (5 - len(row)) for row in INCREMENTS])
    assert "no cell lies in the future" in read(square).notes[0]
    triangles = read(square, valuation=2023)
    assert_is_the_sample(triangles)
    assert triangles.outcomes[triangles.future].tolist() == [9] * 10


def test_a_gap_in_increments_is_noted(read):
    triangles = read(as_csv(wide(INCREMENTS)).replace("3010", ""))
    assert triangles.known_cumulative[0, 1].tolist() == [True, False, False, False, False]
    assert "paid to date leaves out" in triangles.notes[0]


@pytest.mark.parametrize(
    ("last_row", "message"),
    [
        ([20219, 1, 5], "row 17, column origin: '20219' makes 18,201 origins, and the limit is 240"),
        ([2091, 1, 5], "row 17, column paid: this cell of origin 2091 is valued 2091-12"),
        ([2021, 4, 7200], "row 17, column paid: this cell of origin 2021 is valued 2024-12"),
        ([2021, 4000, 7200], "row 17, column development: '4000' makes 4,000 developments"),
        ([2021, 300, 7200], "row 17, column development: '300' makes 300 developments"),
        ([2021, -1, 5], "row 17, column development: development -1 comes before its origin, 2021"),
        ([2021, "next", 5], "row 17, column development: 'next' is not a development"),
        ([2021, "", 5], "row 17, column development: the amount has no development"),
        (["2021Q1", 1, 5], "row 17, column origin: '2021Q1' is not the same kind of period as '2019'"),
    ],
)
def test_a_slip_names_its_row(refusal, last_row, message):
    assert message in refusal([HEADER, *long(), last_row])


def test_other_refusals(refusal):
    by_year = long(development=lambda year, lag: year + lag)
    assert "development 2020 comes before its origin, 2021" in refusal([HEADER, *by_year, [2021, 2020, 5]])
    assert "row 17, column development: '20219' makes" in refusal([HEADER, *by_year, [2021, 20219, 5]])
    assert "'37' is out of step" in refusal(wide(headings=[12, 24, 37, 48, 60]))
    quarters = ["2019Q1", "2019Q2", "2019Q3", "2019Q4", "2020Q1"]
    assert "12 months apart" in refusal(wide(origins=quarters, headings=range(12, 61, 12)))
    assert "known up to 2023-12" in refusal(wide(), valuation=2024)


@pytest.mark.parametrize(
    ("heading", "origins", "first"),
    [
        ("origin", "202203,202204,202301,202302,202303", "2022Q3"),
        ("Accident quarter", "2022-03,2022-04,2023-01,2023-02,2023-03", "2022Q3"),
        ("Accident half-year", "202101,202102,202201,202202,202301", "2021H1"),
        ("Accident month", "202201,202202,202203,202204,202205", "2022-01"),
        ("Accident quarter", "202203,202206,202209,202212,202303", "2022Q1"),
        ("Accident quarter", "1,2,3,4,5", "1Q1"),
    ],
)
def test_numbers_after_the_year_count_what_the_heading_or_their_run_shows(read, heading, origins, first):
    triangles = read([[heading, *wide()[0][1:]], *wide(origins=origins.split(","))[1:]])
    assert triangles.periods.origin_labels[0] == first
    np.testing.assert_array_equal(triangles.cumulative[0], padded(CUMULATIVES))
