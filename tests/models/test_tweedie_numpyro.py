"""`TweedieDistribution` as a user meets it, in JAX's default float32 unless a test says otherwise."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro
import pytest
from numpyro import distributions, infer
from scipy import optimize, stats

import slr_jax as slr
from slr_jax.models.tweedie.distribution import TweedieDistribution
from tests.kernels.tweedie.test_tweedie_distribution import series

pytestmark = [pytest.mark.usefixtures("low_optimisation"), pytest.mark.filterwarnings("error::UserWarning")]
validate = pytest.mark.validate
ROUNDING = 2.0**-23


def log_prob(y, mean, dispersion, power):
    return TweedieDistribution(mean, dispersion, power).log_prob(y)


def slopes(point, step="1e-12"):
    with mp.workdps(40):
        return [
            float((series(*(point + own)) - series(*(point - own))) / sum(2 * own)) for own in np.eye(4) * mp.mpf(step)
        ]


def test_float32_loses_only_the_last_rounding():
    # The last two have a thousand jumps and more, where log-gamma terms in float32 are out by 1e-3.
    cases = np.float32([(0.02, 1, 1), (3, 1, 0.1), (2e6, 1e6, 900), (1.01, 1, 1e-3), (1.002, 1, 2e-4)])
    found = log_prob(*cases.T, 1.25)
    assert found.dtype == jnp.float32
    expected = [float(series(*case, 1.25)) for case in cases.tolist()]
    np.testing.assert_allclose(found, expected, rtol=ROUNDING, atol=5e-8)


def test_the_atom_and_values_outside_the_support():
    law = TweedieDistribution(np.full(5, 16.0), np.full(5, 0.5), 1.25, validate_args=False)
    found = law.log_prob(np.array([0, -1, np.inf, np.nan, 0]))
    np.testing.assert_allclose(found[:4], [-8 / (0.5 * 0.75), -np.inf, -np.inf, np.nan])


def test_a_masked_cell_leaves_the_gradient_alone():
    y, known = np.array([0, 1.5, np.nan, -3, 2]), np.array([True, True, False, False, False])

    def masked(mean):
        return jnp.where(known, log_prob(y, mean, 0.5, 1.25), 0).sum()

    with numpyro.validation_enabled(False):
        found = jax.jit(jax.grad(masked))(jnp.array([2.0, 2, 2, 2, 0]))
    np.testing.assert_allclose(found, np.where(known, (y - 2) / (0.5 * 2**1.25), 0), rtol=1e-6)


def test_shapes_and_moments_survive_a_pytree():
    law = TweedieDistribution(np.array([[1.0], [4.0]]), 0.5, np.array([0, 1.5, 3]))
    law = jax.tree.map(lambda leaf: leaf, law)
    assert law.batch_shape == law.mean.shape == (2, 3)
    np.testing.assert_allclose(law.variance, [[0.5] * 3, [0.5, 4, 32]])
    assert jax.eval_shape(lambda key: law.expand((4, 2, 3)).sample(key, (5,)), jax.random.key(0)).shape == (5, 4, 2, 3)
    np.testing.assert_array_equal(law.support(np.array([[-1.0], [0]])), [[True, False, False], [True, True, False]])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1, 1, 0.5), "power .* 0, or from 1 to 10, not 0.5"),
        ((1, 1, np.array([1.5, 11])), "power .* not 11"),
        ((1, 1, np.nan), "power .* not nan"),
        ((0, 1, 1.5), "mean .* not 0"),
        ((1, -2, 1.5), "dispersion .* not -2"),
        ((np.ones(2), np.ones(3), 1.5), "shapes that broadcast"),
    ],
)
def test_bad_arguments_are_named_even_under_jit(arguments, cause):
    with pytest.raises(slr.InputError, match=cause):
        jax.eval_shape(lambda: TweedieDistribution(*arguments, validate_args=True).mean)


def test_a_latent_site_with_an_atom_is_refused():
    with pytest.raises(slr.InputError, match="atom at zero"):
        distributions.biject_to(TweedieDistribution(1, 1, 1.5).support)
    assert TweedieDistribution(1, 1, 3).support is distributions.constraints.positive


@validate
def test_a_traced_power_crosses_the_families():
    powers = np.float32([0, 1, 1.5, 2, 3, 0.5, 1.5])
    found = jax.jit(log_prob)(1.5, np.array([2, 2, 2, 2, 2, 2, -1.0]), 0.5, powers)
    expected = [
        stats.norm.logpdf(1.5, 2, 0.5**0.5),
        stats.poisson.logpmf(3, 4) + np.log(2),
        float(series(1.5, 2, 0.5, 1.5)),
        stats.gamma.logpdf(1.5, 2),
        stats.invgauss.logpdf(1.5, 1, scale=2),
        *[np.nan] * 2,
    ]
    np.testing.assert_allclose(found, expected, rtol=ROUNDING, atol=5e-8)


@validate
def test_float32_gradients_in_every_parameter_match_the_series():
    points = np.float32(
        [(0.7, 1, 0.3, 1.32), (30, 2, 4, 1.9), (1.1, 1, 0.002, 1.1), (0.7, 1, 0.3, 2.5), (0, 2, 0.5, 1.5)]
    )
    found = jax.jit(jax.vmap(jax.grad(lambda point: log_prob(*point))))(points)
    np.testing.assert_allclose(found[:-1], [slopes(point) for point in points[:-1].astype(float)], rtol=2e-6, atol=1e-6)
    atom = 2**0.5 / 0.25
    np.testing.assert_allclose(found[-1, 1:], [-atom / 4, atom * 2, atom * (np.log(2) - 2)], rtol=2e-6)
    curvature = jax.hessian(lambda mean: log_prob(3.0, mean, 0.5, 1.5))(1.0)
    assert curvature == pytest.approx(-(1 + 1.5 * 2) / 0.5)


@validate
@pytest.mark.usefixtures("x64")
def test_the_density_and_its_slope_in_the_power_hold_at_two():
    both = jax.jit(jax.value_and_grad(log_prob, 3))
    for case in [(0.7, 1.0, 4.0), (5.0, 2.0, 1.0), (1e-3, 1.0, 3.0)]:
        steps = np.array([-2e-4, -4e-4, -6e-4])
        exact = np.polynomial.Polynomial(np.polyfit(steps, [float(series(*case, 2 + own)) for own in steps], 2)[::-1])
        # The expansion drops a term in (p − 2)², so its slope is exact only at 2.
        for step, error in ((0, 1e-4), (-5e-5, 1e-3), (5e-5, 1e-3)):
            value, slope = map(float, both(*case, 2.0 + step))
            assert value == pytest.approx(exact(step), abs=1e-7)
            assert slope == pytest.approx(exact.deriv()(step), abs=error)


@validate
def test_variates_under_nested_vmaps_follow_each_family():
    powers, count = jnp.array([0, 1, 1.5, 2, 3]), 4000

    def drawn(key, power):
        return TweedieDistribution(2.0, 0.5, power).sample(key, (count // 2,))

    keys = jax.random.split(jax.random.key(0), (2, 5))
    draws = np.hstack(jax.jit(jax.vmap(jax.vmap(drawn), (0, None)))(keys, powers))
    assert draws.dtype == np.float32
    laws = {0: stats.norm(2, 0.5**0.5), 3: stats.gamma(2), 4: stats.invgauss(1, scale=2)}
    assert min(stats.kstest(draws[row], law.cdf).pvalue for row, law in laws.items()) > 1e-3
    np.testing.assert_allclose(draws[1:3].mean(axis=1), 2, atol=4 * np.sqrt(1.42 / count))
    np.testing.assert_allclose(draws[1:3].var(axis=1), [1, 0.5 * 2**1.5], rtol=0.12)
    assert (2 * draws[1] % 1 < 1e-5).all()


@validate
def test_nuts_finds_the_likeliest_mean_dispersion_and_power():
    rng = np.random.default_rng(0)
    y = rng.gamma(rng.poisson(2.0, 200), 0.5)

    def model():
        mean, dispersion = (numpyro.sample(name, distributions.LogNormal(0, 2)) for name in ("mean", "dispersion"))
        power = numpyro.sample("power", distributions.Uniform(1.1, 1.9))
        numpyro.sample("y", TweedieDistribution(mean, dispersion, power), obs=y)

    def minus_log_likelihood(point):
        (mean, dispersion, p), jumps = point, np.arange(1, 60)[:, None]
        rate, scale = mean ** (2 - p) / (dispersion * (2 - p)), dispersion * (p - 1) * mean ** (p - 1)
        terms = stats.poisson.pmf(jumps, rate) * stats.gamma.pdf(y[y > 0], jumps * (2 - p) / (p - 1), scale=scale)
        return rate * (y == 0).sum() - np.log(terms.sum(axis=0)).sum()

    best = optimize.minimize(minus_log_likelihood, [1, 1, 1.5], method="Nelder-Mead").x
    chain = infer.MCMC(infer.NUTS(model), num_warmup=150, num_samples=300, progress_bar=False)
    chain.run(jax.random.key(0))
    for name, value in zip(("mean", "dispersion", "power"), best, strict=True):
        draws = chain.get_samples()[name]
        assert abs(draws.mean() - value) < 0.5 * draws.std() < 0.06


@validate
def test_a_users_model_of_tweedie_cells_reserves_as_the_glm_does():
    def cells(incremental, known, premium):
        origins, developments = incremental.shape
        origin = numpyro.sample("origin", distributions.Normal(0, 1).expand([origins]))
        development = numpyro.sample("development", distributions.Normal(-3, 3).expand([developments]))
        dispersion = numpyro.sample("dispersion", distributions.LogNormal(-4, 2))
        law = TweedieDistribution(jnp.exp(origin[:, None] + development), dispersion, 1.32)
        numpyro.sample("paid", law.mask(known), obs=incremental / premium[:, None])
        return premium[:, None] * law.sample(numpyro.prng_key())

    penn = slr.datasets.paper("penn")
    line = penn.select(penn.labels[0])
    ours = slr.fit(line, slr.NumPyroModel(cells), chains=2, draws=200, warmup=200).summary()
    glm = slr.fit(line, slr.Glm(family="tweedie", power=1.32)).summary()
    assert abs(ours["mean"].item() - glm["mean"].item()) < 0.4 * glm["sd"].item()
    assert ours["sd"].item() == pytest.approx(glm["sd"].item(), rel=0.25)
