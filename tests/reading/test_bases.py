"""Columns and titles that change what the amounts mean, and triangles that add up others."""

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.data.triangles.totals import counted_in_total
from tests.reading.samples import CUMULATIVES, INPUTS, assert_is_the_sample, long, padded, wide

HEADER = ["origin", "development", "paid"]
DOUBLED = wide(spell=lambda amount: 2 * amount)


def keyed(heading, *values):
    rows = [[value, year, lag, scale * paid] for scale, value in enumerate(values, 1) for year, lag, paid in long()]
    return [[heading, *HEADER], *rows]


def transactions(heading, payment, other, sign=1):
    paid = pd.read_csv(INPUTS / "payments.csv").assign(**{heading: payment})
    return pd.concat([paid, paid[:4].assign(**{heading: other, "amount": sign * 100})])


@pytest.mark.parametrize(
    ("heading", "payment", "other"),
    [
        ("type", "Payment", "Recovery"),
        ("Transaction Type", "Indemnity", "ALAE"),
        ("trans_code", "10", "20"),
        ("kind", "P", "R"),
        ("description", "Loss payment", "Salvage"),
        ("status", "Paid", "Void"),
        ("Check Status", "Cleared", "Stopped"),
        ("type", "BACS", "Cash recovery"),
        ("type", "Payment", "Portfolio transfer"),
        ("transaction name", "Indemnity", "Salvage"),
        ("Is Reserve", "N", "Y"),
    ],
)
def test_a_type_with_two_readings_stops_the_run_until_it_is_settled(heading, payment, other):
    frame = transactions(heading, payment, other, sign=-1)
    with pytest.raises(slr.InputError, match=f"--where '{heading}={payment}'"):
        slr.read(frame)
    assert_is_the_sample(slr.read(frame, where={heading: payment}))
    for both in ([payment, other], f"{payment},{other}", "*"):
        assert slr.read(frame, where={heading: both}).latest.sum() == 39_039 - 400


@pytest.mark.parametrize(
    ("heading", "payment", "other"),
    [
        ("claim type", "Injury", "Damage"),
        ("payment type", "Partial", "Final"),
        ("type", "BI", "PD"),
        ("payment type", "Cheque", "BACS"),
        ("transaction type", "ACH", "Wire transfer"),
        ("type", "Card", "Voucher"),
        ("handler", "Smith", "Justin Case"),
        ("claimant name", "Loss Ltd", "J Case"),
    ],
)
def test_a_column_that_only_describes_payments_is_summed_over(heading, payment, other):
    assert slr.read(transactions(heading, payment, other)).latest.sum() == 39_039 + 400


def test_reserves_are_never_paid_and_positive_recoveries_are_doubted():
    assert_is_the_sample(slr.read(transactions("type", "Payment", "Reserve movement"), where={"type": "*"}))
    assert "were added" in slr.read(transactions("type", "Payment", "Recovery"), where={"type": "*"}).notes[0]


def test_a_filter_that_would_lose_rows_by_a_slip_is_refused(refusal):
    rows = keyed("scheme", "a", "b")
    assert "no row's scheme is 'c'. It holds 'a', 'b'" in refusal(rows, where={"scheme": "a,c"})
    assert "has no column 'schem'" in refusal(rows, where={"schem": "a"})
    with pytest.raises(slr.InputError, match="--select"):
        slr.read("naic:medmal", where={"company": "669"})


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("basis", ("Gross", "Net")),
        ("view", ("Direct", "Ceded")),
        ("view", ("Before reinsurance", "After reinsurance")),
        ("view", ("G", "N")),
        ("basis", ("Gross", "NoR")),
        ("company", ("Acme gross", "Acme net")),
        ("line", ("Motor", "Motor net")),
        ("line", ("Motor direct", "Motor ceded")),
        ("Ccy", ("EUR", "USD")),
        ("Währung", ("NGN", "KES")),
        ("x", ("GBP", "CHF")),
        ("scenario", ("Base", "Stress")),
        ("triangle", ("Motor gross", "Motor net")),
    ],
)
def test_unlike_amounts_are_never_added(read, refusal, heading, values):
    rows = keyed(heading, *values)
    assert read(rows).labels == read(rows, aggregate="sum").labels == values
    assert "so there is no total" in refusal(rows, total=True)
    assert_is_the_sample(read(rows, total=True, where={heading: values[1]}), scale=2)


def test_two_units_in_one_triangle_are_refused(read, refusal):
    rows = keyed("unit", "1", "1000")
    assert "--where 'unit=1'" in refusal(rows, aggregate="sum")
    assert "differ in unit" in refusal(rows, keys="unit", total=True)
    assert read(keyed("unit", "North", "South"), aggregate="sum").latest.sum() == 3 * 39_039


@pytest.mark.parametrize(
    "sheets",
    [
        {"Gross": wide(), "Net": DOUBLED},
        {"UK": [["Paid (£000)"], *wide()], "Ireland": [["Paid (€000)"], *DOUBLED]},
        {"Motor": [["in thousands"], *wide()], "Home": [["in millions"], *DOUBLED]},
        {"Motor": [["Paid ($)"], *wide()], "Home": [["Paid ($000)"], *DOUBLED]},
        {"Motor": [["Direct paid"], *wide()], "Home": [["Net paid"], *DOUBLED]},
        {"Paid": wide(), "Net paid": DOUBLED},
        {"UK": wide(spell="£{}".format), "US": wide(spell="${}".format)},
    ],
)
def test_sheets_on_different_bases_have_no_total(workbook, sheets):
    with pytest.raises(slr.InputError, match="so there is no total"):
        slr.read(workbook(sheets)).total()


def test_words_that_are_not_a_basis_leave_the_total(workbook):
    sheets = {"Motor": [["Gross paid, net of salvage"], *wide()], "Direct": DOUBLED}
    assert_is_the_sample(slr.read(workbook(sheets), total=True, measures={"Direct": "paid"}), scale=3)


def test_two_currency_signs_in_one_triangle_are_refused(refusal):
    assert "no currency is converted" in refusal(wide(spell=lambda amount: f"{'$€'[amount % 2]}{amount}"))


def test_measures_on_another_basis_are_left_out_unless_named(read):
    rows = [
        ["origin", "lag", "Net paid", "Gross incurred", "Gross premium"],
        *[[*row, 2 * row[2], 9000] for row in long()],
    ]
    triangles = read(rows)
    assert np.isnan(triangles.reported).all() and np.isnan(triangles.premium).all()
    assert "Gross premium is left out, as it is gross, not net" in triangles.notes[0]
    assert read(rows, columns={"premium": "Gross premium"}).premium[0, 0] == 9000


def test_a_sheet_of_premiums_follows_the_title_of_the_losses(workbook):
    premium = [["origin", "Gross premium", "Net premium"], *[[year, 9000, 7000] for year in range(2019, 2024)]]
    assert slr.read(workbook({"Paid": [["Gross of reinsurance"], *wide()], "Premium": premium})).premium[0, 0] == 9000


def test_premium_in_thousands_is_converted(read):
    assert read([[*HEADER, "Premium ($000)"], *[[*row, 12] for row in long()]]).premium[0, 0] == 12_000


def test_a_count_of_reported_claims_does_not_displace_incurred(read):
    triangles = read([[*HEADER, "Reported", "Incurred"], *[[*row, 40, 2 * row[2]] for row in long()]])
    np.testing.assert_array_equal(triangles.reported[0], 2 * padded(CUMULATIVES))


def books(count, seed=0):
    steps = np.random.default_rng(seed).gamma(5, 200, (count, 8, 8)) * 0.7 ** np.arange(8)
    return np.where(np.add.outer(range(8), range(8)) < 8, steps.cumsum(axis=2), np.nan)


@pytest.mark.parametrize("count", [2, 5, 25, 200])
def test_a_sum_is_found_by_its_figures_despite_rounding(count):
    parts = books(count)
    triangles = slr.read(np.concatenate([parts.sum(axis=0, keepdims=True), parts]).round())
    assert counted_in_total(triangles).tolist() == [False] + [True] * count
    np.testing.assert_array_equal(triangles.total().cumulative[0], parts.round().sum(axis=0))


@pytest.mark.parametrize("count", [6, 25])
def test_subtotals_of_any_members_and_their_total(count):
    parts = books(count)
    triangles = slr.read(np.concatenate([parts, [parts[::2].sum(axis=0), parts[1:4].sum(axis=0), parts.sum(axis=0)]]))
    assert counted_in_total(triangles).tolist() == [True] * count + [False] * 3


def test_a_sum_stands_for_its_parts_if_some_are_not_selected():
    parts = books(3)
    chosen = slr.read(np.concatenate([parts, [parts.sum(axis=0)]]), select=["1", "4"], total=True)
    np.testing.assert_allclose(chosen.cumulative[0], parts.sum(axis=0))


def test_no_real_company_is_taken_for_a_sum():
    companies = slr.datasets.naic("ppauto")
    assert not any(slr.read(companies.to_frame()).summands)
    for first in range(0, len(companies), 14):
        assert not any(slr.read(companies.cumulative[first : first + 14], cumulative=True).summands)


def test_summing_over_a_column_leaves_out_its_total(read):
    assert_is_the_sample(read(keyed("scheme", "a", "b", "Everything"), aggregate="sum"), scale=3)


def test_unknown_codes_that_behave_like_reserve_movements_stop_the_run():
    frame = pd.concat([transactions("TT", "A", "B", sign) for sign in (1, -1)])
    with pytest.raises(slr.InputError, match="--where 'TT=A'"):
        slr.read(frame)


def test_a_book_that_is_split_two_ways_counts_once():
    parts = books(4)
    splits = [parts[0] + parts[1], parts[2] + parts[3], parts[0] + parts[2], parts[1] + parts[3], parts.sum(axis=0)]
    for count in (4, 5):
        np.testing.assert_allclose(slr.read(np.array(splits[:count]), total=True).cumulative[0], parts.sum(axis=0))


def test_credits_with_no_sign_stop_the_run():
    frame = transactions("Ind", "Debit", "Credit", sign=-1)
    assert slr.read(frame).latest.sum() == 39_039 - 400
    with pytest.raises(slr.InputError, match="--where 'Ind=Debit'"):
        slr.read(frame.assign(amount=frame.amount.abs()))


def test_a_rate_that_is_not_applied_is_noted():
    assert "not multiplied by FX rate" in slr.read(transactions("FX rate", 1.0, 1.2)).inferences[0]


def test_paid_with_a_ledgers_signs_is_doubted(read):
    assert "negative throughout" in read(wide(spell="({})".format)).notes[0]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("company", ("Direct Line", "Safety Net")),
        ("insurer", ("Gross Re", "Health Net")),
        ("segment", ("Direct motor", "Safety Net")),
        ("segment", ("Gross & Sons", "Net Insurance Co")),
    ],
)
def test_a_name_is_not_a_basis(read, heading, values):
    assert_is_the_sample(read(keyed(heading, *values), total=True), scale=3)


@pytest.mark.parametrize(("title", "basis"), [("Direct Line", ""), ("Direct motor", ""), ("Motor - direct", "gross")])
def test_direct_is_gross_only_on_its_own(read, title, basis):
    assert read([[title], *wide()]).bases == (basis,)


def test_a_currency_in_brackets_does_not_undo_a_unit_above_it(read):
    assert read([["in thousands"], ["Paid ($)"], *wide()]).bases == ("thousands, USD",)


def test_a_far_larger_triangle_with_no_unit_is_doubted_beside_one_in_thousands(workbook):
    sheets = {"Motor": wide(spell=lambda amount: 1000 * amount), "Home": [["Paid ($000)"], *wide()]}
    assert "states no unit" in slr.read(workbook(sheets)).notes[0]


@pytest.mark.parametrize("heading", ["Premium USD", "EUR premium", "Earned premium CHF", "Premium after RI"])
def test_premium_with_its_currency_or_basis(read, heading):
    assert read([[*HEADER, heading], *[[*row, 9000] for row in long()]]).premium[0, 0] == 9000
    assert read([[*HEADER, heading, "Premium"], *[[*row, 9000, 7000] for row in long()]]).premium[0, 0] == 7000


def test_before_and_after_reinsurance_in_headings(read):
    header = ["origin", "lag", "Paid before RI", "Premium after RI", "Premium before RI"]
    assert read([header, *[[*row, 7000, 9000] for row in long()]]).premium[0, 0] == 9000
    assert_is_the_sample(read([[*HEADER, "Paid after RI"], *[[*row, row[2] / 2] for row in long()]]))


@pytest.mark.parametrize("values", [("G", "N"), ("Gross", "Net")])
def test_premium_follows_the_basis_of_each_row(read, values):
    header, *body = keyed("basis", *values)
    rows = [[*header, "Gross premium", "Net premium"], *[[*row, 9000, 7000] for row in body]]
    assert read(rows).premium[:, 0].tolist() == [9000, 7000]
    assert read(rows, where={"basis": values[0]}).premium[0, 0] == 9000
    gross_only = read([row[:-1] for row in rows])
    np.testing.assert_array_equal(gross_only.premium[:, 0], [9000, np.nan])
    assert "net amounts have no premium" in gross_only.notes[1]
