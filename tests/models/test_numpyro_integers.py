"""The updates that SLR derives for integer sites, and the log conditional that a user's update may ask for."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import slr_jax as slr
from slr_kernels.numpyro_model import integers
from slr_kernels.numpyro_model.conditionals import Neighbourhood
from slr_kernels.numpyro_model.dependence import dependence
from tests.evaluation.forecasters import squares
from tests.models.test_numpyro_pools import MOST_ERRORS, SHARED, TRIANGLES, hierarchy, standard_error, worst_error

pytestmark = pytest.mark.usefixtures("low_optimisation")
BAND = np.eye(4) + np.eye(4, k=1)


@pytest.mark.parametrize(
    "function",
    [
        lambda z, x: jnp.exp(z) * x,
        lambda z, x: z + jnp.pad(z[:, :-1], ((0, 0), (1, 0))),
        lambda z, x: z @ BAND + (BAND[:3, :3] @ z) * x,
        lambda z, x: x.T @ z,
        lambda z, x: jnp.concatenate([z.sum(axis=0), z.T.sum(axis=0), x[0]]),
        lambda z, x: z[np.array([2, 0]), np.array([1, 3])],
        lambda z, x: jnp.where(x > -9, jnp.roll(z, 1, axis=1), 0)[::-1],
        lambda z, x: dist.Gamma(1 + z**2, 2).log_prob(jnp.abs(x)),
    ],
)
def test_the_dependence_is_the_jacobians_pattern(function):
    z, x = np.random.default_rng(0).normal(size=(2, 3, 4)).astype(np.float32)
    slopes = jax.jit(jax.jacfwd(lambda z: function(z, x).ravel()))(z).reshape(-1, z.size)
    np.testing.assert_array_equal(dependence(function, z, x).toarray(), slopes != 0)


@pytest.mark.parametrize(
    "function", [lambda z, x: z[jnp.argsort(x[:, 0])], lambda z, x: jax.lax.fori_loop(0, 2, lambda _, z: z * x, z)]
)
def test_what_cannot_be_followed_is_taken_to_join_everything(function):
    assert dependence(function, *np.ones((2, 3, 4), np.float32)).toarray().all()


def test_neighbours_take_different_colours():
    reads = dependence(lambda z: z @ BAND, np.ones((2, 4), np.float32))
    assert Neighbourhood.of(reads).colours == (0, 1, 0, 1) * 2


def chain_of_counts(incremental, known):
    """Two counts of the first origin, of which the first enters both of its first cells, and a shared switch."""
    switch = numpyro.sample("switch", dist.Categorical(jnp.array([0.2, 0.5, 0.3])), infer=SHARED)
    rate = numpyro.sample("rate", dist.Gamma(6.0, 1.0).expand([2]))
    z = numpyro.sample("z", dist.Poisson(rate))
    mean = switch + z + 0.5 * jnp.pad(z[:1], (1, 0))
    numpyro.sample("paid", dist.Normal(mean, 1.5).mask(known[0, :2]), obs=incremental[0, :2])
    return dist.Normal(mean.sum()).sample(numpyro.prng_key(), incremental.shape)


def worst_count_error(model):
    """Against sums over the integers. Each rate is integrated out, and is gamma given its count."""
    paid = np.array([9.0, 3.0])
    fit = slr.fit(squares(paid), model, draws=3000)
    switch, first, second = np.meshgrid(np.arange(3), np.arange(50), np.arange(50), indexing="ij")
    prior = stats.nbinom.pmf(first, 6, 0.5) * stats.nbinom.pmf(second, 6, 0.5)
    weights = [
        prior * stats.norm.pdf(x, switch + first, 1.5) * stats.norm.pdf(x, switch + second + first / 2, 1.5)
        for x in paid
    ]
    of_switch = special.softmax(np.log([0.2, 0.5, 0.3]) + sum(np.log(each.sum(axis=(1, 2))) for each in weights))
    gaps = []
    for power in (1, 2):
        expected = {"switch": of_switch @ np.arange(3) ** power, "z": [], "rate": []}
        for each in weights:
            weight = each * (of_switch / each.sum(axis=(1, 2)))[:, None, None]
            expected["z"] += [(weight * count**power).sum() for count in (first, second)]
            expected["rate"] += [
                (weight * special.poch(6 + count, power) / 2**power).sum() for count in (first, second)
            ]
        for name, moments in expected.items():
            draws = fit.posterior[name].values ** power
            gaps.extend(np.abs(draws.mean(axis=(0, 1), dtype=float).ravel() - moments) / standard_error(draws))
    return max(gaps)


@pytest.mark.validate
@pytest.mark.sampler
def test_counts_and_a_shared_switch_with_no_updates_have_their_exact_posterior():
    assert worst_count_error(slr.NumPyroModel(chain_of_counts, pool="all")) < MOST_ERRORS


@pytest.mark.validate
def test_a_carrying_move_without_its_jacobian_is_found_out(monkeypatch):
    monkeypatch.setattr(integers, "biject_to", lambda _: dist.transforms.IdentityTransform())
    assert worst_count_error(slr.NumPyroModel(partial(chain_of_counts), pool="all")) > MOST_ERRORS


@pytest.mark.validate
def test_a_users_updates_can_take_their_conditionals_from_the_function():
    def update_high(rng_key, log_conditional):
        return dist.Bernoulli(logits=log_conditional(1, each=True) - log_conditional(0, each=True)).sample(rng_key)

    def update_mean(rng_key, gibbs_sites, log_conditional):
        step_key, accept_key = jax.random.split(rng_key)
        old = gibbs_sites["mean"]
        new = old + 0.06 * jax.random.normal(step_key)
        return jnp.where(-jax.random.exponential(accept_key) < log_conditional(new) - log_conditional(old), new, old)

    model = slr.NumPyroModel(hierarchy, pool="line", gibbs={"high": update_high, "mean": update_mean})
    assert worst_error(slr.fit(TRIANGLES, model, draws=6000)) < MOST_ERRORS


def wild_cells(incremental, known):
    level = numpyro.sample("level", dist.Normal(10, 2))
    wild = numpyro.sample("wild", dist.Bernoulli(0.3).expand(incremental.shape))
    cells = dist.Normal(level, 1 + 4 * wild)
    numpyro.sample("paid", cells.mask(known), obs=incremental)
    return cells.sample(numpyro.prng_key())


@pytest.mark.validate
@pytest.mark.sampler
def test_calibration_passes_the_derived_update_and_fails_one_that_ignores_the_data():
    def p_values(**options):
        result = slr.calibrate(slr.NumPyroModel(wild_cells, **options), like=squares((10,)), draws=200)
        return result.summary().set_index("parameter").p_value

    assert p_values().min() > 1e-3
    from_prior = p_values(gibbs={"wild": lambda rng_key: dist.Bernoulli(0.3).sample(rng_key, (4, 4))})
    assert from_prior["log_likelihood"] < 1e-6


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (dist.Poisson(3.0).mask(np.array([True, False])), "masks the integer site 'z'"),
        (dist.Multinomial(5, np.full(2, 0.5)), "entries are tied together"),
    ],
)
def test_a_site_that_no_derived_update_could_sample_is_explained(prior, message):
    def function(incremental, known):
        cells = dist.Normal(numpyro.sample("z", prior).sum() * jnp.ones(incremental.shape))
        numpyro.sample("paid", cells.mask(known), obs=incremental)
        return cells.sample(numpyro.prng_key())

    with pytest.raises(slr.InputError, match=message):
        slr.fit(squares((10,)), slr.NumPyroModel(function))
