import numpy as np
import pandas as pd
import pytest

from slr_jax import InputError
from slr_jax.data.triangles import Periods
from slr_jax.data.triangles.arrays import future_cells, noted, past_cells, spans, without_outcomes
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.tables import to_csv

_ = np.nan
GRID = Periods.annual(2020, 3, 3)
FULL = [[10, 15, 16], [20, 28, _], [30, _, _]]
SMALL = [[_, _, _], [1, 2, _], [3, _, _]]


def test_cumulatives_and_increments_give_each_other():
    triangles = from_cells(["a"], GRID, [FULL], cumulative=True)
    np.testing.assert_array_equal(triangles.incremental[0], [[10, 5, 1], [20, 8, _], [30, _, _]])
    again = from_cells(["a"], GRID, triangles.incremental, cumulative=False)
    np.testing.assert_array_equal(again.cumulative[0], FULL)
    assert repr(triangles) == "<Triangles: 1, origins 2020 to 2022, 3 developments, valued 2022-12>"


@pytest.mark.parametrize(
    ("cumulative", "cumulatives", "increments", "latest"),
    [(True, [1, 0, 1], [1, 0, 0], 16), (False, [1, 0, 0], [1, 0, 1], 26)],
)
def test_a_gap_is_unknown_and_never_future(cumulative, cumulatives, increments, latest):
    triangles = from_cells(["a"], GRID, [[[10, _, 16], *FULL[1:]]], cumulative=cumulative)
    assert triangles.known_cumulative[0, 0].tolist() == cumulatives
    assert triangles.known_incremental[0, 0].tolist() == increments
    assert triangles.latest[0, 0] == latest
    assert past_cells(triangles)[0, 0].all()


def test_cells_after_the_valuation_are_only_in_the_outcomes():
    square = np.arange(9.0).reshape(1, 3, 3)
    triangles = from_cells(["a"], GRID, square, cumulative=False, valuation=12 * 2023, reported=square)
    for values in (triangles.cumulative, triangles.incremental, triangles.reported):
        assert np.isnan(values[triangles.future]).all()
    assert triangles.outcomes[triangles.future].tolist() == [5, 7, 8]
    assert np.isnan(without_outcomes(triangles).outcomes).all()


def test_a_small_triangle_keeps_its_own_extent_in_a_batch():
    both = from_cells(["a", "b"], GRID, [FULL, SMALL], cumulative=True)
    assert spans(both).tolist() == [[0, 3, 3], [1, 3, 2]]
    assert both.future.sum(axis=(1, 2)).tolist() == [3, 1]
    assert [axis.tolist() for axis in future_cells(both)] == [[1, 2, 2], [2, 1, 2]]
    assert both.select("b").periods == Periods.annual(2021, 2, 2)
    assert both.select(["b", "a"]).labels == ("b", "a")


def test_labels_must_exist_and_differ():
    with pytest.raises(InputError, match="No triangle is labelled c"):
        from_cells(["a"], GRID, [FULL], cumulative=True).select("c")
    with pytest.raises(InputError, match="Two triangles are labelled a"):
        from_cells(["a", "a"], GRID, [FULL, FULL], cumulative=True)


def test_notes_accumulate():
    triangles = from_cells(["a", "b"], GRID, [FULL, FULL], cumulative=True, notes=["one", ""])
    assert noted(triangles, ["two", ""], ["", "three"]).notes == ("one; two", "three")


def test_a_label_stays_text_in_a_spreadsheet_and_a_negative_stays_a_number():
    table = pd.DataFrame({"=label": ["=1+1", "+a", "-b", "@c", "d"], "amount": [-1.5, 2, 3, 4, 5]})
    assert to_csv(table).split() == ["'=label,amount", "'=1+1,-1.5", "'+a,2.0", "'-b,3.0", "'@c,4.0", "d,5.0"]
