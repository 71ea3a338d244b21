from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.evaluation.l_measure import terms_of
from slr_jax.models.dependent_gamma.preparation import prepare

FAMILIES = ("alpha", "beta", "gamma")
LONG = pytest.mark.validate
SETTINGS = [
    pytest.param(slr.DependentGamma(beta_centre=20), id="default"),
    pytest.param(slr.DependentGamma(preset="paper", order=0, pool="all"), id="paper", marks=LONG),
    pytest.param(
        slr.DependentGamma(order=2, season=2, beta_shape=None, power=0.5, pool="none"), id="seasons", marks=LONG
    ),
]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def awkward():
    """Two lines, with a zero, a recovery, a gap, and a young company whose own line never reaches development 5."""
    paid = np.random.default_rng(0).gamma(20, 100 * 0.5 ** np.arange(5), (3, 5, 5))
    premium = np.tile([5e3, 6e3, 7e3, 8e3, 9e3], (3, 1))
    paid[0, 0, 3], paid[2, 1, 2], paid[0, 1, 1], paid[1, 0], premium[1, 0] = 0, -5, np.nan, 0, 0
    periods = Periods.annual(2000, 5, 5)
    return from_cells(
        list("abc"), periods, paid, cumulative=False, valuation=12 * 2005, premium=premium, lines=list("xyx")
    )


@pytest.fixture(scope="module")
def awkward_fit(awkward):
    return slr.fit(awkward, slr.DependentGamma(hpd_level=0.5), chains=2, draws=100, log_likelihood=True)


def plain_density(model, triangles, state):
    """The model as its page states it, cell by cell. A censored X is c exp(−depth / s), with that map's Jacobian."""
    prepared = prepare(triangles, model.power, model.unit, model.floor, model.pool)
    z = np.asarray(state["z"])
    values = {name.removeprefix("log_"): np.exp(own) for name, own in state.items() if name != "z"}
    total = sum(np.log(own).sum() for own in values.values()) + stats.poisson.logpmf(z[~prepared.past], 1).sum()
    for pool, rows in enumerate(prepared.pools.values()):
        for name in FAMILIES:
            (a0, b0), a, b = (
                getattr(model, f"{name}_prior"),
                values[f"{name}_shape"][pool],
                values[f"{name}_rate"][pool],
            )
            of_a = of_b = stats.gamma(a0, scale=1 / b0)
            if name == "beta" and model.unit is None:
                centre = prepared.typical_beta(rows, 1) * model.beta_centre
                of_b = stats.gamma(a0, scale=1 / b0 / centre)
                if model.beta_shape:
                    of_a = stats.gamma(2000, scale=model.beta_shape / 2000)
                    of_b = stats.gamma(a0, scale=model.beta_shape / a0 / centre)
            own = prepared.extent[rows].any(axis=2 if name == "alpha" else 1)
            weight = prepared.weight[rows] if name == "alpha" else 1
            total += of_a.logpdf(a).sum() + of_b.logpdf(b).sum()
            total += stats.gamma.logpdf(values[name][rows], np.where(own, a, 4), 0, weight / np.where(own, b, 4)).sum()
    depths = iter(values.get("depth", ()))
    for k, i, j in np.argwhere(prepared.past):
        alpha, beta, gamma = (values[name][k] for name in FAMILIES)
        total += stats.poisson.logpmf(z[k, i, j], alpha[i] * gamma[j])
        reached = np.arange(j, -1, -model.season)[: model.order + 1]
        shape, rate = alpha[i] + z[k, i, reached].sum(), beta[j] + gamma[reached].sum()
        x = (prepared.amounts[k, i, j] / prepared.unit[k, i]) ** model.power
        if prepared.censored[k, i, j]:
            x *= np.exp(-next(depths) / shape)
            total += np.log(x / shape)
        total += stats.gamma.logpdf(x, shape, scale=1 / rate) if prepared.known[k, i, j] else 0
    return total


def two_states(target):
    first, second = map(jax.jit(target.initial), jax.random.split(jax.random.key(0)))
    return first, second | {"z": np.asarray(second["z"]) + np.random.default_rng(0).poisson(1, second["z"].shape)}


@pytest.mark.parametrize("model", SETTINGS)
def test_the_density_and_every_conditional_follow_a_plain_statement_of_the_model(awkward, model):
    target = slr.target(awkward, model)
    first, second = two_states(target)
    assert target.discrete == ("z",)
    assert set(target.conditionals) == set(first)
    assert ("log_depth" in first) == (model.floor is None)

    @jax.jit
    def densities(state, values):
        each = {name: conditional(state)(values[name]) for name, conditional in target.conditionals.items()}
        return each | {"joint": target.log_density(values)}

    before, after, plain = densities(first, first), densities(first, second), plain_density(model, awkward, first)
    for name in before:
        moved = second if name == "joint" else first | {name: second[name]}
        assert after[name] - before[name] == pytest.approx(plain_density(model, awkward, moved) - plain, abs=1e-7)
    negative = densities(first, first | {"z": np.asarray(first["z"]) - 1})
    assert negative["z"] == negative["joint"] == -np.inf


@pytest.mark.validate
def test_prediction_shares_the_last_counts_and_has_finite_gradients(awkward):
    model = slr.DependentGamma(unit=10, power=0.5)
    target = slr.target(awkward, model)
    state, keys = two_states(target)[1], jax.random.split(jax.random.key(1), 2000)
    z = state.pop("z")

    def outputs(state):
        whole = state | {"z": z}
        drawn = jax.vmap(target.predict, (0, None))(keys, whole)
        return target.log_density(whole) + drawn.mean() + jnp.nansum(target.parameters(whole)["rho"]), drawn

    gradients, drawn = jax.device_get(jax.jit(jax.grad(outputs, has_aux=True))(state))
    assert all(np.isfinite(own).all() for own in gradients.values())
    alpha, beta, gamma = (np.exp(state[f"log_{name}"]) for name in FAMILIES)
    future = prepare(awkward, 0.5, 10, None, "line").future
    counts = np.where(future, alpha[:, :, None] * gamma[:, None], z)
    shape = alpha[:, :, None] + counts + np.pad(counts, ((0, 0), (0, 0), (1, 0)))[..., :-1]
    mean = shape / (beta + gamma + np.pad(gamma, ((0, 0), (1, 0)))[:, :-1])[:, None]
    x = np.sqrt(drawn / 10)
    assert (np.abs(x.mean(axis=0) - mean) < 4.5 * stats.sem(x))[future].all()
    assert not drawn[:, ~future].any()


def test_replicates_have_the_models_moments_in_the_users_currency(awkward):
    model, gamma = slr.DependentGamma(unit=10, power=0.5, season=2), np.array([1, 4, 6, 2, 3])
    drawn = slr.simulate(model, like=awkward, parameters={"alpha": 2, "beta": 3, "gamma": gamma}, replicates=3000)
    squares = np.fmax(drawn.incremental, drawn.outcomes)
    rows, total = np.sqrt(squares[2::3].reshape(-1, 5) / 10), np.array([1, 4, 7, 6, 9])
    np.testing.assert_allclose(rows.mean(axis=0), 2 * (1 + total) / (3 + total), rtol=0.03)
    np.testing.assert_allclose(rows.var(axis=0), 2 * (1 + 2 * total) / (3 + total) ** 2, rtol=0.08)
    rho = gamma[:3] / np.sqrt((1 + 2 * total[:3]) * (1 + 2 * total[2:]))
    np.testing.assert_allclose(np.diag(np.corrcoef(rows.T), 2), rho, atol=0.035)
    np.testing.assert_allclose(np.diag(np.corrcoef(rows.T), 1), 0, atol=0.035)
    assert not squares[1::3, 0].any()


def test_the_law_says_what_it_takes_from_the_losses(awkward):
    assert "unit" in slr.DependentGamma().joint(awkward).held_fixed
    assert "floor" in slr.DependentGamma(preset="paper").joint(awkward).held_fixed
    assert not slr.DependentGamma(unit=1).joint(awkward).held_fixed
    sparse = replace(awkward, incremental=awkward.incremental * (np.arange(5) == 1))
    assert "mostly zeros" in slr.DependentGamma(unit=1).joint(sparse).held_fixed


@pytest.mark.validate
def test_a_negative_parameter_is_refused_though_the_rates_are_positive(awkward):
    with pytest.raises(slr.InputError, match="outside the range"):
        slr.simulate(slr.DependentGamma(), like=awkward, parameters={"alpha": 1, "beta": -1, "gamma": 5})


@pytest.mark.validate
def test_the_parameters_are_those_of_a_fit(awkward, awkward_fit):
    fit, target = awkward_fit, slr.target(awkward, "dependent-gamma")
    draw, start = fit.posterior.isel(chain=1, draw=7), target.initial(jax.random.key(0))
    logs = {f"log_{name}": np.log(own.fillna(1).values.astype(float)) for name, own in draw.items()}
    state = start | {name: own for name, own in logs.items() if name in start}
    parameters = target.parameters(state)
    assert set(parameters) == set(draw)
    for name, values in parameters.items():
        np.testing.assert_allclose(values, draw[name], rtol=1e-5)
    assert np.isfinite(slr.simulate(fit, replicates=3).outcomes[np.tile(awkward.future, (3, 1, 1))]).all()


@pytest.mark.validate
def test_hpd_intervals_hold_the_level_asked_for(awkward_fit):
    first, draws = awkward_fit.tables["pi_star"].iloc[0], awkward_fit.posterior["pi_star"][:, :, 0, 0]
    assert float(((first.hpd_low <= draws) & (draws <= first.hpd_high)).mean()) == pytest.approx(0.5, abs=0.011)


@pytest.mark.validate
def test_at_power_one_the_l_measure_on_the_models_scale_is_that_in_currency_over_the_unit_squared(awkward, awkward_fit):
    unit, own = prepare(awkward, 1, None, None, "line").unit, terms_of(awkward_fit, "model")
    expected = terms_of(awkward_fit, "currency")
    positive = awkward.incremental > 0
    np.testing.assert_allclose(own.in_sample[positive], (expected.in_sample / unit[:, :, None] ** 2)[positive], 1e-4)
    np.testing.assert_allclose(own.out_of_sample, expected.out_of_sample / unit[:, :1] ** 2, 1e-4)
    row = slr.compare(awkward, "dependent-gamma", scale="model", chains=2, draws=100).iloc[0]
    assert [row.l_in, row.l_out] == pytest.approx([np.nanmean(terms) for terms in own])


@pytest.mark.validate
@pytest.mark.sampler
def test_the_fit_is_calibrated_and_a_prior_planted_wrong_is_caught():
    """The planted fault gives γ the hyperprior of α."""
    model = slr.DependentGamma(unit=1, alpha_prior=(8, 2), beta_prior=(8, 4), gamma_prior=(8, 4))
    like = replace(model.simulate(np.ones((2, 4)), 1, np.ones(4)), lines=("x", "x"))
    run = {"like": like, "replicates": 150, "chains": 2, "draws": 300, "warmup": 200}
    table = slr.calibrate(model, **run).summary().set_index("parameter")
    assert {"reserve", "alpha", "rho", "gamma_rate"} <= set(table.index)
    assert table.p_value.min() > 0.001
    planted = model.model_copy(update={"gamma_prior": model.alpha_prior})
    assert slr.calibrate(model, fit_with=planted, **run).summary().p_value.min() < 0.001
