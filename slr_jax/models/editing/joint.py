"""The joint distribution of an edited model: the additions are drawn first, and the model then takes them as given."""

from collections.abc import Mapping
from typing import NoReturn

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.arrays import Rows
from slr_jax.errors import InputError
from slr_jax.models.editing.edit import Edit
from slr_jax.models.joint import JointDistribution, Named, Squares
from slr_jax.models.numpyro_model.inputs import LOSSES
from slr_jax.models.numpyro_model.inspection import drawing_priors
from slr_jax.models.statement import StatedJoint, Statement
from slr_kernels.editing.replaceable import EFFECT

_OTHERWISE = "simulate from a fit or from given parameters"


class EditedJoint(JointDistribution):
    def __init__(self, plain: StatedJoint, edit: Edit, pools: Mapping[str, Rows]) -> None:
        self._plain, self._edit, self.triangles = plain, edit, plain.triangles
        structure, function = edit.structure, edit.additions.function
        # The mapping over triangles needs an array, and the additions may take none.
        arrays = {"future": plain.triangles.future, **edit.given.arrays}
        self._added = Statement(
            lambda **arrays: function.function(**{name: arrays[name] for name in function.arguments}),
            arrays,
            pools=pools,
            shared=structure.of_pool,
            stock_keys=function.stock_keys,
            cells="",
        )
        parameters = structure.layout.parameters
        self._sites = {name: dims for name, dims in edit.dimensions.items() if name in parameters}
        self.dimensions = {**plain.dimensions, **self._sites}
        counted = edit.counted_axes({name: parameters[name].shape for name in self._sites})
        self.labels = {**plain.labels, **counted, **({"pool": list(pools)} if structure.of_pool else {})}
        reads_losses = any(sources & LOSSES for sources in (structure.of_result, *structure.of_terms.values()))
        self.held_fixed = "; ".join(filter(None, (plain.held_fixed, "the losses that the edit uses" * reads_losses)))

    def prior(self, key: PRNGKeyArray) -> Named:
        replaced, (added_key, key) = self._edit.replaced, jax.random.split(key)
        for name, prior in replaced.items():
            if prior.cut:
                raise InputError(
                    f"The new prior of {name} is cut to {prior.cut}, and cannot be drawn from: {_OTHERWISE}."
                )
        for name in self._edit.structure.layout.factors:
            raise InputError(f"The edit has the factor {name!r}, which cannot be drawn from: {_OTHERWISE}.")
        with drawing_priors("The edit", f"Give it a proper one, or {_OTHERWISE}."):
            added = self._added.forwards({}, added_key).values
        given = {prior.sites[0] if prior.spare else name: added[name] for name, prior in replaced.items()}
        plain = {
            name: values for name, values in self._plain.prior(key, given).items() if name not in self._edit.removed
        }
        return plain | {name: added[name] for name in self._sites}

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        return self._plain.replicate(key, self._with_effect(parameters))

    def log_likelihood(self, key: PRNGKeyArray, parameters: Named) -> Array:
        return self._plain.log_likelihood(key, self._with_effect(parameters))

    def initial(self, key: PRNGKeyArray) -> NoReturn:
        _no_target()

    def trace(self, state: Named, key: PRNGKeyArray) -> NoReturn:
        _no_target()

    def arguments(self) -> NoReturn:
        _no_target()

    def _with_effect(self, parameters: Named) -> Named:
        given = {name: parameters[name] for name in self._sites}
        given |= {
            name: jnp.ones((len(self.triangles), *shape)) for name, shape in self._edit.additions.replaced.items()
        }
        return {**parameters, EFFECT: self._added.forwards(given, jax.random.key(0)).incremental}


def _no_target() -> NoReturn:
    raise InputError("An edited model has no target. Take that of the model before the edit, or write a NumPyroModel.")
