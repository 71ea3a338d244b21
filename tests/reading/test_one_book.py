"""Tables, sheets and files are joined by measure, by premium and by valuation, and none is added unasked."""

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from tests.reading.samples import (
    CUMULATIVES,
    INCREMENTS,
    OTHER,
    YEARS,
    assert_is_the_sample,
    long,
    padded,
    sideways,
    wide,
)

CASE = [[5000, 2500, 1000, 400, 100], [5200, 2600, 900, 300], [4800, 2000, 800], [6000, 2900], [6500]]
REPORTED = [np.add(*rows).tolist() for rows in zip(CUMULATIVES, CASE, strict=True)]
PREMIUM = [["origin", "premium"], *[[year, 10 * year] for year in YEARS]]
PAID, BOTH = 39_039, 39_039 + 10_900


@pytest.fixture(params=["tables", "sheets", "files"])
def together(request, saved, workbook):
    """Read tables by their names: as titles on one sheet, as sheets, or as files."""

    def read(named, **options):
        if request.param == "sheets":
            return slr.read(workbook(named), **options)
        if request.param == "files":
            return slr.read([saved(rows, f"{name}.csv") for name, rows in named.items()], **options)
        return slr.read(saved([row for name, rows in named.items() for row in [[name], *rows, []]]), **options)

    return read


@pytest.fixture(params=["sheets", "files"])
def apart(request, saved, workbook):
    def read(named, **options):
        files = request.param == "files"
        return slr.read(
            [saved(rows, f"{name}.csv") for name, rows in named.items()] if files else workbook(named), **options
        )

    return read


def assert_has_the_case_reserves(triangles):
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported[0], padded(REPORTED))


@pytest.mark.parametrize(
    ("paid", "case", "reported", "counts", "premium"),
    [
        ("Motor paid", "Motor OCR", "Motor paid + OS", "Motor claim count", "Motor premium"),
        ("Claims paid", "Reported but not settled", "Incurred", "Notified claims", "Earned premium"),
        ("Pd loss", "OLR", "Total incurred", "# claims", "GEP"),
        ("Prestations versées", "Réserves dossiers", "Charges cumulées", "Effectifs", "Cotisations acquises"),
        ("Geleistete Zahlungen", "Reservedreieck", "Gemeldeter Aufwand", "Stückzahlen", "Beitragseinnahmen"),
        ("Règlements cumulés", "Sinistres à payer", "Charge sinistres", "Nombre de sinistres", "Primes acquises"),
        ("Zahlungen kumuliert", "Rueckstellungen", "Schadenaufwand", "Schadenanzahl", "Verdiente Beiträge"),
        ("Triángulo de pagos", "Pendientes de pago", "Siniestros incurridos", "Numero de siniestros", "Primas"),
        ("Sinistros pagos", "Sinistros a liquidar", "Sinistros incorridos", "Quantidade", "Prêmios ganhos"),
        ("Triangolo dei pagamenti", "Riserva sinistri", "Onere sinistri", "Denunce", "Premi di competenza"),
    ],
)
def test_measures_in_six_languages(together, paid, case, reported, counts, premium):
    assert_has_the_case_reserves(together({case: wide(CASE), counts: wide(OTHER), paid: wide()}))
    triangles = together({paid: wide(), reported: wide(REPORTED), premium: PREMIUM})
    assert_has_the_case_reserves(triangles)
    assert triangles.premium[0, 0] == 20_190


@pytest.mark.parametrize(
    "header",
    [
        ["Année de survenance", "Année de développement", "Paiements cumulés", "PSAP"],
        ["Anfalljahr", "Abwicklungsjahr", "Zahlungen", "Schadenreserve"],
        ["Año de ocurrencia", "Año de desarrollo", "Pagos acumulados", "Reservas"],
        ["Ano de ocorrência", "Ano de desenvolvimento", "Sinistros pagos", "PSL"],
        ["Anno di accadimento", "Anno di sviluppo", "Pagato", "Riservato"],
    ],
)
def test_headings_in_six_languages(read, header):
    rows = [[*row, other[2]] for row, other in zip(long(), long(CASE), strict=True)]
    assert_has_the_case_reserves(read([header, *rows, ["Totale", "", 1, 1]]))


@pytest.mark.parametrize(
    ("title", "basis"),
    [
        ("Règlements nets de réassurance, en k€", "net, EUR, thousands"),
        ("Règlements nets de recours", ""),
        ("Bruttozahlungen in Tsd.", "gross, thousands"),
        ("Pagos cedidos, en millones", "ceded, millions"),
        ("Pagamentos líquidos, em milhares", "net, thousands"),
        ("Pagamenti lordi", "gross"),
    ],
)
def test_bases_in_six_languages(read, title, basis):
    assert read([[title], *wide()]).bases == (basis,)


class TestUnknownTables:
    @pytest.mark.parametrize("name", ["Rezerwy", "Total", "Motor"])
    def test_none_is_added_to_payments(self, together, name):
        triangles = together({name: wide(REPORTED), "Paid": wide()})
        assert triangles.latest.sum() == PAID
        assert "does not say that it holds payments" in triangles.notes[0]
        assert "--measure" in triangles.notes[0]

    def test_the_option_names_the_measure(self, together):
        named = {"Paid": wide(), "XYZ": wide(CASE)}
        assert_has_the_case_reserves(together(named, measures={"xyz": "case"}))
        assert_is_the_sample(together(named, measures={"X*": "ignore"}))
        assert together({"Paid": wide(), "XYZ": wide(OTHER)}, measures={"*": "paid"}).latest.sum() == BOTH

    def test_the_option_beats_the_title(self, together):
        named = {"Paid": wide(CASE), "Outstanding": wide()}
        assert_has_the_case_reserves(together(named, measures={"Paid": "case", "Outstanding": "paid"}))

    def test_a_table_with_no_title_goes_by_its_row(self, read):
        assert_has_the_case_reserves(read([*wide(), [], *wide(CASE)], measures={"row 9": "case"}))

    @pytest.mark.parametrize(
        ("measures", "message"),
        [
            ({"XZY": "case"}, "is called 'XZY'.*Paid.*XYZ"),
            ({"case": "XYZ"}, "name first"),
            ({"Paid": "case", "XYZ": "ignore"}, "no table holds paid"),
        ],
    )
    def test_a_slip_in_the_option_is_refused(self, together, measures, message):
        with pytest.raises(slr.InputError, match=message):
            together({"Paid": wide(), "XYZ": wide(CASE)}, measures=measures)

    def test_a_long_table_under_an_unknown_heading(self, apart):
        named = {"a": [["origin", "lag", "paid"], *long()], "b": [["origin", "lag", "Rezerwy"], *long(CASE)]}
        assert apart(named).latest.sum() == PAID
        assert_has_the_case_reserves(apart(named, measures={"b": "case"}))

    def test_other_origins_or_another_line_make_another_book(self, together):
        assert together({"Paid": wide(), "Old": wide(OTHER, range(1990, 1995))}).latest.sum() == BOTH
        assert together({"Motor paid": wide(), "Marine": wide(OTHER)}).latest.sum() == BOTH
        assert together({"Motor paid": wide(), "Auto XYZ": wide(REPORTED)}).latest.sum() == PAID
        assert together({"Motor paid": wide(), "Marine": wide(CASE)}).latest.sum() == PAID
        assert together({"Motor paid": wide(), "Marine recoveries": wide(OTHER)}).latest.sum() == PAID

    def test_where_none_says_they_are_books_but_unlike_ones_are_doubted(self, together):
        assert together({"North": wide(), "South": wide(OTHER)}).notes == ("", "")
        assert "--measure" in together({"Wyplaty": wide(), "Szkody": wide(REPORTED)}, cumulative=True).notes[1]

    def test_a_heading_names_the_measure_of_the_tables_under_it(self, read):
        rows = [["Paid"], ["North"], *wide(), ["South"], *wide(OTHER), ["Outstanding"], ["North"], *wide(CASE)]
        triangles = read([*rows, ["South"], *wide(CASE)])
        assert triangles.reported[:, 4, 0].tolist() == [5575 + 6500, 1200 + 6500]
        assert read([["Paid"], ["Acme"], *wide(), ["XYZ"], *wide(REPORTED)]).latest.sum() == PAID


@pytest.mark.parametrize("name", ["Recoveries", "Reinsurance recoveries paid", "Recours", "Recobros"])
def test_recoveries_are_not_payments(together, name):
    assert_is_the_sample(together({"Paid, net of salvage": wide(), name: wide(OTHER)}))


@pytest.mark.parametrize("name", ["Projected", "Premium finance"])
def test_a_book_may_be_named_like_a_working_or_a_measure(together, name):
    triangles = together({"Motor": wide(), name: wide(spell=lambda amount: amount + 10)})
    assert triangles.labels == ("Motor", name)
    assert together({"Motor": wide(), name: wide(OTHER)}, measures={name: "paid"}).notes == ("", "")


@pytest.mark.parametrize("path", ["{measure}/{line}.csv", "{line}/{measure}.csv", "{line}_{measure}.csv"])
def test_several_lines_in_files_and_folders(saved, path):
    books = {
        ("motor", "paid"): CUMULATIVES,
        ("home", "paid"): OTHER,
        ("home", "os"): CASE,
        ("motor", "incurred"): REPORTED,
    }
    triangles = slr.read([saved(wide(rows), path.format(line=key[0], measure=key[1])) for key, rows in books.items()])
    assert triangles.reported[:, 4, 0].tolist() == [5575 + 6500, 1200 + 6500]


def test_one_lines_reserves_are_not_anothers(saved):
    triangles = slr.read([saved(wide(), "motor_paid.csv"), saved(wide(CASE), "home_outstanding.csv")])
    assert np.isnan(triangles.reported).all()
    assert "matches no one table" in triangles.notes[0]


def test_reserves_beside_one_book_are_its_own(together):
    assert_has_the_case_reserves(together({"Motor": wide(), "Reserves": wide(CASE)}))


def test_a_file_that_repeats_another_as_increments_counts_once(saved):
    assert_is_the_sample(slr.read([saved(wide(), "paid_cum.csv"), saved(wide(INCREMENTS), "paid_incremental.csv")]))


def test_a_key_whose_values_are_measures_makes_one_triangle(read):
    rows = [[name, *row] for name, cells in (("Paid", CUMULATIVES), ("Incurred", REPORTED)) for row in long(cells)]
    assert_has_the_case_reserves(read([["triangle", "origin", "lag", "amount"], *rows]))


def test_keys_that_name_a_book_and_a_measure_are_refused(read, refusal):
    named = (("Motor paid", CUMULATIVES), ("Motor incurred", REPORTED))
    rows = [["triangle", "origin", "lag", "amount"], *[[name, *row] for name, cells in named for row in long(cells)]]
    assert "--where 'triangle=Motor paid'" in refusal(rows)
    assert_is_the_sample(read(rows, where={"triangle": "Motor paid"}))


@pytest.mark.parametrize("headings", [range(5), range(12, 61, 12)])
def test_measures_may_count_their_developments_differently(apart, headings):
    assert_has_the_case_reserves(apart({"Paid": wide(), "Outstanding": wide(CASE, headings=headings)}))


@pytest.mark.parametrize(("paid", "case"), [("MotorPaid2023", "MotorOS2023"), ("paid_v2_final", "os_v1")])
def test_years_and_versions_in_names(apart, paid, case):
    assert_has_the_case_reserves(apart({paid: wide(), case: wide(CASE)}))


def test_reported_losses_are_matched_by_their_figures(together):
    assert_has_the_case_reserves(together({"Paid": wide(), "Incurred per ledger": wide(REPORTED)}))
    assert "matches no one table" in together({"Paid": wide(), "Large incurred": wide(REPORTED)}).notes[0]
    assert "matches no one table" in together({"Paid": wide(), "BI outstanding": wide(CASE)}).notes[0]


@pytest.mark.parametrize("name", ["Part des réassureurs", "Anteil der Rückversicherer", "Cedido"])
def test_the_reinsurers_share_is_not_added(read, name):
    assert len(set(read([["Paiements"], *wide(), [], [name], *wide(OTHER)]).bases)) == 2


@pytest.mark.parametrize("name", ["motor_large", "motor_ultimates"])
def test_a_file_that_may_be_a_view_of_another_is_doubted(saved, name):
    assert "another view" in slr.read([saved(wide(), "motor.csv"), saved(wide(OTHER), f"{name}.csv")]).notes[1]


def test_a_firm_named_like_a_measure_or_a_working_is_not_lost_quietly(apart, workbook):
    assert apart({"Acme": wide(), "Case Western": wide(OTHER)}).latest.sum() == BOTH
    assert "if it is a book" in slr.read(workbook({"Acme": wide(), "Factor Mutual": wide(OTHER)})).notes[0]
    assert_is_the_sample(slr.read(workbook({"Acme": wide(), "Average cost": wide(OTHER)})))


def test_a_pattern_does_not_match_a_tables_row(apart):
    assert apart({"a1": wide(), "a2": wide(OTHER)}, measures={"*1": "ignore"}).latest.sum() == BOTH - PAID


def test_frames_are_joined_too():
    paid = pd.DataFrame(long(), columns=["origin", "lag", "paid"])
    assert slr.read([paid, pd.DataFrame(PREMIUM[1:], columns=PREMIUM[0])]).premium[0, 0] == 20_190


class TestPremium:
    BY_LINE = (
        [
            ["line", "origin", "premium"],
            *[[line, year, own] for line, own in (("Home", 7), ("Motor", 9)) for year in YEARS],
        ],
        [["origin", "Home", "Motor"], *[[year, 7, 9] for year in YEARS]],
        sideways([["", "Home", "Motor"], *[[year, 7, 9] for year in YEARS]]),
    )

    @pytest.mark.parametrize("premium", BY_LINE)
    def test_one_table_serves_several_lines(self, apart, premium):
        assert apart({"Premium": premium, "Motor": wide(), "Home": wide(OTHER)}).premium[:, 0].tolist() == [9, 7]
        keyed = [["lob", "origin", "lag", "paid"], *[[line, *row] for line in ("Motor", "Home") for row in long()]]
        assert apart({"Claims": keyed, "Premium": premium}).premium[:, 0].tolist() == [9, 7]

    def test_beside_dated_payments(self, apart):
        rows = long(INCREMENTS, "{}-03-05".format, lambda year, lag: f"{year + lag}-12-20")
        named = {"Payments": [["loss date", "payment date", "amount"], *rows], "Premium": PREMIUM}
        assert apart(named).premium.tolist() == [[10 * year for year in YEARS]]
        assert "whose periods are not those" in apart(named, grain="quarter").notes[0]

    @pytest.mark.parametrize(
        "premium",
        [
            PREMIUM[1:],
            sideways(PREMIUM[1:]),
            [["Calendar year", "Earned premium"], *PREMIUM[1:]],
            [["Rok", "Kwota", "Loss ratio"], *[[*row, 0.7] for row in PREMIUM[1:]]],
        ],
    )
    def test_its_origins_are_known_by_their_values(self, apart, premium):
        assert apart({"Paid": wide(), "Premium": premium}).premium.tolist() == [[10 * year for year in YEARS]]

    @pytest.mark.parametrize("premium", [sideways(PREMIUM), [["Earned premium"], ["year", "amount"], *PREMIUM[1:]]])
    def test_under_the_triangle(self, read, premium):
        assert read([["Paid"], *wide(), [], *premium]).premium.tolist() == [[10 * year for year in YEARS]]

    def test_that_of_a_sole_book_may_be_on_any_sheet_but_another_lines(self, workbook):
        assert slr.read(workbook({"Motor": wide(), "Assumptions": PREMIUM})).premium[0, 0] == 20_190
        assert np.isnan(slr.read(workbook({"Motor": wide(), "Marine": PREMIUM})).premium).all()

    def test_its_keys_may_be_in_another_case(self, apart):
        keyed = [["lob", "origin", "lag", "paid"], *[[line, *row] for line in ("MOTOR", "home") for row in long()]]
        assert apart({"Claims": keyed, "Premium": self.BY_LINE[0]}).premium[:, 0].tolist() == [9, 7]

    @pytest.mark.parametrize("premium", [[["quarter", "premium"], ["2019Q1", 5]], [["Motor", 5], ["Home", 7]]])
    def test_what_cannot_be_used_is_noted(self, workbook, premium):
        assert "left out Premium" in slr.read(workbook({"Paid": wide(), "Premium": premium})).notes[0]

    def test_that_of_a_later_origin_is_noted(self, apart):
        triangles = apart({"Paid": wide(), "Premium": [*PREMIUM, [2024, 18_000]]})
        assert "premium of 18,000 for origin 2024 is left out" in triangles.notes[0]


def run(year, dated=True):
    """Each origin is one claim."""
    cells = long(development=lambda origin, lag: origin + lag)
    rows = [[f"C{own}", f"{own}-01-17", paid, f"{year}-12-31"] for own, valued, paid in cells if valued == year]
    return [row[: 3 + dated] for row in [["claim", "loss date", "paid to date", "valuation date"], *rows]]


class TestRuns:
    @pytest.mark.parametrize(
        "named",
        [
            {f"Run {year}": run(year) for year in reversed(YEARS)},
            {name: [row[:: (-1) ** year] for row in run(year)] for name, year in zip("vwxyz", YEARS, strict=True)},
            {f"Dec {year}": run(year, dated=False) for year in YEARS},
            {
                name: [[f"As at 31/12/{year}"], *run(year, dated=False)]
                for name, year in zip("vwxyz", YEARS, strict=True)
            },
            {"History": [*run(2019), *(row for year in YEARS[1:4] for row in run(year)[1:])], "Latest": run(2023)},
        ],
    )
    def test_a_run_a_file_or_sheet(self, apart, named):
        assert_is_the_sample(apart(named, aggregate="sum"))

    def test_a_run_a_folder(self, saved):
        runs = [saved(run(year, dated=False), f"{year}/claims.csv") for year in YEARS]
        assert_is_the_sample(slr.read(runs, aggregate="sum"))

    def test_each_book_has_its_own_runs(self, apart):
        named = {f"{book} {year}": run(year) for year in YEARS for book in ("North", "South")}
        triangles = apart(named, aggregate="sum")
        assert (triangles.labels, triangles.latest.sum()) == (("North", "South"), 2 * PAID)

    def test_a_closed_claim_is_carried_beside_premium(self, apart):
        named = {str(year): run(year) for year in YEARS} | {"Premium": PREMIUM}
        del named["2023"][2]
        assert apart(named, aggregate="sum").cumulative[0, 1, 3] == CUMULATIVES[1][2]

    def test_two_runs_of_one_date_are_refused(self, apart):
        with pytest.raises(slr.InputError, match=r"only the valuation 2023-12-31.*--measure"):
            apart({str(year): run(year) for year in YEARS} | {"2023 final": run(2023)}, aggregate="sum")

    @pytest.mark.parametrize("column", [0, 1])
    def test_payments_in_a_file_for_each_year(self, apart, column):
        rows = long(INCREMENTS, "{}-01-05".format, lambda year, lag: f"{year + lag}-12-20")
        header = ["loss date", "payment date", "amount"]
        named = {f"extract {year}": [header, *(row for row in rows if row[column][:4] == str(year))] for year in YEARS}
        assert_is_the_sample(apart(named))

    def test_a_summary_beside_a_triangle_is_no_run(self, workbook):
        summaries = {f"Summary {year}": run(year, dated=False) for year in (2022, 2023)}
        assert_is_the_sample(slr.read(workbook({"Data": wide(), **summaries})))


def test_a_file_or_a_range_given_twice_is_refused(saved):
    path = saved(wide())
    for source, ranges in ([path, path.parent / ".." / path.parent.name / path.name], ()), (path, ["A1:F6", "$A$1:F9"]):
        with pytest.raises(slr.InputError, match="is given twice"):
            slr.read(source, ranges=ranges)


def test_a_remark_on_a_whole_file_is_logged_once(read, caplog):
    triangles = read([["North paid"], *wide(), ["South paid"], *wide(OTHER), ["XYZ"], *wide(CASE)])
    assert all("left out XYZ" in note for note in triangles.notes)
    assert caplog.text.count("left out XYZ") == 1
