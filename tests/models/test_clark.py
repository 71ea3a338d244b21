from dataclasses import replace

import chainladder
import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_kernels.clark import plain
from slr_kernels.clark.curves import unpaid

pytestmark = [
    pytest.mark.usefixtures("low_optimisation"),
    pytest.mark.filterwarnings("ignore:Parsing integer or float values"),
]

CLARKS_PREMIUM = 1e7 + 4e5 * np.arange(10)[None]
PERIODS = Periods.annual(2001, 10, 10)


def square(paid, *, cumulative=False, premium=None):
    labels = [str(number) for number in range(len(paid))]
    return from_cells(labels, PERIODS, paid, cumulative=cumulative, valuation=12 * 2011, premium=premium)


@pytest.fixture(scope="module")
def samples():
    loaded = {name: chainladder.load_sample(name).values[0] for name in ("raa", "genins")}
    return {name: square(values, cumulative=True, premium=CLARKS_PREMIUM) for name, values in loaded.items()}


def curve_of(fit):
    return fit._forecast.tables["curve"].iloc[0]


def weibull_means(omega=1.3, theta=30.0):
    paid = 1 - np.exp(-(((6 + 12 * np.arange(10)) / theta) ** omega))
    return np.outer(np.linspace(1e5, 2e5, 10), np.diff(paid, prepend=0))


@pytest.mark.parametrize(
    ("name", "options", "mean", "sd"),
    [
        ("raa", {"curve": "loglogistic", "truncation": np.inf}, 111_022, 36_102),
        ("raa", {"curve": "weibull", "truncation": np.inf}, 59_933, 19_149),
        ("genins", {"preset": "paper"}, 28_914_723, None),
    ],
)
def test_published_reserves_and_draws_that_share_their_moments(samples, name, options, mean, sd):
    # The published figures come from a search that stops a little short of the maximum.
    fit = slr.fit(samples[name], slr.Clark(**options))
    row, draws = fit.summary().iloc[0], fit.reserve.sum("origin")
    assert row["mean"] == pytest.approx(mean, rel=5e-4)
    assert sd is None or row.sd == pytest.approx(sd, rel=2e-3)
    assert draws.mean() == pytest.approx(row["mean"], rel=0.02)
    assert draws.std() == pytest.approx(row.sd, rel=0.05)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("curve", "form"), [("weibull", "ldf"), ("loglogistic", "cape-cod")])
def test_the_fit_is_the_maximum_of_the_plain_statement_with_its_delta_method_errors(samples, curve, form):
    triangles = samples["genins"]
    fit = slr.fit(triangles, slr.Clark(curve=curve, form=form))
    found, future = curve_of(fit), triangles.future[0]
    arguments = triangles.incremental[0], curve == "weibull", CLARKS_PREMIUM[0] if form == "cape-cod" else None
    paid = plain.growth(curve == "weibull", found.omega, found.theta_months, 114.0 - 12 * np.arange(10))
    best = np.log(
        [found.omega, found.theta_months, *(triangles.latest[0] / paid if form == "ldf" else [found.loss_ratio])]
    )

    def stated(logarithms):
        values = dict(zip(("omega", "theta", "level"), jax.numpy.split(jax.numpy.exp(logarithms), [1, 2]), strict=True))
        mean = handlers.substitute(plain.model, values)(*arguments)
        return log_density(plain.model, arguments, {}, values)[0] / found.dispersion, (mean * future).sum(axis=1)

    def derivatives(at):
        return stated(at)[1], *jax.jacfwd(stated)(at), jax.hessian(lambda at: -stated(at)[0])(at)

    reserves, slope, loadings, information = map(np.asarray, jax.jit(derivatives)(best))
    covariance = np.diag(found.dispersion * reserves) + loadings @ np.linalg.solve(information, loadings.T)
    assert np.abs(np.linalg.solve(information, slope)).max() < 1e-6
    np.testing.assert_allclose(fit.summary(by="origin")["mean"], reserves, rtol=1e-6)
    np.testing.assert_allclose(fit.summary(by="origin").sd, np.sqrt(np.diag(covariance)), rtol=1e-5)
    assert fit.summary().sd[0] == pytest.approx(np.sqrt(covariance.sum()), rel=1e-5)


@pytest.mark.validate
@pytest.mark.sampler
def test_outcomes_of_the_model_have_uniform_percentiles_only_with_parameter_error(monkeypatch):
    triangles = square(100 * np.random.default_rng(0).poisson(weibull_means() / 100, (600, 10, 10)))
    actual = np.nansum(triangles.outcomes, axis=(1, 2))

    def uniformity(draws):
        reserves = slr.fit(triangles, slr.Clark(), chains=1, draws=draws).reserve.sum("origin").values[0]
        return stats.kstest((reserves < actual).mean(axis=0), "uniform").pvalue

    assert uniformity(400) > 0.01
    monkeypatch.setattr("slr_kernels.clark.prediction.log1p", lambda relative_variance: 0 * relative_variance)
    assert uniformity(401) < 1e-6


def test_an_exact_curve_is_recovered_through_a_gap():
    cumulative = weibull_means().cumsum(axis=1)[None]
    cumulative[0, 1, 2:4] = cumulative[0, 4, 0] = np.nan
    triangles = square(cumulative, cumulative=True)
    fit = slr.fit(triangles, slr.Clark())
    assert (curve_of(fit).omega, curve_of(fit).theta_months) == pytest.approx((1.3, 30.0), rel=1e-6)
    assert fit.summary().q95[0] == pytest.approx(weibull_means()[triangles.future[0]].sum(), rel=1e-5)


@pytest.mark.usefixtures("x64")
def test_an_open_origin_counts_only_the_part_that_has_passed():
    # With ω = θ = 1 the log-logistic is x / (1 + x).
    left = jax.jit(unpaid)(np.zeros(2), np.array([0, 0.5, 1, 2.5, np.inf]), 1.0, False)
    np.testing.assert_allclose(1 - left, [0, 0.5 * 0.25 / 1.25, 0.5 / 1.5, 2 / 3, 1])


def test_truncation_adds_a_tail_and_leaves_the_triangle_alone(samples):
    plain_fit, tailed = (slr.fit(samples["raa"], slr.Clark(truncation=age)) for age in (None, 15))
    within, beyond = plain_fit.summary(by="calendar"), tailed.summary(by="calendar")
    np.testing.assert_allclose(beyond["mean"][:-1], within["mean"])
    assert beyond.calendar.iloc[-1] == "tail"
    assert beyond["mean"].iloc[-1] > 0


def test_an_origin_that_has_paid_nothing_has_a_reserve_only_in_the_cape_cod_form(samples):
    triangles = square(samples["genins"].incremental * (np.arange(10) < 9)[:, None], premium=CLARKS_PREMIUM)
    ldf, cape_cod = (slr.fit(triangles, slr.Clark(form=form)).summary(by="origin") for form in ("ldf", "cape-cod"))
    assert ldf["mean"].iloc[-1] == 0
    assert "no reserve, for origin 2010" in ldf.note.iloc[-1]
    assert cape_cod["mean"].iloc[-1] > 4e6


def test_a_triangle_that_is_settled_at_once_has_no_reserve():
    row = slr.fit(square(np.ones((1, 10, 1)) * np.eye(10)[0]), slr.Clark()).summary().iloc[0]
    assert row.status == "ok"
    assert row["q99.5"] < 1e-6


def test_payments_that_never_slow_have_a_note_and_no_tail():
    triangles = square(np.ones((1, 10, 1)) * 1.5 ** np.arange(10))
    assert "held at a bound" in slr.fit(triangles, slr.Clark()).summary().note[0]
    assert "no sign of slowing" in slr.fit(triangles, slr.Clark(truncation=np.inf)).summary().note[0]


def test_a_curve_that_runs_away_is_unsupported():
    paid = np.zeros((1, 10, 10))
    paid[0, [7, 8, 9], [2, 1, 0]] = 1, 2, 3
    row = slr.fit(square(paid), slr.Clark()).summary().iloc[0]
    assert row.status == "unsupported"
    assert "times what was paid" in row.note


def test_options_that_rule_out_every_triangle_are_bad_input(samples):
    with pytest.raises(slr.InputError, match="before the last age, 10 years"):
        slr.fit(samples["raa"], slr.Clark(truncation=5))
    with pytest.raises(slr.InputError, match="needs each origin's premium"):
        slr.fit(replace(samples["raa"], premium=np.nan * CLARKS_PREMIUM), slr.Clark(form="cape-cod"))
    with pytest.raises(slr.InputError, match="truncation"):
        slr.Clark(truncation=np.nan)
