from dataclasses import dataclass

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density as plain_log_density
from scipy import stats

from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample
from slr_kernels.backend.platform import tracing_for
from slr_kernels.csr import contrasts, fast, prediction
from slr_kernels.csr.contrasts import Effects
from slr_kernels.csr.data import Data
from slr_kernels.csr.fast import Parameters, levels
from slr_kernels.csr.sampler import CsrSampler
from tests.kernels.csr import plain

pytestmark = pytest.mark.usefixtures("x64")


def staircase(lengths, developments):
    return (np.arange(developments) < np.array(lengths)[:, None]).astype(float)


def least_squares(y, reached, speed, variance):
    """The flat-prior posterior of the free (r, β) and the log marginal likelihood, from the full design matrix."""
    origin, development = np.nonzero(reached)
    rows, columns = np.unique(origin), np.unique(development)[:-1]
    design = np.hstack([origin[:, None] == rows, speed[origin, None] * (development[:, None] == columns)])
    weight = 1 / variance[development]
    precision = design.T * weight @ design
    mean = np.linalg.solve(precision, design.T * weight @ y[origin, development])
    squares = weight @ (y[origin, development] - design @ mean) ** 2
    marginal = -0.5 * (squares - np.log(weight).sum() + np.linalg.slogdet(precision)[1])
    return np.append(rows, len(y) + columns), mean, np.linalg.inv(precision), marginal


@jax.jit
def integrated(y, reached, speed, variance):
    def draw(noise):
        return jax.numpy.concatenate(contrasts.effects(Effects(noise[:5], noise[5:]), y, reached, speed, variance))

    return contrasts.log_marginal(y, reached, speed, variance), draw(np.zeros(9)), jax.jacfwd(draw)(np.zeros(9))


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("lengths", [(4, 4, 3, 2, 1), (2, 4, 0, 3, 1), (0, 0, 3, 2, 2)])
def test_contrasts_give_what_the_full_design_matrix_gives(lengths, platform):
    rng = np.random.default_rng(0)
    y, reached = rng.normal(size=(5, 4)), staircase(lengths, 4)
    speed, variance = rng.uniform(0.5, 1.5, 5), rng.uniform(0.01, 1, 4)
    free, mean, covariance, marginal = least_squares(y, reached, speed, variance)
    with tracing_for(platform):
        log_marginal, centre, root = map(np.asarray, integrated(y, reached, speed, variance))
    assert log_marginal == pytest.approx(marginal)
    np.testing.assert_allclose(centre[free], mean, atol=1e-10)
    np.testing.assert_allclose((root @ root.T)[np.ix_(free, free)], covariance, atol=1e-10)
    assert not np.delete(centre, free).any()


def test_the_three_factors_of_a_sweep_make_up_the_plain_statement():
    rng = np.random.default_rng(1)
    reached = staircase((4, 4, 3, 2, 1), 4)
    data = Data(rng.normal(size=(5, 4)), reached, reached < 0, np.arange(5) / 2, np.ones(5), np.ones(5), 1.5)

    @jax.jit
    def both(position, effects):
        sites = {"step_logits": position[:-1], "gamma_score": position[-1]}
        at, (logelr, alpha) = Parameters.at(sites, data), levels(effects, data)
        values = {"logelr": logelr, "alpha": alpha[1:], "beta": effects[1][:-1], "gamma": at.gamma, "a": at.steps}
        own = fast.log_density_if_flat(sites, data.y, data) + fast.log_effect_prior(effects, data)
        return at, own, plain_log_density(plain.model, (data,), {}, values)[0]

    differences = []
    for position, linear in zip(rng.normal(size=(5, 5)), rng.normal(size=(5, 8)), strict=True):
        at, own, stated = jax.device_get(both(position, Effects(linear[:5], np.append(linear[5:], 0))))
        _, mean, covariance, _ = least_squares(data.y, reached, at.speed, at.variance)
        jacobian = stats.logistic.logpdf(position[:-1]).sum()
        differences.append(own + stats.multivariate_normal.logpdf(linear, mean, covariance) - stated - jacobian)
    assert np.ptp(differences) < 1e-8


def test_a_path_runs_from_the_known_residual_to_an_independent_last_one():
    steps, latest = np.array([0.4, 0.3, 0.2, 0.1, 0.05]), np.tile(np.eye(5)[1], (6, 1))
    # The first row has no noise and each other a unit of one step's, so their differences are the loadings.
    residuals = np.asarray(jax.jit(prediction.bridge)(np.eye(6, 5, -1), np.full((6, 5), 0.6), latest, steps))
    mean, loadings = residuals[0, 1:], residuals[1:, 1:] - residuals[0, 1:]
    np.testing.assert_allclose(mean, [0.6, 0.3, 0.1, 0.0], atol=1e-12)
    # A Brownian bridge over variances 0.3, 0.2 and 0.1, plus the last residual's share of σ_n² = 0.05.
    expected = [0, 0.3 * 0.3 / 0.6 + 0.05 / 4, 0.5 * 0.1 / 0.6 + 0.05 * (5 / 6) ** 2, 0.05]
    np.testing.assert_allclose((loadings**2).sum(axis=0), expected, atol=1e-12)


def calibration(csr, count=1920, size=5):
    """p-values that true values drawn from the prior have uniform ranks among the posterior draws."""
    rng = np.random.default_rng(2)
    logelr, gamma = rng.normal(-0.4, 10**0.5, count), rng.normal(0, 0.05, count)
    alpha, beta = rng.normal(0, 10**0.5, (2, count, size))
    alpha[:, 0] = beta[:, -1] = 0
    sigma = np.sqrt(np.cumsum(rng.uniform(1e-5, 1, (count, size)), axis=1)[:, ::-1])
    speed = (1 - gamma[:, None]) ** np.arange(size)
    mean = (logelr[:, None] + alpha)[:, :, None] + speed[:, :, None] * beta[:, None, :]
    y = mean + sigma[:, None, :] * rng.normal(size=mean.shape)
    reached = np.broadcast_to(staircase(range(size, 0, -1), size), y.shape)
    gap = np.zeros(y.shape, bool)
    gap[:, 1, 1] = gap[:, 0, 0] = True
    ones = np.ones((count, size))
    data = Data(y * reached * ~gap, reached, gap, ones * np.arange(size), ones, 0 * ones, np.zeros(count))
    run = Run(chains=1, draws=49, until_converged=False)
    draws = sample(csr, data, list(map(str, range(count))), run, Plan(warmup=200, thin=12)).draws
    draws["ultimate"] = np.log(np.abs(draws["future"].sum(axis=-1, dtype=float)))
    truths = {"logelr": logelr, "gamma": gamma, "alpha": alpha, "beta": beta, "sigma": sigma, "ultimate": y[:, -1, -1]}
    ranks = np.column_stack([(draws[name][:, 0] < truth[:, None]).sum(axis=1) for name, truth in truths.items()])
    return np.array([stats.chisquare(np.bincount(own // 5, minlength=10)).pvalue for own in ranks.T if own.any()])


NEWEST_ORIGIN = (21, 22, 23, 24)
LEVEL = 1e-3


@pytest.mark.validate
@pytest.mark.sampler
def test_the_sampler_is_calibrated():
    assert calibration(CsrSampler(NEWEST_ORIGIN, gaps=True)).min() > LEVEL


@pytest.mark.validate
@pytest.mark.sampler
def test_calibration_fails_when_the_prior_of_the_effects_is_left_flat(monkeypatch):
    @dataclass(frozen=True)
    class CompiledAfresh(CsrSampler):
        pass

    monkeypatch.setattr(fast, "log_effect_prior", lambda effects, data: 0 * effects.origin[0])
    assert calibration(CompiledAfresh(NEWEST_ORIGIN, gaps=True)).min() < LEVEL
