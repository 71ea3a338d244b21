import jax.numpy as jnp
import numpy as np

from slr_jax.engine.run import Run
from slr_kernels.mcmc.adaptation import StepSize, Window
from slr_kernels.mcmc.hmc import leapfrog
from tests.toy import sample_gaussians


def test_hmc_tunes_itself_to_a_badly_scaled_normal():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * np.geomspace(0.01, 100, 6)
    samples = sample_gaussians(np.ones((8, 6)), root.T @ root, list("abcdefgh"), Run(draws=2000))
    white = (samples.draws["future"].reshape(-1, 6) - 1) @ root.T
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=0.025)
    np.testing.assert_allclose(np.cov(white.T), np.eye(6), atol=0.04)
    assert samples.convergence.ess.min() > 2000


def test_the_metric_of_a_normal_needs_no_mixing(x64):
    precision, window = np.array([[4.0, 1.0], [1.0, 1.0]]), Window.empty(2)
    positions = np.random.default_rng(1).normal(size=(200, 2)) * [1, 0.3] + 5
    centred = np.stack([positions, -positions @ precision])
    centred -= centred.mean(axis=1, keepdims=True)
    window = window._replace(length=200.0, scatter=jnp.asarray(centred.transpose(0, 2, 1) @ centred))
    mass_root = window.mass_root(jnp.eye(2), jnp.eye(2))
    np.testing.assert_allclose(mass_root @ mass_root.T, np.linalg.inv(precision), rtol=0.01)


def test_tuning_stands_still_after_warm_up(x64):
    step = StepSize.starting_at(0.1)
    assert step.learn(jnp.zeros(()), 0.8, jnp.bool_(False)).size == step.size
    assert step.learn(jnp.zeros(()), 0.8, jnp.bool_(True)).size < step.size


def test_a_chain_reports_its_trajectories():
    """In d dimensions a standard normal's energy is half a chi-square on 2 d degrees of freedom."""
    forecast = sample_gaussians(np.zeros((8, 6)), np.eye(6), list("abcdefgh"), Run(draws=2000)).forecast()
    energy, acceptance_rate, step_size = forecast.hmc
    np.testing.assert_allclose([energy.mean(), energy.var()], 6, rtol=0.05)
    assert 0.8 < acceptance_rate.mean() < 1
    assert (np.ptp(step_size, axis=-1) == 0).all() and (step_size > 0.3).all()
    assert not forecast.divergences.any()


def test_the_leapfrog_turns_a_normals_phase_and_can_be_undone(x64):
    momentum, size = jnp.array([[1.0, -2.0]]), jnp.array([0.01, 0.02])
    move, last = leapfrog(lambda move: -move, momentum, size, 50)
    np.testing.assert_allclose([move, last], [momentum * np.sin(50 * size), momentum * np.cos(50 * size)], atol=1e-3)
    back, first = leapfrog(lambda again: -(move + again), -last, size, 50)
    np.testing.assert_allclose([move + back, -first], [0 * move, momentum], atol=1e-12)
