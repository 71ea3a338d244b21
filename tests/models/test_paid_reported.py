"""paid-reported and auto. The quick tests share one compiled program, for a small pool with case reserves."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import slr_jax as slr
from benchmarks.common.claims import Book, simulate
from slr_jax.data.triangles.arrays import take, without_outcomes
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.paid_reported.adequacy import restated
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.forecasting import prepared
from slr_jax.models.paid_reported.pools import has_case_reserves, pools
from slr_jax.report.charts import diagnostics
from slr_jax.results.case_reserves import latest_case_reserves
from slr_jax.results.remarks import attention_of

SHORT = {"chains": 4, "draws": 150, "warmup": 100}
STEADY = np.outer(np.ones(10), 100 * 0.6 ** np.arange(10))
GRID = Periods.annual(2001, 10, 10)


def alone(paid, label="a", **others):
    return from_cells([label], GRID, np.asarray(paid)[None], cumulative=False, valuation=12 * 2011, **others)


def means(fit):
    return fit.summary()["mean"].to_numpy()


def arrays(triangles, pool="line"):
    return [prepared([members], CONSTANTS)[0][0].design for members in pools(triangles, pool, True, None)]


@pytest.fixture(scope="module")
def line():
    panel = slr.datasets.naic("panel")
    return take(panel, np.flatnonzero(np.array(panel.lines) == "ppauto")[:12])


@pytest.fixture(scope="module")
def line_fit(line):
    return slr.fit(line, slr.Auto(), **SHORT)


def test_a_pool_foretells_its_outcomes(line, line_fit):
    table = line_fit.summary(outcomes=True)
    assert table.actual.between(table.q5, table.q95).sum() >= 9
    assert np.abs(table["mean"] - table.actual).sum() < 0.15 * table.actual.sum()


def test_companies_of_a_pool_move_together(line_fit):
    totals = line_fit.reserve.sum("origin").values.reshape(-1, 12)
    assert np.corrcoef(totals.T)[np.triu_indices(12, 1)].mean() > 0.02


def test_higher_case_reserves_raise_the_reserve(line, line_fit):
    reported = line.reported.copy()
    reported[0, 9, 0] += 0.3 * means(line_fit)[0]
    assert means(slr.fit(replace(line, reported=reported), slr.Auto(), **SHORT))[0] > 1.1 * means(line_fit)[0]


@pytest.mark.parametrize(("origin", "factor"), [(9, 2.5), (9, 0.4), (8, 0.01), (9, 1000)])
def test_one_wrong_premium_moves_little(line, line_fit, origin, factor):
    premium = line.premium.copy()
    premium[:, origin] *= np.where(np.arange(12) == 0, factor, 1)
    moved = means(slr.fit(replace(line, premium=premium), slr.Auto(), **SHORT))
    np.testing.assert_allclose(moved, means(line_fit), rtol=0.08)


def test_fitted_moments_standardise_the_payments(line, line_fit):
    forecast = line_fit._forecast
    residuals = (line.incremental - forecast.fitted_mean) / np.sqrt(forecast.fitted_variance)
    assert np.isfinite(residuals).sum() == 12 * 45
    assert abs(np.nanmean(residuals)) < 0.2
    assert 0.5 < np.nanstd(residuals) < 1.3


def test_residuals_are_standard_normal(line_fit):
    """Of 540 standard normals, the sd and the share beyond 1 have standard errors of 0.03 and 0.02."""
    residuals = line_fit._forecast.residuals[~np.isnan(line_fit._forecast.fitted_mean)]
    assert residuals.std() == pytest.approx(1, abs=0.15)
    assert (np.abs(residuals) > 1).mean() == pytest.approx(0.32, abs=0.08)


def test_the_report_draws_those_residuals(line_fit):
    own = line_fit._forecast.residuals[0]
    dots = diagnostics.residuals(line_fit, 0)[0].marks[1]
    np.testing.assert_array_equal(dots.y, own[~np.isnan(own)])


def test_a_tail_pays_the_open_case_reserves(line, line_fit):
    with_tail = slr.fit(line, slr.Auto(tail=True), **SHORT)
    np.testing.assert_array_equal(with_tail.future, line_fit.future)
    oldest, case = with_tail.reserve.isel(origin=0), (line.reported - line.cumulative)[:, 0, -1]
    assert oldest.mean(("chain", "draw")).sum() == pytest.approx(case.sum(), rel=0.5)
    assert (oldest.std(("chain", "draw"))[case > 0] > 0).all()
    assert not with_tail.summary().note.str.contains("tail=true").any()


def test_open_case_reserves_that_are_left_out_are_named(line, line_fit):
    reported = line.reported.copy()
    reported[:2, 0, -1] = line.cumulative[:2, 0, -1] + [0.5 * means(line_fit)[0], 0]
    table = slr.fit(replace(line, reported=reported), slr.Auto(), **SHORT).summary()
    assert "set tail=true" in table.attention[0]
    assert "tail=true" not in table.note[1]


def test_the_one_year_view_learns_from_case_reserves(line_fit):
    blind = replace(line_fit, _forecast=replace(line_fit._forecast, next_case=None))
    seeing, paid_only = (slr.risk.one_year(fit).emerged[:12] for fit in (line_fit, blind))
    assert (seeing > paid_only).mean() > 0.75


def steady_book(case_factor, paid_factor):
    """The factors build up over the last three diagonals."""
    ramp = (np.add.outer(np.arange(10), np.arange(10)) - 6).clip(0, 3) / 3
    paid = STEADY * paid_factor**ramp
    case = 1.5 * STEADY * case_factor**ramp
    return alone(paid, reported=(paid.cumsum(axis=1) + case)[None])


@pytest.mark.parametrize(("case_factor", "kept", "warned"), [(1.0, 1.0, False), (1.4, 1.4**0.05, True)])
def test_a_rise_in_case_reserves_alone_is_mostly_taken_out(case_factor, kept, warned):
    book, plain = steady_book(case_factor, 1), steady_book(1, 1)
    after, remarks = restated(book, np.zeros((1, 10)), CONSTANTS.adequacy)
    np.testing.assert_allclose(latest_case_reserves(after), kept * latest_case_reserves(plain))
    assert attention_of(remarks[0]).startswith("case reserves have risen 40 %") == warned


def test_a_rise_that_is_taken_out_is_named_even_where_the_level_was_erratic():
    book = steady_book(1.2, 1)
    diagonal = np.add.outer(np.arange(10), np.arange(10))
    swings = np.where(diagonal < 7, 1 + 0.4 * (-1) ** diagonal, 1)
    book = replace(book, reported=book.cumulative + swings * (book.reported - book.cumulative))
    after, remarks = restated(book, np.zeros((1, 10)), CONSTANTS.adequacy)
    assert latest_case_reserves(after).sum() < 0.95 * latest_case_reserves(book).sum()
    assert attention_of(remarks[0]).startswith("case reserves have risen")


@pytest.mark.parametrize(("is_paid", "kept"), [(False, 0.5**0.05), (True, 0.5)])
def test_a_sudden_fall_in_case_reserves_is_taken_out_unless_it_was_paid(is_paid, kept):
    plain, last = steady_book(1, 1), np.add.outer(np.arange(10), np.arange(10)) == 9
    fall = last * 0.75 * STEADY
    paid = STEADY + is_paid * fall
    book = alone(paid, reported=(paid.cumsum(axis=1) + 1.5 * STEADY - fall)[None])
    after, remarks = restated(book, np.zeros((1, 10)), CONSTANTS.adequacy)
    np.testing.assert_allclose(latest_case_reserves(after), kept * latest_case_reserves(plain))
    assert attention_of(remarks[0]).startswith("case reserves fell 50 %") != is_paid


def book(name):
    return slr.read(Path(__file__).parents[1] / f"books/{name}.csv", cumulative=True)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["large_claim", "commuted"])
def test_one_huge_payment_or_diagonal_gives_no_more_than_mack_and_needs_attention(name):
    ours, macks = (slr.fit(book(name), model).summary().iloc[0] for model in ("auto", "mack"))
    assert (ours.status, ours["mean"] <= macks["mean"]) == ("ok", True)
    assert "drives the reserve" in ours.attention


@pytest.mark.validate
def test_halved_case_reserves_or_an_empty_newest_year_leave_most_of_the_reserve():
    steady = book("steady")
    last = steady.periods.cell_ends == steady.valuation[0]
    halved = replace(steady, reported=np.where(last, (steady.reported + steady.cumulative) / 2, steady.reported))
    before, after, empty = (slr.fit(each) for each in (steady, halved, book("newest_empty")))
    assert means(after) > 0.75 * means(before)
    assert "case reserves fell" in after.summary().attention[0]
    newest, usual = (fit.summary("origin").iloc[-1] for fit in (empty, before))
    assert newest["mean"] > 0.4 * (usual.latest + usual["mean"])
    assert "projected from its expected losses" in newest.attention


def test_the_state_of_an_empty_origin_is_that_expected_unless_empty_first_years_are_usual():
    late, often = STEADY.copy(), STEADY.copy()
    late[9] = often[9] = often[3, 0] = 0
    late, often = (
        prepared(pools(alone(paid, premium=400.0), "line", True, None), CONSTANTS)[0][0].past for paid in (late, often)
    )
    assert late.stock[0, 9, 0] / late.exposure[0, 9] == pytest.approx(
        late.stock[0, :9, 0].sum() / late.exposure[0, :9].sum()
    )
    assert often.stock[0, 9, 0] == 0


def test_zero_rows_before_a_book_began_leave_its_regression_alone_and_its_payments_decay():
    paid = STEADY * np.random.default_rng(0).uniform(0.8, 1.2, (10, 10)) * (np.arange(10) > 6)[:, None]
    young = from_cells(["a"], Periods.annual(2008, 3, 3), paid[None, 7:, :3], cumulative=False, valuation=12 * 2011)
    (padded,), (plain,) = arrays(alone(paid)), arrays(young)
    seen = padded.companies.regression.inverse_spread[0, :, 0] > 0
    for ours, theirs in zip(padded.companies.regression, plain.companies.regression, strict=True):
        np.testing.assert_allclose(ours[..., seen, :], theirs, rtol=1e-4)
    np.testing.assert_allclose(padded.pool.ratios[:2], plain.pool.ratios, rtol=1e-4)
    of_paid_to_date = padded.pool.ratios[2:, 0, 0]
    assert (of_paid_to_date[1:] < 0.7 * of_paid_to_date[:-1]).all()


def test_one_huge_payment_counts_for_little_as_a_predictor():
    def recent(size):
        return arrays(alone(STEADY + size * np.outer(np.eye(10)[8], np.eye(10)[1])))[0].companies.outlook.recent

    np.testing.assert_allclose(recent(1e4), recent(1e6), rtol=1e-6)


def test_one_large_claim_is_no_change_in_adequacy():
    book = steady_book(1, 1)
    book.reported[0, 7, 2] += 500
    after, remarks = restated(book, np.zeros((1, 10)), CONSTANTS.adequacy)
    np.testing.assert_allclose(after.reported, book.reported)
    assert not attention_of(remarks[0])


@pytest.mark.validate
def test_stronger_case_reserves_move_the_reserve_little_unless_payments_confirm_them():
    plain, stronger, worse = (
        means(slr.fit(steady_book(*factors), slr.Auto(), **SHORT))[0] for factors in ((1, 1), (1.4, 1), (1.4, 1.4))
    )
    assert stronger < 1.15 * plain
    assert worse > 1.25 * plain


@pytest.mark.validate
def test_a_triangle_without_noise_earns_a_narrow_interval():
    row = slr.fit(alone(STEADY), slr.Auto(), **SHORT).summary().iloc[0]
    assert row.sd < 0.02 * row["mean"]


@pytest.mark.validate
def test_a_triangle_smaller_than_naics_can_borrow():
    small = from_cells(["own"], Periods.annual(1992, 6, 6), STEADY[None, :6, :6], cumulative=False, valuation=12 * 1998)
    row = slr.fit(small, slr.Auto(borrow="wkcomp"), **SHORT).summary(outcomes=True).iloc[0]
    assert row["mean"] == pytest.approx(row.actual, rel=0.25)


def test_auto_says_what_it_chose(line_fit):
    assert "paid-reported on payments, case reserves, premium and 11 peers" in line_fit.summary().note[0].split("; ")
    assert not line_fit.summary().attention.str.contains("paid-reported on").any()
    assert line_fit.tables["choice"].pool.unique().tolist() == ["line ppauto at 1997-12"]
    assert line_fit.posterior.noise.dims == ("chain", "draw", "triangle", "equation")


@pytest.mark.validate
def test_a_lone_triangle_with_payments_alone_is_near_the_chain_ladder():
    from tests.published_triangles import incremental

    row = slr.fit(alone(incremental("genins")), slr.Auto(), **SHORT).summary().iloc[0]
    assert row.q50 == pytest.approx(18_680_856, rel=0.15)
    assert row.note.endswith("paid-reported on payments (no case reserves, premium or peers)")


@pytest.mark.validate
@pytest.mark.parametrize("growth", [0.7, 1.0, 1.4])
def test_steady_growth_needs_no_premium(growth):
    triangles = alone(np.outer(growth ** np.arange(10), 100 * 0.6 ** np.arange(10)))
    assert means(slr.fit(triangles, slr.PaidReported(), **SHORT))[0] == pytest.approx(
        np.nansum(triangles.outcomes), rel=0.04
    )


@pytest.mark.validate
def test_zeros_and_negatives_are_data():
    recoveries, sparse = STEADY * np.where(np.arange(10) > 0, -0.3, 1), np.zeros((10, 10))
    sparse[[2, 7], [1, 0]] = 5
    fit = slr.fit(combined([alone(recoveries, "recoveries"), alone(sparse, "sparse")]), slr.PaidReported(), **SHORT)
    assert means(fit)[0] == pytest.approx(np.nansum(fit.triangles.outcomes[0]), rel=0.1)
    assert abs(means(fit)[1]) < 10


def test_a_gap_is_bridged_for_the_state():
    gap = STEADY.copy()
    gap[4, 5] = np.nan
    (filled,), (true,) = arrays(alone(gap)), arrays(alone(STEADY))
    np.testing.assert_allclose(filled.companies.outlook.stock, true.companies.outlook.stock, rtol=1e-3)


def test_an_erratic_first_period_leaves_the_exposure_alone():
    late = STEADY.copy()
    late[:, 0] = [0, 0, 9, 0, 0, 0, 1, 0, 0, 1]
    np.testing.assert_allclose(arrays(alone(late))[0].companies.outlook.exposure, 1, rtol=0.1)


def test_a_triangle_that_never_developed_is_unsupported():
    paid = np.zeros((10, 10))
    paid[9, 0] = 7
    row = slr.fit(alone(paid), slr.Auto(), **SHORT).summary().iloc[0]
    assert (row.status, "two successive valuations" in row.note) == ("unsupported", True)


def test_each_company_may_have_its_own_currency(line):
    rates = 10.0 ** np.arange(-4, 8)
    amounts = {name: getattr(line, name) * rates[:, None, None] for name in ("cumulative", "incremental", "reported")}
    converted = replace(line, premium=line.premium * rates[:, None], **amounts)
    for own, other in zip(*(jax.tree.leaves(arrays(each)) for each in (line, converted)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-9)


def test_every_naic_triangle_with_losses_gives_finite_arrays():
    every = without_outcomes(slr.datasets.naic())
    paying = take(every, np.flatnonzero(np.nan_to_num(every.cumulative).any(axis=(1, 2))))
    assert sum(members.wanted for members in pools(paying, "line", True, None)) == 728
    for (regression, outlook, claim_size), *others in arrays(paying):
        bounded = outlook._replace(cap=1 / outlook.cap[outlook.exposure > 0], recoverable=1 / (1 + outlook.recoverable))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((regression, bounded, claim_size, others)))


def test_pools_share_a_line_and_a_valuation(line):
    def sizes(triangles, pool="line"):
        return sorted((each.wanted, len(each.triangles), each.reported) for each in pools(triangles, pool, True, None))

    unnamed = replace(line, lines=("",) * 12)
    assert sizes(line) == sizes(unnamed, "all") == [(12, 12, True)]
    assert sizes(unnamed) == sizes(line, "none") == [(1, 1, True)] * 12
    assert sizes(combined([take(line, [0, 1]).at(1995), take(line, [2, 3, 4])])) == [(2, 2, True), (3, 3, True)]
    reported = line.reported.copy()
    reported[0] = np.nan
    assert sizes(replace(line, reported=reported)) == [(1, 12, False), (11, 11, True)]


def test_case_reserves_must_be_current(line):
    reported = line.reported.copy()
    reported[0, 9, 0] = reported[1, 3, 2] = np.nan
    reported[2] = line.cumulative[2]
    assert has_case_reserves(replace(line, reported=reported))[:4].tolist() == [False, True, False, True]


@pytest.mark.parametrize(("first_year", "lent_at"), [(1985, 1994), (2015, 2007)])
def test_borrowed_companies_are_as_known_at_the_valuation(first_year, lent_at):
    own = from_cells(
        ["own"], Periods.annual(first_year, 10, 10), STEADY[None], cumulative=False, valuation=12 * (first_year + 10)
    )
    (members,) = pools(own, "line", True, "wkcomp")
    assert (members.wanted, members.triangles.labels[0], set(members.triangles.lines[1:])) == (1, "own", {"wkcomp"})
    assert set(members.triangles.valuation[1:]) == {12 * (lent_at + 1)}
    assert np.isnan(members.triangles.outcomes[1:]).all()


@pytest.mark.parametrize(
    ("periods", "cause"),
    [(Periods.annual(1, 10, 10), "calendar years"), (replace(GRID, development_months=3, first_age=3), "--grain")],
)
def test_borrowing_needs_calendar_years(periods, cause):
    triangles = from_cells(["own"], periods, STEADY[None], cumulative=False)
    with pytest.raises(slr.InputError, match=cause):
        slr.fit(triangles, slr.Auto(borrow="ppauto"))


def quarterly_book(seed):
    """Claims are reported over the quarters, and each is paid a random time later, near its case reserve."""
    rng, paid, reported = np.random.default_rng(seed), np.zeros((24, 60)), np.zeros((24, 60))
    for origin in range(24):
        count = rng.poisson(300)
        amount, told = rng.lognormal(0, 1, count), rng.gamma(1.5, 1.5, count).astype(int)
        settled, estimate = told + rng.gamma(2, 2.5, count).astype(int), amount * rng.lognormal(-0.2, 0.4, count)
        np.add.at(paid[origin], settled.clip(0, 59), amount)
        np.add.at(reported[origin], told, estimate)
        np.add.at(reported[origin], settled.clip(0, 59), amount - estimate)
    return paid[:, :24], reported[:, :24].cumsum(axis=1)


@pytest.mark.validate
def test_quarterly_books_are_covered_and_nearly_unbiased():
    paid, reported = map(np.stack, zip(*map(quarterly_book, range(12)), strict=True))
    periods = Periods(tuple(12 * 2010 + 3 * np.arange(24)), 24, 3, 3, 3)
    books = from_cells(list("abcdefghijkl"), periods, paid, cumulative=False, valuation=12 * 2016, reported=reported)
    table = slr.fit(books, slr.Auto(), chains=1, draws=300, warmup=150).summary(outcomes=True)
    assert table.actual.between(table.q5, table.q95).sum() >= 10
    assert table["mean"].sum() == pytest.approx(table.actual.sum(), rel=0.08)
    assert (table.sd / table["mean"]).mean() < 0.2


@pytest.mark.validate
@pytest.mark.sampler
def test_padding_a_small_triangle_to_a_larger_ones_shape_leaves_its_forecast_alone():
    """With an ESS of 4,000 in each run, the quantiles' difference has a standard error of at most 0.05 sd."""
    large = slr.datasets.naic("ppauto", [1767])
    small, model = slr.datasets.naic("ppauto", [2003]).at(1992), slr.PaidReported(pool="none")
    alone, padded = (slr.fit(own, model, draws=10_000).summary().iloc[0] for own in (small, combined([small, large])))
    assert min(alone["ess"], padded["ess"]) > 4000
    for name in ("mean", "q50", "q75", "q95"):
        assert abs(alone[name] - padded[name]) < 0.2 * alone["sd"]


def test_a_case_reserve_changes_slowly_by_month_where_the_line_has_run_off():
    book = simulate([Book(months=1, origins=60, years_to_settle=0.25)], seed=0)
    assert not np.nan_to_num(book.reported - book.cumulative)[..., 40:].round(6).any()
    of_stock = arrays(without_outcomes(book))[0].pool.ratios[50:, 0]
    assert of_stock.max() < 0.1


@pytest.mark.validate
def test_a_long_monthly_book_that_runs_off_keeps_its_paths_in_bounds():
    books = simulate([Book(months=1, origins=120, claims=1_000)] * 8, seed=0)
    summary = slr.fit(books, slr.PaidReported(pool="none"), chains=1, draws=100, warmup=100).summary(outcomes=True)
    # The outcomes themselves vary by about a tenth.
    assert (summary["mean"] / summary.actual).between(0.5, 1.5).all()
    assert (summary.sd < summary.actual).all()


@pytest.mark.validate
def test_a_huge_recent_claim_does_not_compound_as_a_calendar_effect():
    """In these books λ + b takes up one claim. A steady book's sd is well under its whole reserve."""
    books = simulate([Book(claims=claims) for claims in (40, 160, 640) * 191], seed=0)
    summary = slr.fit(take(books, [410, 290, 572]), slr.Auto(pool="none"), **SHORT).summary(outcomes=True)
    assert (summary.sd < summary.actual).all()
