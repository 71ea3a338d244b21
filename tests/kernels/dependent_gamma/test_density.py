"""The joint density against NumPyro's, and each full conditional against the joint density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import integrate, stats

from slr_kernels.dependent_gamma import conditionals, coordinates, scores, stand_in
from slr_kernels.dependent_gamma.model import Lags, Parameters, cell_log_likelihood, log_joint
from slr_kernels.numerics import keys
from tests.kernels.dependent_gamma.plain import draw_world, numpyro_model

pytestmark = pytest.mark.usefixtures("x64", "hurried")
FORMS = [Lags(0), Lags(1), Lags(2), Lags(1, 4)]
joint = jax.jit(log_joint, static_argnums=2)


def world(lags, threshold=0.0):
    return draw_world(np.random.default_rng(0), lags, 6, 5, 3, threshold)


@pytest.mark.parametrize("lags", FORMS, ids=str)
def test_the_joint_density_is_numpyros(lags):
    state, pool = world(lags)
    values = {name: np.exp(logs) for name, logs in state.logs._asdict().items()}
    for name, hyper in zip(list(values), np.split(state.hyper, [5, 11], axis=1), strict=True):
        values |= {f"{name}_shape": hyper[0][:, None], f"{name}_rate": hyper[1][:, None]}
    log_jacobian = sum(np.log(value).sum() for value in values.values())
    values |= {"z": state.z, "x": np.exp(pool.log_x)}
    plain = jax.jit(lambda values: log_density(numpyro_model, (pool.known, pool.past, lags), {}, values)[0])(values)
    assert float(joint(state, pool, lags)) == pytest.approx(float(plain + log_jacobian), rel=1e-12)


def test_a_censored_cell_integrates_to_the_gamma_distribution_function():
    shape, rate, threshold, depth = 0.7, 3.0, 0.4, np.linspace(0, 40, 4001)[None, None]
    pool = world(Lags())[1]._replace(log_x=np.full((1, 1, 1), np.log(threshold)), known=True, censored=True)
    density = np.exp(jax.jit(cell_log_likelihood)(np.full((1, 1, 1), shape), np.full((1, 1), rate), depth, pool))
    assert integrate.simpson(density.ravel(), x=depth.ravel()) == pytest.approx(
        stats.gamma.cdf(rate * threshold, shape)
    )


def with_value(state, block, value):
    if block in Parameters._fields:
        return state._replace(logs=state.logs._replace(**{block: value}))
    return state._replace(**{block: value})


@pytest.mark.parametrize("lags", [Lags(2), Lags(1, 4)], ids=str)
@pytest.mark.parametrize(
    ("block", "conditional"),
    [
        ("alpha", conditionals.alpha_conditional),
        ("beta", conditionals.beta_conditional),
        ("gamma", conditionals.gamma_conditional),
        ("z", conditionals.count_conditional),
        ("depth", conditionals.depth_conditional),
    ],
)
def test_a_conditional_changes_as_the_joint_density_does(block, conditional, lags):
    """All the entries that a sweep moves together are moved, so this tests their independence too."""
    state, pool = world(lags, threshold=1.0)
    value = (state._asdict() | state.logs._asdict())[block]
    evaluate = jax.jit(lambda value: conditional(state, pool, lags)(value))
    movable = {"z": pool.past, "depth": pool.censored}.get(block, np.ones(value.shape, bool))
    colours = np.asarray(lags.colours(6)) if block in ("gamma", "z") else np.zeros(len(value))
    for colour in np.unique(colours):
        moving = (movable.T & (colours == colour)).T
        moved = value + moving * np.random.default_rng(1).integers(1, 3, value.shape)
        expected = joint(with_value(state, block, moved), pool, lags) - joint(state, pool, lags)
        assert moving.any()
        assert np.asarray(evaluate(moved) - evaluate(value))[moving].sum() == pytest.approx(float(expected), rel=1e-9)


def test_the_hyperparameters_conditionals_factor_the_joint_density():
    lags = Lags(2)
    state, pool = world(lags)

    def factored(hyper):
        shape, rate = conditionals.hyper_rate_conditional(jnp.asarray(hyper[0]), state, pool)
        of_log_rate = stats.gamma.logpdf(hyper[1], shape, scale=1 / np.asarray(rate)) + np.log(hyper[1])
        return (jax.jit(conditionals.hyper_shape_conditional(state, pool))(np.log(hyper[0])) + of_log_rate).sum()

    moved = state.hyper * np.random.default_rng(2).uniform(0.5, 2, state.hyper.shape)
    expected = joint(state._replace(hyper=moved), pool, lags) - joint(state, pool, lags)
    assert factored(moved) - factored(state.hyper) == pytest.approx(float(expected), rel=1e-9)


def test_the_coordinates_invert_and_report_their_jacobian():
    lags, width = Lags(1), np.full((6, 3), 0.2)
    logs = world(lags)[0].logs._replace(beta=np.linspace(-60, 8, 18).reshape(6, 3))
    position = jax.jit(coordinates.from_logs, static_argnums=2)(logs, width, lags)
    along_xi = np.zeros(position.shape)
    along_xi[5:11] = 1
    mapped = jax.jit(lambda at: jax.jvp(lambda at: coordinates.to_logs(at, width, lags), (at,), (along_xi,)))
    (back, log_jacobian), (slopes, _) = mapped(position)
    np.testing.assert_allclose(back.beta, logs.beta, atol=1e-11)
    np.testing.assert_allclose(np.log(slopes.beta), log_jacobian, atol=1e-9)


@pytest.mark.parametrize("mean", [0.1, 2.0, 300.0])
def test_scores_partition_the_normal_nearly_as_poisson_does(mean):
    z = np.arange(600.0)
    root = np.full(z.shape, mean ** (1 / 6))
    mass = np.exp(jax.jit(scores.log_mass)(z, root))
    assert mass.sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(mass - stats.poisson.pmf(z, mean)).sum() < 0.04
    recovered = jax.jit(lambda: scores.count(scores.draw_score(keys.key(0), z, root), root))()
    np.testing.assert_array_equal(np.asarray(recovered)[mass > 1e-200], z[mass > 1e-200])


def test_the_stand_ins_written_gradient_is_its_derivative():
    lags, rng = Lags(2), np.random.default_rng(3)
    state, pool = world(lags, threshold=1.0)
    carried = pool.past & (rng.random(pool.past.shape) < 0.5)
    held = stand_in.Held(pool, carried, rng.normal(size=carried.shape), state.z, state.depth)
    evaluate = jax.jit(jax.value_and_grad(lambda logs: stand_in.log_likelihood(logs, held, lags).sum()))
    for block, logs in state.logs._asdict().items():
        step = 1e-6 * rng.normal(size=logs.shape)
        up, down = (evaluate(state.logs._replace(**{block: logs + sign * step}))[0] for sign in (1, -1))
        assert (getattr(evaluate(state.logs)[1], block) * step).sum() == pytest.approx(float(up - down) / 2, rel=1e-5)
