import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import CUMULATIVES, INCREMENTS, YEARS, assert_is_the_sample, long, padded, wide


@pytest.mark.parametrize(
    "header",
    [
        "Accident Year,Development Year,Paid Losses",
        "AY,Lag,CumPaid",
        "uw_year,dev_period,amount",
        "YEAR OF ACCOUNT,Age,Net paid claims (£000)",
        "Year,Dev,Value",
        "origin,period,paid",
        "Anfalljahr,Abwicklungsjahr,Zahlungen",
        "origin,development,Schadenbetrag",
    ],
)
def test_usual_names(read, header):
    assert_is_the_sample(read([header.split(","), *long()]))


def test_names_given_outright(read, refusal):
    rows = [["a", "b", "Gross paid", "Net paid"], *[[year, lag, 2 * paid, paid] for year, lag, paid in long()]]
    times = {"origin": "a", "development": "b"}
    assert_is_the_sample(read(rows, columns={**times, "paid": "net paid"}))
    assert "--column origin=NAME" in refusal(rows)
    assert "Gross paid and Net paid could each be paid" in refusal(rows, columns=times)
    assert "has no column 'c'" in refusal(rows, columns={**times, "paid": "c"})
    assert "No column has the role 'orign'" in refusal(rows, columns={"orign": "a"})


def test_incurred_is_not_taken_for_paid(read, refusal):
    rows = [["origin", "development", "incurred"], *long()]
    assert "--column paid=NAME" in refusal(rows)
    assert_is_the_sample(read(rows, columns={"paid": "incurred"}))


def test_two_kinds_of_origin_are_refused(refusal):
    rows = [["Accident year", "Policy year", "lag", "paid"], *[[row[0], *row] for row in long()]]
    assert "--column origin=NAME" in refusal(rows)


def test_a_lag_beside_a_date(read):
    dated = [[*row, int(row[0]) + row[1] - 1] for row in long()]
    assert_is_the_sample(read([["AY", "DevelopmentLag", "paid", "DevelopmentYear"], *dated]))
    assert_is_the_sample(read([["AY", "lag", "paid", "As at"], *[[*row, "2023-12-31"] for row in long()]]))


def keyed(*keys):
    return [[*key, year, lag, scale * paid] for scale, key in enumerate(keys, 1) for year, lag, paid in long()]


def test_keys_give_labels_lines_and_companies(read):
    header = ["Insurer", "LOB", "origin", "development", "paid"]
    triangles = read([header, *keyed(("007", "motor"), ("007", "home"), ("NA", "motor"))])
    assert triangles.labels == ("motor/007", "home/007", "motor/NA")
    assert (triangles.lines, triangles.companies) == (("motor", "home", "motor"), ("007", "007", "NA"))
    assert triangles.latest.sum(axis=1).tolist() == [39_039, 2 * 39_039, 3 * 39_039]


def test_an_unknown_key_must_be_named(read, refusal):
    rows = [["scheme", "origin", "development", "paid"], *keyed("a", "b")]
    assert "--key (perhaps scheme)" in refusal(rows)
    assert read(rows, keys="scheme").labels == ("a", "b")
    assert_is_the_sample(read(rows, aggregate="sum"), scale=3)
    assert_is_the_sample(read(rows, keys="scheme", total=True), scale=3)
    assert_is_the_sample(read(rows, keys="scheme", select="b*"), scale=2)


def test_a_total_beside_its_parts_is_left_out(read):
    assert read([["line", "origin", "development", "paid"], *keyed("a", "b", ["Total"])]).labels == ("a", "b")


def test_a_pivot_table_shows_each_key_once(read):
    rows = [["line", *wide()[0]]]
    for line in ("motor", "home"):
        rows += [[line if at == 0 else "", *row] for at, row in enumerate(wide()[1:])]
        rows += [[f"{line} Total", "", 1, 2, 3, 4, 5]]
    triangles = read(rows)
    assert triangles.labels == ("motor", "home")
    assert_is_the_sample(triangles.select("home"))


def test_a_key_in_another_case_is_the_same_key(read, caplog):
    rows = [["line", "origin", "development", "paid"], *keyed(["Motor"])]
    rows[4][0] = "MOTOR"
    assert_is_the_sample(read(rows))
    assert "'MOTOR' and 'Motor' are read as one key" in caplog.text


def test_an_empty_key_is_refused(refusal):
    rows = [["line", "origin", "development", "paid"], *keyed("a", "b")]
    rows[4][0] = ""
    assert "row 5, column line: the key is empty" in refusal(rows)


@pytest.mark.parametrize("paid", [CUMULATIVES, INCREMENTS])
@pytest.mark.parametrize("reported", ["as paid", "cumulative", "case"])
def test_paid_reported_and_premium(read, paid, reported):
    third = {"as paid": paid, "cumulative": CUMULATIVES, "case": CUMULATIVES}[reported]
    rows = [
        [*row, other[2] * (0.5 if reported == "case" else 1.5), 10 * int(row[0])]
        for row, other in zip(long(paid), long(third), strict=True)
    ]
    triangles = read(
        [["origin", "dev", "paid", "Case reserve" if reported == "case" else "Incurred", "premium"], *rows]
    )
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported[0], 1.5 * padded(CUMULATIVES))
    assert triangles.premium.tolist() == [[10 * year for year in YEARS]]


def test_a_column_that_names_the_measure(read):
    rows = [["type", "origin", "development", "value"], *keyed(["Paid"], ["Incurred"], ["Claim count"])]
    triangles = read(rows)
    assert_is_the_sample(triangles)
    np.testing.assert_array_equal(triangles.reported[0], 2 * padded(CUMULATIVES))


def test_a_later_premium_does_not_leak_into_an_earlier_valuation(read):
    rows = [["origin", "development", "paid", "premium"], *[[*row, 100 * row[1]] for row in long()]]
    triangles = read(rows, valuation=2021)
    assert triangles.premium.tolist() == [[300, 200, 100]]
    assert "premium changes" in triangles.notes[0]


def test_a_repeated_row_is_harmless_only_if_cumulative(read, refusal):
    header = ["origin", "development", "paid"]
    assert_is_the_sample(read([header, *long(), long()[3]]))
    assert "(430 and 430)" in refusal([header, *long(INCREMENTS), long(INCREMENTS)[3]])


def test_paid_given_both_ways_must_agree(read, refusal):
    rows = [[*row, step[2]] for row, step in zip(long(), long(INCREMENTS), strict=True)]
    header = ["origin", "development", "Paid", "Incremental paid"]
    assert_is_the_sample(read([header, *rows]))
    rows[2][3] = 2190
    assert "row 4, column Incremental paid: 2190 is not the change in Paid" in refusal([header, *rows])


class TestCumulativeOrIncremental:
    LEVEL = wide([[100, 140, 95, 110], [120, 90, 100], [130, 100], [90]], YEARS[1:], range(1, 5))

    def test_amounts_that_could_be_either_are_refused(self, read, refusal):
        assert "--cumulative or --incremental" in refusal(self.LEVEL)
        assert "--cumulative or --incremental" in refusal("origin,1,2\n2022,5,9\n2023,6,\n")
        assert read(self.LEVEL, cumulative=False).latest[0, 0] == 445
        assert read(self.LEVEL, cumulative=True).latest[0, 0] == 110

    def test_a_title_or_the_name_of_the_file_settles_it(self, read, saved):
        assert read([["Non-cumulative paid"], *self.LEVEL]).latest[0, 0] == 445
        assert slr.read(saved(self.LEVEL, "incremental.csv")).latest[0, 0] == 445
        with pytest.raises(slr.InputError, match="--cumulative or --incremental"):
            slr.read(saved(wide(), "incremental.csv"))

    def test_an_option_that_the_amounts_contradict_is_obeyed_with_a_warning(self, read, caplog):
        assert read(wide(INCREMENTS), cumulative=True).latest[0, 0] == 95
        assert "although the amounts look incremental" in caplog.text

    def test_a_title_that_the_amounts_contradict_is_refused(self, refusal):
        assert "its heading says cumulative" in refusal([["Paid to date"], *wide(INCREMENTS)])

    def test_salvage_is_still_cumulative(self, read):
        rows = [[900, 1100, 1080, 1070], [950, 1200, 1170], [870, 1090], [990]]
        assert read(wide(rows, YEARS[1:], range(1, 5))).latest[0, 0] == 1070

    def test_triangles_that_disagree_are_refused(self, refusal):
        rows = [*[["a", *row] for row in long()], *[["b", *row] for row in long(INCREMENTS)]]
        assert "--cumulative or --incremental" in refusal([["triangle", "origin", "development", "paid"], *rows])


def test_the_cas_layout_gives_what_the_naic_source_gives(read):
    naic = slr.datasets.naic("comauto", [353, 388])
    paid = np.where(naic.future, naic.outcomes, naic.incremental).cumsum(axis=2)
    header = "GRCODE,GRNAME,AccidentYear,DevelopmentYear,DevelopmentLag,IncurLoss_C,CumPaidLoss_C,BulkLoss_C,"
    header += "EarnedPremDIR_C,EarnedPremCeded_C,EarnedPremNet_C,Single,PostedReserve97_C"
    rows = [header.split(",")]
    for (at, origin, lag), amount in np.ndenumerate(paid):
        times = [1988 + origin, 1988 + origin + lag, lag + 1]
        losses = [np.nan_to_num(naic.reported[at, origin, lag]) + 7, amount, 7]
        rows.append([naic.companies[at], naic.names[at], *times, *losses, 1, 2, naic.premium[at, origin], 0, 5])
    triangles = read(rows)
    for name in ("labels", "lines", "companies", "names", "notes", "valuation", "premium", "reported", "outcomes"):
        np.testing.assert_array_equal(getattr(triangles, name), getattr(naic, name), name)
    np.testing.assert_array_equal(triangles.cumulative, naic.cumulative)
