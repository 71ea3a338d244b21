"""The model's law against its definition in SciPy, and against its own sampler."""

import jax
import numpy as np
import pytest
from numpyro import infer
from scipy import integrate, optimize, special, stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_kernels.tweedie.fast import moves

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")
validate = pytest.mark.validate
PATTERN, PREMIUM = (0.4, 0.2, 0.1), 100.0
PAID = np.array([[[41, 18, 12], [37, 25, 0], [52, 0, 0]], [[30, 26, 7], [44, 21, 0], [35, 0, 0]]], float)
KNOWN = np.tri(3, dtype=bool)[::-1]
STATED = {
    "pattern": PATTERN,
    "origin_prior": (7, 0.3),
    "development_prior": (0.2, 0.5),
    "dispersion_prior": (-2.2, 0.5),
    "shock_prior": (0.8, 0.7),
}


def lines(paid=PAID, company="x", first_year=2001):
    size, labels = paid.shape[1], [f"{company}{line}" for line in range(len(paid))]
    paid = np.where(np.tri(size, dtype=bool)[::-1], paid, np.nan)
    texts = {"companies": (company,) * len(paid), "premium": np.full(paid.shape[:2], PREMIUM)}
    return from_cells(labels, Periods.annual(first_year, size, size), paid, cumulative=False, **texts)


def standard(x, size, p):
    if p == 2:
        return np.exp(special.xlogy(size - 1, x) - x - special.gammaln(size))
    rate, jumps = size / (2 - p), np.arange(1, 150)
    shapes = jumps * (2 - p) / (p - 1)
    terms = special.xlogy(shapes, x / (p - 1)) + jumps * np.log(rate) - special.gammaln([shapes, jumps + 1]).sum(axis=0)
    return np.exp(terms - rate - x / (p - 1)).sum() / x if x else np.exp(-rate)


def joint_cell(x, size, delta, p):
    def along(s):
        return standard(s, delta, p) * standard(x[0] - s, size[0], p) * standard(x[1] - s, size[1], p)

    if min(x) == 0:
        return along(0)
    return integrate.quad(along, 0, min(x))[0] + (along(0) + along(min(x)) if p < 2 else 0)


def by_definition(state, paid, p):
    """The log posterior. Far inside their bounds the sites are the logarithms themselves."""
    unit, delta, gamma = (KNOWN * PATTERN).sum() / 6, np.exp(state["log_delta"][0]), np.exp(state["log_gamma"])
    total = stats.multivariate_t(np.zeros(3), 0.3 / 7 * np.eye(3), df=7).logpdf(state["log_eta"]).sum()
    total += stats.norm(np.log(np.array(PATTERN) / unit) + 0.2, 0.5).logpdf(state["log_column"]).sum()
    total += stats.norm(-2.2, 0.5).logpdf(state["log_gamma"]).sum() + stats.norm(0.8, 0.7).logpdf(np.log(delta))

    @np.vectorize
    def effect(mean, gamma):
        return optimize.brentq(lambda nu: nu + delta * gamma * nu ** (p - 1) - mean, 0, mean)

    mean = np.exp(state["log_eta"])[:, :, None] * effect(np.exp(state["log_column"]), gamma[:, None])[:, None]
    scale = gamma[:, None, None] * mean ** (p - 1)
    for x, own, size in zip(
        *(each[:, KNOWN].T for each in (paid / PREMIUM / unit / scale, scale, mean / scale)), strict=True
    ):
        total += np.log(joint_cell(x, size, delta, p)) - np.log(own[x > 0]).sum()
    return total


@pytest.mark.parametrize("power", [1.3, pytest.param(2, marks=validate)])
def test_the_density_is_the_models_definition(power):
    paid = PAID.copy()
    paid[0, 1, 1] *= power == 2
    target = slr.target(lines(paid), slr.Tweedie(power=power, **STATED))
    states = [jax.device_get(jax.jit(target.initial)(jax.random.key(seed))) for seed in range(2)]
    for state, gamma, delta in zip(states, (-2.0, -2.5), (0.3, 1.0), strict=True):
        state |= {"log_gamma": np.array([gamma, -2.2]), "log_delta": np.array([delta])}
        state |= {"log_excess": np.zeros(2), "offset": np.zeros_like(state["offset"])}
    # Each cell has its own offset, so they are averaged out one at a time.
    offsets = np.eye(8)[:, None, None] * special.logit((np.arange(41) + 0.5) / 41)[:, None, None]
    moved = jax.jit(jax.vmap(lambda state, offset: target.log_density(state | {"offset": offset}), (None, 0)))
    found = []
    for state in states:
        values = np.asarray(moved(state, offsets.reshape(-1, 1, 8))).reshape(8, 41)
        gains = values - values[0, 20] - stats.logistic.logpdf(offsets.sum(axis=(2, 3))) + stats.logistic.logpdf(0)
        found.append(values[0, 20] + np.log(np.exp(gains).mean(axis=1)).sum() - by_definition(state, paid, power))
    # The bounds bend the sites by e⁻⁸, where the density's slope is about 10.
    assert found[0] == pytest.approx(found[1], abs=0.005)


@pytest.fixture(scope="module")
def mixed():
    """A shifted pair with a zero, and a younger lone line."""
    paid = PAID.copy()
    paid[0, 0, 2], paid[1, 1, 1] = -3, 0
    return combined([lines(paid), lines(PAID[:1, :2, :2], "y", 2002)])


@validate
@pytest.mark.parametrize(
    "options",
    [{"power": 1.5, "shock": "calendar"}, {"power": 0}, {"power": 1}, {"preset": "paper", "alpha": 0.1}],
    ids=str,
)
def test_gradients_and_conditionals_agree_with_the_density(mixed, options):
    target = slr.target(mixed, slr.Tweedie(**options))
    state, other = (jax.jit(target.initial)(jax.random.key(seed)) for seed in range(2))
    both = jax.jit(jax.value_and_grad(target.log_density))
    value, gradient = both(state)
    ahead, behind = (both({k: v + step * (other[k] - v) for k, v in state.items()})[0] for step in (1e-6, -1e-6))
    along = sum(float((gradient[name] * (other[name] - state[name])).sum()) for name in state)
    assert along == pytest.approx(float(ahead - behind) / 2e-6, rel=1e-4)
    conditional = jax.jit(target.conditionals["log_eta"](state))
    gain = both(state | {"log_eta": other["log_eta"]})[0] - value
    np.testing.assert_allclose(conditional(other["log_eta"]) - conditional(state["log_eta"]), gain)


@validate
def test_nuts_on_the_target_gives_the_fits_parameters_and_reserves(mixed):
    model = slr.Tweedie(power=1.3, shock="origin", alpha=0.1, factor_sd=0.5, shift_prior=(0, 0.4), **STATED)
    fit, target = slr.fit(mixed, model, draws=2000), slr.target(mixed, model)
    kernel = infer.NUTS(potential_fn=lambda state: -target.log_density(state), max_tree_depth=6)
    chain = infer.MCMC(kernel, num_warmup=200, num_samples=800, progress_bar=False)
    chain.run(jax.random.key(0), init_params=target.initial(jax.random.key(1)))
    found = jax.jit(jax.vmap(target.parameters))(chain.get_samples())
    assert set(found) == set(fit.posterior)
    # With 200 effective draws, a mean has a standard error of 0.07 sds.
    for name, draws in found.items():
        ours, theirs = (np.log(own + 1e-9) for own in (np.asarray(draws), np.concatenate(fit.posterior[name].values)))
        np.testing.assert_array_equal(np.isnan(ours[0]), np.isnan(theirs[0]))
        assert not (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) > 0.3 * theirs.std(axis=0) + 1e-3).any(), name
    reserves = jax.jit(jax.vmap(target.predict))(jax.random.split(jax.random.key(2), 800), chain.get_samples())
    summary = fit.summary()
    assert (
        np.abs(np.sum(reserves, axis=(2, 3)).mean(axis=0) - summary["mean"].values) < 0.3 * summary["sd"].values
    ).all()
    assert np.isfinite(slr.simulate(fit, replicates=2).incremental[np.tile(mixed.known_incremental, (2, 1, 1))]).all()


def test_replicates_have_the_models_moments_and_are_insurers_apart():
    given = {"eta": 1.0, "nu": PATTERN, "gamma": [0.02, 0.05], "delta": 4.0}
    drawn = slr.simulate(slr.Tweedie(power=2), like=lines(), parameters=given, replicates=4000)
    assert len(set(drawn.companies)) == 4000
    first = drawn.incremental[:, 0, 0].reshape(-1, 2) / PREMIUM
    unit = np.array(given["gamma"]) * 0.4
    np.testing.assert_allclose(first.mean(axis=0), 0.4 + 4 * unit, rtol=0.013)
    np.testing.assert_allclose(np.cov(first.T), np.diag(0.4 * unit) + 4 * np.outer(unit, unit), rtol=0.09, atol=2.5e-4)


@validate
@pytest.mark.parametrize("wrong", [{"delta": [1.0, 2.0]}, {"nu": [0.4, -0.2, 0.1]}])
def test_parameters_that_have_no_law_are_refused(wrong):
    given = {"eta": 1.0, "nu": PATTERN, "gamma": 0.05, "delta": 4.0} | wrong
    with pytest.raises(slr.InputError, match="outside the range"):
        slr.simulate(slr.Tweedie(power=2), like=lines(), parameters=given)


@pytest.mark.parametrize(
    ("options", "held"),
    [
        ({"power": 2, "pattern": PATTERN}, ""),
        ({"power": 1.5, "pattern": PATTERN, "shock": "none"}, ""),
        ({"power": 1.5, "pattern": PATTERN}, "an approximate likelihood"),
        ({"power": 2}, "the priors' centres and each line's unit"),
    ],
)
def test_what_is_held_fixed(options, held):
    assert slr.Tweedie(**options).joint(lines()).held_fixed == held


def test_a_stated_pattern_frees_the_priors_from_the_losses():
    model, other = slr.Tweedie(power=2, **STATED), lines(7 * PAID[:, ::-1, ::-1] + 1)
    first, second = (model.joint(own).arguments() for own in (lines(), other))
    np.testing.assert_equal(
        *(
            jax.device_get((own["insurer"].line_prior, own["insurer"].shock_prior, own["unit"]))
            for own in (first, second)
        )
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shock_centre": 2}, "shock_centre would have no effect"),
        ({"preset": "paper", "shock_prior": (0, 1)}, "shock_prior would have no effect"),
        ({"dispersion_prior": (20, 1)}, "between -18 and 8"),
        ({"origin_prior": (1, 50)}, "at most 4 times"),
        ({"pattern": (0.5, 0.2)}, "2 loss ratios, and the triangles have 3"),
    ],
)
def test_a_prior_that_cannot_hold_is_refused(options, cause):
    with pytest.raises(slr.InputError, match=cause):
        slr.fit(lines(), slr.Tweedie(**options))


def least_p_value(**changes):
    # Each bug has a model of its own, since a compiled sampler is kept.
    model = slr.Tweedie(power=2, **STATED | changes)
    calibration = slr.calibrate(model, like=lines(), replicates=300, draws=300, warmup=200)
    assert set(calibration.summary().parameter) == {"reserve", "log_likelihood", "eta", "nu", "gamma", "delta"}
    return calibration.summary().p_value.min()


@validate
@pytest.mark.sampler
def test_the_joint_sampler_is_calibrated_at_a_power_of_two():
    assert least_p_value() > 0.01


@validate
@pytest.mark.sampler
def test_calibration_catches_a_jacobian_of_the_wrong_sign(monkeypatch):
    right = moves.stepped_shock
    monkeypatch.setattr(moves, "stepped_shock", lambda *inputs: (right(*inputs)[0], -right(*inputs)[1]))
    assert least_p_value(origin_prior=(6, 0.3)) < 0.01
