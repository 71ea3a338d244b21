"""Pools and Gibbs updates, on a hierarchy whose posterior can be summed exactly."""

from functools import cache, partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.reparam import LocScaleReparam
from numpyro.infer.util import potential_energy
from scipy import special, stats

import slr_jax as slr
from benchmarks.numpyro_model import documented
from benchmarks.numpyro_pool import plain_model
from slr_kernels.mcmc.diagnostics import diagnose
from slr_kernels.mcmc.transport import Regression, Visit
from slr_kernels.numpyro_model import blocks
from tests.evaluation.forecasters import squares

pytestmark = pytest.mark.usefixtures("low_optimisation")

SHARED = {"shared": True}
PAID, LINES = np.array([10, 14, 31, 8, 22, 25, 40, 19]), ("x", "y", "x", "y", "y", "x", "y", "y")
TRIANGLES = squares(PAID, lines=LINES)
NOISE, JUMP, CHANCE = 0.2, 0.15, 0.3
MOST_ERRORS = 4.5
"""Standard errors. Of a hundred correct estimates, one exceeds it with a chance under 1e-3."""


def hierarchy(incremental, known, premium):
    mean = numpyro.sample("mean", dist.Normal(0.1, 0.1), infer=SHARED)
    spread = numpyro.sample("spread", dist.LogNormal(-2.5, 0.5), infer=SHARED)
    numpyro.deterministic("log_spread", jnp.log(spread))
    high = numpyro.sample("high", dist.Bernoulli(CHANCE))
    level = numpyro.sample("level", dist.Normal(mean + JUMP * high, spread))
    cells = dist.Normal(level, NOISE).expand(incremental.shape)
    numpyro.sample("paid", cells.mask(known), obs=incremental / premium[:, None])
    return premium[:, None] * cells.sample(numpyro.prng_key())


def update_high(rng_key, gibbs_sites, hmc_sites, chance=CHANCE):
    sites = gibbs_sites | hmc_sites
    low, high = dist.Normal(sites["mean"] + jnp.array([0, JUMP]), sites["spread"]).log_prob(sites["level"])
    return dist.Bernoulli(logits=special.logit(chance) + high - low).sample(rng_key)


def update_mean(rng_key, gibbs_sites, hmc_sites, total):
    precision = 100 + total(hmc_sites["spread"] ** -2)
    weighted = 10 + total((hmc_sites["level"] - JUMP * gibbs_sites["high"]) / hmc_sites["spread"] ** 2)
    return {"mean": dist.Normal(weighted / precision, precision**-0.5).sample(rng_key)}


def exact_moments(ratios):
    """The first two of each parameter of one pool, summed over the integers and a grid of spreads."""
    high = np.array(list(product((0, 1), repeat=len(ratios))))[:, None]
    log_spread = np.linspace(-5.5, 0.5, 200)[:, None]
    between, within = np.exp(2 * log_spread), NOISE**2 / 10
    own, variance = ratios - JUMP * high, between + within
    mean_variance = 1 / (100 + len(ratios) / variance)
    mean = mean_variance * (10 + own.sum(-1, keepdims=True) / variance)
    # Bayes' rule at the posterior mean gives the marginal likelihood.
    terms = stats.norm.logpdf(own, mean, variance**0.5) + stats.bernoulli.logpmf(high, CHANCE)
    priors = stats.norm.logpdf(mean, 0.1, 0.1) + stats.norm.logpdf(log_spread, -2.5, 0.5)
    weight, pull = special.softmax(terms.sum(-1, keepdims=True) + priors + np.log(mean_variance) / 2), within / variance
    level = ratios + pull * (mean - own), pull * between + pull**2 * mean_variance
    given = {"mean": (mean, mean_variance), "log_spread": (log_spread, 0), "high": (high, 0), "level": level}
    return {name: [(weight * moment).sum((0, 1)) for moment in (m, m**2 + v)] for name, (m, v) in given.items()}


def standard_error(draws):
    rows = np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0).astype(float)
    return rows.std(axis=(1, 2)) / np.sqrt(diagnose(rows)[1])


def worst_error(fit, pools=LINES):
    errors = []
    for pool in set(pools):
        rows = np.flatnonzero(np.array(pools) == pool)
        posterior = fit.posterior.isel(triangle=rows)
        posterior = posterior.sel(pool=[pool]) if "pool" in posterior.dims else posterior
        for name, moments in exact_moments(PAID[rows] / 100).items():
            for power, moment in enumerate(moments, 1):
                draws = posterior[name].values ** power
                errors.extend(np.abs(draws.mean(axis=(0, 1), dtype=float) - moment) / standard_error(draws))
    return max(errors)


@pytest.fixture
def fit(low_optimisation):
    return fitted_once()


@cache
def fitted_once():
    model = slr.NumPyroModel(hierarchy, pool="line", gibbs={"high": update_high, "mean": update_mean})
    return slr.fit(TRIANGLES, model, log_likelihood=True)


def test_two_pools_have_their_exact_posteriors(fit):
    assert set(fit.status) == {"ok"}
    assert worst_error(fit) < MOST_ERRORS


def test_shared_sites_are_by_pool_and_reserves_are_joint(fit):
    assert {name for name, own in fit.posterior.items() if "pool" in own.dims} == {"mean", "spread", "log_spread"}
    assert fit._forecast.groups == LINES
    levels = fit.posterior["level"].stack(sample=("chain", "draw")).values
    noise = fit.reserve.sum("origin").transpose("triangle", "chain", "draw").values.reshape(8, -1) - 600 * levels
    np.testing.assert_allclose(noise.std(axis=1), 100 * NOISE * 6**0.5, rtol=0.06)


def test_the_log_likelihood_is_in_currency(fit):
    expected = stats.norm.logpdf(PAID, 100 * fit.posterior["level"].values, 100 * NOISE)
    np.testing.assert_allclose(fit._forecast.log_likelihood[..., 3], np.moveaxis(expected, 2, 0), rtol=1e-5)


@pytest.mark.validate
def test_a_fit_simulates_from_its_own_draws(fit):
    paid = slr.simulate(fit, replicates=400).incremental.reshape(400, 8, -1)
    # A mean of ten cells has an sd of about 8, so that of 400 has 0.4.
    np.testing.assert_allclose(np.nanmean(paid, (0, 2)), 100 * fit.posterior["level"].mean(("chain", "draw")), atol=1.8)
    assert {"posterior_predictive", "log_likelihood"} <= set(fit.to_arviz().children)


@pytest.mark.validate
@pytest.mark.sampler
@pytest.mark.parametrize(
    ("options", "pools"),
    [
        ({"pool": "all"}, ["all"] * 8),
        ({"pool": "line", "sampler": "nuts"}, LINES),
        ({"pool": "none", "gibbs": {"high": update_high, "mean": update_mean}}, range(8)),
    ],
)
def test_each_sampler_gives_the_exact_posterior(options, pools):
    model = slr.NumPyroModel(hierarchy, **{"gibbs": {"high": update_high}} | options)
    assert worst_error(slr.fit(TRIANGLES, model, draws=6000), pools) < MOST_ERRORS


@pytest.mark.validate
@pytest.mark.sampler
def test_a_transport_without_its_jacobian_is_found_out(monkeypatch):
    transported = blocks._transported
    monkeypatch.setattr(blocks, "_transported", lambda *given: (transported(*given)[0], 0.0))
    model = slr.NumPyroModel(partial(hierarchy), pool="all", gibbs={"high": update_high})
    assert worst_error(slr.fit(TRIANGLES, model, draws=6000), ["all"] * 8) > MOST_ERRORS


@pytest.mark.validate
@pytest.mark.sampler
def test_calibration_passes_a_correct_update_and_fails_a_wrong_one():
    def least_p_value(update):
        model = slr.NumPyroModel(hierarchy, pool="line", gibbs={"high": update})
        return slr.calibrate(model, like=squares((10, 10, 10)), replicates=200, draws=300).summary().p_value.min()

    assert least_p_value(update_high) > 1e-3 > least_p_value(partial(update_high, chance=0.7))


def test_the_transport_of_a_normal_posterior_is_its_regression(x64):
    rng, slopes = np.random.default_rng(0), np.array([[1.0, -2.0], [0.5, 0.0], [0.0, 3.0]])
    precision, regression = np.eye(3) + 0.5, jax.tree.map(lambda own: own[None, ..., None], Regression.empty(3, 2))
    for shared, own in zip(rng.normal(size=(30, 2)), rng.normal(size=(30, 3)), strict=True):
        gradient = -precision @ (own - slopes @ shared)
        visit = Visit.of(own, shared, own, gradient, -slopes.T @ gradient)
        regression = regression.learn(Visit(*(np.asarray(part)[None, :, None] for part in visit)))
    learned = jax.jit(Regression.transport)(jax.tree.map(lambda own: own[0, ..., 0], regression))
    np.testing.assert_allclose(learned.slopes, np.vstack([slopes, 0 * slopes]), atol=1e-3)


@pytest.mark.validate
def test_a_target_has_the_density_of_plain_numpyro(x64):
    triangles = slr.datasets.naic("ppauto", [1767, 2003, 7080])
    target = slr.target(triangles, slr.NumPyroModel(documented("companies"), pool="line"))

    @jax.jit
    def densities(key):
        state = target.initial(key)
        plain = {name: own[0] if len(own) == 1 else own for name, own in state.items()}
        conditional, moved = target.conditionals["spread"](state), state["spread"] + 0.3
        change = target.log_density(state | {"spread": moved}) - target.log_density(state)
        ours = target.log_density(state), conditional(moved) - conditional(state["spread"])
        return ours, (-potential_energy(plain_model(triangles), (), {}, plain), change)

    np.testing.assert_allclose(*densities(jax.random.key(0)), rtol=1e-9)


def test_a_target_needs_no_update_for_an_integer(x64):
    target = slr.target(TRIANGLES, slr.NumPyroModel(hierarchy, pool="line"))
    state = {"mean": np.zeros(2), "spread": np.zeros(2), "high": np.full(8, 2), "level": np.zeros(8)}
    assert target.discrete == ("high",)
    assert jax.jit(target.log_density)(state) == -np.inf


def with_site(name, law, **options):
    def function(incremental, known, premium):
        numpyro.sample(name, law(premium, numpyro.sample("bound", dist.Exponential())), **options)
        return hierarchy(incremental, known, premium)

    return function


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gibbs": {"hihg": update_high}}, "unknown site 'hihg'. .* has the parameters mean, spread, high, level"),
        ({"gibbs": {"high": lambda hmc_sites: hmc_sites["high"]}}, "unknown site 'high'. gibbs_sites holds high"),
        ({"gibbs": {"high": lambda known: known}}, r"shape \(4, 4\) for the site 'high', which has shape \(\)"),
        ({"gibbs": {"high": lambda: None}}, "returns a NoneType for the site 'high'"),
        ({"gibbs": {"high": lambda: {"level": 0}}}, "returns values for 'level', but it is the update of 'high'"),
        ({"gibbs": {"high": lambda key: 0}}, "takes 'key', but its arguments must be among rng_key"),
        ({"gibbs": {"high": lambda total: total(1)}}, "sums over the pool, but 'high' is not shared"),
        ({"gibbs": dict.fromkeys(("high", "mean"), update_high)}, "updates both 'mean', which is shared, and 'high'"),
        ({"gibbs": {"high": update_high, "mean": lambda hmc_sites: hmc_sites["level"]}}, "'mean' from 'level'"),
        ({"function": with_site("a", lambda p, _: dist.Normal(p), infer=SHARED)}, "'a', but .* depends on 'premium'"),
        ({"function": with_site("a", lambda _, b: dist.Normal(b), infer=SHARED)}, "'a', but .* depends on 'bound'"),
        ({"function": with_site("pool", lambda *_: dist.Normal())}, "a site named 'pool'"),
        (
            {
                "function": with_site("a", lambda _, b: dist.Uniform(0, b)),
                "gibbs": {"high": lambda: 0, "bound": lambda: 1},
            },
            "bounds 'a' by 'bound'",
        ),
        ({"function": documented("loss_ratios"), "gibbs": {}}, "shares no site"),
        ({"pool": None}, "marks 'mean' as shared, but no pool is given"),
        ({"sampler": "nuts", "steps": 9}, "NUTS chooses its own steps"),
    ],
)
def test_a_wrong_pool_or_update_is_explained(options, message):
    options = {"function": hierarchy, "pool": "line", "gibbs": {"high": update_high}} | options
    with pytest.raises(slr.InputError, match=message):
        slr.fit(TRIANGLES, slr.NumPyroModel(**{name: own for name, own in options.items() if own is not None}))


def walking(incremental, known, premium):
    scan(lambda last, _: (numpyro.sample("step", dist.Normal(last)), None), 0.0, None, length=4)
    return hierarchy(incremental, known, premium)


def test_a_parameter_within_a_scan_is_refused():
    with pytest.raises(slr.InputError, match="samples 'step' within NumPyro's `scan`"):
        slr.fit(TRIANGLES, slr.NumPyroModel(walking, pool="line", gibbs={"high": update_high}))


def test_a_reparam_handler_may_not_unshare_a_site(x64):
    def target(site):
        decentred = numpyro.handlers.reparam(hierarchy, {site: LocScaleReparam(0)})
        return slr.target(TRIANGLES, slr.NumPyroModel(decentred, pool="line"))

    assert "level_decentered (8,), mean (2,)" in repr(target("level"))
    with pytest.raises(slr.InputError, match="shares 'mean', but its reparam handler draws 'mean_decentered'"):
        target("mean")


def test_a_simulated_cell_that_is_not_a_number_does_not_pass_as_zero():
    def function(incremental, known, future):
        cells = dist.Normal(numpyro.sample("level", dist.Normal()), jnp.ones(incremental.shape))
        numpyro.sample("paid", cells.mask(known), obs=incremental)
        return jnp.where(future, jnp.nan, cells.sample(numpyro.prng_key()))

    with pytest.raises(slr.InputError, match="not numbers"):
        slr.simulate(slr.NumPyroModel(function), like=squares((10,)), parameters={"level": 1})


def counted(incremental):
    count = numpyro.sample("count", dist.Poisson(3.0))
    numpyro.factor("small", jnp.where(count < 50, 0, -jnp.inf))
    return incremental


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (-1, "gave 'count' a value outside its support, .* such as a"),
        pytest.param(0.5, "gave 'count' a value outside its support", marks=pytest.mark.validate),
        pytest.param(1, "updates of 'count' left the posterior's support", marks=pytest.mark.validate),
    ],
)
def test_an_update_that_leaves_the_support_is_named(step, message):
    model = slr.NumPyroModel(counted, gibbs={"count": lambda gibbs_sites: gibbs_sites["count"] + step})
    with pytest.raises(slr.InputError, match=message):
        slr.fit(squares((10,)), model)


@pytest.mark.validate
def test_simulation_says_what_the_function_lacks():
    def returning(result):
        def function(incremental, known, premium, future):
            return result(hierarchy(incremental, known, premium), incremental, future)

        return slr.NumPyroModel(function, pool="line")

    with pytest.raises(slr.InputError, match="computed from 'incremental'"):
        slr.simulate(returning(lambda cells, paid, future: jnp.where(future, cells, paid)), like=TRIANGLES)
    with pytest.raises(slr.InputError, match="no noise in the known cells"):
        slr.simulate(returning(lambda cells, _, future: cells * future), like=TRIANGLES)
