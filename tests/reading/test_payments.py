import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from tests.reading.samples import INPUTS, YEARS, assert_is_the_sample, long, wide

HEADER = "claim,accident date,payment date,amount\n"
FEW = HEADER + "1,2020-02-10,2020-03-05,100\n1,2020-02-10,2020-03-05,100\n2,2020-11-02,2022-08-01,50\n"
FEW += "3,2022-01-03,2022-05-06,7\n"


def test_a_period_with_no_payment_is_zero(read, caplog):
    triangles = read(FEW)
    np.testing.assert_array_equal(triangles.incremental[0], [[200, 0, 50], [0, 0, np.nan], [7, np.nan, np.nan]])
    assert "valued at the end of 2022-12; the last is dated 2022-08" in caplog.text


def test_a_grain(read):
    triangles = read(FEW, grain="year/quarter")
    assert triangles.valuation.tolist() == [12 * 2022 + 9]
    assert triangles.incremental[0, 0].tolist() == [200, *[0] * 9, 50]


def test_a_mid_year_valuation_shifts_the_ages(read):
    triangles = read(FEW, valuation="2022-06-30")
    assert triangles.periods.ages.tolist() == [6, 18, 30]
    assert triangles.latest.tolist() == [[200, 0, 7]]
    assert np.isnan(triangles.outcomes).all()


def test_a_valuation_after_the_last_payment(read):
    assert read(FEW, valuation=2023).incremental[0, 0].tolist() == [200, 0, 50, 0]


def test_later_payments_are_outcomes():
    path = INPUTS / "payments.csv"
    np.testing.assert_array_equal(slr.read(path, valuation=2021).outcomes, slr.read(path).at(2021).outcomes)
    assert np.nansum(slr.read(path, valuation=2021).outcomes) == 1345 + 3220


def test_months_coarsen_to_the_same_years():
    by_month = slr.read(INPUTS / "payments.csv", grain="month")
    np.testing.assert_array_equal(by_month.coarsen("year").incremental, slr.read(INPUTS / "payments.csv").incremental)


def test_times_of_day_and_a_total(read):
    header, *rows = (INPUTS / "payments.csv").read_text().splitlines()
    timed = [",".join([*row.split(",")[:2], f"{row.split(',')[2]}T23:59:00+02:00", row.split(",")[3]]) for row in rows]
    assert_is_the_sample(read("\n".join([header, *timed, "Total,,,39039"])))


def test_dates_that_hide_their_order(read, refusal):
    text = HEADER + "1,01/02/2020,03/04/2020,5\n2,05/06/2020,07/08/2021,6\n"
    assert "--day-first or --month-first" in refusal(text)
    assert read(text, day_first=True, grain="month").periods.origin_labels[0] == "2020-02"
    assert read(text, day_first=False, grain="month").periods.origin_labels[0] == "2020-01"


def test_reserve_movements_are_not_payments(read, caplog):
    text = "loss date,transaction date,type,amount\n2020-01-05,2020-02-05,Payment,5\n2020-01-05,2020-02-06,Reserve,90\n"
    assert read(text).latest.sum() == 5
    assert "left out the rows whose type is Reserve" in caplog.text


def test_payments_by_year_need_the_option(read, refusal):
    text = "accident year,payment year,paid\n2020,2020,5\n2020,2020,6\n2020,2022,3\n2021,2021,1\n"
    assert "--aggregate sum" in refusal(text)
    np.testing.assert_array_equal(read(text, aggregate="sum").incremental[0], [[11, 0, 3], [1, 0, np.nan]])


def test_a_payment_with_no_amount_is_reported(read, caplog):
    assert read(FEW + "4,2021-01-04,2021-05-06,\n5,2021-01-04,2021-05-06,NaN\n").latest.sum() == 257
    assert "row 6, column amount: no paid amount" in caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("4,2021-01-01,2020-12-31,5", "row 6, column payment date: development 2020-12-31 comes before its origin"),
        ("4,2021-06-20,20219-06-19,5", "row 6, column payment date: '20219-06-19' is not a period or a date"),
        ("4,2021-06-20,2022-02-30,5", "row 6, column payment date: '2022-02-30' is not a period or a date"),
        ("4,2021-06-20,2202-06-19,5", "row 6, column payment date: '2202-06-19' is 179 years after"),
        ("4,2021-06-20,9999-12-31,5", "row 6, column payment date: '9999-12-31' makes"),
        ("4,1900-01-01,2021-06-19,5", "row 6, column accident date: '1900-01-01' is 120 years before"),
        ("4,2021-06-20,,5", "row 6, column payment date: the amount has no development or date"),
        ("4,,2021-06-20,5", "row 6, column accident date: the cell is empty"),
    ],
)
def test_a_slip_names_its_row(refusal, row, message):
    assert message in refusal(FEW + row)


def test_payments_are_not_cumulative(refusal):
    assert "cannot be read as cumulative" in refusal(FEW, cumulative=True)


def test_payments_with_no_key_are_kept_apart(read):
    triangles = read("line,loss date,paid on,amount\nmotor,2020-01-05,2020-02-05,5\n,2020-01-05,2020-02-06,9\n")
    assert (triangles.labels, triangles.latest.tolist()) == (("motor", "(blank)"), [[5], [9]])


def steady(first="2019-01-01", last="2023-12-31"):
    """A loss every third day, paid in three parts over two years."""
    losses = pd.date_range(first, last, freq="3D")
    parts = [pd.DataFrame({"loss date": losses, "paid date": losses + pd.Timedelta(days=lag)}) for lag in (9, 200, 600)]
    return pd.concat(parts).assign(amount=10).query("`paid date` <= @last")


@pytest.mark.parametrize("month", [2, 5, 9, 11, 12])
def test_an_extract_is_valued_where_it_stops(month):
    last = f"{pd.Period(f'2023-{month}').end_time:%Y-%m-%d}"
    triangles = slr.read(steady(last=last))
    assert triangles.valuation.tolist() == [12 * 2023 + month]
    assert f"valued at the end of {last[:7]}" in triangles.inferences[0]


def test_part_of_a_month_is_not_taken_for_a_whole_one():
    triangles = slr.read(steady(last="2023-06-12"), grain="month")
    assert triangles.valuation.tolist() == [12 * 2023 + 5]
    assert "the payments stop on day" in triangles.notes[0]


def test_an_extract_that_starts_late_is_doubted():
    assert "no payment is dated before 2021-01" in slr.read(steady().query("`paid date` >= '2021'")).notes[0]


def test_no_zero_is_invented_before_the_first_loss():
    triangles = slr.read(steady("2019-10-01", "2023-06-30"))
    assert triangles.known_cumulative[0, 0].tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("start", [4, 7, 10])
def test_fiscal_years_by_option_by_label_and_from_months(start):
    payments = steady(f"2019-{start}-01", f"{pd.Period(f'2023-{start - 1}').end_time:%Y-%m-%d}")
    by_date = slr.read(payments, year_end=start - 1)
    assert by_date.periods.origin_labels[0] == f"2019-{start:02d}/2020-{start - 1:02d}"
    years = payments["loss date"].dt.year - (payments["loss date"].dt.month < start)
    labels = (years.map(lambda year: f"{year}/{year - 1999}"), years.map(lambda year: f"FY{year + 1}"))
    others = [slr.read(payments.assign(**{"loss date": own})) for own in labels]
    others.append(slr.read(slr.read(payments, grain="month"), grain="year", year_end=start - 1))
    for other in others:
        assert other.periods == by_date.periods
        np.testing.assert_array_equal(other.cumulative, by_date.cumulative)


def test_a_year_end_that_the_origins_contradict_is_refused(refusal):
    assert "do not fit that --year-end" in refusal(wide(origins=[f"{year}-12-31" for year in YEARS]), year_end=6)
    assert "Cannot read the year end" in refusal(wide(), year_end=13)


@pytest.mark.parametrize("claims", ["claim no", "Our Ref"])
@pytest.mark.parametrize("dated", [lambda year: f"{year + 1}-01-0{2 + year % 2}", "{}-12-21".format])
def test_a_loss_run_dated_off_the_year_end_that_drops_closed_claims(read, claims, dated):
    rows = [
        [f"{year}/{claim}", f"{year}-05-0{claim}", dated(year + lag), amount - 1000 if claim == 1 else 1000]
        for year, lag, amount in long(origin=int, development=lambda year, lag: lag)
        for claim in ((1, 2) if lag < 2 else (1,))
    ]
    assert_is_the_sample(read([[claims, "loss date", "valued as of", "paid"], *rows], aggregate="sum"))
