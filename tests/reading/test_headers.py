"""Headers of two rows, numbered columns, developments in words, and tables that lack origins."""

import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import CUMULATIVES, OTHER, assert_is_the_sample, long, padded, sideways, wide

AGES = [12, 24, 36, 48, 60]
HEADER, *BODY = wide()
PRICED = [[year, 9000, *cells] for year, *cells in BODY]
SUMMARY = [["Line", *AGES[:3]], ["Motor", 100, 250, 310], ["Home", 400, 520, 630]]


@pytest.mark.parametrize(
    "header",
    [
        [["Accident year", "Earned premium", "Months of development"], ["", "", *AGES]],
        [["Accident", "Earned", "Months of development"], ["Year", "Premium", *AGES]],
        [["", "", 1, 2, 3, 4, 5], ["AY", "Premium", *AGES]],
        [["", "", *AGES], ["AY", "Premium", 1, 2, 3, 4, 5]],
    ],
)
def test_a_header_of_two_rows(read, header):
    triangles = read([["Motor"], *header, *PRICED, [], ["Home"], *header, *PRICED[:-1], [2023, 9000, 1]])
    assert triangles.labels == ("Motor", "Home")
    assert_is_the_sample(triangles.select("Motor"))
    assert (triangles.premium == 9000).all()


def test_ages_say_more_than_a_count_above_them(read):
    assert read([["", 1, 2, 3, 4, 5], ["AY", 9, 21, 33, 45, 57], *BODY]).periods.ages[0] == 9


@pytest.mark.parametrize("spell", ["({})".format, "[{}]".format, lambda number: -number, int])
def test_column_numbers_are_not_data(read, workbook, spell):
    numbers = [spell(number) for number in range(1, 7)]
    for rows in ([HEADER, numbers, *BODY], [numbers, HEADER, *BODY], [["AY", "lag", "paid"], numbers[:3], *long()]):
        assert_is_the_sample(read(rows))
        assert_is_the_sample(slr.read(workbook({"Sheet1": rows})))


@pytest.mark.parametrize(
    "headings",
    [
        ["At end of year", *[f"{age} months later" for age in AGES[:4]]],
        ["At end of year", *[f"After {age} months" for age in AGES[:4]]],
        [f"After {age} months" for age in AGES],
        [f"End of {rank} year" for rank in ("first", "second", "third", "fourth", "fifth")],
        [f"End of {rank} year" for rank in ("1st", "2nd", "3rd", "4th", "5th")],
        [f"end of year {number}" for number in range(1, 6)],
    ],
)
def test_developments_in_words(read, headings):
    assert_is_the_sample(read(wide(headings=headings)))
    assert_is_the_sample(read(sideways(wide(headings=headings))))


def test_months_later_that_are_not_whole_years_are_refused(refusal):
    headings = ["At end of year", *[f"{age} months later" for age in (6, 12, 18, 24)]]
    assert "'6 months later' is not a development" in refusal(wide(headings=headings))


def test_cq_is_a_calendar_quarter(read):
    rows = long(origin=lambda year: f"2022Q{year - 2019}", development=lambda year, lag: f"2022Q{year - 2019 + lag}")
    np.testing.assert_array_equal(read([["AQ", "CQ", "paid"], *rows[5:]]).cumulative[0], padded(CUMULATIVES[1:]))


def interleaved(heading, first, second):
    pairs = zip(BODY, wide(spell=lambda amount: 2 * amount)[1:], strict=True)
    body = [row for (year, *one), (_, *other) in pairs for row in ([year, first, *one], ["", second, *other])]
    return [["AY", heading, *AGES], *body]


@pytest.mark.parametrize("heading", ["Measure", ""])
def test_an_origin_that_is_written_once_for_paid_and_incurred(read, heading):
    triangles = read(interleaved(heading, "Paid", "Incurred"))
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported, 2 * triangles.cumulative)


def test_an_origin_that_is_written_once_for_two_lines(read):
    assert_is_the_sample(read(interleaved("Line", "Motor", "Home"), total=True), scale=3)


def test_a_summary_by_line_is_left_out_unless_there_is_nothing_else(workbook, refusal):
    triangles = slr.read(path := workbook({"Summary": SUMMARY, "Paid": wide()}))
    assert_is_the_sample(triangles)
    assert "of Summary, which has no origins" in triangles.inferences[0]
    with pytest.raises(slr.InputError, match="has no origins"):
        slr.read(path, sheets="Summary")
    assert "'Motor' is not an origin" in refusal(SUMMARY)


def test_a_triangle_whose_origins_cannot_be_read_is_not_taken_for_a_summary(workbook):
    with pytest.raises(slr.InputError, match="is not an origin"):
        slr.read(workbook({"Motor": wide(), "Home": wide(OTHER, origins="ABCDE")}))


def test_a_row_of_bases_or_units_belongs_to_a_long_tables_headings(read):
    header, body = ["AY", "Lag", "Paid", "Premium"], [[*row, 9] for row in long()]
    assert read([header, ["", "", "$", "$000"], *body]).premium[0, 0] == 9000
    assert np.isnan(read([["", "", "Net", "Gross"], header, *body]).premium).all()
    rows = [["", "", "Gross", "", "Net"], [*header, *header[2:]], *[[*row, 9000, row[2] / 2, 7000] for row in long()]]
    assert read(rows, columns={"paid": "Paid (Net)"}).premium[0, 0] == 7000


def test_an_origin_that_is_written_once_for_gross_and_net(read):
    assert read(interleaved("Basis", "Gross", "Net")).bases == ("gross", "net")


def test_a_first_row_that_rises_evenly_is_not_a_second_header(read):
    rows = [["line", "", 1, 2, 3], ["Motor", "AY21", 10, 20, 30], ["Motor", "AY22", 11, 21], ["Motor", "AY23", 12]]
    assert read(rows).latest.tolist() == [[30, 21, 12]]
