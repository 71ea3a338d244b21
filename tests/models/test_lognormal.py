import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from benchmarks.papers import lognormal as slides
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods

SLIDES = slr.datasets.paper("negative_increments_9x9")
SHORT = {"chains": 2, "draws": 300}


@pytest.fixture(scope="module")
def published():
    return slr.fit(SLIDES, slr.LogNormal(preset="paper"), log_likelihood=True)


def rebuilt(increments, premium=None):
    return from_cells(SLIDES.labels, SLIDES.periods, increments, cumulative=False, premium=premium)


def test_the_slides_reserves(published):
    row, newest = published.summary().iloc[0], published.summary(by="origin").iloc[-1]
    assert (row.status, row.note) == ("ok", "")
    assert row["mean"] == pytest.approx(2_900, rel=0.02)
    assert row.sd == pytest.approx(559, rel=0.1)
    assert newest["mean"] == pytest.approx(2_835, rel=0.02)
    assert newest.sd == pytest.approx(469, rel=0.1)


def test_the_slides_parameters(published):
    posterior = published.posterior
    assert posterior.delta.mean() == pytest.approx(177, abs=8)
    assert posterior.mu.mean() == pytest.approx(10.533, abs=0.005)
    assert (posterior.sigma**2).mean() == pytest.approx(0.0177, rel=0.08)


@pytest.mark.validate
def test_priors_that_hold_the_shift_and_are_otherwise_flat_give_least_squares():
    shift, effects = slides.likeliest_shift(SLIDES)
    draws = slr.fit(SLIDES, slides.fixed_shift(shift, 0), draws=4000).posterior
    origin, development = np.nonzero(SLIDES.known_incremental[0])
    design = np.hstack([np.eye(9)[origin], np.eye(9)[development, 1:]])
    solution, (squares,), *_ = np.linalg.lstsq(design, np.log(SLIDES.incremental[0, origin, development] + shift))
    assert draws.delta.mean() == pytest.approx(shift, rel=0.005)
    assert (draws.sigma**-2).mean() == pytest.approx((len(design) - effects) / squares, rel=0.03)
    np.testing.assert_allclose(draws.beta.mean(("chain", "draw"))[0, 1:], solution[9:], atol=0.005)


def test_no_chain_sticks_where_the_likelihood_is_unbounded(published):
    assert (published.posterior.delta.quantile(0.01, "draw") > 1.5 * 39.496).all()


def test_the_log_likelihood_and_fitted_moments_are_of_the_increment(published):
    draws = published.posterior.isel(triangle=0).astype(float)
    cell = stats.lognorm(draws.sigma, -draws.delta, np.exp(draws.mu + draws.alpha[..., 1] + draws.beta[..., 2]))
    forecast = published._forecast
    np.testing.assert_allclose(forecast.log_likelihood[0, :, :, 11], cell.logpdf(-34.240), rtol=1e-3)
    assert forecast.fitted_mean[0, 1, 2] == pytest.approx(cell.mean().mean(), abs=2)
    assert forecast.fitted_variance[0, 1, 2] == pytest.approx(cell.var().mean() + cell.mean().var(), rel=0.1)


def test_the_default_follows_the_currency():
    small, large = (
        slr.fit(rebuilt(unit * SLIDES.incremental), slr.LogNormal(), chains=2, draws=5, warmup=0) for unit in (1, 1e6)
    )
    np.testing.assert_allclose(large.reserve, 1e6 * small.reserve, rtol=1e-3, atol=1e3)


@pytest.mark.parametrize("least", [1.0, 0.0, -3.0])
def test_the_papers_least_shift_gets_a_margin_unless_one_cell_is_the_most_negative(least):
    fit = slr.fit(rebuilt(np.maximum(SLIDES.incremental, least)), slr.LogNormal(preset="paper"), **SHORT)
    row = fit.summary().iloc[0]
    assert "margin=0.01 was used" in row.note
    assert "margin" not in row.attention
    assert row["mean"] == pytest.approx(3_000, rel=0.15)


def test_a_heavy_tail_is_named():
    wild = SLIDES.incremental * 0 + np.random.default_rng(0).lognormal(0, 2.5, (1, 9, 9))
    assert "heavy tail" in slr.fit(rebuilt(wild), slr.LogNormal(margin=1e-5), **SHORT).summary().note[0]


def test_zeros_are_data_unless_the_premium_says_that_nothing_was_written():
    live = np.arange(9) != 6
    increments = SLIDES.incremental * live[None, :, None]
    unstated, stated = (
        slr.fit(rebuilt(increments, premium), slr.LogNormal(), **SHORT) for premium in (None, 1e5 * live)
    )
    assert unstated.reserve[..., 6].all()
    assert not stated.reserve[..., 6].any()
    assert stated.summary()["mean"][0] == pytest.approx(3_000, rel=0.15)


@pytest.mark.parametrize(
    ("cumulative", "cause"),
    [
        ([[5, 7], [6, np.nan]], "too few increments"),
        ([[5, np.nan, 8], [6, 8, np.nan], [7, np.nan, np.nan]], "is known for the cells at 2002:3 2003:3"),
    ],
)
def test_what_cannot_be_fitted_says_why(cumulative, cause):
    size = len(cumulative)
    triangles = from_cells(["a"], Periods.annual(2001, size, size), [cumulative], cumulative=True)
    row = slr.fit(triangles, slr.LogNormal()).summary().iloc[0]
    assert row.status == "unsupported"
    assert cause in row.note
