"""The joint density against NumPyro's, and each full conditional against the joint density."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import integrate, stats

from slr_kernels.backend import keys
from slr_kernels.dependent_gamma import conditionals
from slr_kernels.dependent_gamma.data import Lags, Observed, Parameters, Prior
from slr_kernels.dependent_gamma.fast import coordinates, scores, surrogate
from slr_kernels.dependent_gamma.fast.density import (
    cell_log_likelihood,
    cell_shape,
    column_rate,
    count_log_prior,
    hyper_log_prior,
    log_scaled,
)
from tests.kernels.dependent_gamma.plain import draw_world, grid_of, numpyro_model, packed

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")
FORMS = [Lags(0), Lags(1), Lags(2), Lags(1, 4)]


def world(lags, threshold=0.0):
    grid = grid_of(lags, 6, 5)
    return packed(draw_world(np.random.default_rng(0), lags, 6, 5, 3, threshold), grid), grid


def prior_of(own):
    return Prior.of(own.hyper[..., None], own.observed)


@partial(jax.jit, static_argnums=1)
def joint(own, grid):
    """With the constant that the kernel leaves out of the hyperprior."""
    constant = sum((shape * jnp.log(rate) - jax.lax.lgamma(shape)).sum() for shape, rate in own.hyperprior)
    hyperprior = hyper_log_prior(jnp.log(own.hyper), own.hyperprior).sum() + constant
    (logs, z, depth), (shape, rate), (alpha, beta, gamma) = own.state, prior_of(own), own.state.logs.exp()
    scaled = log_scaled(column_rate(beta, gamma, grid.lags), own.observed, grid)
    cells = cell_log_likelihood(cell_shape(alpha, z, grid), scaled, depth, own.observed)
    priors = jax.scipy.stats.gamma.logpdf(jnp.exp(logs.stacked()), shape, scale=1 / rate) + logs.stacked()
    return (cells + count_log_prior(z, logs, own.observed, grid)).sum() + priors.sum() + hyperprior


@pytest.mark.parametrize("lags", FORMS, ids=str)
def test_the_joint_density_is_numpyros(lags):
    state, pool, hypers, _ = draw_world(np.random.default_rng(0), lags, 6, 5, 3)
    values = {name: np.exp(logs) for name, logs in state.logs._asdict().items()}
    for name, hyper in zip(list(values), np.split(hypers, [5, 11], axis=1), strict=True):
        values |= {f"{name}_shape": hyper[0][:, None], f"{name}_rate": hyper[1][:, None]}
    log_jacobian = sum(np.log(value).sum() for value in values.values())
    values |= {"z": state.z, "x": np.exp(pool.log_x)}
    given = pool.known, pool.past, lags, np.exp(pool.log_weight[:5])
    plain = jax.jit(lambda values: log_density(numpyro_model, given, {}, values)[0])(values)
    assert float(joint(*world(lags))) == pytest.approx(float(plain + log_jacobian), rel=1e-12)


def test_a_censored_cell_integrates_to_the_gamma_distribution_function():
    shape, rate, threshold, depth = 0.7, 3.0, 0.4, np.linspace(0, 40, 4001)
    observed = Observed(np.log(threshold), known=True, censored=True, past=True, active=True, log_weight=0)
    density = np.exp(jax.jit(cell_log_likelihood)(shape, np.log(rate * threshold), depth, observed))
    assert integrate.simpson(density, x=depth) == pytest.approx(stats.gamma.cdf(rate * threshold, shape))


def with_value(own, block, value):
    state = own.state
    state = state._replace(logs=state.logs._replace(**{block: value})) if block in Parameters._fields else state
    return own._replace(state=state if block in Parameters._fields else state._replace(**{block: value}))


def conditional_at(block, own, grid, value):
    state, observed, prior = own.state, own.observed, prior_of(own)
    if block in ("beta", "gamma"):
        both = conditionals.column_conditionals(conditionals.ColumnSums.of(state, observed, grid), prior, grid.lags)
        return both(jnp.stack(with_value(own, block, value).state.logs[1:]))[int(block == "gamma")]
    if block == "alpha":
        return conditionals.alpha_conditional(state, prior, observed, grid)(value)
    return {"z": conditionals.count_conditional, "depth": conditionals.depth_conditional}[block](state, observed, grid)(
        value
    )


@pytest.mark.parametrize("lags", [Lags(2), Lags(1, 4)], ids=str)
@pytest.mark.parametrize("block", ["alpha", "beta", "gamma", "z", "depth"])
def test_a_conditional_changes_as_the_joint_density_does(block, lags):
    """All the entries that a sweep moves together are moved, so this tests their independence too."""
    own, grid = world(lags, threshold=1.0)
    value = (own.state._asdict() | own.state.logs._asdict())[block]
    evaluate = jax.jit(partial(conditional_at, block, own, grid))
    movable = {"z": own.observed.past, "depth": own.observed.censored}.get(block, np.ones(value.shape, bool))
    colours = {"gamma": lags.colours(6), "z": lags.colours(6)[grid.cells.development]}.get(block, np.zeros(len(value)))
    for colour in np.unique(colours):
        moving = (movable.T & (colours == colour)).T
        moved = value + moving * np.random.default_rng(1).integers(1, 3, value.shape)
        expected = joint(with_value(own, block, moved), grid) - joint(own, grid)
        assert moving.any()
        assert np.asarray(evaluate(moved) - evaluate(value))[moving].sum() == pytest.approx(float(expected), rel=1e-9)


def test_the_hyperparameters_conditionals_factor_the_joint_density():
    own, grid = world(Lags(2))
    logs = np.concatenate(own.state.logs) - own.observed.log_weight
    sums = conditionals.PoolSums(3, np.exp(logs).sum(axis=1), logs.sum(axis=1))

    def factored(hyper):
        shape, rate = conditionals.hyper_rate_conditional(hyper[0], sums, own.hyperprior)
        of_log_rate = stats.gamma.logpdf(hyper[1], shape, scale=1 / rate) + np.log(hyper[1])
        return (
            jax.jit(conditionals.hyper_shape_conditional(sums, own.hyperprior))(np.log(hyper[0])) + of_log_rate
        ).sum()

    moved = own.hyper * np.random.default_rng(2).uniform(0.5, 2, own.hyper.shape)
    expected = joint(own._replace(hyper=moved), grid) - joint(own, grid)
    assert factored(moved) - factored(own.hyper) == pytest.approx(float(expected), rel=1e-9)


def test_the_coordinates_invert_and_report_their_jacobian():
    lags, width = Lags(1), np.full((6, 3), 0.2)
    logs = world(lags)[0].state.logs._replace(beta=np.linspace(-60, 8, 18).reshape(6, 3))
    position = jax.jit(coordinates.from_logs, static_argnums=2)(logs, width, lags)
    along_xi = np.zeros(position.shape)
    along_xi[5:11] = 1
    point, slopes = jax.jit(lambda at: jax.jvp(lambda at: coordinates.Point.at(at, width, lags), (at,), (along_xi,)))(
        position
    )
    np.testing.assert_allclose(point.logs.beta, logs.beta, atol=1e-11)
    np.testing.assert_allclose(point.parameters.beta, np.exp(logs.beta), rtol=1e-11)
    np.testing.assert_allclose(np.log(slopes.logs.beta), point.log_jacobian, atol=1e-9)


@pytest.mark.parametrize("mean", [0.1, 2.0, 300.0])
def test_scores_partition_the_normal_nearly_as_poisson_does(mean):
    z = np.arange(600.0)
    root = np.full(z.shape, mean ** (1 / 6))
    mass = np.exp(jax.jit(lambda: scores.log_mass(scores.Bounds.of(z, root)))())
    assert mass.sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(mass - stats.poisson.pmf(z, mean)).sum() < 0.04
    bounds, tilt = scores.Bounds.of(z, root), np.resize([-3, 0.01, 3], len(z))
    recovered = jax.jit(lambda: scores.count(scores.draw_score(keys.key(0), bounds, tilt).value, root))()
    np.testing.assert_array_equal(np.asarray(recovered)[mass > 1e-200], z[mass > 1e-200])


def test_the_surrogates_written_gradient_is_its_derivative():
    rng, (own, grid) = np.random.default_rng(3), world(Lags(2), threshold=1.0)
    reparameterised, width = own.observed.past & (rng.random(own.state.z.shape) < 0.5), np.full((6, 3), 0.4)
    held = surrogate.Held.of(
        own.state, rng.normal(size=reparameterised.shape), reparameterised, prior_of(own), own.observed, width
    )
    position = coordinates.from_logs(own.state.logs, width, grid.lags)
    evaluate = jax.jit(lambda position: surrogate.with_gradient(position, held, grid))
    assert (position[5:11] < 0).any() and (position[5:11] > 0).any()
    for row in range(len(position)):
        step = 1e-6 * (np.arange(len(position)) == row)[:, None]
        up, down = (evaluate(position + sign * step)[0] for sign in (1, -1))
        np.testing.assert_allclose(evaluate(position)[1][row], (up - down) / 2e-6, rtol=1e-5, atol=1e-6)
