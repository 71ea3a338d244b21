"""Finding the triangle among the other things on a sheet."""

from itertools import pairwise

import numpy as np
import openpyxl
import pytest
import xlsxwriter

import slr_jax as slr
from tests.reading.samples import (
    CUMULATIVES,
    INCREMENTS,
    YEARS,
    as_csv,
    assert_is_the_sample,
    beside,
    long,
    padded,
    sideways,
    wide,
)

DOUBLED = wide(spell=lambda amount: 2 * amount)
LINKS = [[round(after / before, 3) for before, after in pairwise(row)] for row in CUMULATIVES]
FACTORS = wide(LINKS[:4], YEARS[:4], ["1-2", "2-3", "3-4", "4-5"])
SUMMARY = [["origin", "Latest", "CDF", "Ultimate"], *[[year, 9000, 1.5, 13_500] for year in YEARS]]
COMPLETED = wide([row + [row[-1] + 100 * step for step in range(1, 6 - len(row))] for row in CUMULATIVES])
LATER = ["At end of accident year", "One year later", "- Two years later", "3 years later", "Four years later"]


def without_origins(rows):
    return [row[1:] for row in rows]


LAYOUTS = {
    "factors to the right": beside(wide(), FACTORS),
    "factors to the left": beside(FACTORS, wide()),
    "factors with no gap": beside(wide(), FACTORS, gap=0),
    "factors that share the origins": beside(wide(), without_origins(FACTORS)),
    "factors lower down": beside(wide(), FACTORS, down=2),
    "the triangle lower down": beside(FACTORS, wide(), down=3),
    "factors below": [*wide(), [], *FACTORS],
    "factors above": [*FACTORS, [], *wide()],
    "factors below with no corner": [*wide(), [], ["", *FACTORS[0][1:]], *FACTORS[1:]],
    "factors below with no header": [*wide(), [], ["Age-to-age"], *FACTORS[1:]],
    "factors between the rows": [
        wide()[0],
        *[r for row, links in zip(wide()[1:], LINKS, strict=True) for r in (row, ["", *links])],
    ],
    "averages below": [*wide(), [], ["3", 1.7, 1.1, 1.02], ["Vol wtd", 1.7, 1.1, 1.02], ["", 1.7, 1.1], ["Tail", 1.05]],
    "a summary below": [*wide(), [], *SUMMARY],
    "a summary beside": beside(wide(), SUMMARY),
    "a summary beside and lower": beside(wide(), SUMMARY, down=1),
    "a reconciliation": [*wide(), [], ["Per ledger", 39_100], ["Difference", -61]],
    "increments below": [["Cumulative"], *wide(), [], ["Incremental"], *wide(INCREMENTS)],
    "increments beside": beside([["Step 1"], *wide()], [["Step 2"], *wide(INCREMENTS)]),
    "the square completed": [*wide(), [], *COMPLETED],
    "counts below": [
        ["Paid"],
        *wide(),
        [],
        ["Claim counts"],
        *wide([[9, 12, 13, 13, 13], [8, 9, 9, 9], [7, 9, 9], [6, 8], [5]]),
    ],
    "a pivot beside a list": beside([["origin", "development", "paid"], *long()], FACTORS),
    "ages in words": sideways(wide(headings=LATER)),
    "ages after so many years": sideways(wide(headings=[LATER[0], *map("After {} years".format, range(1, 5))])),
    "years with footnotes": wide(
        [[*[""] * at, *row] for at, row in enumerate(CUMULATIVES)], headings=[f"{year}*" for year in YEARS]
    ),
    "an adjusted triangle": [["Paid"], *wide(), ["Paid, inflation adjusted"], *DOUBLED],
    "a payout table": [*wide(), [], ["Years", 1, 2, 3, 4, 5], ["Auto", "47%", "33%", "14%", "5%", "1%"]],
    "a setting on the header's row": beside([["Paid"], *wide()], [["Link ratios"], ["Selected", 1.5], ["Tail", 1.1]]),
    "a summary by line above": [
        ["Line", 2021, 2022, 2023],
        ["Motor", 910, 820, 730],
        ["Home", 40, 55, 61],
        [],
        *wide(),
    ],
    "ages in words across": wide(headings=LATER),
    "ages down with no corner": sideways([["", 12, 24, 36, 48, 60], *wide()[1:]]),
    "payment years down": sideways(wide([[*[""] * at, *row] for at, row in enumerate(INCREMENTS)], headings=YEARS)),
    "on its side above its ultimates": [
        ["origin", *YEARS],
        ["Cumulative payments"],
        *sideways(wide(headings=LATER))[1:],
        ["Estimate of ultimate claims"],
        *sideways(wide(headings=LATER, spell=lambda amount: 9000))[1:],
        ["Liability", 10, 20, 30, 40, 50],
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_triangle_is_found(read, workbook, layout):
    assert_is_the_sample(read(LAYOUTS[layout]))
    assert_is_the_sample(slr.read(workbook({"Sheet1": LAYOUTS[layout]})))


@pytest.mark.parametrize(
    "rows",
    [
        beside([["Paid"], *wide()], [["Incurred"], *DOUBLED]),
        beside([["Incurred"], *DOUBLED], [["Paid"], *wide()], down=2),
        beside([["", "Paid"], *wide()], [["Incurred"], *without_origins(DOUBLED)], gap=0),
        [wide()[0], ["Paid"], *wide()[1:], ["Incurred"], *DOUBLED[1:]],
    ],
)
def test_paid_and_incurred_on_one_sheet(read, rows):
    triangles = read(rows)
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported[0], 2 * padded(CUMULATIVES))


def test_two_lines_side_by_side_above_a_wider_one(read):
    short = wide([row[:3] for row in CUMULATIVES[2:]], YEARS[2:], (1, 2, 3))
    triangles = read([*beside([["Motor"], *short], [["Home"], *short]), [], ["Marine"], *wide()])
    assert set(triangles.labels) == {"Motor", "Home", "Marine"}
    assert_is_the_sample(triangles.select("Marine"))


def test_premium_in_a_row_of_a_table_on_its_side(read):
    header, *rows = sideways(wide(headings=LATER))
    assert read([header, ["Earned premium", *[9000] * 5], *rows]).premium.tolist() == [[9000] * 5]


@pytest.mark.parametrize("label", ["2O23", "2023 (part)", "Current"])
def test_a_last_origin_with_an_odd_label_is_not_taken_for_a_footer(refusal, label):
    assert "is not an origin" in refusal(wide(origins=[*YEARS[:4], label]))


@pytest.mark.parametrize("separator", ",; ")
def test_a_bare_matrix(read, separator):
    np.testing.assert_array_equal(read(as_csv(CUMULATIVES, separator)).cumulative[0], padded(CUMULATIVES))


def test_a_range_chooses_the_cells(read, workbook):
    assert_is_the_sample(read(beside(DOUBLED, wide()), ranges="H1:M6"))
    path = workbook({"Motor paid": beside(wide(), DOUBLED), "Other": DOUBLED})
    assert_is_the_sample(slr.read(path, ranges="'Motor paid'!$C$4:$H$9"))
    assert_is_the_sample(slr.read(path, ranges="J:O", sheets="Motor paid"), scale=2)
    for cells, message in [("B2", "Write it as B2:G7"), ("A1:B2", "is empty"), ("Home!A1:B2", "no sheet 'Home'")]:
        with pytest.raises(slr.InputError, match=message):
            slr.read(path, ranges=cells)


def test_factors_alone_are_not_amounts(refusal):
    assert "look like development factors" in refusal(FACTORS)


class TestLossRatios:
    def ratios(self, title, spell):
        rows = wide(spell=lambda amount: spell(amount / 10_000))
        return [[title], *[[*row, 10_000 if at else "Premium"] for at, row in enumerate(rows)]]

    @pytest.mark.parametrize(
        ("title", "spell"),
        [("Paid loss ratios", str), ("Paid LR", "{:.2%}".format), ("Loss ratio (%)", lambda ratio: 100 * ratio)],
    )
    def test_beside_premium_they_give_amounts(self, read, title, spell):
        assert_is_the_sample(read(self.ratios(title, spell)))

    def test_with_no_premium_they_are_refused(self, refusal):
        assert "no premium" in refusal([row[:6] for row in self.ratios("Paid loss ratios", str)])

    def test_percentages_of_anything_else_are_refused(self, workbook):
        book = openpyxl.load_workbook(path := workbook({"Paid": self.ratios("Motor", float)}))
        for row in book.active["D6:H10"]:
            for cell in row:
                cell.number_format = "0%"
        book.save(path)
        with pytest.raises(slr.InputError, match="holds percentages, not amounts"):
            slr.read(path)

    def test_with_no_word_or_format_they_are_doubted(self, read):
        assert "not be in the same unit" in read(self.ratios("Motor", str)).notes[0]


def test_formulas_count_only_if_their_values_were_saved(tmp_path):
    def written(saves_values):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(wide(INCREMENTS)):
                sheet.write_row(at, 0, row)
            for at, row in enumerate(INCREMENTS, 1):
                sheet.write_formula(at, len(row), f"={row[-1]}+0", value=row[-1] * saves_values)
        return tmp_path / "book.xlsx"

    assert_is_the_sample(slr.read(written(True)))
    with pytest.raises(slr.InputError, match="formula with no saved value"):
        slr.read(written(False))


def test_a_title_with_another_valuation_is_doubted(read):
    assert "the title says 2023-09" in read([["Paid as at 30 September 2023"], *wide()]).notes[0]
    assert_is_the_sample(read([["Paid as at 31/12/2023"], *wide()]))


@pytest.mark.parametrize(("title", "column", "case"), [("Incurred", "IBNR", 1), ("Incurred incl. IBNR", "IBNR", 0.5)])
def test_incurred_that_still_grows_is_without_ibnr_unless_it_says(read, title, column, case):
    ibnr = [column, *[row[-1] / 2 for row in CUMULATIVES]]
    triangles = read([["Paid"], *wide(), [title], *[[*row, own] for row, own in zip(DOUBLED, ibnr, strict=True)]])
    assert triangles.reported[0, 4, 0] == (1 + case) * 5575
