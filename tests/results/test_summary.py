import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.reshaping import combined
from tests.toy import Counting, triangle

COLUMNS = ["triangle", "status", "latest", "mean", "sd", "q50", "q75", "q95", "q99.5", "rhat", "ess", "note"]
COLUMNS += ["attention"]
UNITS = np.arange(1.0, 21)
"""What `Counting` pays in each future cell, over 2 chains of 10 draws."""


def fitted(model=None, labels=("a", "b")):
    batch = combined([triangle(3, labels[0], first_year=2002), triangle(4, labels[1])])
    return slr.fit(batch, model or Counting(), chains=2, draws=10)


def test_a_row_for_each_triangle_counts_its_own_future_cells():
    table = fitted().summary()
    assert list(table) == COLUMNS
    assert table["latest"].tolist() == [175 + 165 + 120, 187.5 + 192.5 + 180 + 130]
    for row, cells in enumerate([3, 6]):
        expected = [(cells * UNITS).mean(), (cells * UNITS).std(ddof=1), np.quantile(cells * UNITS, 0.995)]
        assert table.loc[row, ["mean", "sd", "q99.5"]].tolist() == pytest.approx(expected)


def test_rows_by_origin_and_by_calendar_period():
    by_origin, by_calendar = fitted().summary("origin"), fitted().summary("calendar")
    assert by_origin["origin"].tolist() == [2002, 2003, 2004, 2001, 2002, 2003, 2004]
    assert (by_origin["mean"] / UNITS.mean()).tolist() == [0, 1, 2, 0, 1, 2, 3]
    assert by_calendar["calendar"].tolist() == [2005, 2006, 2005, 2006, 2007]
    assert (by_calendar["mean"] / UNITS.mean()).tolist() == [2, 1, 3, 2, 1]


@pytest.mark.parametrize("model", [Counting(), Counting(tail=True), Counting(tail=True, exact=True)], ids=repr)
@pytest.mark.parametrize("by", ["triangle", "origin", "calendar"])
def test_means_add_up_to_the_total(model, by):
    fit = fitted(model)
    assert fit.summary(by)["mean"].sum() == pytest.approx(fit.summary("total")["mean"].item())


def test_exact_moments_replace_those_of_the_draws():
    fit = fitted(Counting(exact=True))
    assert fit.summary()[["mean", "sd"]].to_numpy().tolist() == [[21, 3], [42, 3]]
    assert fit.summary("total")["sd"].item() == pytest.approx(18**0.5)


@pytest.mark.parametrize("by", ["triangle", "origin", "calendar", "total"])
def test_outcomes_stand_beside_the_reserve(by):
    fit = fitted()
    assert fit.summary(by, outcomes=True)["actual"].sum() == np.nansum(fit.triangles.outcomes)


def test_a_total_says_what_it_leaves_out():
    total = fitted(labels=("refused", "b")).summary("total").iloc[0]
    assert (total["mean"], total["latest"]) == (6 * UNITS.mean(), 690)
    assert "leaves out 1 unsupported: refused" in total["note"]
    assert "independent" in fitted().summary("total")["note"].item()


def test_the_reserve_is_labelled_and_holds_the_tail():
    reserve = fitted(Counting(tail=True)).reserve
    assert reserve.dims == ("chain", "draw", "triangle", "origin")
    assert reserve.sel(chain=1, draw=0, triangle="a").values.tolist() == [0, 11, 22, 33]


def test_an_unknown_grouping_is_refused():
    with pytest.raises(slr.InputError, match="triangle, origin, calendar, total or parameter"):
        fitted().summary("line")
