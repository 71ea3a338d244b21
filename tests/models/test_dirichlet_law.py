"""The Dirichlet model's law against SciPy's densities and distributions, and against its own fit."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.dirichlet import inference
from slr_jax.models.dirichlet.expectations import industry_factors, without_industry_factors
from slr_jax.models.registry import build_model
from slr_jax.models.shared.numbering import numbered
from slr_jax.models.shared.premium import usable_premium

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")

nan = np.nan
PAID = np.array([[[30, 20, 10], [40, 15, nan], [50, nan, nan]], [[25, 30, 4], [20, 22, nan], [28, nan, nan]]])
PREMIUM = np.array([[100.0, 110, 120], [90, 80, 70]])
NARROW = {"first_shape_prior": (4, 0.5), "decay_prior": (2, 0.3), "slack_prior": (0.4, 0.7), "cap_mean": 0.9}
BANDED = {"shapes": "flat", "shape_mean": 30, "constrained": True, "loss_ratio": 0.8, "width": 0.3, "cap_mean": 0.9}


def made(paid=PAID, premium=PREMIUM):
    labels, periods = list(map(str, range(len(paid)))), Periods.annual(2000, *np.shape(paid)[1:])
    return from_cells(labels, periods, paid, cumulative=False, premium=premium)


def priors(model, ratios, a, b, cap, phi):
    """Pairs of a SciPy law and its variable, from the model's page. Draws may lie on a leading axis."""
    a0, n = a.sum(axis=-1), a.shape[-1]
    if model.shapes == "flat":
        yield from ((stats.expon(scale=model.shape_mean), a[..., j]) for j in range(n))
    else:
        (mean, sd), (decay, step) = model.first_shape_prior, model.decay_prior
        yield stats.lognorm(sd, scale=np.exp(mean)), a[..., 0]
        yield from ((stats.lognorm(step, scale=a[..., j - 1] * np.exp(-decay / n)), a[..., j]) for j in range(1, n))
    yield stats.lognorm(model.slack_prior[1], 1 + a0 * model.constrained, a0 * np.exp(model.slack_prior[0])), b
    yield stats.expon(scale=model.cap_mean * (a0 + b) / a0), cap
    for origin, row in enumerate(ratios):
        paid, ahead = np.nansum(row), a @ np.isnan(row)
        if model.loss_ratio and np.isnan(row).any():
            middle = (model.loss_ratio[0] - paid) * (ahead + b) / ahead
            yield stats.uniform(paid + middle * (1 - model.width), 2 * model.width * middle), phi[..., origin]
        else:
            yield stats.uniform(0, cap), phi[..., origin]


def stated(model, ratios, a, b, cap, phi):
    density = sum(law.logpdf(value) for law, value in priors(model, ratios, a, b, cap, phi))
    for row, scale in zip(ratios, phi, strict=True):
        known = ~np.isnan(row)
        density += stats.dirichlet.logpdf(row[known] / scale, [*a[known], a[~known].sum() + b])
        density -= known.sum() * np.log(scale)
    return density


@pytest.mark.parametrize("options", [NARROW, pytest.param(BANDED, marks=pytest.mark.validate)])
def test_density_is_the_stated_one_with_its_jacobian(options):
    model = slr.Dirichlet(**options)
    target = slr.target(made(), model)
    start, unravel = ravel_pytree(jax.jit(target.initial)(jax.random.key(0)))

    @jax.jit
    def at(position):
        slopes = jax.jacfwd(lambda own: ravel_pytree(target.parameters(unravel(own)))[0])(position)
        return target.log_density(unravel(position)), target.parameters(unravel(position)), slopes

    differences = []
    for step in np.random.default_rng(0).normal(0, 0.4, (6, len(start))):
        found, own, slopes = jax.device_get(at(start + step))
        each = zip(PAID / PREMIUM[..., None], own["a"], own["b"], own["cap"], own["phi"], strict=True)
        differences.append(found - sum(stated(model, *one) for one in each) - np.linalg.slogdet(slopes)[1])
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("options", [NARROW, pytest.param(BANDED, marks=pytest.mark.validate)])
def test_prior_draws_follow_the_stated_laws(options):
    model = slr.Dirichlet(**options)
    drawn = jax.jit(jax.vmap(model.joint(made()).prior))(jax.random.split(jax.random.key(0), 4000))
    own = {name: np.asarray(values[:, 1]) for name, values in drawn.items()}
    for law, values in priors(model, PAID[1] / PREMIUM[1, :, None], **own):
        assert stats.kstest(law.cdf(values), "uniform").pvalue > 1e-4


def test_replicates_are_scaled_betas():
    a, b, phi = np.array([6, 3, 0.5]), 4, np.array([0.9, 1.2, 1.5])
    drawn = slr.simulate(slr.Dirichlet(), like=made(), parameters={"a": a, "b": b, "phi": phi}, replicates=1000)
    shares = np.where(drawn.future, drawn.outcomes, drawn.incremental) / (drawn.premium * phi)[..., None]
    for values, shape in (*zip(shares.T, a, strict=True), (shares.sum(axis=2), a.sum())):
        assert stats.kstest(values.ravel(), stats.beta(shape, a.sum() + b - shape).cdf).pvalue > 1e-4
    with pytest.raises(slr.InputError, match="outside the range"):
        slr.simulate(slr.Dirichlet(), like=made(), parameters={"a": a, "b": b, "phi": -phi})


@pytest.mark.validate
def test_awkward_triangle_has_finite_gradients_and_the_right_predictions():
    paid = np.array([[[30, 20, -3, 0], [40, 15, 6, nan], [0, 0, nan, nan], [0, nan, nan, nan]]])
    paid = np.concatenate([[[[35, 18, 7, 2]]], paid], axis=1)
    triangle, model = made(paid, [[100, 100, 110, 0, 120]]), slr.Dirichlet(**NARROW)
    target, fit = slr.target(triangle, model), slr.fit(triangle, model)
    keys = jax.random.split(jax.random.key(0), 4000)
    states = jax.jit(jax.vmap(target.initial))(keys[:50])
    assert np.isfinite(ravel_pytree(jax.jit(jax.vmap(jax.value_and_grad(target.log_density)))(states))[0]).all()

    state = jax.tree.map(lambda values: values[0], states)
    own = jax.device_get(jax.jit(target.parameters)(state))
    assert {name: values.shape for name, values in own.items()} == {
        name: values.shape[2:] for name, values in fit.posterior.items()
    }
    a, b, phi = own["a"][0], own["b"][0], own["phi"][0]
    ahead, premium = triangle.future[0] * a, usable_premium(triangle).premium[0]
    # An origin that has paid nothing is left out of the likelihood, so all its cells are unseen.
    unseen = np.where(triangle.latest[0] > 0, ahead.sum(axis=1), a.sum()) + b
    expected = ahead * ((premium * phi - triangle.latest[0]) / unseen)[:, None]
    drawn = jax.jit(jax.vmap(target.predict, (0, None)))(keys, state)[:, 0]
    assert (expected > 0).sum() == 4
    assert (np.abs(drawn.mean(axis=0) - expected) <= 4 * drawn.std(axis=0) / len(keys) ** 0.5).all()
    again = slr.simulate(fit, replicates=5)
    assert (again.latest[:, 3] == 0).all(), "the dormant origin pays nothing"
    assert (again.latest[:, 4] > 0).all()


@pytest.mark.parametrize(
    ("options", "premium", "held"),
    [
        (NARROW, PREMIUM, ""),
        (NARROW | {"cap_mean": None}, PREMIUM, "the prior mean of the cap"),
        (NARROW | {"loss_ratio": 0.8}, PREMIUM, "each origin's band"),
        (NARROW, PREMIUM * [1, nan, 1], "the mended premiums"),
        ({"cap_mean": 1}, PREMIUM, "the size below which a zero is censored"),
    ],
)
def test_what_is_taken_from_the_losses_is_named(options, premium, held):
    assert slr.Dirichlet(**options).joint(made(premium=premium)).held_fixed == held


def test_maximum_likelihood_has_no_law():
    with pytest.raises(slr.InputError, match="Use method=bayes"):
        slr.target(made(), slr.Dirichlet(method="mle"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["method=mle", "cap_mean=1"], "Use method=bayes with cap_mean"),
        (["preset=paper", "decay_prior=3,1"], "decay_prior belongs to shapes=smooth"),
        (["shape_mean=100"], "shape_mean belongs to shapes=flat"),
        (["slack_prior=0,0"], "greater than 0"),
    ],
)
def test_bad_priors_are_explained(settings, message):
    with pytest.raises(slr.InputError, match=message):
        build_model("dirichlet", settings)


@pytest.mark.validate
@pytest.mark.sampler
def test_fit_is_calibrated_until_a_bug_is_planted(monkeypatch):
    like = made([np.where(np.add.outer(range(4), range(4)) < 4, 10, nan)], 100)

    def tested():
        return slr.calibrate(slr.Dirichlet(**NARROW), like=like, replicates=400, draws=300).summary()

    sound = tested()
    assert set(sound.parameter) == {"reserve", "log_likelihood", "a", "b", "phi", "cap"}
    assert sound.p_value.min() > 0.001

    def with_shares_too_small(*arguments, prepared=inference.prepared):
        batch = prepared(*arguments)
        evidence = batch.evidence
        return batch._replace(evidence=evidence._replace(log_shares=evidence.log_shares - 0.01 * evidence.alone))

    monkeypatch.setattr(inference, "prepared", with_shares_too_small)
    assert tested().p_value.min() < 1e-6


def test_a_replicate_takes_the_industry_factors_of_its_line():
    real = slr.datasets.naic("wkcomp", [337], origins=4)
    replicate = replace(real, lines=(numbered(real.lines[0], 11),))
    assert without_industry_factors(replicate, None) == [""]
    np.testing.assert_array_equal(industry_factors(replicate, None), industry_factors(real, None))
