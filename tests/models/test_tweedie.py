from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import slr_jax as slr
from benchmarks.papers import tweedie_power
from benchmarks.papers.tweedie import CORRELATIONS, PENN, TOTALS, published
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.reshaping import combined, hold_out
from slr_jax.models.tweedie import model, tables
from slr_jax.models.tweedie.control_variates import quantiles
from slr_jax.models.tweedie.lines import insurers_of, lines_of
from slr_jax.models.tweedie.power import Estimate, profile
from slr_jax.models.tweedie.priors import binding_remarks
from slr_jax.results.remarks import attention_of, note_of
from slr_kernels.tweedie_family.density import log_density
from tests.toy import triangle

validate = pytest.mark.validate
DRAWS = ("chain", "draw")


def of_paper(data, column):
    """Each line's η, ν and γ."""
    own = published(data)[column].drop(0, level="line").values.reshape(2, -1)
    return {"eta": np.insert(own[:, :9], 0, 1, axis=1), "nu": own[:, 9:19], "gamma": own[:, 19]}


@cache
def paper_fit():
    """The preset's prior on δ is tuned to the paper, so its sds, margins and correlation only guard against change."""
    return slr.fit(PENN, slr.Tweedie(preset="paper", power=1.32, alpha=0.0041), draws=2500)


def with_cells(paid, labels=PENN.labels, **texts):
    paid = np.where(PENN.known_incremental[0], paid, np.nan)
    return from_cells(labels, PENN.periods, paid, cumulative=False, premium=np.ones((len(labels), 10)), **texts)


def simulated(delta, seed, power=1.32):
    """Two lines from the integer latents, with no column so thin that lines are often exactly in proportion."""
    rng, mean = np.random.default_rng(seed), np.outer(np.ones(10), np.geomspace(0.25, 0.01, 10))
    unit = 0.005 * mean ** (power - 1)
    sizes = np.stack([mean / unit, mean / unit, np.full_like(mean, delta)])
    parts = (power - 1) * rng.gamma(rng.poisson(sizes / (2 - power)) * (2 - power) / (power - 1))
    return with_cells(unit * (parts[:2] + parts[2]))


def test_the_papers_reserves():
    summary, total = paper_fit().summary(), paper_fit().summary("total")
    assert paper_fit().status == ("ok", "ok")
    np.testing.assert_allclose([*summary["mean"], *total["mean"]], TOTALS["mean"], rtol=0.02)
    np.testing.assert_allclose([*summary["sd"], *total["sd"]], TOTALS["sd"], rtol=0.1)
    assert paper_fit().tables["dependence"].reserve_correlation.item() == pytest.approx(0.12, abs=0.04)


def test_the_papers_risk_margins():
    margins = slr.risk.margins(paper_fit(), (0.75, 0.95)).pivot(index="level", columns="triangle", values="margin")
    table = [TOTALS["75 % margin"], TOTALS["95 % margin"]]
    np.testing.assert_allclose(margins[[*PENN.labels, "total"]], table, rtol=0.1)


def test_the_papers_parameters():
    medians = paper_fit().posterior.median(DRAWS).sel(triangle=list(PENN.labels))
    theirs = of_paper("penn", "median")
    np.testing.assert_allclose(medians.gamma, theirs["gamma"], rtol=0.1)
    np.testing.assert_allclose(medians.nu[:, :3], theirs["nu"][:, :3], rtol=0.03)
    np.testing.assert_allclose(medians.beta * medians.delta, 0.0041**0.68, rtol=1e-3)


def test_the_draws_have_the_exact_moments():
    exact = paper_fit().tables["moments"].set_index("triangle").loc[[*PENN.labels, "all lines"]]
    by_line = paper_fit().reserve.sum("origin").values.reshape(-1, 2)
    draws = np.column_stack([by_line, by_line.sum(axis=1)])
    np.testing.assert_allclose(draws.mean(axis=0), exact["mean"], rtol=0.002)
    np.testing.assert_allclose(draws.std(axis=0), exact["sd"], rtol=0.02)


def test_the_fit_reports_the_profile_of_the_power():
    found = paper_fit().tables["power"].set_index("triangle").loc[[*PENN.labels, "all lines"]]
    expected = [tweedie_power.ours(tweedie_power.CASES[name]) for name in ("personal", "commercial", "both")]
    np.testing.assert_allclose(found[["estimate", "low", "high"]], expected)


@pytest.mark.parametrize("name", tweedie_power.CASES)
def test_the_power_is_a_profile_and_the_papers_holds_the_means(name):
    case = tweedie_power.CASES[name]
    np.testing.assert_allclose(tweedie_power.ours(case), tweedie_power.recomputed(case))
    # One step of the grid, to which both are rounded.
    np.testing.assert_allclose(tweedie_power.recomputed(case, case.held), case.published, atol=0.011)


def test_the_note_says_when_the_flat_prior_of_delta_binds():
    assert paper_fit().summary().attention.str.contains("centred on the paper's own result, binds at its").all()
    spread = np.random.default_rng(0).normal(0, 0.5, 4000)

    def binding(*arguments):
        return note_of(binding_remarks(*arguments))

    assert binding(0.4 * np.exp(spread), 0.4, 1.0) == ""
    assert "0.054 to 2.96, centred" in binding(2.9 * np.exp(-abs(spread)), 0.4, 1.0)
    assert "7.39 binds at its lower end" in binding(0.14 * np.exp(abs(spread)), 1.0, 1.0)
    assert binding(np.full(9, np.nan), 0.4, 1.0) == binding(np.exp(9 * spread), 0.4, None) == ""


def test_control_variates_keep_a_skewed_quantile_and_cut_its_error():
    rng, levels, shape = np.random.default_rng(0), (0.75, 0.95), 10
    scales = np.linspace(0.9, 1.1, 21)
    exact = [optimize.brentq(lambda q, p: stats.gamma.cdf(q / scales, shape).mean() - p, 0, 50, (p,)) for p in levels]
    drawn = rng.choice(scales, (400, 1000))
    found = [quantiles(own * rng.gamma(shape, size=1000), own * shape, own * shape**0.5, levels) for own in drawn]
    plain, controlled = np.swapaxes(found, 0, 1) - exact
    assert (np.abs(controlled.mean(axis=0)) < 4 * controlled.std(axis=0) / 20).all()
    # For a normal law with known moments, the controls leave 0.34 and 0.47 of the variance.
    assert ((controlled**2).mean(axis=0) < 0.7 * (plain**2).mean(axis=0)).all()


def test_the_controlled_quantiles_are_near_the_plain_ones():
    table = paper_fit().tables["quantiles"].set_index(["triangle", "level"])
    total = paper_fit().reserve.sum(("triangle", "origin"), dtype=float)
    np.testing.assert_allclose(table.plain["all lines"], np.quantile(total, tables.LEVELS), rtol=1e-6)
    # Four standard errors of the furthest, from 10,000 draws with an sd of a tenth of their mean.
    np.testing.assert_allclose(table.controlled, table.plain, rtol=0.017)
    assert len(table) == 9 and (table.controlled != table.plain).all()


def test_residual_correlations_at_the_papers_powers():
    lines, rows = lines_of(PENN), np.arange(2)
    profiles = profile(lines, [rows], False)._replace(by_line=[Estimate(1.15, 0, 0), Estimate(1.39, 0, 0)])
    (row,) = tables.dependence_rows(PENN.labels, np.eye(2)[..., None], lines, profiles, rows)
    # The two corner cells fit exactly, and so tie. The paper's rounding parts them, which adds 0.0005 to Kendall's.
    np.testing.assert_allclose(row[4:], np.ravel(list(CORRELATIONS.values())), atol=5e-4)


def test_fitted_values_standardise_the_known_cells():
    forecast = paper_fit()._forecast
    residuals = (PENN.incremental - forecast.fitted_mean) / np.sqrt(forecast.fitted_variance)
    assert np.isfinite(residuals[PENN.known_incremental]).all()
    assert 0.6 < np.nanstd(residuals) < 1
    assert forecast.groups == ("all lines", "all lines")


@pytest.mark.parametrize(("power", "cause"), [(0.5, "between 0 and 1"), (-1, "negative"), (11, "above a power of 10")])
def test_a_bad_power_is_refused_with_the_reason(power, cause):
    with pytest.raises(slr.InputError, match=cause):
        slr.Tweedie(power=power)


def test_a_zero_cell_with_a_power_of_two_stops_only_its_insurer():
    zero = slr.datasets.paper("tweedie_sim2")
    both = combined([replace(zero, companies=("x", "x")), slr.datasets.paper("tweedie_sim1")])
    reasons = slr.Tweedie(power=2).screen(both)
    assert reasons[0] == reasons[1]
    assert "tweedie_sim2_line1 is zero at 4:7" in reasons[0]
    assert reasons[2:] == ["", ""]
    assert not any(slr.Tweedie().screen(both))


def test_lines_whose_periods_differ_are_unsupported():
    uneven = combined([PENN.select(PENN.labels[0]), hold_out(PENN.select(PENN.labels[1]), 1)])
    result = slr.fit(uneven, slr.Tweedie())
    assert result.status == ("unsupported", "unsupported")
    assert result.summary().note.str.contains("differ in origins, developments or valuation").all()
    assert not any(slr.Tweedie(shock="none").screen(uneven))


def test_a_development_with_no_known_increment_is_unsupported():
    paid = PENN.incremental.copy()
    paid[0, :, 4] = np.nan
    reasons = slr.Tweedie().screen(with_cells(paid))
    assert "no increment is known at development 5" in reasons[0]
    assert not reasons[1]


def test_shifted_zeros_hold_an_estimated_power_and_warn_of_a_stated_one():
    paid = PENN.incremental.copy()
    paid[0, :2, 7], paid[0, 2, 7] = 0, -50
    ragged, estimate = with_cells(paid), Estimate(1.8, 1.6, 1.9)
    assert (lines_of(ragged).lifts_zeros, lines_of(PENN).lifts_zeros) == (True, False)
    assert (estimate.used(tied=True), estimate.used(tied=False)) == (1.5, 1.8)
    for power, warned in {1.8: True, 1.5: False}.items():
        each = slr.Tweedie(power=power)._remarks(ragged, lines_of(ragged), [estimate], np.full(2, power))
        assert ["may be improper" in note_of(own) for own in each] == [warned] * 2


@pytest.mark.parametrize(("power", "attention"), [(1.5, ""), (np.nan, "too few cells to estimate the power")])
def test_an_estimated_power_and_a_lone_line_only_describe_the_fit(power, attention):
    lone, model = triangle(4), slr.Tweedie()
    facts = lines_of(lone), [Estimate(power, 1.2, 1.8)], np.array([1.5])
    (remarks,) = model._remarks(lone, *facts)
    description = note_of(own for own in remarks if not own.needs_attention)
    assert "a lone line" in description and "no premium" in description
    assert attention_of(remarks).partition(",")[0] == attention


def test_naic_triangles_group_by_company():
    triangles = slr.datasets.naic("all", [2712, 43])
    groups = [{triangles.companies[row] for row in rows} for rows in insurers_of(triangles, joint=True)]
    assert sorted(groups, key=str) == [{"2712"}, {"43"}]


@validate
@pytest.mark.parametrize(("name", "delta"), [("tweedie_sim1", 0.464), ("tweedie_sim2", 1.043)])
def test_the_simulated_sets_recover_their_parameters(name, delta):
    triangles = slr.datasets.paper(name)
    posterior = slr.fit(triangles, slr.Tweedie(power=1.32)).posterior.sel(triangle=list(triangles.labels))
    truth = of_paper(name, "true") | {"delta": delta}
    below = {key: (posterior[key] < np.float32(value)).mean(DRAWS).values for key, value in truth.items()}
    ranks = np.concatenate([below["eta"][:, 1:].ravel(), below["nu"].ravel(), below["gamma"], below["delta"][:1]])
    assert (np.abs(ranks - 0.5) < 0.475).mean() > 0.85
    assert (np.abs(ranks[-3:] - 0.5) < 0.49).all()


@validate
@pytest.mark.parametrize("seed", [0, 2])
def test_the_default_finds_no_shock_and_a_strong_one(seed):
    none, strong = (slr.fit(simulated(delta, seed), slr.Tweedie()) for delta in (0, 150))
    intervals = [np.quantile(fit.posterior.delta, [0.025, 0.5, 0.975]) for fit in (none, strong)]
    assert intervals[0][1] < 1.5
    assert 30 < intervals[1][0] < 150 < intervals[1][2]
    correlations = [fit.tables["dependence"].reserve_correlation.item() for fit in (none, strong)]
    assert abs(correlations[0]) < 0.1 < 0.35 < correlations[1]


@validate
def test_a_lone_line_with_negative_cells_is_shifted_and_says_so():
    triangles = slr.datasets.paper("negative_increments_9x9")
    result = slr.fit(triangles, slr.Tweedie(power=1.5), log_likelihood=True)
    assert result.status == ("ok",)
    assert "a lone line, so fitted without a shock" in result.summary().note.item()
    assert result.summary().attention.item().startswith("shifted for negative cells at")
    assert result.posterior["shift"].min() > -np.nanmin(triangles.incremental)
    assert result.summary()["mean"].item() == pytest.approx(result.tables["moments"]["mean"].item(), rel=0.03)

    draw = {name: values.values[0, 0, 0].astype(float) for name, values in result.posterior.items()}
    known = triangles.known_incremental[0]
    mean = np.outer(draw["eta"], draw["nu"])[known]
    expected = log_density(triangles.incremental[0][known] + draw["shift"], mean, draw["gamma"], 1.5)
    np.testing.assert_allclose(result._forecast.log_likelihood[0, 0, 0], expected, atol=0.02)


@validate
@pytest.mark.parametrize("options", [{"shock": "calendar"}, {"power": 0}, {"power": 1}, {"power": 2}], ids=str)
def test_other_shocks_and_powers_give_reserves_with_their_exact_moments(options):
    result = slr.fit(PENN, slr.Tweedie(**options), chains=2, draws=400, warmup=200)
    total, exact = result.summary("total"), result.tables["moments"].iloc[-1]
    assert total["mean"].item() == pytest.approx(190_000, rel=0.25)
    assert total["mean"].item() == pytest.approx(exact["mean"], abs=4 * exact["sd"] / np.sqrt(800))
    assert total["sd"].item() == pytest.approx(exact["sd"], rel=0.12)
    assert ("delta_by_calendar" in result.posterior) == ("shock" in options)


@validate
def test_a_lone_line_padded_for_a_gpu_has_its_own_posterior(monkeypatch):
    paid = PENN.incremental[[0, 1, 0]] / PENN.premium[[0, 1, 0], :, None]
    batch = with_cells(paid, ["a", "b", "lone"], companies=("x", "x", "y"))
    apart = slr.fit(batch, slr.Tweedie(power=1.32), log_likelihood=True)
    monkeypatch.setattr(model, "on_cpu", lambda: False)
    together = slr.fit(batch, slr.Tweedie(power=1.32), log_likelihood=True)
    assert together.status == ("ok",) * 3
    assert together.posterior.delta.sel(triangle="lone").isnull().all()
    assert not np.array_equal(together.future, apart.future)
    np.testing.assert_allclose(together.summary()["mean"], apart.summary()["mean"], rtol=0.015)
    np.testing.assert_allclose(together.summary()["sd"], apart.summary()["sd"], rtol=0.08)
    np.testing.assert_allclose(together.posterior.gamma.mean(DRAWS), apart.posterior.gamma.mean(DRAWS), rtol=0.05)
    np.testing.assert_allclose(together._forecast.deviance_at_mean, apart._forecast.deviance_at_mean, atol=2)
