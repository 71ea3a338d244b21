"""What holds for the target and simulations of every model that samples a posterior."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.base import SampledModel
from slr_jax.models.registry import model_class, model_names
from tests.every_model.test_every_model import BATCH, SHORT, invented

SAMPLED = [name for name in model_names() if issubclass(model_class(name), SampledModel)]
QUARTERS = Periods(tuple(range(12 * 2011, 12 * 2013, 3)), 8, 3, 3, 3)
# The Tweedie model refuses one insurer's lines if their shapes differ.
YOUNG = replace(invented(["young"], 5, 5), companies=("another",))
pytestmark = [pytest.mark.parametrize("name", SAMPLED), pytest.mark.validate, pytest.mark.usefixtures("x64")]


@cache
def first_fit(name):
    return slr.fit(BATCH, name, **SHORT)


def test_its_target_is_pure_and_names_what_a_fit_does(name):
    target = slr.target(BATCH, name)

    def at(key):
        state = target.initial(key)
        counts = {site: state.pop(site) for site in target.discrete}
        density = jax.value_and_grad(lambda own: target.log_density(own | counts))(state)
        return density, target.predict(key, state | counts), target.parameters(state | counts)

    density, future, parameters = jax.jit(jax.vmap(at))(jax.random.split(jax.random.key(0), 3))
    assert all(np.isfinite(own).all() for own in jax.tree.leaves((density, future)))
    assert len(np.unique(density[0])) == 3
    shapes = {own: values.shape[2:] for own, values in first_fit(name).posterior.items() if "draw" in values.dims}
    assert {own: values.shape[1:] for own, values in parameters.items()} == shapes


@pytest.mark.essential
def test_each_conditional_moves_as_the_joint_density_does(name):
    target = slr.target(BATCH, name)

    @jax.jit
    def changes(key, other_key):
        state, other = target.initial(key), target.initial(other_key)
        return {
            site: (
                conditional(state)(other[site]) - conditional(state)(state[site]),
                target.log_density(state | {site: other[site]}) - target.log_density(state),
            )
            for site, conditional in target.conditionals.items()
        }

    for site, (conditional, joint) in changes(jax.random.key(0), jax.random.key(1)).items():
        np.testing.assert_allclose(conditional, joint, rtol=1e-8, atol=1e-6, err_msg=site)


@pytest.mark.parametrize(
    "triangles",
    [combined([BATCH, YOUNG]), invented(["lone"], periods=QUARTERS)],
    ids=["of two shapes", "lone and quarterly"],
)
def test_replicates_of_a_saved_fit_are_the_size_of_its_data(name, triangles, tmp_path):
    slr.fit(triangles, name, chains=2, draws=100).save(tmp_path / "fit.nc")
    fit = slr.load(tmp_path / "fit.nc")
    paid = slr.predictive_check(fit, replicates=200).query("statistic == 'paid_to_date'")
    assert list(paid.triangle) == list(triangles.labels)
    # The invented cells vary by a fifth, and their sum by far less.
    np.testing.assert_allclose(paid.q50, paid.observed, rtol=0.2)
    assert np.isfinite(fit.to_arviz().posterior_predictive["paid"]).all()
