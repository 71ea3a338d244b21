import jax.numpy as jnp
import numpy as np

from slr_jax.engine.run import Run
from slr_kernels.mcmc.adaptation import StepSize, Window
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
