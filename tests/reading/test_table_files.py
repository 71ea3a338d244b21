"""Files of several tables, books in several files, and published layouts. Most hold one triangle of payments."""

import numpy as np
import pytest

import slr_jax as slr
from tests.reading.samples import INPUTS, chain_ladder

TABLES = INPUTS / "tables"


def tables(name, **options):
    return slr.read(sorted(TABLES.glob(name)), **options)


@pytest.mark.parametrize(
    ("name", "options", "reserve"),
    [
        ("french_titles.csv", {}, 9373),
        ("rbns_title.csv", {}, 9373),
        ("recoveries_table.csv", {}, 9373),
        ("level_payments.csv", {}, 7571),
        ("measure_files/*", {}, 9373),
        ("runs/*", {"aggregate": "sum", "cumulative": True}, 3084),
        ("sparse_increments.csv", {"aggregate": "sum"}, 16_272),
        ("premium_file/*", {}, 9373),
        ("solvency_codes.csv", {}, 9373),
        ("ratio_spacers.csv", {}, 9373),
        ("factors_below.csv", {}, 9373),
        ("numbered_rows.csv", {}, 3278),
        ("settled_date.csv", {"valuation": 2023}, 9373),
        ("age_9999.csv", {}, 9373),
    ],
)
def test_one_triangle_with_nothing_to_check(name, options, reserve):
    triangles = tables(name, **options)
    assert triangles.notes == ("",)
    assert round(chain_ladder(triangles).sum()) == reserve


@pytest.mark.parametrize("name", ["french_titles.csv", "rbns_title.csv", "measure_files/*"])
def test_the_case_reserves_are_read(name):
    assert tables(name).reported[0, :, 0].tolist() == [4598, 6448, 4441, 6150, 5743, 5661, 6278]


@pytest.mark.parametrize("name", ["premium_file/*", "ratio_spacers.csv"])
def test_the_premium_is_read(name):
    assert tables(name).premium.tolist() == [[7600, 8056, 8539, 9052, 9595, 10_171, 10_781]]


def test_a_joined_book_names_all_its_files():
    names = [line[66:] for line in tables("measure_files/*").sources[0].splitlines()]
    assert names == ["paid.csv", "outstanding.csv"]


def test_a_closed_year_needs_no_row_of_case_reserves():
    triangles = tables("oldest_no_os_row.csv")
    assert triangles.reported[0, 0, -1] == 5136
    assert "origin 2017 has no latest case reserve" in triangles.inferences[0]
    reported = slr.read(triangles.reported[0], cumulative=True)
    assert round(np.sum(reported.latest + chain_ladder(reported) - triangles.latest)) == 9682


def test_missing_increments_name_the_option_that_makes_them_zero():
    assert "--aggregate sum" in tables("sparse_increments.csv").notes[0]


def test_a_payment_just_before_its_loss_is_kept_and_noted():
    triangles = tables("paid_day_before.csv", valuation=2023)
    assert round(chain_ladder(triangles).sum()) == 9373
    assert "paid 2017-06-13 on a loss of 2017-06-14" in triangles.notes[0]
