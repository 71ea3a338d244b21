import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles import Periods
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.reshaping import combined, hold_out

_ = np.nan


def annual(label, first_year, increments, **extras):
    periods = Periods.annual(first_year, *np.shape(increments))
    return from_cells([label], periods, [increments], cumulative=False, **extras)


A = annual("a", 2020, [[10, 5, 1], [20, 8, _], [30, _, _]], premium=[[100, 200, 300]], lines=["motor"])


def test_cutting_back_turns_later_cells_into_outcomes():
    for earlier in (A.at(2021), A.at("2022Q2"), hold_out(A, 1)):
        assert earlier.valuation.tolist() == [12 * 2022]
        np.testing.assert_array_equal(earlier.incremental[0], [[10, 5], [20, _]])
        np.testing.assert_array_equal(earlier.outcomes[0], [[_, _], [_, 8]])


def test_cutting_back_agrees_with_the_naic_data_of_that_year():
    earlier = slr.datasets.naic("ppauto", [1767]).at(1994)
    direct = slr.datasets.naic("ppauto", [1767], valuation=1994)
    for name in ("cumulative", "reported", "premium", "outcomes"):
        np.testing.assert_array_equal(getattr(earlier, name), getattr(direct, name))


def test_each_triangle_holds_out_its_own_diagonals():
    both = combined([A, annual("b", 1990, [[1, 2], [3, _]])])
    assert hold_out(both, 1).valuation.tolist() == [12 * 2022, 12 * 1991]


@pytest.mark.parametrize(
    ("reshape", "message"),
    [
        (lambda: A.at(2019), "No cell is known by 2019-12"),
        (lambda: A.at(2023), "known up to 2022-12"),
        (lambda: hold_out(A, 3), "fewer diagonals"),
        (lambda: hold_out(A, -1), "from 0 upwards"),
        (lambda: A.coarsen("quarter"), "cannot be split"),
        (lambda: combined([A, annual("b", 2020, [[1]])]).total(), "--valuation 2020-12"),
    ],
)
def test_refusals(reshape, message):
    with pytest.raises(slr.InputError, match=message):
        reshape()


def test_a_total_of_unlike_triangles():
    short = annual("b", 2020, [[1, 2], [_, _], [3, _]], premium=[[1, _, 3]], lines=["motor"])
    total = combined([A, short]).total()
    np.testing.assert_array_equal(total.cumulative[0], [[11, 18, 19], [20, 28, _], [33, _, _]])
    assert (total.labels, total.lines, total.premium.tolist()) == (("total",), ("motor",), [[101, 200, 303]])
    assert "lack an origin" in total.notes[0]
    assert "pay nothing more" in total.notes[0]


def test_a_gap_in_one_triangle_is_a_gap_in_the_total():
    total = combined([A, annual("b", 2020, [[1, _, 1], [1, 1, _], [1, _, _]])]).total()
    np.testing.assert_array_equal(total.incremental[0, 0], [11, _, 2])


def test_a_total_keeps_the_outcomes():
    line = slr.datasets.naic("medmal")
    np.testing.assert_array_equal(line.total().outcomes[0], line.outcomes.sum(axis=0))


@pytest.mark.parametrize("grain", ["quarter", "half-year/month", "year", "year/quarter"])
@pytest.mark.parametrize(("first", "origins", "developments"), [(0, 36, 36), (4, 26, 26), (0, 31, 12)])
def test_coarsening_adds_each_cell_to_the_period_it_falls_in(grain, first, origins, developments):
    periods = Periods(tuple(range(12 * 2020 + first, 12 * 2020 + first + origins)), developments, 1, 1, 1)
    increments = np.random.default_rng(0).integers(-5, 50, (1, origins, developments))
    fine = from_cells(["a"], periods, increments, cumulative=False, valuation=periods.origin_starts[-1] + 1, premium=1)
    coarse = fine.coarsen(grain)
    expected = np.where(coarse.future[0], _, 0.0)
    for origin, development in np.argwhere(fine.known_incremental[0]):
        row = np.searchsorted(coarse.periods.origin_starts, periods.origin_starts[origin], side="right") - 1
        column = np.argmax(coarse.periods.cell_ends[row] >= periods.cell_ends[origin, development])
        expected[row, column] += increments[0, origin, development]
    # Nothing is known before the book began, so nor is the step from there.
    before = int((coarse.periods.cell_ends[0] <= periods.origin_starts[0]).sum())
    cumulative = expected.cumsum(axis=1)
    cumulative[0, :before], expected[0, : before + bool(before)] = _, _
    np.testing.assert_array_equal(coarse.incremental[0], expected)
    np.testing.assert_array_equal(coarse.cumulative[0], cumulative)
    assert (coarse.periods.grain, coarse.valuation[0]) == (grain, fine.valuation[0])
    assert (coarse.latest.sum(), coarse.premium.sum()) == (fine.latest.sum(), origins)
    assert ("only part" in coarse.notes[0]) == (origins != 36)
    assert ("after the last development" in coarse.notes[0]) == (developments < origins)


def test_coarsening_keeps_the_outcomes_that_it_can_know():
    periods = Periods(tuple(range(12 * 2020, 12 * 2022, 3)), 8, 3, 3, 3)
    fine = from_cells(["a"], periods, np.ones((1, 8, 8)), cumulative=False, valuation=12 * 2022)
    np.testing.assert_array_equal(fine.coarsen("year").outcomes[0], [[_, _], [_, 16]])
    assert np.isnan(fine.at("2021Q2").coarsen("year").outcomes[0, 1]).all()
