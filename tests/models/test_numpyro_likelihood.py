"""What a function observes is turned into a density of the increments, or else refused."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.run import Run
from slr_jax.models.fitting import NoLikelihoodWarning
from slr_jax.models.numpyro_model import likelihood
from slr_jax.models.numpyro_model.targets import sampler_target
from slr_jax.results.forecast import known_cells
from slr_kernels.numpyro_model.target import Flat, Triangle

pytestmark = pytest.mark.usefixtures("low_optimisation")

PAID = np.array([[50.0, 20, 1], [70, 30, 5], [90, 40, 9]])
SUMS, PREMIUM = PAID.cumsum(axis=1), np.array([100.0, 120, 150])
TRIANGLE = from_cells(
    "a", Periods.annual(2001, 3, 3), PAID[None], cumulative=False, valuation=12 * 2004, premium=PREMIUM
)
KNOWN = TRIANGLE.known_incremental[0]


def jacobians(observe):
    """What is added to each known cell's term. `observe` gives the distribution, the value and the mask."""

    def function(incremental, cumulative, latest, premium):
        law, value, mask = observe(numpyro.sample("level", dist.LogNormal()), incremental, cumulative, latest, premium)
        numpyro.sample("paid", law.mask(mask), obs=value)
        return incremental

    given, structure = slr.NumPyroModel(function)._inspected(TRIANGLE)
    if not (sites := likelihood.sites_of_payments(structure)):
        return None
    target = sampler_target(structure, {}, given, TRIANGLE, sites)
    terms = np.ravel(observe(1.0, PAID, SUMS, SUMS[:, 0], PREMIUM)[2])[None, None, None] * 1.0
    data = Triangle(given.arrays, Flat(np.full((1, 1), 0.3), np.zeros((1, 0)), {}))
    pointwise = likelihood.in_currency(terms, structure, target, data, TRIANGLE, Run())
    return None if pointwise is None else pointwise[0, 0, 0] - 1


@pytest.mark.parametrize(
    ("observe", "slopes"),
    [
        (lambda m, x, c, _, p: (dist.Normal(m), jnp.log(x / p[:, None]), KNOWN), 1 / PAID),
        (
            lambda m, x, c, *_: (dist.Normal(m, c[:, :-1]), c[:, 1:] / c[:, :-1], KNOWN[:, 1:]),
            np.pad(1 / SUMS[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan),
        ),
        (lambda m, x, *_: (dist.Normal(m), jnp.maximum(x, 20).T / 4, KNOWN.T), np.where(PAID > 20, 0.25, np.nan)),
    ],
    ids=["log loss ratios", "link ratios", "floored and transposed"],
)
def test_the_jacobian_of_each_cell(observe, slopes):
    np.testing.assert_allclose(jacobians(observe), np.log(slopes[known_cells(TRIANGLE)]), atol=1e-5)


@pytest.mark.parametrize(
    ("observe", "cause"),
    [
        (lambda m, x, *_: (dist.Poisson(m), jnp.round(x), KNOWN), "'paid' is discrete"),
        (lambda m, x, *_: (dist.Normal(m + 0 * x).to_event(1), x, KNOWN[:, 0]), "'paid' is multivariate"),
        (lambda m, x, *_: (dist.Normal(), x / m, KNOWN), "depends on the parameter 'level'"),
        (lambda m, x, *_: (dist.Normal(m), x / x.mean(), KNOWN), "payments of several origins"),
        (lambda m, x, c, latest, _: (dist.Normal(m), x / latest[:, None], KNOWN), "scaled by later payments"),
        (lambda m, x, *_: (dist.Normal(m, 1 + x), x, KNOWN), "distribution depends on payments other than"),
    ],
)
def test_what_is_no_density_of_the_increments_is_refused(observe, cause):
    with pytest.warns(NoLikelihoodWarning, match=cause):
        assert jacobians(observe) is None


@pytest.mark.validate
def test_one_model_written_on_two_scales_compares_as_equal():
    def written(law, scale):
        def function(incremental, known, premium):
            level = numpyro.sample("level", dist.Normal(3, 2).expand([3]))
            numpyro.sample("paid", law(level, premium[:, None]).mask(known), obs=scale(incremental, premium[:, None]))
            return dist.LogNormal(level).expand(known.shape).sample(numpyro.prng_key())

        return slr.NumPyroModel(function)

    models = {
        "currency": written(lambda level, _: dist.LogNormal(level), lambda x, _: x),
        "log ratios": written(lambda level, p: dist.Normal(level - jnp.log(p)), lambda x, p: jnp.log(x / p)),
    }
    table = slr.compare(TRIANGLE, models)
    assert table.cells.tolist() == [6, 6]
    assert table.dic[0] == pytest.approx(table.dic[1], abs=0.3)
