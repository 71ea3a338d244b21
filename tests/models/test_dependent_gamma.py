from dataclasses import replace

import numpy as np
import pytest

import slr_jax as slr
from benchmarks.papers.dependent_gamma import JAGS_RESERVES, STUDY, STUDY_MODEL, STUDY_TRUTH
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.evaluation.l_measure import terms_of
from slr_jax.models.dependent_gamma.preparation import UNIT_IN_ULTIMATES, prepare
from slr_jax.results.remarks import note_of

AS_GIVEN = {"power": 1, "unit": 1}
STUDY_RHO = STUDY_TRUTH["rho"][:3]


@pytest.fixture(scope="module")
def paper_fit():
    triangles = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    return slr.fit(triangles, slr.DependentGamma(preset="paper", pool_steps=0), draws=1000, log_likelihood=True)


def test_the_papers_ten_companies_agree_with_jags(paper_fit):
    table, (means, sds) = paper_fit.summary(), np.array(list(JAGS_RESERVES.values())).T
    np.testing.assert_allclose(table["mean"], means, rtol=0.02)
    np.testing.assert_allclose(table["sd"], sds, rtol=0.10)
    assert "raised to the floor of 1 at 1988:8-10 1989:8-9 1990:7-8 1991:7" in table["note"].iloc[-1]


@pytest.mark.validate
def test_the_preset_with_its_pools_trajectory_agrees_with_jags_and_every_gamma_converges():
    fit = slr.fit(slr.datasets.naic("ppauto", list(JAGS_RESERVES)), slr.DependentGamma(preset="paper"), draws=2000)
    means, sds = np.array(list(JAGS_RESERVES.values())).T
    np.testing.assert_allclose(fit.summary()["mean"], means, rtol=0.02)
    np.testing.assert_allclose(fit.summary()["sd"], sds, rtol=0.10)
    assert fit.summary("parameter").query("parameter.str.startswith('gamma[')").rhat.max() <= 1.03


def test_the_reported_quantities_follow_their_definitions(paper_fit):
    draw = paper_fit.posterior.isel(chain=0, draw=0, triangle=3, lag=0)
    total = draw["gamma"] + draw["gamma"].shift(development=1, fill_value=0)
    means = (1 + total) / (draw["beta"] + total)
    rho = draw["gamma"] / np.sqrt((1 + 2 * total) * (1 + 2 * total.shift(development=-1)))
    expected = {"alpha_star": draw["alpha"] * means.sum(), "pi_star": means / means.sum(), "rho": rho}
    for name, values in expected.items():
        np.testing.assert_allclose(draw[name], values, rtol=1e-5)


def test_hpd_intervals_hold_their_share_of_the_draws(paper_fit):
    table = paper_fit.tables["rho"].set_index(["triangle", "development", "lag"])
    low, high = table.loc[("ppauto/620", 2, 1), ["hpd_low", "hpd_high"]]
    draws = paper_fit.posterior["rho"].sel(triangle="ppauto/620", development=2, lag=1)
    assert len(table) == 90
    assert paper_fit.tables["alpha_star"]["unit"].tolist() == [1000] * 100
    assert float(((low <= draws) & (draws <= high)).mean()) == pytest.approx(0.95, abs=0.002)


def test_fitted_moments_and_likelihood_are_in_the_users_currency(paper_fit):
    forecast, paid = paper_fit._forecast, paper_fit.triangles.incremental
    residuals = (paid - forecast.fitted_mean) / np.sqrt(forecast.fitted_variance)
    assert abs(np.nanmean(residuals)) < 0.3
    assert 0.4 < np.nanstd(residuals) < 1.2
    # A density is about 1 / sd near its centre.
    sd = np.sqrt(forecast.fitted_variance[:, paper_fit.triangles.known_incremental[0]])
    assert -2 < np.mean(forecast.log_likelihood.mean(axis=(1, 2)) + np.log(sd)) < -0.5
    assert (forecast.deviance_at_mean < -2 * forecast.log_likelihood.sum(axis=3).mean(axis=(1, 2))).all()


@pytest.mark.validate
def test_the_l_measure_on_the_models_scale_matches_that_of_transformed_replicates(paper_fit):
    """A mean of 2,000 squares has a relative error of about 3 %, and a triangle's cells average some of it away."""
    triangles, terms = paper_fit.triangles, terms_of(paper_fit, "model")
    replicates = slr.simulate(paper_fit, replicates=2000).incremental.reshape(2000, *triangles.incremental.shape)
    future = paper_fit.future.stack(sample=("chain", "draw")).transpose("sample", ...).values.astype(float)

    def by_hand(draws, paid):
        x, seen = np.sqrt(draws / 1000), np.sqrt(np.maximum(paid, 1) / 1000)
        return x.var(axis=0) + (x.mean(axis=0) - seen) ** 2 / 2

    in_sample = by_hand(replicates, triangles.incremental)
    np.testing.assert_allclose(np.nansum(terms.in_sample, axis=(1, 2)), np.nansum(in_sample, axis=(1, 2)), rtol=0.05)
    np.testing.assert_allclose(terms.out_of_sample, by_hand(future, triangles.outcomes[:, triangles.future[0]]), 1e-4)


def test_simulation_has_the_models_moments():
    drawn = slr.DependentGamma(**AS_GIVEN).simulate(np.full((5000, 4), 2), STUDY["beta"], STUDY["gamma"])
    rows = np.fmax(drawn.incremental, drawn.outcomes).reshape(-1, 4)
    total = np.array([1, 5, 10, 8])
    np.testing.assert_allclose(rows.mean(axis=0), 2, rtol=0.02)
    np.testing.assert_allclose(rows.var(axis=0), 2 * (1 + 2 * total) / (1 + total) ** 2, rtol=0.05)
    np.testing.assert_allclose(np.diag(np.corrcoef(rows.T), 1), STUDY_RHO, atol=0.025)
    np.testing.assert_allclose(np.diag(np.corrcoef(rows.T), 2), 0, atol=0.025)


@pytest.mark.parametrize("beta", [[1, 1, 1], -1, np.ones((3, 4))])
def test_simulation_refuses_parameters_that_do_not_fit(beta):
    with pytest.raises(slr.InputError, match="beta"):
        slr.DependentGamma().simulate(**STUDY | {"beta": beta})


@pytest.mark.validate
def test_the_papers_simulation_study_recovers_its_parameters():
    """The study is repeated on 30 data sets, each a pool of two triangles."""
    drawn = STUDY_MODEL.simulate(**STUDY | {"alpha": np.tile(STUDY["alpha"], (30, 1))})
    fit = slr.fit(replace(drawn, lines=tuple(str(row // 2) for row in range(60))), STUDY_MODEL, chains=2, draws=500)
    truth = {"alpha_star": np.tile(np.repeat([4, 8], 4), 30), "pi_star": 0.25, "rho": np.tile(STUDY_RHO, 60)}
    for name, values in truth.items():
        table = fit.tables[name]
        assert ((table["hpd_low"] <= values) & (values <= table["hpd_high"])).mean() > 0.9
        assert np.median(table["median"] / values) == pytest.approx(1, abs=0.25)


def small(paid, label="a", premium=None):
    periods = Periods.annual(2020, 3, 3)
    return from_cells([label], periods, [paid], cumulative=False, valuation=12 * 2023, premium=premium, lines=["x"])


def test_cells_that_are_not_positive_are_censored_below_any_payment_and_named():
    prepared = prepare(small([[9000, 0, -40], [8000, 6, 0], [7000, 0, 0]]), 1, None, None, "line")
    assert prepared.amounts[prepared.censored].tolist() == [3, 3]
    assert note_of(*prepared.remarks) == "not positive, so censored at 2020:2-3"


def test_an_origin_with_no_premium_and_no_losses_has_no_reserve():
    prepared = prepare(small([[90, 20, 4], [80, 6, 0], [0, 0, 0]], premium=[200, 200, 0]), 1, None, None, "line")
    assert prepared.future[0].sum(axis=1).tolist() == [0, 1, 0]
    assert not prepared.censored.any()


def test_a_triangle_of_nearly_all_zeros_is_pooled_apart_and_says_so():
    batch = combined([small(np.ones((3, 3))), small([[0, 6, 0], [0, 0, 0], [0, 0, 0]], "b")])
    prepared = prepare(batch, 1, None, None, "line")
    assert {name: rows.tolist() for name, rows in prepared.pools.items()} == {"x": [0], "x (sparse)": [1]}
    assert note_of(prepared.remarks[1]).startswith("mostly zeros")
    assert (prepared.unit[1] / UNIT_IN_ULTIMATES).tolist() == [2, 2, 2]


def test_a_short_tailed_triangle_keeps_the_growth_of_its_premium():
    premium = 1000 * 1.3 ** np.arange(12)
    paid = np.outer(premium, [0.5, 0.2, *[0] * 10])
    periods = Periods.annual(2000, 12, 12)
    triangle = from_cells(["a"], periods, [paid], cumulative=False, valuation=12 * 2012, premium=premium)
    prepared = prepare(triangle, 1, None, None, "line")
    np.testing.assert_allclose((prepared.unit * prepared.weight)[0], 0.7 * premium * UNIT_IN_ULTIMATES)


def test_a_young_company_borrows_its_late_developments_or_stops_short():
    young = small([[0, 0, 0], [50, 30, 0], [50, 0, 0]], "young", premium=[0, 100, 100])
    alone = prepare(young, 1, None, None, "line")
    assert alone.future[0].sum(axis=0).tolist() == [0, 1, 0]
    assert note_of(*alone.remarks) == "the reserve stops at development 2, the last with data"
    pooled = prepare(combined([young, small(np.tile([5, 3, 2], (3, 1)))]), 1, None, None, "line")
    assert pooled.future[0].sum(axis=0).tolist() == [0, 1, 2]
    np.testing.assert_allclose(pooled.unit[0, 1:], 100 * UNIT_IN_ULTIMATES, rtol=1e-4)


def test_a_small_first_origin_counts_for_little_unless_the_unit_is_given():
    """Taken per unit of premium, its stray payment would raise every origin nearly fivefold."""
    young = small([[5, 3, 40], [500, 300, 0], [500, 0, 0]], "young", premium=[10, 1000, 1000])
    batch = combined([young, *(small(np.tile([5, 3, 2], (3, 1)), str(peer)) for peer in range(20))])
    prepared = prepare(batch, 1, None, None, "line")
    np.testing.assert_allclose(prepared.weight[0] / prepared.weight[0, 2], [0.01, 1, 1])
    assert (prepared.unit * prepared.weight)[0, 2] / UNIT_IN_ULTIMATES == pytest.approx(1000, rel=0.25)
    assert (prepare(batch, 0.5, 1000, 1, "line").weight == 1).all()


@pytest.mark.validate
def test_a_tiny_first_origin_does_not_set_the_pattern_of_young_companies():
    """Companies pay claims of mean 1 on one pattern. A young one's first origin is tiny, and has just had 3.

    Its peers are six times its size, and it borrows their precision, so those claims weigh at most 18 against β's
    shape of 5. Their development, under half of the reserve, may thus rise 23/5 times, and the mean of 1/β adds 5/4.
    """
    rng, pattern = np.random.default_rng(0), np.array([0.35, 0.3, 0.15, 0.1, 0.06, 0.04])
    mature = np.geomspace(10, 3000, 32)[:, None] * np.ones(6)
    young = np.repeat([[0, 0, 0, 1, 20, 60], [0, 0, 0, 0, 1, 60]], 12, axis=0)
    premium = np.concatenate([mature, young]).astype(float)
    expected = premium[:, :, None] * pattern
    paid = rng.gamma(expected)
    paid[32:44, 3, 2] = paid[44:, 4, 1] = 3
    labels, periods = list(map(str, range(len(premium)))), Periods.annual(2000, 6, 6)
    triangles = from_cells(labels, periods, paid, cumulative=False, valuation=12 * 2006, premium=premium)
    table = slr.fit(triangles, slr.DependentGamma(), chains=2, draws=300).summary()
    reserves, truth = table["mean"].to_numpy()[32:56], (expected * triangles.future).sum(axis=(1, 2))[32:]
    assert 0.8 < reserves.sum() / truth.sum() < (1 + 23 / 5) / 2 * 5 / 4


@pytest.mark.validate
def test_triangles_of_nearly_all_zeros_get_small_reserves():
    triangles = slr.datasets.naic("ppauto")
    sparse = (triangles.incremental > 0).sum(axis=(1, 2)) <= 5
    table = slr.fit(triangles.select(np.array(triangles.labels)[sparse]), slr.DependentGamma(), draws=300).summary()
    table = table[table["status"] != "no_losses"]
    assert len(table) > 5
    assert table["q50"].sum() < 3 * table["latest"].sum()


def test_a_triangle_too_short_for_the_order_or_with_no_payment_is_unsupported():
    reasons = slr.DependentGamma(order=1, season=3).screen(small(np.ones((3, 3))))
    assert reasons == ["order=1 with season=3 needs 4 development periods, not 3; lower the order"]
    assert "no increment is positive" in slr.DependentGamma().screen(small(-np.ones((3, 3))))[0]
