import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpyro.infer.util import log_density as plain_log_density
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_kernels.csr import fast, sampler
from slr_kernels.csr.data import Data, Normal, Priors
from slr_kernels.csr.distributions import TiltedUniform
from tests.kernels.csr import plain

pytestmark = pytest.mark.usefixtures("x64")

TIGHT = {
    "logelr_prior": (-0.3, 0.05),
    "alpha_prior": (0.1, 0.02),
    "beta_prior": (-0.4, 0.3),
    "gamma_prior": (0.02, 0.1),
    "step_prior": (0.001, 0.05),
}
GAPPY = np.array(
    [
        [30, 55, 64, 70, 71],
        [35, np.nan, 72, 75, np.nan],
        [28, 52, 66, np.nan, np.nan],
        [41, 66, np.nan, np.nan, np.nan],
        [38, np.nan, np.nan, np.nan, np.nan],
    ]
)
LEVEL = 1e-3


def small(cumulative=GAPPY, premium=100):
    return from_cells(["a"], Periods.annual(2001, 5, 5), [cumulative], cumulative=True, premium=premium)


def test_the_target_is_the_plain_statement_in_other_coordinates(low_optimisation):
    model = slr.Csr(**TIGHT)
    target, data = slr.target(small(), model), Data(**slr.target(small(), model).arguments)
    *normals, steps = TIGHT.values()
    priors = Priors(*(Normal(*own) for own in normals), steps)
    flat, unravel = ravel_pytree(target.initial(jax.random.key(0)))

    def stated(flat):
        own = {name: values[0] for name, values in target.parameters(unravel(flat)).items()}
        a = -jnp.diff(own.pop("sigma") ** 2, append=0.0)
        return own | {"alpha": own["alpha"][1:], "beta": own["beta"][:-1], "a": a}

    @jax.jit
    def parts(flat):
        jacobian = jax.jacfwd(lambda flat: ravel_pytree(stated(flat))[0])(flat)
        return (
            target.log_density(unravel(flat)),
            plain_log_density(plain.model, (data, priors), {}, stated(flat))[0],
            jacobian,
        )

    differences = []
    for point in np.random.default_rng(0).normal(size=(4, len(flat))):
        own, expected, jacobian = jax.device_get(parts(point))
        padding = unravel(point)["development_scores"][0, -1]
        differences.append(own + padding**2 / 2 - expected - np.linalg.slogdet(jacobian @ jacobian.T)[1] / 2)
    assert np.ptp(differences) < 1e-7


@pytest.mark.validate
def test_dormant_origins_have_a_finite_gradient_and_no_cells(low_optimisation):
    live = np.arange(5) > 0
    young = small(np.nan_to_num(GAPPY, nan=60) * np.where(np.tri(5)[::-1], live[:, None], np.nan), 100 * live)
    target, key = slr.target(young, slr.Csr()), jax.random.key(0)
    state = target.initial(key)
    assert np.isfinite(ravel_pytree(jax.jit(jax.grad(target.log_density))(state))[0]).all()
    np.testing.assert_array_equal(target.predict(key, state) != 0, young.future & (np.arange(5) < 4))


@pytest.mark.parametrize("tilt", [0.0, 0.05, 2.5])
def test_the_balanced_prior_is_drawn_as_rejection_draws_it(tilt, low_optimisation):
    rng, present = np.random.default_rng(0), np.array([1.0, 1, 0, 1])
    tried = rng.uniform(0.01, 0.5, (2_000_000, 3)).sum(axis=1)
    kept = tried[rng.random(len(tried)) < (0.03 / tried) ** tilt]
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = present * jax.jit(jax.vmap(TiltedUniform(0.01, 0.5, tilt, present).sample))(keys)
    assert stats.ks_2samp(drawn.sum(axis=1), kept).pvalue > LEVEL


GIVEN = {
    "logelr": -0.3,
    "alpha": 0,
    "beta": [-1, -0.5, -0.2, -0.1, 0],
    "gamma": 0.1,
    "sigma": [0.5, 0.4, 0.3, 0.2, 0.1],
}


def test_replicates_are_independent_where_known_and_bridged_from_there(low_optimisation):
    count, sigma = 2000, np.array(GIVEN["sigma"])
    drawn = slr.simulate(slr.Csr(), like=small(), parameters=GIVEN, replicates=count)
    cumulative = np.where(drawn.future, drawn.outcomes, drawn.incremental)[:, 3].cumsum(axis=1)
    residuals = np.log(cumulative / 100) + 0.3 - 0.9**3 * np.array(GIVEN["beta"])
    assert stats.kstest((residuals / sigma)[:, [0, 1, 4]].ravel(), "norm").pvalue > LEVEL
    # The bridge keeps (σ_j² − σ_n²) / (σ_k² − σ_n²) of the latest residual. A slope's error is below 1 / √count.
    slopes = residuals[:, 1] @ residuals / (residuals[:, 1] @ residuals[:, 1])
    np.testing.assert_allclose(slopes[1:], [1, 8 / 15, 3 / 15, 0], atol=3 / count**0.5)
    assert abs(stats.pearsonr(*residuals[:, :2].T).statistic) < 4 / count**0.5
    with pytest.raises(slr.InputError, match="outside the range"):
        slr.simulate(slr.Csr(), like=small(), parameters=GIVEN | {"sigma": sigma[::-1]})


def test_what_is_held_fixed():
    assert "floor" in slr.Csr().joint(small()).held_fixed
    assert "premiums" in slr.Csr(floor=0).joint(small(premium=[[100, 100, 250, 100, 100]])).held_fixed
    assert not slr.Csr(floor=0).joint(small()).held_fixed


def test_with_no_floor_a_zero_is_refused():
    row = slr.fit(small(np.where(GAPPY == 28, 0, GAPPY)), slr.Csr(floor=0)).summary().iloc[0]
    assert row.status == "unsupported"
    assert "2003:1: set a floor" in row.note


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step_prior": (1, 0.5)}, "not a range"),
        ({"gamma_prior": (0, 1)}, "above 1"),
        ({"beta_prior": (0, 0)}, "beta_prior"),
    ],
)
def test_a_bad_prior_is_refused(options, cause):
    with pytest.raises(slr.InputError, match=cause):
        slr.Csr(**options)


@pytest.mark.validate
@pytest.mark.parametrize("priors", [{}, TIGHT], ids=["meyers", "tight"])
def test_fits_are_calibrated(priors):
    result = slr.calibrate(slr.Csr(floor=0, **priors), like=small(), replicates=400, draws=200)
    assert set(result.summary().parameter) == {"reserve", "log_likelihood", "logelr", "alpha", "beta", "gamma", "sigma"}
    assert result.summary().p_value.min() > LEVEL


@pytest.mark.validate
def test_calibration_fails_when_a_forecast_leaves_the_bridge(monkeypatch):
    draw = sampler._draw
    monkeypatch.setattr(sampler, "_draw", lambda key, at, *others: draw(key, at._replace(steps=0 * at.steps), *others))
    # Priors of its own, so that no program is shared with another test.
    model = slr.Csr(floor=0, **TIGHT | {"gamma_prior": (0.0, 0.1)})
    summary = slr.calibrate(model, like=small(), replicates=400, draws=200).summary()
    assert summary.set_index("parameter").p_value["reserve"] < LEVEL


def test_the_fast_density_under_other_priors_is_the_models(low_optimisation):
    model = slr.Csr(**TIGHT)
    target = slr.target(small(), model)

    def gap(key):
        state = target.initial(key)
        scores = jnp.concatenate([state["origin_scores"][0], state["development_scores"][0]])
        marginal = fast.log_density(
            model._priors(), {name: state[name][0] for name in fast.SITES}, Data(**target.arguments)
        )
        return marginal - scores @ scores / 2 - target.log_density(state)

    assert np.ptp(jax.jit(jax.vmap(gap))(jax.random.split(jax.random.key(0), 4))) < 1e-8
