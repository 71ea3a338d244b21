from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from benchmarks.papers.dirichlet import (
    CONSTRAINED_BAYES,
    CONSTRAINED_MLE,
    FACTOR_ERRORS,
    FREE_MLE,
    SLIDES,
    exact_intervals,
    intervals,
    last_origins,
)
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.run import Run
from slr_jax.models.dirichlet import expectations
from slr_jax.models.dirichlet.cells import grouped, origin_blocks
from slr_jax.models.dirichlet.inference import mean_weights
from slr_jax.models.registry import build_model

PAID, PREMIUM = SLIDES.incremental[0], SLIDES.premium[0]
nan = np.nan


def one(paid, premium=PREMIUM, **options):
    periods = Periods.annual(2007 - len(paid), *np.shape(paid))
    return from_cells(["one"], periods, [paid], cumulative=False, premium=premium, **options)


def awkward():
    paid = PAID.copy()
    paid[2, 5], paid[:9, 9], paid[17, 0] = -300, 0, 0
    return one(paid)


@pytest.fixture(scope="module")
def mle():
    return slr.fit(SLIDES, slr.Dirichlet(method="mle"))


@pytest.fixture(scope="module")
def bayes():
    return slr.fit(SLIDES, slr.Dirichlet(preset="paper"), draws=4000)


def check_estimates(triangles, a0, log_likelihood, factors, constrained_a0):
    free, bound = (slr.fit(triangles, slr.Dirichlet(method="mle", constrained=own)).tables for own in (False, True))
    estimates = free["estimates"].iloc[0]
    assert (round(estimates.a0, 1), estimates.b, round(estimates.log_likelihood, 4)) == (a0, 1, log_likelihood)
    assert free["development"].factor[:9].round(4).tolist() == factors
    assert bound["estimates"][["a0", "b"]].round(1).values.tolist() == [[constrained_a0] * 2]


@pytest.mark.validate
def test_maximum_likelihood_on_all_origins():
    factors = [1.7754, 1.2692, 1.1609, 1.0907, 1.0568, 1.0366, 1.0253, 1.0158, 1.0107]
    check_estimates(SLIDES, 1143.7, 550.1826, factors, 1071.3)


@pytest.mark.validate
def test_maximum_likelihood_on_the_last_ten_origins():
    factors = [1.7782, 1.2802, 1.1688, 1.0984, 1.0661, 1.0461, 1.0329, 1.0215, 1.0142]
    check_estimates(last_origins(10), 4512.3, 245.6605, factors, 4431.9)


@pytest.mark.parametrize(("constrained", "published"), [(False, FREE_MLE), (True, CONSTRAINED_MLE)])
def test_bootstrap_gives_the_slides_intervals(constrained, published):
    found = intervals(slr.fit(SLIDES, slr.Dirichlet(method="mle", constrained=constrained)))
    published = np.array(published) / 1000
    # An end point from 1,000 replicates has a standard error of 2 % of the length, in each of the two simulations.
    assert (np.abs(found - published) < 0.0005 + 0.09 * np.diff(published, axis=0)).all()
    assert np.diff(found, axis=0).sum() == pytest.approx(np.diff(published, axis=0).sum(), rel=0.06)


def test_each_draw_has_its_own_refit(mle):
    assert len(np.unique(mle.posterior.a.values.reshape(4000, -1), axis=0)) == mle.summary()["ess"].item() == 4000


def test_the_weighted_mean_is_exact_for_what_the_controls_explain():
    controls = np.random.default_rng(0).normal(size=(200, 3))
    redundant = np.column_stack([controls, controls.sum(axis=1), np.zeros(200)])
    assert mean_weights(redundant) @ (5 + controls @ [1, -2, 3]) == pytest.approx(5)


def test_a_series_of_loss_ratios_is_matched_by_origin_or_else_taken_in_order():
    ratios = pd.Series(np.linspace(0.7, 0.9, 18), SLIDES.periods.origin_labels)
    for given in (ratios[::-1], ratios.to_dict(), ratios.reset_index(drop=True), ratios.to_numpy()):
        unpaid = expectations.from_loss_ratios(SLIDES, SLIDES.premium, slr.Dirichlet(loss_ratio=given).loss_ratio)
        np.testing.assert_allclose(unpaid, PREMIUM * ratios.to_numpy() - SLIDES.latest)
    with pytest.raises(slr.InputError, match="no value for origin 2006"):
        slr.fit(SLIDES, slr.Dirichlet(loss_ratio=ratios.iloc[:-1]))


def test_bootstrap_gives_the_slides_standard_errors(mle):
    np.testing.assert_allclose(mle.tables["development"].factor_se[:9], FACTOR_ERRORS[18], rtol=0.1)


@pytest.mark.validate
def test_each_constrained_interval_is_the_exact_one_and_ends_where_the_slides_does(bayes):
    assert bayes.status == ("ok",)
    assert (bayes.posterior.b >= bayes.posterior.a.sum("development")).all()
    found, exact, published = intervals(bayes), exact_intervals(), np.array(CONSTRAINED_BAYES) / 1000
    # An end point from 16,000 draws has a standard error of under 1 % of the length.
    assert (np.abs(found - exact) < 0.04 * np.diff(exact, axis=0)).all()

    length = published[1] - published[0]
    assert (np.abs(found[1] - published[1]) < 0.0005 + 0.09 * length).all(), "as for the bootstrap's"
    # The slides' lower ends are not the posterior's. This holds the gap to what the model's page says of it.
    gap = published[0] - found[0]
    assert ((gap > 0.05 * length) & (gap < np.minimum(0.25 * length, 0.02))).all()


@pytest.mark.parametrize(
    ("method", "tolerance"), [("mle", 0.05), pytest.param("bayes", 0.015, marks=pytest.mark.validate)]
)
def test_reserve_is_the_credibility_blend(method, tolerance, request):
    fit = request.getfixturevalue(method)
    table = fit.tables["credibility"]
    blend = table.credibility * table.chain_ladder + (1 - table.credibility) * table.expected
    np.testing.assert_allclose(blend, table.reserve, rtol=1e-9)
    np.testing.assert_allclose(table.reserve, fit.reserve.mean(("chain", "draw"))[0], rtol=tolerance)


def test_credibility_table_follows_from_the_estimates(mle):
    table, (a0, b) = mle.tables["credibility"], mle.tables["estimates"].loc[0, ["a0", "b"]]
    assert table.development.tolist() == [10] * 9 + list(range(9, 0, -1))
    np.testing.assert_allclose(table.share_paid[9:] * table.factor[9:], table.share_paid[8:-1])
    np.testing.assert_allclose(table.chain_ladder, SLIDES.latest[0] * (1 / table.share_paid - 1), atol=1e-6)
    np.testing.assert_allclose(table.credibility, table.share_paid * b / (a0 + b - a0 * table.share_paid))


@pytest.mark.validate
def test_fitted_moments_standardise_the_cells(bayes):
    scores = (PAID - bayes._forecast.fitted_mean[0]) / np.sqrt(bayes._forecast.fitted_variance[0])
    assert abs(np.nanmean(scores)) < 0.1
    assert 0.75 < np.nanstd(scores) < 1.1


@pytest.mark.parametrize("method", [pytest.param("bayes", marks=pytest.mark.validate), "mle"])
def test_awkward_cells_are_named_and_reserved_for(method):
    fit = slr.fit(awkward(), slr.Dirichlet(method=method))
    note, reserve = fit.summary().note[0], fit.reserve.mean(("chain", "draw"))[0].values
    assert fit.status == ("ok",)
    assert all(place in note for place in ("1991:5-6", "1989:10", "premium, for origin 2006"))
    assert reserve[9] < 0.02 * PAID[9, 8], "a development in which no origin ever paid should have next to no reserve"
    assert reserve[17] == pytest.approx(0.7 * 0.7 * PREMIUM[17], rel=0.1)


@pytest.mark.parametrize(
    ("increments", "blocks"),
    [
        ([5, 3, -1, 2], [([0], 5), ([1, 2], 2), ([3], 2)]),
        ([5, 3, 0, -4], [([0, 1, 2, 3], 4)]),
        ([-2, 0, 5, 1], [([0, 1, 2], 3), ([3], 1)]),
        ([0, 4, -4, 3], [([0, 1, 2, 3], 3)]),
        ([0, 4, 0, nan], [([0], 0), ([1], 4), ([2], 0)]),
        ([4, nan, 2, nan], [([0], 4), ([2], 2)]),
        ([0.1, 0.2, -0.3, nan], []),
        ([0, 0, nan, nan], []),
    ],
)
def test_rule_for_zero_and_negative_increments(increments, blocks):
    assert origin_blocks(np.cumsum(increments), np.array(increments, float)) == blocks


def test_a_missing_cumulative_merges_the_increments_that_it_hides():
    assert origin_blocks(np.array([5, nan, 9, 10]), np.array([5, nan, nan, 1])) == [([0], 5), ([1, 2], 4), ([3], 1)]


def test_blocks_keep_every_naic_origins_paid_to_date():
    triangles = slr.datasets.naic("prodliab")
    amounts = grouped(triangles).amounts
    assert (amounts >= 0).all()
    np.testing.assert_allclose(amounts.sum(axis=2), np.maximum(triangles.latest, 0))


def test_maximum_likelihood_refuses_what_has_no_maximum():
    exact = np.where(np.isnan(PAID), nan, np.outer(PREMIUM, 0.3 * 0.5 ** np.arange(10)))
    first_only = np.where(np.arange(10) > 0, 0 * PAID, PAID)
    for paid in (exact, first_only):
        row = slr.fit(one(paid), slr.Dirichlet(method="mle")).summary().iloc[0]
        assert row.status == "unsupported"
        assert "use method=bayes" in row.note


def test_only_recoveries_is_unsupported():
    row = slr.fit(one(-PAID), slr.Dirichlet()).summary().iloc[0]
    assert row.status == "unsupported"
    assert row.note.startswith("no origin has a positive paid to date")


def test_each_source_centres_the_bands():
    triangle = one([[30, 20, 10], [40, 20, nan], [50, nan, nan]], 100)

    def bands(**options):
        return slr.Dirichlet(**options)._bands(triangle, triangle.premium, triangle.known_incremental, Run())

    np.testing.assert_allclose(bands(loss_ratio=0.8)[0], [[0, 0.2, 0.3]])
    np.testing.assert_allclose(bands(factors=(2, 1.1, 1.05))[0], [[0, 0.06, 0.6]])
    unpaid, ((remark,),) = bands(loss_ratio=(0.7, 0.55, 0.9))
    np.testing.assert_allclose(unpaid, [[0, 0, 0.4]])
    assert remark.text.endswith("left out, for origin 2005")


def test_industry_factors_are_the_lines_as_known_at_the_valuation():
    line = slr.datasets.naic("wkcomp")
    paid = line.cumulative.sum(axis=0)
    factors = expectations.industry_factors(line.select(line.labels[0]), None)[0]
    np.testing.assert_allclose(factors[[0, 8]], [paid[:9, 1].sum() / paid[:9, 0].sum(), paid[0, 9] / paid[0, 8]])


@pytest.mark.validate
@pytest.mark.parametrize("options", [{"loss_ratio": 0.8}, {"line": "wkcomp"}, {"prior": "clark"}])
def test_expected_unpaid_stays_in_its_band(options):
    model = slr.Dirichlet(width=0.1, **options)
    fit = slr.fit(SLIDES, model)
    a, b, phi = (fit.posterior[name].values[:, :, 0] for name in ("a", "b", "phi"))
    ahead = a @ SLIDES.future[0].T
    expected = (phi - SLIDES.latest[0] / PREMIUM) * ahead / (ahead + b[..., None])
    middle = model._bands(SLIDES, SLIDES.premium, SLIDES.known_incremental, Run())[0][0]
    assert fit.status == ("ok",)
    assert (middle > 0).sum() == 9
    assert (np.abs(expected[..., 9:] / middle[9:] - 1) < 0.1001).all()
    if model.prior == "clark":
        np.testing.assert_allclose(middle * PREMIUM, slr.fit(SLIDES, slr.Clark()).summary("origin")["mean"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["prior=loss-ratio"], "needs the ratio"),
        (["method=mle", "loss_ratio=0.7"], "takes no prior"),
        (["prior=clark", "factors=2,1.5"], "factors belongs to prior=industry"),
        (["width=0.1"], "informative prior"),
        (["loss_ratio=-1"], "greater than 0"),
        (["loss_ratio=0.7,0.8"], "2 values, but there are 18 origins"),
        (["factors=2,1.5"], "10 developments need 9"),
        (["prior=industry"], "line of business is unknown"),
    ],
)
def test_bad_options_are_explained(settings, message):
    with pytest.raises(slr.InputError, match=message):
        slr.fit(SLIDES, build_model("dirichlet", settings))


def test_no_premium_is_explained():
    with pytest.raises(slr.InputError, match="needs each origin's premium"):
        slr.fit(replace(SLIDES, premium=nan * SLIDES.premium), slr.Dirichlet())
