"""Triangles that are called totals, and sums in another unit than their parts."""

import pytest

import slr_jax as slr
from tests.reading.samples import CUMULATIVES, OTHER, long, wide

BOTH = [[one + other for one, other in zip(*rows, strict=True)] for rows in zip(CUMULATIVES, OTHER, strict=True)]


def keyed(heading, books):
    return [[heading, "origin", "lag", "paid"], *[[name, *row] for name, rows in books.items() for row in long(rows)]]


@pytest.mark.parametrize("title", ["Paid ($)", "Paid"])
def test_a_sum_in_thousands_beside_parts_in_units(workbook, title):
    def in_units(rows):
        return [[title], *wide(rows, spell=lambda amount: 1000 * amount + 120)]

    sheets = {"Motor": in_units(CUMULATIVES), "Home": in_units(OTHER), "Book": [["Paid ($000)"], *wide(BOTH)]}
    assert slr.read(workbook(sheets), total=True).latest.sum() == 49_939_000 + 10 * 120


@pytest.mark.parametrize("name", ["Total", "All claims", "Whole account"])
def test_a_total_beside_only_some_of_its_parts_counts_alone(read, workbook, name):
    books = {name: CUMULATIVES, "Large claims": OTHER}
    for triangles in (read(keyed("segment", books)), slr.read(workbook({own: wide(books[own]) for own in books}))):
        assert triangles.total().latest.sum() == 39_039
        assert "a total counts it alone" in triangles.notes[0]
    summed = read(keyed("size", books), aggregate="sum")
    assert summed.latest.sum() == 39_039
    assert "is read as a total" in summed.notes[0]


def test_a_total_takes_in_only_the_triangles_of_its_name(read):
    books = {"Motor total": CUMULATIVES, "Motor large": OTHER, "Home": [row[::-1] for row in OTHER]}
    assert read(keyed("segment", books), cumulative=True, total=True).latest.sum() == 39_039 + 5200


@pytest.mark.parametrize(
    "names",
    [
        ("All risks", "Marine"),
        ("All other", "Marine"),
        ("Commercial combined", "Marine"),
        ("Total loss", "Theft"),
        ("Motor total", "Home total"),
    ],
)
@pytest.mark.parametrize("other", [OTHER, [[0.95 * amount for amount in row] for row in CUMULATIVES]])
def test_kinds_of_business_are_not_totals(read, names, other):
    triangles = read(keyed("line", dict(zip(names, (CUMULATIVES, other), strict=True))))
    assert (triangles.summands, triangles.notes) == (("", ""), ("", ""))


def test_a_triangle_that_an_exact_total_may_hold_already_is_doubted(read):
    large = [[amount // 7 + 50 for amount in row] for row in OTHER]
    triangles = read(keyed("line", {"All lines": BOTH, "Motor": CUMULATIVES, "Home": OTHER, "Large": large}))
    assert "a total adds Large to it" in triangles.notes[0]


def test_a_line_that_has_only_a_row_keyed_total_is_kept(read):
    books = {("Motor", "BI"): CUMULATIVES, ("Motor", "PD"): OTHER, ("Motor", "Total"): BOTH}
    books["Home", "Total"] = [[amount // 7 + 50 for amount in row] for row in OTHER]
    rows = [[*keys, *row] for keys, cells in books.items() for row in long(cells)]
    assert read([["line", "segment", "origin", "lag", "paid"], *rows], total=True).latest.sum() == 49_939 + 1804
