"""Files of the kinds that reserving teams keep. Unless a test says otherwise, each holds the triangle of base.csv."""

import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import INPUTS, chain_ladder

WORKING = INPUTS / "working"
BASE = slr.read(WORKING / "base.csv")


def working(name, **options):
    return slr.read(WORKING / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "inference"),
    [
        ("lossrun_workday.csv", {"aggregate": "sum", "cumulative": True}, "grouped by year"),
        ("lossrun_workday.csv", {"aggregate": "sum"}, "cumulative, as its heading says"),
        ("pay_types.csv", {}, "changes in case reserves"),
        ("fiscal_pay.csv", {}, "years are read as ending in June"),
        ("fiscal_pay.csv", {"year_end": "June"}, "valued at the end of 2024-06"),
        ("qtr_labels.csv", {}, "202201 is read as 2022Q1"),
        ("ratios.xlsx", {}, "multiplied by premium"),
        ("across_incr.csv", {}, "read as incremental"),
        ("ifrs.csv", {}, "origins are read across the top"),
        ("tenk_paid.csv", {}, "cumulative"),
        ("fk.csv", {}, "cumulative"),
        ("side_table.xlsx", {}, "cumulative"),
        ("headerless.csv", {}, "with no header"),
        ("basis_accident.csv", {}, "is read as the year 2019"),
        ("claims_incr_ratio.csv", {}, "cumulative, as the rows keep rising"),
        ("pay_health.csv", {"grain": "month"}, "summed by month"),
        ("mixed_origins.csv", {"where": {"lob": "B"}}, "cumulative"),
        ("gross_and_net_rows.csv", {"where": {"basis": "gross"}}, "cumulative"),
    ],
)
def test_the_base_triangle(name, options, inference):
    triangles = working(name, **options)
    np.testing.assert_allclose(triangles.cumulative, BASE.cumulative)
    np.testing.assert_array_equal(triangles.future, BASE.future)
    assert triangles.notes == ("",)
    assert inference in triangles.inferences[0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("uncalculated.xlsx", {"cumulative": True}, "row 7.*is a formula with no saved value"),
        ("falling_incurred.csv", {}, "--cumulative or --incremental"),
        ("mixed_origins.csv", {}, "some origins are numbered, like 1, and others are years.*--where"),
        ("gross_and_net_rows.csv", {"total": True}, "differ in reinsurance basis"),
    ],
)
def test_refused(name, options, message):
    with pytest.raises(slr.InputError, match=message):
        working(name, **options)


def test_falling_incurred_once_settled():
    triangles = working("falling_incurred.csv", cumulative=True)
    assert chain_ladder(triangles).sum() == pytest.approx(-5001, abs=1)
    assert "although it is called 'Incurred losses'" in triangles.notes[0]


def test_reserve_movements_add_up_to_case_reserves():
    triangles = working("pay_types.csv")
    assert (triangles.reported - triangles.cumulative)[0, 0].tolist() == [1100, 600, 280, 100, 50]


def test_an_extract_that_stops_in_may():
    fit = slr.fit(working("pay_half.csv"), slr.Mack(), draws=10)
    row = fit.summary().iloc[0]
    assert row["mean"] == pytest.approx(4949, abs=1)
    assert "valued at the end of 2023-05" in row["note"]


def test_a_sheet_that_totals_the_others():
    triangles = working("sheets_total.xlsx")
    assert triangles.summands == ("", "", "Motor\nHome")
    np.testing.assert_array_equal(triangles.total().cumulative, 3 * BASE.cumulative)


@pytest.mark.parametrize(("basis", "premium"), [("gross", 4000), ("net", 2800)])
def test_premium_is_on_the_basis_of_the_losses(basis, premium):
    triangles = working("gross_and_net_columns.csv", columns={"paid": f"{basis} paid"})
    assert (triangles.premium[0, 0], triangles.bases) == (premium, (basis,))


def test_an_annual_reports_incurred_includes_ibnr():
    row = slr.risk.ultimates(slr.fit(working("tenk_incurred_with_ibnr.csv"), slr.Mack(), draws=10)).iloc[0]
    assert (row["case_reserve"], round(row["ibnr"])) == (1670, 1819)


def test_no_zero_is_invented_before_a_book_began():
    triangles = working("oct_start.csv", grain="year")
    assert np.isnan(triangles.cumulative[0, 0, 0])
    assert chain_ladder(triangles)[-1] == pytest.approx(1087, abs=1)


def test_a_last_diagonal_off_the_cycle_gets_its_cause_and_a_remedy_that_works():
    row = slr.fit(working("interim.csv"), slr.Mack(), draws=10).summary().iloc[0]
    assert row["status"] == "unsupported"
    assert row["note"].startswith("the last diagonal, 2023-09, comes 9 months after")
    assert row["note"].count("--valuation 2022-12") == 1
    np.testing.assert_array_equal(working("interim.csv", valuation="2022-12").cumulative, BASE.at(2022).cumulative)
