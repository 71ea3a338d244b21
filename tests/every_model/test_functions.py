"""Each sampled model's NumPyro function, as a user would read and run it."""

import inspect

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density

import slr_jax as slr
from slr_jax.models.base import SampledModel
from slr_jax.models.chain_ladder.expected_losses import ExpectedLossModel
from slr_jax.models.chain_ladder.selections import Selections
from slr_jax.models.names import EXPECTED_LOSS_MODELS, SELECTING_MODELS
from slr_jax.models.registry import model_class, model_names
from tests.every_model.test_every_model import BATCH

ONE = BATCH.select(BATCH.labels[0])


def names_of(kind):
    return {name for name in model_names() if issubclass(model_class(name), kind)}


@pytest.mark.parametrize("name", sorted(names_of(SampledModel) - {"auto"}))
def test_plain_numpyro_runs_it_on_a_targets_arguments(name, x64, low_optimisation):
    model = slr.LogNormal(effect_precision_prior=(5, 5)) if name == "lognormal" else model_class(name)()
    assert "numpyro." in inspect.getsource(model.function)
    arguments = slr.target(ONE, model).arguments

    @jax.jit
    def densities(keys):
        def at_a_prior_draw(key):
            seeded = handlers.seed(model.function, key)
            return log_density(seeded, (), arguments, {})[0]

        return jax.vmap(at_a_prior_draw)(keys)

    # The data rule out some draws, such as a Dirichlet scale below what has been paid.
    found = densities(jax.random.split(jax.random.key(0), 200))
    assert len(np.unique(found[np.isfinite(found)])) > 1


def test_the_arguments_of_several_triangles_are_refused(x64):
    with pytest.raises(slr.InputError, match="takes one triangle"):
        _ = slr.target(BATCH, "csr").arguments


def test_what_is_known_of_the_models_without_loading_them_is_true():
    assert set(SELECTING_MODELS) == names_of(Selections)
    assert set(EXPECTED_LOSS_MODELS) == names_of(ExpectedLossModel)
