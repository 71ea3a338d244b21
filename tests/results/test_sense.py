"""The check of sense sees only data and reserves, so most of these fits are written down rather than sampled."""

from dataclasses import replace

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.reshaping import combined
from slr_jax.results.sense import outliers
from slr_jax.results.sense.yardsticks import Yardsticks, median_of_known
from slr_jax.risk import Basis
from tests.books import book
from tests.report.test_writing import words
from tests.risk.handmade import fit_of

STEADY = book("steady")


def with_reserves(triangles, reserves=None):
    """A certain fit with these reserves by (triangle, origin), which by default are the chain ladder's."""
    reserves = Yardsticks(triangles).chain_ladder if reserves is None else reserves
    spread = triangles.future * (reserves / np.maximum(triangles.future.sum(axis=2), 1))[..., None]
    return fit_of(triangles, spread[:, None, *future_cells(triangles)].repeat(4, axis=1))


def flagged(fit):
    return fit.remarks.query("severity == 'attention'").set_index("kind")


def altered(paid=None, label="a", **extras):
    paid = STEADY.incremental if paid is None else paid
    extras = {"premium": STEADY.premium, "valuation": STEADY.valuation} | extras
    return from_cells([label], STEADY.periods, paid, cumulative=False, **extras)


def mack(triangles, **options):
    return slr.fit(triangles, slr.Mack(**options), draws=10, chains=1)


def test_the_yardsticks_are_the_chain_ladder_and_cape_cod():
    yardsticks, cape_cod = Yardsticks(STEADY), slr.fit(STEADY, slr.CapeCod(), draws=10, chains=1)
    np.testing.assert_allclose(yardsticks.chain_ladder[0], mack(STEADY).summary("origin")["mean"], atol=1e-6)
    np.testing.assert_allclose(yardsticks.expected_losses[0], cape_cod.summary("origin")["mean"], rtol=1e-4, atol=0.01)


def test_a_cells_leverage_is_the_slope_of_the_chain_ladder():
    yardsticks, step = Yardsticks(STEADY), 1e-3
    for cell in np.argwhere(STEADY.known_incremental):
        less = np.zeros(STEADY.future.shape)
        less[*cell] = step
        slope = (yardsticks.chain_ladder.sum() - yardsticks.chain_ladder_without(less)[0]) / step
        assert outliers._leverage(yardsticks)[*cell] == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_the_median_passes_over_what_is_unknown():
    values = np.array([[3, np.nan, 1, 8], [np.nan, 2, 4, np.nan], [np.nan, np.nan, 5, np.nan], [np.nan] * 4])
    np.testing.assert_array_equal(median_of_known(values, axis=1, least=2), [3, 3, np.nan, np.nan])


def test_regular_books_are_seldom_flagged():
    """A warning is worth reading only if a sound book does not get it: one in fifty is the most that is allowed."""
    generator, count = np.random.default_rng(0), 500
    means = STEADY.premium[0, :, None] * 0.7 * np.diff(1 - 0.6 ** np.arange(11))
    paid = 40 * generator.gamma(means / 40, size=(count, 10, 10))
    labels = list(map(str, range(count)))
    triangles = from_cells(labels, STEADY.periods, paid, cumulative=False, premium=STEADY.premium, valuation=12 * 2024)
    assert flagged(with_reserves(triangles)).triangle.nunique() <= count / 50


def test_attention_on_the_panel_stays_within_a_quarter():
    assert (mack(slr.datasets.naic("panel", valuation=2007)).summary().attention != "").mean() <= 0.25


@pytest.mark.parametrize(
    ("name", "kind", "named"),
    [
        ("large_claim", "driving_cell", "one cell, 2022:2, drives the reserve: 72,390 was paid"),
        ("commuted", "driving_diagonal", "one diagonal, to 2023-12, drives"),
        ("newest_empty", "no_ultimate", "origin 2023 has premium of 13,125 but an ultimate of only 0"),
        ("premium_in_cents", "premium_units", "losses are 0.0071 times the premium"),
    ],
)
def test_an_odd_book_is_named_in_the_summary_and_the_report(name, kind, named, tmp_path):
    fit = with_reserves(book(name))
    assert named in flagged(fit).text[kind]
    assert named in fit.summary().attention[0]
    assert named in words(fit, tmp_path, "attention")
    assert flagged(with_reserves(STEADY)).empty


@pytest.mark.parametrize(("origin", "development"), [(9, 0), (4, 3), (1, 7), (0, 9)])
def test_a_huge_payment_is_named_wherever_it_falls(origin, development):
    paid = STEADY.incremental.copy()
    paid[0, origin, development] += 30_000
    for premium in (STEADY.premium, None):
        found = flagged(with_reserves(altered(paid, premium=premium)))
        assert found.cells["driving_cell"] == f"{2014 + origin}:{development + 1}"


def test_a_cell_that_the_model_did_not_follow_does_not_drive_its_reserve():
    assert "driving_cell" not in flagged(with_reserves(book("large_claim"), Yardsticks(STEADY).chain_ladder)).index


@pytest.mark.parametrize(("times", "side"), [(0.5, "below"), (0.8, None), (1.4, None), (2, "above")])
def test_a_reserve_far_from_both_yardsticks(times, side):
    found = flagged(with_reserves(altered(), times * Yardsticks(STEADY).chain_ladder)).text
    assert (f"far {side} both the chain ladder's 10,502" in found.get("far_from_yardsticks", "")) == bool(side)
    assert found.empty == (side is None)


@pytest.mark.parametrize(
    ("times", "kind"), [(0.28, "loss_ratio_apart"), (0.1, "loss_ratio_implausible"), (5, "loss_ratio_apart")]
)
def test_an_origin_out_of_line_with_its_premium(times, kind):
    premium = STEADY.premium * np.where(np.arange(10) == 9, times, 1)
    fit = with_reserves(altered(premium=premium))
    assert flagged(fit).origins[kind] == "2023"
    assert (fit.summary("origin").attention != "").tolist() == [False] * 9 + [True]


def test_a_bad_year_that_is_paid_puts_nothing_in_doubt():
    premium = STEADY.premium * np.where(np.arange(10) == 1, 0.1, 1)
    assert flagged(with_reserves(altered(premium=premium))).empty


@pytest.mark.parametrize("times", [1e-3, 100, 1e3])
@pytest.mark.parametrize("field", ["premium", "reported"])
def test_other_units_are_noticed(field, times):
    assert f"{field}_units" in flagged(with_reserves(altered(**{field: times * getattr(STEADY, field)}))).index


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (slr.Mack(tail=105), "tail_slip"),
        (slr.Mack(tail=1.5), "tail_slip"),
        (slr.Mack(tail=0.05), "tail_slip"),
        (slr.Mack(by_triangle={"base": {"tail": 5}}), "tail_slip"),
        (slr.Mack(factors={1: 185}), "factor_slip"),
        (slr.Mack(factors={8: 0.01}), "factor_slip"),
        (slr.Mack(factors={8: 1.1}), "factor_slip"),
        (slr.BornhuetterFerguson(loss_ratio=7), "loss_ratio_slip"),
        (slr.BornhuetterFerguson(loss_ratio={2023: 0.07}), "loss_ratio_slip"),
        (slr.Blend({"a": slr.Mack(), "b": slr.Mack(tail=105)}), "tail_slip"),
        (slr.Mack(tail=1.05, factors={1: 1.85}), None),
        (slr.BornhuetterFerguson(loss_ratio=0.7), None),
    ],
    ids=str,
)
def test_a_slip_of_scale_in_what_was_given(model, kind):
    found = flagged(slr.fit(STEADY, model, draws=10, chains=1)).index
    assert kind in found if kind else found.empty


def test_a_dirichlet_prior_is_checked_for_slips_too():
    assert slr.Dirichlet(loss_ratio=7).given_figures(STEADY).loss_ratios.tolist() == [[7]]
    assert slr.Dirichlet(factors=[185] * 12).given_figures(STEADY).factors.tolist() == [[185] * 9]


def test_a_large_tail_stands_while_payments_still_grow():
    assert "tail_slip" not in flagged(mack(STEADY.at(2017), tail=1.5)).index


def test_slips_in_a_basis_or_a_margin(tmp_path):
    fit = with_reserves(STEADY)
    assert "tail factor of 105 looks like a slip" in slr.risk.margins(fit, basis=Basis(tail=105)).note[0]
    assert "slip" not in slr.risk.margins(fit, basis=Basis(tail=1.05)).note[0]
    assert slr.risk.margins(fit, [0.05, 0.75], by="total").note.str.contains("below the median").tolist() == [
        True,
        False,
    ]
    for rates, slipped in (({"discount": 0.3}, True), ({"inflation": 0.5}, True), ({"discount": 0.05}, False)):
        assert ("a year looks like a slip" in slr.risk.margins(fit, basis=Basis(**rates)).note[0]) == slipped
    assert "looks like a share" in slr.risk.confidence(fit, margin=0.05).note[0]
    assert "The margin looks like a slip" in words(fit, tmp_path, "attention", margin=0.05)


def test_losses_yet_to_occur_are_named_at_their_origin():
    quarterly = book("motor_2025Q2")
    found = flagged(with_reserves(quarterly))
    assert found.text["yet_to_occur"].startswith("origin 2025 is only 50% over")
    assert found.at_stake["yet_to_occur"] == pytest.approx(
        (quarterly.latest + Yardsticks(quarterly).chain_ladder)[0, -1] / 2
    )
    assert "yet_to_occur" not in flagged(with_reserves(quarterly.at(2024))).index


def test_a_total_of_one_book_twice_needs_attention(tmp_path):
    restated = STEADY.incremental.copy()
    restated[0, 3, 2] += 5
    fit = with_reserves(combined([altered(), altered(1.1 * STEADY.incremental, "b"), altered(restated, "c")]))
    assert (
        fit.summary("total").attention[0].startswith("a and c have the same payments, so the total adds one book twice")
    )
    assert "One book is counted twice" in words(fit, tmp_path, "attention")
    assert "one book twice" in slr.risk.margins(fit, by="total").note[0]
    assert flagged(with_reserves(fit.triangles.select(["a", "b"]))).empty


def test_a_total_of_different_valuations_needs_attention():
    fit = with_reserves(combined([altered(), altered(label="b").at(2022)]))
    assert set(flagged(fit).index) == {"counted_twice", "valuations_differ"}
    assert "valued at different dates, from 2022-12 to 2023-12" in fit.summary("total").attention[0]


def test_attention_is_sorted_by_the_money_at_stake(tmp_path):
    small, large = replace(book("commuted"), labels=("small",)), replace(book("large_claim"), labels=("large",))
    fit = with_reserves(combined([small, large]))
    kinds = [kind for kind in flagged(fit).index if kind.startswith("driving")]
    assert kinds == ["driving_cell", "driving_diagonal"]
    assert "2 needing attention: large, small" in fit.summary("total").attention[0]
    assert "The note of the largest, large: one cell" in words(fit, tmp_path, "attention")


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (4, 1), (2, 2), (3, 3)])
def test_the_smallest_triangles_are_checked_without_a_fault(shape):
    periods = replace(STEADY.periods, origin_starts=STEADY.periods.origin_starts[: shape[0]], developments=shape[1])
    valuation = periods.cell_ends[-1, 0] if shape[0] > 1 else periods.cell_ends.max()
    triangles = from_cells(["a"], periods, np.ones((1, *shape)), cumulative=False, valuation=valuation, premium=5)
    assert flagged(with_reserves(triangles)).empty


def test_a_huge_first_payment_is_not_blamed_on_the_next():
    paid = STEADY.incremental.copy()
    paid[0, 8, 0] *= 10
    assert flagged(with_reserves(altered(paid, premium=None))).cells["driving_cell"] == "2022:1"


def test_a_huge_diagonal_is_not_blamed_on_its_largest_cell():
    paid = STEADY.incremental * np.where(STEADY.periods.cell_ends == STEADY.valuation[0], 10, 1)
    found = flagged(with_reserves(altered(paid))).index
    assert "driving_diagonal" in found and "driving_cell" not in found


@pytest.mark.parametrize(("origin", "development"), [(0, 8), (3, 2), (7, 1)])
def test_a_slip_in_one_cumulative_is_named_where_it_is(origin, development):
    paid = STEADY.cumulative.copy()
    paid[0, origin, development] *= 10
    found = flagged(with_reserves(altered(np.diff(paid, prepend=0))))
    assert found.cells["driving_cell"] == f"{2014 + origin}:{development + 1}"


def test_steady_growth_is_no_outlier():
    paid = STEADY.incremental * 2.0 ** np.arange(10)[:, None]
    assert flagged(with_reserves(altered(paid, premium=None))).empty


def test_a_reported_cell_drives_only_a_reserve_that_rests_on_it():
    reported = STEADY.reported.copy()
    reported[0, 0, 9] *= 3
    triangles = altered(reported=reported)
    found = flagged(mack(triangles, measure="reported"))
    assert found.cells["driving_cell"] == "2014:10" and "was reported" in found.text["driving_cell"]
    assert "mostly_tail" in found.index and "far_from_yardsticks" not in found.index
    assert "driving_cell" not in flagged(mack(triangles)).index


def test_other_units_in_some_origins_are_laid_to_those():
    newest = np.where(np.arange(10) < 8, 1, 1e-3)
    model = slr.BornhuetterFerguson(loss_ratio=0.7)
    found = flagged(slr.fit(altered(premium=STEADY.premium * newest), model, draws=10, chains=1))
    assert found.origins.to_dict() == {"loss_ratio_implausible": "2023"}
    found = flagged(with_reserves(altered(reported=STEADY.reported * newest[:, None])))
    assert found.origins["reported_units"] == "2022 2023"


def test_a_rounded_copy_is_one_book_twice_in_a_sum_too():
    precise = STEADY.incremental * 100.004
    both = combined([altered(precise), altered(np.diff(precise.cumsum(axis=2).round(), prepend=0), "b")])
    assert "counted_twice" in flagged(with_reserves(both)).index
    assert "a and b have the same payments" in both.total().notes[0]
