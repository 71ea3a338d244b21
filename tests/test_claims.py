"""The claim-level simulator does what its settings say."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.common.claims import LOSS_RATIO, Book, simulate

LARGE = Book(months=12, origins=8, claims=10_000, severity_cv=0.5, years_to_settle=0.7)
"""It runs off within its square, and an origin's losses have a coefficient of variation of 1.1 %."""


def increments(triangles):
    return np.where(triangles.future, triangles.outcomes, triangles.incremental)


def case_reserves(triangles):
    return triangles.reported - triangles.cumulative


@pytest.mark.parametrize(("months", "grain"), [(1, "month"), (3, "quarter"), (6, "half-year"), (12, "year")])
def test_it_gives_a_triangle_and_the_rest_of_its_square(months, grain):
    triangles = simulate([Book(months=months, origins=7)] * 2, premium=True)
    assert (triangles.periods.grain, triangles.future.sum(), triangles.lines) == (grain, 2 * 21, ("", ""))
    assert (increments(triangles) >= 0).all()
    assert (case_reserves(triangles)[~triangles.future] > -1e-6).all()
    assert np.isnan(triangles.reported[triangles.future]).all()
    assert (triangles.premium > 0).all()


def test_the_seed_and_the_place_decide_a_book():
    two = simulate([Book()] * 2)
    bare = simulate([Book()], reported=False)
    np.testing.assert_array_equal(increments(bare)[0], increments(two)[0])
    assert np.isnan(bare.reported).all()
    assert np.isnan(bare.premium).all()
    assert not np.array_equal(*increments(two))
    assert not np.array_equal(increments(simulate([Book()], seed=1)), increments(bare))


@pytest.mark.parametrize("months", [1, 3])
def test_a_finer_grain_sums_to_the_yearly_book(months):
    book = Book(months=12, origins=4, growth=0.1, inflation=0.05, adequacy_change=0.3)
    yearly = simulate([book], premium=True)
    summed = simulate([replace(book, months=months, origins=48 // months)], premium=True).coarsen("year")
    for field in ("cumulative", "reported", "outcomes", "premium"):
        np.testing.assert_allclose(getattr(summed, field), getattr(yearly, field), atol=1e-6)


@pytest.mark.parametrize(("growth", "inflation"), [(0, 0), (0.1, 0), (0, 0.1)])
def test_losses_follow_the_claims_their_growth_and_inflation(growth, inflation):
    triangles = simulate([replace(LARGE, growth=growth, inflation=inflation)], premium=True)
    losses, years = increments(triangles)[0].sum(axis=1), np.arange(8) + 0.5
    # A payment falls on average after the report and some three quarters of the time to settle.
    waiting = (1 + inflation) ** (LARGE.years_to_report + 0.75 * LARGE.years_to_settle)
    expected = LARGE.claims * LARGE.severity * ((1 + growth) * (1 + inflation)) ** years
    np.testing.assert_allclose(losses, expected * waiting, rtol=0.04)
    np.testing.assert_allclose(LOSS_RATIO * triangles.premium[0], expected, rtol=1e-3)


def test_case_reserves_hold_their_share_of_what_reported_claims_will_pay():
    triangles = simulate([replace(LARGE, years_to_report=0, adequacy=0.6)])
    unpaid = increments(triangles)[:, :, 1:].sum()
    assert case_reserves(triangles)[:, :, 0].sum() / unpaid == pytest.approx(0.6, rel=0.02)


def test_a_change_in_adequacy_raises_the_last_case_reserves_and_no_payment():
    steady, changed = (simulate([replace(LARGE, adequacy_change=rise, years_of_change=2)]) for rise in (0, 0.4))
    np.testing.assert_array_equal(increments(changed), increments(steady))
    ratios = case_reserves(changed)[0, :, 0] / case_reserves(steady)[0, :, 0]
    np.testing.assert_allclose(ratios, [1] * 6 + [1.2, 1.4])


def test_partial_payments_bring_money_forward_and_severity_makes_it_lumpy():
    whole, partly = (simulate([replace(LARGE, partial_payments=count)]).incremental[0, :, 0] for count in (0, 5))
    assert (partly > whole).all()
    even, lumpy = (increments(simulate([Book(severity_cv=cv)]))[0].sum(axis=1).std() for cv in (0, 3))
    assert lumpy > 1.5 * even


def test_a_book_with_no_claims_is_all_zeros():
    triangles = simulate([Book(claims=0)])
    assert not increments(triangles).any()
    assert not np.nan_to_num(triangles.reported).any()
