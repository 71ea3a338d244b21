"""Movements, against chain ladders that are worked by hand."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError
from slr_jax.models.chain_ladder.reported import FIXED_PATTERN
from slr_jax.results.forecast import remarked
from slr_jax.risk import movement
from slr_jax.risk.movements.changes import PARTS
from tests.risk.handmade import FUTURE, NAN, fit_of, small_triangles

PAID = np.array(
    [
        [100, 150, 170, 175, 180],
        [110, 176, 190, 199, NAN],
        [120, 170, 200, NAN, NAN],
        [130, 210, NAN, NAN, NAN],
        [140, NAN, NAN, NAN, NAN],
    ]
)


def book(year, labels=("a",), paid=PAID, first=2001, **extras):
    grid = Periods.annual(first, *paid.shape)
    cells = np.tile(paid, (len(labels), 1, 1))
    return from_cells(labels, grid, cells, cumulative=True, **{"premium": 250.0} | extras).at(year)


def fitted(triangles, model=None, seed=3):
    return slr.fit(triangles, model or slr.Mack(), chains=1, draws=40, seed=seed)


def chain_ladder(paid, simple=False):
    square = paid.astype(float)
    for j in range(1, paid.shape[1]):
        known = ~np.isnan(paid[:, j])
        start, end = paid[known, j - 1], paid[known, j]
        square[~known, j] = square[~known, j - 1] * (np.mean(end / start) if simple else end.sum() / start.sum())
    return square[:, -1]


def a_year_earlier(paid):
    return np.where(np.add.outer(range(4), range(4)) < 4, paid[:4, :4], NAN)


def checked(before, after, by="origin"):
    """The movement, once its parts are seen to add up and its ends to be each run's own total."""
    table = movement(before, after, by)
    ends = table[["ultimate_before", "ultimate_after"]].fillna(0)
    np.testing.assert_allclose(ends.ultimate_before + table[list(PARTS)].sum(axis=1), ends.ultimate_after, atol=1e-9)
    for name, fit in (("ultimate_before", before), ("ultimate_after", after)):
        total = table[table.triangle == "total"][name].sum()
        assert total == pytest.approx(slr.risk.ultimates(fit, by="total").ultimate.item())
    return table


def own(table, label="a"):
    return table[table.triangle == label]


def test_each_part_is_the_difference_of_two_chain_ladders():
    table = own(checked(fitted(book(2004)), fitted(book(2005), slr.Mack(average="simple"))))
    steps = [
        chain_ladder(a_year_earlier(PAID)),
        chain_ladder(PAID[:, :4]),
        chain_ladder(PAID),
        chain_ladder(PAID, True),
    ]
    assert table.origin.tolist() == [2001, 2002, 2003, 2004, 2005]
    for name, start, end in zip(["experience", "new_developments", "model_change"], steps, steps[1:], strict=False):
        np.testing.assert_allclose(table[name], [*(end[:4] - start[:4]), 0], atol=1e-9)
    np.testing.assert_allclose(table.new_origins, [0, 0, 0, 0, steps[-1][4]])
    np.testing.assert_allclose(table.expected, [NAN, 190 * 5 / 170, 170 * 34 / 326, 130 * 166 / 330, NAN])
    np.testing.assert_allclose(table.actual, [NAN, 9, 30, 80, NAN])
    assert table.other_paid.tolist() == [5, 0, 0, 0, 140]
    assert "had no tail, and held nothing for development 5" in table.note.iloc[0]


def test_payments_on_a_fixed_pattern_get_no_percentile():
    before, after = fitted(book(2004, ("a", "b"))), fitted(book(2005, ("a", "b")))
    before = replace(before, _forecast=remarked(before._forecast, [(), (FIXED_PATTERN,)]))
    table = movement(before, after, "triangle")
    assert table.percentile.isna().tolist() == [False, True, True]
    assert table.expected.notna().all()


def test_an_old_tail_that_counts_twice_is_not_experience():
    model = slr.Mack(tail=1.05)
    table = own(checked(fitted(book(2004), model), fitted(book(2005), model)))
    assert table.experience.iloc[0] == pytest.approx(0, abs=1e-9)
    assert table.new_developments.iloc[0] == pytest.approx(5 * 1.05)
    assert "counts twice" in table.note.iloc[0]


def test_unchanged_settings_change_no_model_whatever_the_later_seed(tmp_path):
    model = slr.OdpBootstrap()
    before, after = fitted(book(2004), model), fitted(book(2005), model, seed=9)
    before.save(tmp_path / "fit.nc")
    after.save(tmp_path / "after.nc")
    table = movement(tmp_path, str(tmp_path / "after.nc"))
    assert not table.model_change.any()
    pd.testing.assert_frame_equal(table, checked(before, after))
    # The refit has the old seed and size, so it is the fit that those settings would have given.
    changed = checked(before, fitted(book(2005)), "total")
    same = slr.risk.ultimates(fitted(book(2005), model), by="origin").ultimate[:4].sum()
    assert changed.model_change.item() == pytest.approx(chain_ladder(PAID)[:4].sum() - same)


def test_restated_history_has_its_own_part():
    paid = PAID.copy()
    paid[2, 1:] += 20
    premium = [250, 260, 250, 250, 250]
    table = own(checked(fitted(book(2004)), fitted(book(2005, paid=paid, premium=premium))))
    expected = chain_ladder(a_year_earlier(paid)) - chain_ladder(a_year_earlier(PAID))
    np.testing.assert_allclose(table.restated, [*expected, 0], atol=1e-9)
    assert table.actual.iloc[2] == 30
    assert "paid restated at 2003:2, which moves the earlier paid to date by 20" in table.note.iloc[0]
    assert "premium restated for 2002" in table.note.iloc[0]


def test_triangles_that_come_and_go():
    table = checked(fitted(book(2004, ("a", "gone"))), fitted(book(2005, ("come", "a"))), "triangle")
    start, end = chain_ladder(a_year_earlier(PAID)).sum(), chain_ladder(PAID).sum()
    assert table.triangle.tolist() == ["come", "a", "gone", "total"]
    np.testing.assert_allclose(table.added_or_removed, [end, 0, -start, end - start])
    np.testing.assert_allclose(table.actual, [NAN, 119, NAN, 119])
    assert "come: joins the total" in table.note.iloc[-1]
    assert "gone: leaves the total" in table.note.iloc[-1]


def test_settings_that_name_an_origin_that_has_gone_are_refitted_on_the_old_origins():
    before = fitted(book(2004), slr.Mack(exclude=["2001:1"]))
    table = own(checked(before, fitted(book(2005, paid=PAID[1:, :4], first=2002))))
    assert table.added_or_removed.tolist() == [-175, 0, 0, 0, 0]
    assert not table.unsplit.any()
    assert table.experience.iloc[3] == pytest.approx(210 * 560 / 496 * 374 / 360 - table.ultimate_before.iloc[3])
    assert "old origins and triangles alone" in table.note.iloc[0]
    assert "origin 2001 is only in the earlier run" in table.note.iloc[0]


def a_year_on(labels=("a",), paid=((100, 150, 160), (200, 300, 325), (300, 440, NAN)), status=None):
    cells = np.tile(paid, (len(labels), 1, 1))
    triangles = from_cells(labels, Periods.annual(2001, 3, 3), cells, cumulative=True, valuation=12 * 2005)
    return fit_of(triangles, np.full((len(labels), 4, 1), 35), status)


def test_a_model_that_cannot_be_refitted_is_unsplit_and_still_has_its_percentiles():
    before = fit_of(small_triangles(), [FUTURE * np.array([[0.5], [0.9], [1.1], [1.5]])])
    table = own(checked(before, a_year_on()))
    assert table.unsplit.tolist() == pytest.approx([0, 5, -5])
    assert not table[["experience", "model_change"]].to_numpy().any()
    assert table.note.iloc[0].startswith("not split, since the old settings cannot be refitted")
    np.testing.assert_allclose(table.percentile, [NAN, 0.75, 0.5])
    assert checked(before, a_year_on(), "total")[["expected", "actual", "percentile"]].iloc[0].tolist() == [
        170,
        165,
        0.5,
    ]


def test_an_unknown_payment_is_not_a_zero():
    after = a_year_on(paid=((100, 150, 160), (200, 300, 325), (300, NAN, NAN)))
    total = checked(fit_of(small_triangles(), [[FUTURE] * 4]), after, "total").iloc[0]
    assert (total.expected, total.actual) == (20, 25)
    assert "leave out origin 2003" in total.note


def test_an_unsupported_triangle_has_no_ultimate_and_leaves_the_total():
    before = fit_of(small_triangles(("a", "b")), [[FUTURE] * 4] * 2)
    table = checked(before, a_year_on(("a", "b"), status=["ok", "unsupported"]), "triangle")
    np.testing.assert_allclose(table.ultimate_after, [960, NAN, 960])
    assert table.added_or_removed.tolist() == [0, -960, -960]
    assert table.note[1] == "unsupported in the later run"


def test_at_one_valuation_all_change_is_of_model():
    table = checked(fitted(book(2005)), fitted(book(2005), slr.Mack(average="simple")), "total").iloc[0]
    assert table.model_change == pytest.approx(table.ultimate_after - table.ultimate_before)
    assert table.experience == 0
    assert np.isnan(table.actual)


def test_a_lone_triangle_may_change_its_label():
    table = checked(fitted(book(2004, ("paid2004",))), fitted(book(2005, ("paid2005",))), "triangle")
    assert table.triangle.tolist() == ["paid2005", "total"]
    assert not table[["added_or_removed", "model_change"]].to_numpy().any()


def test_a_run_saved_in_format_1():
    path = Path(__file__).with_name("format_1.nc")
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
    after = fitted(slr.datasets.naic("ppauto", [1767]).at(1993), slr.Mack(last=3))
    table = checked(slr.load(path), after, "total")
    pd.testing.assert_frame_equal(table, movement(path, after, by="total"))
    assert not table[["restated", "model_change", "unsplit"]].to_numpy().any()
    assert table.experience.item() != 0


def test_runs_that_cannot_be_compared():
    before, after = fit_of(small_triangles(bases=["net, EUR"]), [[FUTURE] * 4]), a_year_on()

    def changed(**parts):
        return replace(after, triangles=replace(after.triangles, **parts))

    grid = after.triangles.periods
    refusals = {
        "valued 2004-12 in the earlier run and 2003-12 in the later. Swap": (after, before),
        "by year and the later by year/quarter": (before, changed(periods=replace(grid, development_months=3))),
        "do not line up": (before, changed(periods=replace(grid, first_age=6))),
        "net in the earlier run and gross in the later": (before, changed(bases=("gross, EUR",))),
        "share no triangle": (before, a_year_on(("b", "c"))),
        "not a Triangles": (before.triangles, after),
        "There is no file": ("absent.nc", after),
        "cannot be given by 'calendar'": (before, after, "calendar"),
    }
    for cause, arguments in refusals.items():
        with pytest.raises(InputError, match=cause):
            movement(*arguments)
