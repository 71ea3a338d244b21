import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import INPUTS, YEARS, assert_is_the_sample


def sample(name):
    return slr.read(INPUTS / f"{name}.csv")


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("clean", "read as incremental"),
        ("title_months_total", "left out row 9, 'Total'"),
        ("semicolons_cp1252", "decimal comma"),
        ("accounting_signs", "read as incremental"),
        ("calendar_columns", "read as cumulative"),
        ("valuation_dates", "day first"),
        ("payments", "summed by year"),
        ("zeros_for_future", "zeros after 2023-12"),
    ],
)
def test_the_same_cells_with_no_options(name, said, caplog):
    triangles = sample(name)
    assert_is_the_sample(triangles)
    assert triangles.labels == (name,)
    assert triangles.latest.sum() == 39_039
    assert said in caplog.text


def test_a_missing_origin_keeps_the_others_in_place():
    triangles = sample("missing_origin")
    assert triangles.periods.origin_labels == YEARS
    assert triangles.future[0].sum(axis=1).tolist() == [0, 1, 0, 3, 4]
    assert triangles.notes == ("origin 2021 is absent",)


def test_a_missing_cumulative_hides_two_increments_but_not_paid_to_date():
    triangles = sample("missing_cell")
    assert triangles.known_incremental[0, 0].tolist() == [True, True, False, False, True]
    assert triangles.latest[0, 0] == 8710
    assert not triangles.future[0, 0].any()
    assert "origin 2019 development 3" in triangles.notes[0]


def test_no_newest_origin_keeps_the_valuation():
    triangles = sample("no_newest_origin")
    assert triangles.valuation.tolist() == [12 * 2024]
    np.testing.assert_array_equal(triangles.future, sample("clean").future[:, :4])


def test_cumulative_zeros_are_data():
    triangles = sample("late_start")
    assert triangles.cumulative[0, 1, :3].tolist() == [0, 0, 415]
    assert triangles.known_incremental.sum() == 15


@pytest.mark.parametrize(("name", "ages"), [("years_by_quarter", range(3, 43, 3)), ("mid_year", [6, 18, 30, 42])])
def test_mid_year_valuations(name, ages):
    triangles = sample(name)
    assert triangles.periods.origin_labels == YEARS[1:]
    assert triangles.periods.ages.tolist() == list(ages)
    assert triangles.valuation.tolist() == [12 * 2023 + 6]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("conflicting_cell", r"row 17.*origin 2020 has two values at development 2 \(7490 and 7590\)"),
        ("text_in_cell", r"""text_in_cell.csv, row 3, column "2": '75l0' is not a number"""),
    ],
)
def test_refused(name, message):
    with pytest.raises(slr.InputError, match=message):
        sample(name)
