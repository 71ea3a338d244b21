"""What a title says that its table holds, and which tables belong together."""

import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import BY_CALENDAR, OTHER, YEARS, assert_is_the_sample, beside, wide

BOTH = 39_039 + 10_900
INCURRED = "Incurred claims and ALAE, net of reinsurance"
PAID = "Cumulative paid claims and allocated claim adjustment expenses, net of reinsurance"


def paid_to_date(triangles):
    return triangles.total().latest.sum()


@pytest.mark.parametrize(
    "title",
    [
        "Paid losses for IBNR calculation",
        "Triangle used in reserve estimate",
        "Paid claims: input to ultimate loss projection",
        "Paid losses to estimate ultimates",
        "Paid claims for selection of development factors",
        "Losses for loss ratio analysis",
        "Hull and general average",
        "Products and completed operations",
        "Paid, not discounted",
        "Net of expected recoveries",
        "Converted at average exchange rates",
        "Includes claims closed without payment",
    ],
)
def test_a_title_may_say_what_its_table_is_for(read, workbook, title):
    sheets = {"Motor": [["Paid"], *wide()], "Marine": [[title], *wide(OTHER)]}
    assert paid_to_date(slr.read(workbook(sheets))) == BOTH
    assert paid_to_date(read([["Motor paid"], *wide(), [], [f"Marine: {title}"], *wide(OTHER)])) == BOTH
    assert_is_the_sample(read([[title], *wide()]))


@pytest.mark.parametrize(
    "title",
    [
        "Closed claims",
        "Open claims",
        "Data for the claim count projection",
        "Expected paid",
        "Fitted paid claims",
        "Projected paid",
        "Completed paid triangle",
    ],
)
def test_counts_and_a_models_figures_are_left_out(read, workbook, title):
    assert_is_the_sample(read([["Paid"], *wide(), [], [title], *wide(OTHER)]))
    assert_is_the_sample(slr.read(workbook({"Paid": wide(), "Other": [[title], *wide(OTHER)]})))


def test_the_name_of_the_exercise_hides_no_triangle(read, workbook):
    triangles = read([["IBNR review 2023"], ["Motor"], *wide(), [], ["Home"], *wide(OTHER)])
    assert (paid_to_date(triangles), triangles.notes) == (BOTH, ("", ""))
    sheets = {"Motor": wide(), "Home IBNR": [["Paid"], *wide(OTHER)]}
    assert paid_to_date(slr.read(workbook(sheets))) == BOTH


def test_an_adjusted_table_counts_only_if_it_is_a_book_of_its_own(workbook):
    title = ["Paid, adjusted for large losses"]
    assert paid_to_date(slr.read(workbook({"Motor": wide(), "Home": [title, *wide(OTHER)]}))) == BOTH
    capped = wide(spell=lambda amount: 0.9 * amount)
    assert_is_the_sample(slr.read(workbook({"Motor": wide(), "Step 2": [title, *capped]})))


def test_a_copy_on_the_sheet_of_a_method_counts_once(workbook):
    assert_is_the_sample(slr.read(workbook({"Data": wide(), "Chain ladder": wide()})))
    twins = slr.read(workbook({"Motor data": wide(), "Home data": wide()}))
    assert len(twins) == 2
    assert "a total adds both" in twins.notes[0]


def test_losses_with_and_without_expenses_are_doubted(read):
    assert "a total adds both" in read([["Paid loss"], *wide(OTHER), ["Paid loss and ALAE"], *wide()]).notes[0]


@pytest.mark.parametrize("title", ["As at: December 31, 2023", "As at December 31", "At 31 December (in thousands)"])
def test_a_day_of_the_month_is_not_a_year(read, title):
    assert_is_the_sample(read([[title], *wide()]))


def test_a_valuation_after_a_colon(read):
    assert "the title says 2020-12" in read([["As at: December 31, 2020"], *wide()]).notes[0]


def annual_report(ibnr="IBNR", scale=1):
    def table(times):
        return wide(BY_CALENDAR, headings=YEARS, spell=lambda amount: amount * times * scale if amount else "")

    incurred = [[*row, own] for row, own in zip(table(2), [ibnr, 10, 20, 30, 40, 1000], strict=True)]
    return [[INCURRED], *incurred, [], [PAID], *table(1), []]


@pytest.mark.parametrize("ibnr", ["IBNR", "Bulk reserves", "Total of bulk provisions"])
def test_an_annual_reports_tables_are_matched_by_topic(read, ibnr):
    triangles = read(annual_report(ibnr))
    assert_is_the_sample(triangles)
    assert triangles.reported[0, 4, 0] == 2 * 5575 - 1000


def test_an_annual_reports_segments(read, workbook):
    auto, home = annual_report(), annual_report(scale=3)
    for triangles in (read([["Auto"], *auto, ["Home"], *home]), slr.read(workbook({"Auto": auto, "Home": home}))):
        assert triangles.reported[:, 4, 0].tolist() == [2 * 5575 - 1000, 6 * 5575 - 1000]


def test_incurred_expenses_are_not_matched_to_paid_losses(read):
    assert np.isnan(read([["Paid losses"], *wide(), ["Incurred ALAE"], *wide(OTHER)]).reported).all()


@pytest.mark.parametrize(
    "side", [[["Selected factors"], ["Age", "LDF"], ["a", 1.1]], [["Ultimates"], ["Latest", "Final"], [9000, 9900]]]
)
def test_a_title_ends_at_the_gutter(read, side):
    triangles = read(beside([["Motor paid"], *wide(), [], ["Home paid"], *wide(OTHER)], side))
    assert (triangles.labels, paid_to_date(triangles)) == (("Motor", "Home"), BOTH)


@pytest.mark.parametrize("name", ["Reserves", "Unpaid", "Notified claims", "Exposure"])
def test_another_measure_of_a_book_is_not_a_book(workbook, name):
    assert_is_the_sample(slr.read(workbook({"Paid": wide(), name: wide(OTHER)})))
    assert_is_the_sample(slr.read(workbook({"Motor paid": wide(), f"Motor {name}": wide(OTHER)})))
    assert paid_to_date(slr.read(workbook({"Motor": wide(), f"Home {name}": wide(OTHER)}))) == BOTH


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Paid", "Large claims paid"),
        ("Motor", "Motor capped at 100k"),
        ("Motor", "of which large losses"),
    ],
)
def test_a_part_or_another_view_of_a_book_is_doubted(workbook, first, second):
    assert "a total adds both" in slr.read(workbook({first: wide(), second: wide(OTHER)})).total().notes[0]


def test_a_longer_name_may_be_a_book_of_its_own(workbook):
    assert slr.read(workbook({"Motor": wide(), "Motor fleet": wide(OTHER)})).notes == ("", "")


@pytest.mark.parametrize(
    "other",
    [
        [["Paid claims review"], ["Number of claims"], *wide(OTHER)],
        [["Incurred", *wide()[0][1:]], *wide(spell=lambda amount: 2 * amount)[1:]],
    ],
)
def test_the_last_title_or_the_corner_says_what_a_sheet_holds(workbook, other):
    assert_is_the_sample(slr.read(workbook({"Motor": wide(), "Sheet2": other})))


def test_a_table_that_counts_reported_claims_does_not_displace_incurred(workbook):
    counts, incurred = wide(spell=lambda amount: amount // 500), wide(spell=lambda amount: 2 * amount)
    triangles = slr.read(workbook({"Paid": wide(), "Reported claims": counts, "Incurred": incurred}))
    np.testing.assert_array_equal(triangles.reported, 2 * triangles.cumulative)


@pytest.mark.parametrize(
    ("footnote", "basis"),
    [
        ("All amounts in GBP thousands", "GBP, thousands"),
        ("Note: figures are net of reinsurance", "net"),
        ("See the other file for net figures", ""),
    ],
)
def test_a_footnote_may_give_the_basis(read, footnote, basis):
    assert read([*wide(), [], [footnote]]).bases == (basis,)


def test_a_footnote_may_say_incremental(read):
    assert read([*wide(OTHER), ["Amounts are incremental"]]).latest.sum() == sum(map(sum, OTHER))


def test_sheets_named_in_german(workbook):
    triangles = slr.read(workbook({"Zahlungen": wide(), "Schadenaufwand": wide(spell=lambda amount: 2 * amount)}))
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported, 2 * triangles.cumulative)


@pytest.mark.parametrize("name", ["Index-linked annuities", "Selected schemes", "Annuities (discounted)"])
def test_a_book_of_its_own_is_not_lost_for_one_word_in_its_name(workbook, name):
    assert paid_to_date(slr.read(workbook({"Motor": wide(), name: wide(OTHER)}))) == BOTH
    assert_is_the_sample(slr.read(workbook({"Motor": wide(), name: wide(spell=lambda amount: 1.1 * amount)})))


def test_a_title_on_every_sheet_drops_none(workbook):
    title = ["Ultimate losses, year end 2023"]
    assert paid_to_date(slr.read(workbook({"Motor": [title, *wide()], "Home": [title, *wide(OTHER)]}))) == BOTH


def test_of_two_incurred_tables_the_one_of_the_same_name_holds(workbook):
    doubled, tripled = (wide(spell=lambda amount, times=times: times * amount) for times in (2, 3))
    triangles = slr.read(workbook({"Paid": wide(), "Gross incurred": tripled, "Incurred": doubled}))
    np.testing.assert_array_equal(triangles.reported, 2 * triangles.cumulative)
    assert "left out Gross incurred, as another table gives" in triangles.notes[0]


def test_expenses_in_incurred_alone_are_doubted(read):
    incurred = wide(spell=lambda amount: 2 * amount)
    assert "includes expenses" in read([["Paid loss"], *wide(), ["Incurred loss and ALAE"], *incurred]).notes[0]
