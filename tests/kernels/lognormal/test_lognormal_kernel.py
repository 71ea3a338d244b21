from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density as plain_log_density
from scipy import integrate, special, stats

from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample
from slr_kernels.backend.platform import tracing_for
from slr_kernels.backend.two_way import Design
from slr_kernels.lognormal import fast, marginal
from slr_kernels.lognormal.data import Data, Gamma, Priors
from slr_kernels.lognormal.sampler import LogNormalSampler
from slr_kernels.mcmc.hmc import flattened
from tests.kernels.lognormal import plain

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")

PRIORS = Priors(Gamma(6.0, 2.0), Gamma(8.0, 2.0), 5.0, Gamma(3.0, 2.0), Gamma(4.0, 1.0))
KNOWN = np.array([[1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0]], float)
DESIGN = Design(KNOWN, np.eye(5)[0], 1 - np.eye(4)[0])
DATA = Data(KNOWN * (np.random.default_rng(0).lognormal(size=(5, 4)) - 0.5), DESIGN, 0.5, np.ones(0), PRIORS)


@jax.jit
def kernel(position):
    _, y, variances = fast.parameters(position, DATA)

    def draw(noise):
        mu, alpha, beta = marginal.effects(noise[:5], noise[5:], y, DESIGN, variances)
        return jnp.concatenate([mu[None], alpha[1:], beta[1:]])

    noisy = jax.vmap(draw)(jnp.eye(10, 9, -1))
    return (
        *jax.value_and_grad(lambda at: fast.log_density(2, dict(zip(fast.SITES, at, strict=True)), DATA))(position),
        noisy[0],
        noisy[1:] - noisy[0],
    )


@jax.jit
@jax.vmap
def stated(values):
    """The plain density of (position, ln a, ln ν, ln λ, μ, α, β), with the Jacobian of the logarithms."""
    names = ["precision", "mu_precision", "alpha_precision", "beta_precision", "a", "nu", "lambda"]
    logarithms = values[1:8] * np.array([-1, -1, -1, -1, 1, 1, 1])
    named = dict(zip(names, jnp.exp(logarithms), strict=True))
    named |= {"delta": 0.5 * (1 + jnp.exp(values[0])), "mu": values[8], "alpha": values[9:13], "beta": values[13:]}
    return plain_log_density(plain.model, (DATA,), {}, named)[0] + values[0] + logarithms.sum()


def test_the_kernel_is_the_plain_statement_with_everything_else_integrated_out():
    rng = np.random.default_rng(1)
    grid = np.meshgrid(np.linspace(-2, 3, 14), np.linspace(-1.5, 3, 20), np.linspace(-7, 2, 32))
    hyperparameters = np.stack(grid, axis=-1).reshape(-1, 3)
    differences = []
    for position in rng.normal(size=(4, 5)):
        own, _, mean, loadings = kernel(position)
        # The ratio of the joint to the conditional density is the marginal, whatever the effects are.
        effects = mean + rng.normal(size=8)
        conditional = stats.multivariate_normal.logpdf(effects, mean, loadings.T @ loadings)
        fixed = [np.broadcast_to(part, (len(hyperparameters), len(part))) for part in (position, effects)]
        joint = special.logsumexp(stated(np.hstack([fixed[0], hyperparameters, fixed[1]])))
        differences.append(own + conditional - joint)
    assert np.ptp(differences) < 1e-4


def test_the_gradient_that_skips_the_factorisation_is_exact():
    position = np.random.default_rng(2).normal(size=5)
    slopes = [(kernel(position + step)[0] - kernel(position - step)[0]) / 2e-6 for step in 1e-6 * np.eye(5)]
    np.testing.assert_allclose(kernel(position)[1], slopes, atol=1e-6)


def test_a_gpus_program_gives_the_same_density_and_draws():
    position = np.random.default_rng(2).normal(size=5)
    with tracing_for("gpu"):
        fused = kernel(position)
    for own, expected in zip(fused, kernel(position), strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-10)


@pytest.mark.parametrize("shape", [1, 2, 5])
def test_the_papers_prior_of_the_variance_matches_quadrature(shape):
    variances = np.array([0.003, 0.02, 0.5])

    def density(nu, variance):
        # A gamma whose rate is gamma is a scaled beta prime.
        return stats.betaprime.pdf(1 / variance, nu, shape, scale=0.1) / variance * stats.gamma.pdf(nu, 2.5, scale=1000)

    nu = np.geomspace(1e-2, 1e5, 2000)[:, None]
    expected = integrate.simpson(density(nu, variances), x=nu, axis=0)
    own = jax.jit(fast.log_noise_prior, static_argnums=3)(variances, Gamma(2.5, 0.001), 0.1, shape)
    assert np.ptp(own - np.log(expected)) < 1e-6


def calibration(sampler, precision="float64", count=640):
    """p-values that true values drawn from the prior have uniform ranks among the posterior draws."""
    rng = np.random.default_rng(3)

    def draw(prior, size=count):
        return rng.gamma(prior.shape, 1 / prior.rate, size)

    delta = 0.5 * np.exp(rng.exponential(1 / draw(PRIORS.pareto)))
    sigma = draw(Gamma(draw(PRIORS.nu), draw(Gamma(2, PRIORS.lambda_rate)))) ** -0.5
    mu = rng.normal(0, draw(PRIORS.mu_precision) ** -0.5)
    alpha = rng.normal(0, draw(PRIORS.effect_precision)[:, None] ** -0.5, (count, 5)) * (1 - DESIGN.first)
    beta = rng.normal(0, draw(PRIORS.effect_precision)[:, None] ** -0.5, (count, 4)) * DESIGN.free
    paid = rng.lognormal((mu[:, None] + alpha)[:, :, None] + beta[:, None, :], sigma[:, None, None])
    paid -= delta[:, None, None]

    # Where a cell rules out the smallest shifts, what is left of the prior is of the same family.
    least = np.maximum(0.5, -(paid * KNOWN).min(axis=(1, 2)))
    shared = jax.tree.map(lambda part: np.broadcast_to(part, (count, *np.shape(part))), DATA._replace(unit=np.ones(3)))
    index = shared.priors.pareto._replace(rate=PRIORS.pareto.rate + np.log(least / 0.5))
    data = shared._replace(increments=paid * KNOWN, least_shift=least, priors=shared.priors._replace(pareto=index))
    run = Run(chains=1, draws=49, until_converged=False, precision=precision)
    draws = sample(sampler, data, list(map(str, range(count))), run, Plan(warmup=200, thin=6)).draws
    truths = {"delta": delta, "sigma": sigma, "mu": mu, "alpha": alpha, "beta": beta}
    truths["future"] = paid[:, -1, 1:]
    ranks = np.column_stack([(draws[name][:, 0] < truth[:, None]).sum(axis=1) for name, truth in truths.items()])
    return np.array([stats.chisquare(np.bincount(own // 5, minlength=10)).pvalue for own in ranks.T if own.any()])


NEWEST_ORIGIN = (17, 18, 19)
LEVEL = 1e-3


@pytest.mark.validate
@pytest.mark.sampler
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_sampler_is_calibrated(precision):
    assert calibration(LogNormalSampler(NEWEST_ORIGIN), precision).min() > LEVEL


@pytest.mark.validate
@pytest.mark.sampler
def test_calibration_fails_without_the_jacobian_of_the_shift(monkeypatch):
    @dataclass(frozen=True)
    class CompiledAfresh(LogNormalSampler):
        pass

    def forgetful(lambda_shape, values, data, whole=fast.log_density):
        y = fast.parameters(flattened(values, fast.SITES), data)[1]
        return whole(lambda_shape, values, data) + jnp.sum(data.design.known * y)

    monkeypatch.setattr(fast, "log_density", forgetful)
    assert calibration(CompiledAfresh(NEWEST_ORIGIN)).min() < LEVEL
