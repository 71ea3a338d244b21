import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_kernels.lognormal import fast, marginal
from slr_kernels.lognormal.coordinates import SCORES

pytestmark = pytest.mark.usefixtures("x64")

PROPER = {
    "unit": 20.0,
    "least_shift": 3.0,
    "index_prior": (12.0, 4.0),
    "nu_prior": (16.0, 2.0),
    "lambda_prior": (6, 5.0),
    "mu_precision_prior": (5.0, 2.0),
    "effect_precision_prior": (6.0, 3.0),
}
INCREMENTS = np.array(
    [
        [0, 0, 0, 0, 0],
        [35, np.nan, 7, -5, np.nan],
        [28, 22, 6, np.nan, np.nan],
        [41, 16, np.nan, np.nan, np.nan],
        [38, np.nan, np.nan, np.nan, np.nan],
    ]
)
LEVEL = 1e-3


def small(increments=INCREMENTS):
    """Its first origin is dormant, and its second has a gap."""
    return from_cells(["a"], Periods.annual(2001, 5, 5), [increments], cumulative=False, premium=[[0, 1, 1, 1, 1]])


def test_the_target_is_the_samplers_density_and_draw(low_optimisation):
    model = slr.LogNormal(**PROPER)
    target, data = slr.target(small(), model), jax.tree.map(lambda part: part[0], model._prepared(small()).data)

    def sampled(state):
        scores = jnp.concatenate([state[name][0] for name in SCORES])
        return fast.log_density(6, {name: state[name][0] for name in fast.SITES}, data) - scores @ scores / 2

    def moments(draw):
        draws = jax.vmap(draw)(jnp.eye(11, 10, -1))
        return draws[0], (draws[1:] - draws[0]).T @ (draws[1:] - draws[0])

    @jax.jit
    def both(state):
        def own(scores):
            found = target.parameters(state | dict(zip(SCORES, scores.reshape(2, 1, 5), strict=True)))
            return jnp.concatenate([found["mu"] - np.log(20), found["alpha"][0], found["beta"][0]])

        _, y, variances = fast.parameters(jnp.concatenate([state[name] for name in fast.SITES]), data)
        kernel = moments(lambda scores: jnp.hstack(marginal.effects(*scores.reshape(2, 5), y, data.design, variances)))
        return (jax.value_and_grad(target.log_density)(state), moments(own)), (
            jax.value_and_grad(sampled)(state),
            kernel,
        )

    # The two densities differ by a constant.
    first, second = (both(target.initial(jax.random.key(seed))) for seed in range(2))
    own, expected = jax.tree.map(np.subtract, first, second)
    np.testing.assert_allclose(ravel_pytree(first[0][1])[0], ravel_pytree(first[1][1])[0], atol=1e-8)
    np.testing.assert_allclose(ravel_pytree(own)[0], ravel_pytree(expected)[0], atol=1e-8)


def test_replicates_are_shifted_log_normals_where_the_model_has_cells(low_optimisation):
    given = {"delta": 4, "mu": 3, "alpha": np.arange(5) / 10, "beta": -np.arange(5) / 2, "sigma": 0.3}
    drawn = slr.simulate(slr.LogNormal(), like=small(), parameters=given, replicates=500)
    cells = np.where(drawn.future, drawn.outcomes, drawn.incremental)
    assert not cells[:, 0].any()
    assert not cells[:, :, 4].any()
    scores = (np.log(cells[:, 2:, :4] + 4) - 3 - given["alpha"][2:, None] - given["beta"][:4]) / 0.3
    assert stats.kstest(scores.ravel(), "norm").pvalue > LEVEL


def test_a_vague_prior_is_not_drawn_from():
    with pytest.raises(slr.InputError, match="Give index_prior and mu_precision_prior and effect_precision_prior"):
        slr.simulate(slr.LogNormal(preset="paper"), like=small())


def test_what_is_held_fixed():
    assert slr.LogNormal().joint(small()).held_fixed == "the unit and the least shift"
    assert not slr.LogNormal(priors="paper", least_shift=1).joint(small()).held_fixed


def test_a_given_least_shift_gets_a_margin_only_where_tied_cells_rule_it_out():
    tied = small(np.where(INCREMENTS == 6, -5, INCREMENTS))
    low, high = (slr.LogNormal(least_shift=own, unit=1)._prepared(tied) for own in (3, 6))
    assert "margin=0.01" in low.remarks[0][0].text
    assert low.data.least_shift[0] > 5
    assert high.data.least_shift[0] == 6
    assert "margin" not in [remark.kind for remark in high.remarks[0]]


def calibration():
    return slr.calibrate(slr.LogNormal(**PROPER), like=small(), replicates=400, draws=200).summary()


@pytest.mark.validate
def test_fits_are_calibrated():
    summary = calibration()
    assert set(summary.parameter) == {"reserve", "log_likelihood", "delta", "mu", "alpha", "beta", "sigma"}
    assert summary.p_value.min() > LEVEL


@pytest.mark.validate
def test_calibration_fails_when_a_fit_ignores_the_least_shift(monkeypatch):
    prepared = slr.LogNormal._prepared

    def forgetful(model, triangles):
        refit = len(triangles) > 1
        return prepared(model.model_copy(update={"least_shift": None}) if refit else model, triangles)

    monkeypatch.setattr(slr.LogNormal, "_prepared", forgetful)
    assert calibration().p_value.min() < LEVEL
