from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods

SHORT = {"chains": 2, "draws": 300}


@pytest.fixture(scope="module")
def insurer():
    return slr.datasets.naic("comauto", [353])


@pytest.fixture(scope="module")
def published(insurer):
    return slr.fit(insurer, slr.Csr(preset="paper"), draws=1000, log_likelihood=True)


def rebuilt(triangles, cumulative, premium=None):
    premium = triangles.premium if premium is None else premium
    return from_cells(triangles.labels, triangles.periods, cumulative, cumulative=True, premium=premium)


def test_meyers_figures_for_commercial_auto_353(published):
    row = published.summary().iloc[0]
    assert (row.status, row.note) == ("ok", "")
    assert row.latest + row["mean"] == pytest.approx(37_597, abs=150)
    assert row.sd == pytest.approx(2_401, rel=0.08)
    assert (row.latest + published.reserve.sum("origin") < 40_000).mean() == pytest.approx(0.86, abs=0.02)


def test_paths_end_at_meyers_last_column(insurer, published):
    posterior = published.posterior.squeeze("triangle")
    ultimate = (published.reserve.squeeze("triangle") + insurer.latest[0]) / insurer.premium[0]
    scores = (np.log(ultimate) - posterior.logelr - posterior.alpha) / posterior.sigma.isel(development=-1)
    assert stats.kstest(scores.values[:, :, 1:].ravel(), "norm").pvalue > 0.01


def test_the_last_calendar_year_is_a_small_step_and_not_a_difference_of_two_draws(insurer, published):
    posterior = published.posterior.squeeze("triangle")
    newest = insurer.premium[0, -1] * np.exp(posterior.logelr + posterior.alpha.isel(origin=-1))
    apart = np.sqrt((newest**2 * (posterior.sigma[..., -2:] ** 2).sum("development")).mean())
    years = published.summary(by="calendar")
    assert years.sd.iloc[-1] < apart
    assert (np.diff(years["mean"][:6]) < 0).all()


def test_the_log_likelihood_is_the_density_of_the_cumulative(insurer, published):
    draw = published.posterior.isel(chain=0, draw=0, triangle=0)
    median = insurer.premium[0, 1] * np.exp(draw.logelr + draw.alpha[1] + draw.beta[0] * (1 - draw.gamma))
    expected = stats.lognorm.logpdf(insurer.cumulative[0, 1, 0], draw.sigma[0], scale=median)
    assert published._forecast.log_likelihood[0, 0, 0, 10] == pytest.approx(expected, rel=1e-4)


def test_the_floor_follows_the_currency_and_is_named(insurer):
    cumulative = insurer.cumulative.copy()
    cumulative[0, 3, 0], cumulative[0, 9, 0] = -5, 0
    small, large = (
        slr.fit(rebuilt(insurer, unit * cumulative, unit * insurer.premium), slr.Csr(), chains=2, draws=5, warmup=0)
        for unit in (1, 1000)
    )
    assert "cumulative raised to the floor at 1991:1 1997:1" in small.summary().note[0]
    np.testing.assert_allclose(large.reserve, 1000 * small.reserve, rtol=1e-3)


def test_dormant_origins_have_no_reserve_and_shorten_the_run_off(insurer):
    live = np.arange(10) >= 5
    young = rebuilt(insurer, insurer.cumulative * live[None, :, None], insurer.premium * live)
    balanced, uniform = (slr.fit(young, slr.Csr(variance_prior=prior), **SHORT) for prior in ("balanced", "uniform"))
    assert not balanced.reserve[..., :6].any()
    assert "stops at development 5" in balanced.summary().note[0]
    assert balanced.summary().q95[0] < 0.7 * uniform.summary().q95[0]


@pytest.mark.validate
def test_a_gap_is_filled_but_not_reserved_for(insurer, published):
    cumulative = insurer.cumulative.copy()
    cumulative[0, 2, 4] = cumulative[0, 7, 2] = np.nan
    gappy = slr.fit(rebuilt(insurer, cumulative), slr.Csr(preset="paper")).summary(by="origin")
    whole = published.summary(by="origin")
    assert gappy.q50[2] == pytest.approx(whole.q50[2], abs=0.2 * whole.sd[2])
    # Origin 8's latest cumulative is now a year old, but the year since is in the past.
    assert gappy.q50[7] == pytest.approx(whole.q50[7], rel=0.2)


def test_no_premium_is_bad_input(insurer):
    with pytest.raises(slr.InputError, match="needs each origin's premium"):
        slr.fit(replace(insurer, premium=np.nan * insurer.premium), slr.Csr())


@pytest.mark.parametrize(
    ("increments", "cause"),
    [
        ([[5, 2], [6, np.nan]], "too few cumulatives"),
        ([[5, np.nan, 1], [6, 2, np.nan], [7, np.nan, np.nan]], "is known for the cells at 2002:3 2003:3"),
        ([[-5, -2, -1], [-6, -2, np.nan], [-7, np.nan, np.nan]], "no cumulative is positive"),
    ],
)
def test_what_cannot_be_fitted_says_why(increments, cause):
    size = len(increments)
    triangles = from_cells(["a"], Periods.annual(2001, size, size), [increments], cumulative=False, premium=10)
    row = slr.fit(triangles, slr.Csr()).summary().iloc[0]
    assert row.status == "unsupported"
    assert cause in row.note
