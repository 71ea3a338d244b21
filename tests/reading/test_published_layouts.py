"""Forms, other tools' exports, and headings that say little."""

import re
import zipfile
from datetime import date

import pytest

import slr_jax as slr
from tests.reading.samples import BY_CALENDAR, INCREMENTS, YEARS, assert_is_the_sample, long, wide


def by_year(year, lag):
    return year + lag


@pytest.mark.parametrize("heading", ["Booked", "FY", "Rok", "Reporting year", "Year end", ""])
def test_calendar_periods_are_known_by_their_values(read, heading):
    rows = [["motor", *row, 9000] for row in long(development=by_year)]
    assert_is_the_sample(read([["line", "AY", heading, "paid", "premium"], *rows]))


def test_numbered_calendar_periods_are_too(read):
    rows = long(origin=lambda year: year - 2018, development=lambda year, lag: year + lag - 2018)
    assert read([["origin", "t", "paid"], *rows]).latest.sum() == 39_039


def test_years_before_the_origin_are_no_calendar_periods(refusal):
    assert "no development column" in refusal(
        [["AY", "Built", "paid"], *long(development=lambda year, lag: year - lag)]
    )


def test_two_columns_of_calendar_periods_are_refused(refusal):
    rows = [[*row, row[1] + 1] for row in long(development=by_year)]
    assert "Booked and Audited could each" in refusal([["AY", "Booked", "paid", "Audited"], *rows])


class TestDatesOfPayment:
    ROWS = long(INCREMENTS, "{}-01-05".format, lambda year, lag: f"{year + lag}-12-20")

    @pytest.mark.parametrize("heading", ["Date settled", "Buchungsdatum", "Fecha de pago", "Data do pagamento"])
    def test_other_names(self, read, heading):
        assert_is_the_sample(read([["DOL", heading, "amount"], *self.ROWS]))

    def test_as_a_spreadsheets_numbers(self, read):
        rows = [
            [*((date.fromisoformat(day) - date(1899, 12, 30)).days for day in row[:2]), row[2]] for row in self.ROWS
        ]
        assert_is_the_sample(read([["DOL", "Settled date", "amount"], *rows]))

    def test_a_plain_name_comes_first(self, read):
        rows = [[*row, "2023-12-28"] for row in self.ROWS]
        assert_is_the_sample(read([["DOL", "Payment date", "amount", "Settled date"], *rows]))

    def test_an_unknown_name_is_doubted_and_a_report_date_refused(self, read, refusal):
        assert "--column 'payment=When'" in read([["DOL", "When", "amount"], *self.ROWS]).notes[0]
        assert "--column" in refusal([["DOL", "Report date", "amount"], *self.ROWS])


@pytest.mark.parametrize("growth", [1, 1.03])
def test_level_rows_are_no_evidence_of_accumulation(read, refusal, growth):
    level = [[round(300 * growth**lag) for lag in range(len(row))] for row in INCREMENTS]
    assert "--cumulative or --incremental" in refusal(wide(level))
    triangles = read([["AY", "payment year", "paid"], *long(level, development=by_year)])
    assert triangles.latest.sum() == sum(map(sum, level))


def test_annuities_that_start_in_mid_year_are_not_taken_for_cumulatives(refusal):
    rows = long([[150, 300, 300, 300, 300][: len(row)] for row in INCREMENTS], development=by_year)
    assert "--cumulative or --incremental" in refusal([["AY", "payment year", "paid"], *rows])


def test_increments_that_fall_are_not_level(read):
    assert_is_the_sample(read([["AY", "payment year", "paid"], *long(INCREMENTS, development=by_year)]))


def test_a_quick_line_is_still_cumulative(read):
    assert read(wide([[1000, 1040, 1044, 1044, 1044][: len(row)] for row in INCREMENTS])).latest[0, 0] == 1044


@pytest.mark.parametrize("age", [999, 9999, "Ult"])
def test_an_ultimate_is_no_development(read, age):
    assert_is_the_sample(read([["origin", "age", "paid"], *long(), *[[year, age, 9900] for year in YEARS]]))


@pytest.mark.parametrize("day", ["2261-12-31", "31/12/9999"])
def test_nor_is_it_a_valuation(read, day):
    rows = wide(BY_CALENDAR, headings=[f"{year}-12-31" for year in YEARS])
    assert_is_the_sample(read([[*row, 9900 if at else day] for at, row in enumerate(rows)]))


def solvency_form(title, rows):
    codes = [f"C00{at}0" for at in range(1, 7)]
    body = [
        [f"N-{4 - at}".replace("-0", ""), f"R02{at}0", *row[1:], "", "", f"R02{at}0", 77]
        for at, row in enumerate(wide(rows)[1:])
    ]
    top = [[title], ["(absolute amount)"], ["Year", "", 0, 1, 2, 3, 4, "5 & +", "", "", "In current year"]]
    return [*top, ["", "", *codes, "", "", "C0170"], ["Prior", "R0100", *[""] * 5, 55, "", "R0100", 55], *body, []]


def test_solvency_form_with_its_three_tables(read):
    case = [[100] * len(row) for row in INCREMENTS]
    triangles = read(
        [
            ["S.19.01 at 31 December 2023"],
            *solvency_form("Gross Claims Paid (non-cumulative)", INCREMENTS),
            *solvency_form("Gross undiscounted Best Estimate Claims Provisions", INCREMENTS),
            *solvency_form("Gross Reported but not Settled Claims (RBNS)", case),
        ]
    )
    assert_is_the_sample(triangles)
    assert triangles.reported[0, 4, 0] == 5675


def test_with_no_year_its_origins_are_numbered(read):
    assert read(solvency_form("Claims paid", INCREMENTS)).periods.origin_labels == [1, 2, 3, 4, 5]


def test_its_row_codes_may_stand_alone(read):
    assert len(read([row for row in solvency_form("Claims paid", INCREMENTS) if "C0010" not in row])) == 1


@pytest.mark.parametrize("label", ["{}. {}....", "{}.|{}"])
def test_schedule_p_rows_as_they_are_copied(read, label):
    rows = [[*label.format(at, row[0]).split("|"), *row[1:]] for at, row in enumerate(wide()[1:], 2)]
    assert_is_the_sample(read([["Years in which losses were incurred", *[""] * ("|" in label), 1, 2, 3, 4, 5], *rows]))


def test_months_with_a_full_stop_are_not_numbered_years(read):
    triangles = read(wide(origins=["10. 2022", "11. 2022", "12. 2022", "1. 2023", "2. 2023"]))
    assert triangles.periods.origin_months == 1


def test_an_error_is_seen_in_a_sheet_whose_xml_has_prefixes(workbook, tmp_path):
    rows = wide()
    rows[1][5] = "#REF!"
    with zipfile.ZipFile(workbook({"Paid": rows})) as plain, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as prefixed:
        for name in plain.namelist():
            xml = plain.read(name)
            if "worksheets/" in name:
                xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")
            prefixed.writestr(name, xml)
    with pytest.raises(slr.InputError, match="#REF!"):
        slr.read(tmp_path / "x.xlsx")
