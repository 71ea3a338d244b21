"""A model's posterior as pure functions of named arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NoReturn

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.arrays import cropped, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.joint import Cells, Conditional, JointDistribution, Named, Scalar
from slr_jax.models.screening import checked_model, screened


class _Conditionals(dict[str, Conditional]):
    def __missing__(self, site: str) -> NoReturn:
        known = f"There are those of {', '.join(self)}" if self else "This model has none, so use log_density"
        raise KeyError(f"There is no conditional of the site {site!r}. {known}.")


class Target:
    """The posterior of one model for some triangles. Make one with `slr.target`.

    Every method works under `jax.jit`, `jax.grad` and `jax.vmap`. A state is a dict of arrays, one for each site.
    Continuous sites are unconstrained, and each model's page lists them. With integer sites, give `jax.grad` its
    `allow_int=True`.
    """

    def __init__(self, joint: JointDistribution, name: str) -> None:
        self._joint, self._name = joint, name
        self._sites = joint.sites

    def __repr__(self) -> str:
        sites = ", ".join(f"{name} {site.shape}" for name, site in self._sites.items())
        return f"<Target: {self._name}, {sites}>"

    @property
    def discrete(self) -> tuple[str, ...]:
        """The names of the integer sites."""
        return self._joint.discrete

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        """Full conditionals by site: `conditionals[site](state)(value)` is a log density, up to a constant.

        It is one scalar for the whole site, and leaves out the terms that do not depend on it. A model whose sampler
        uses no conditional has none.
        """
        return _Conditionals({name: partial(self._conditional, name) for name in self._joint.conditionals})

    @property
    def arguments(self) -> dict[str, object]:
        """The data, as the model's `function` takes them by keyword. There must be one triangle, or one insurer."""
        _require_float64()
        return self._joint.arguments()

    def initial(self, key: PRNGKeyArray) -> dict[str, Array]:
        """A random state to start a chain from.

        Args:
            key: A JAX random key.

        Returns:
            A state with a finite density. It is not a draw from the prior.
        """
        _require_float64()
        return dict(self._joint.initial(key))

    def log_density(self, state: Named) -> Scalar:
        """The log density of a state and the known cells, up to a constant.

        Args:
            state: An array for each site.

        Returns:
            A scalar, which includes the Jacobian of the continuous sites.
        """
        return self._joint.log_density(self._checked(state))

    def parameters(self, state: Named) -> dict[str, Array]:
        """The parameters at a state.

        Args:
            state: An array for each site.

        Returns:
            Arrays named and scaled as one draw of `fit.posterior`.
        """
        return dict(self._joint.parameters(self._checked(state)))

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        """One draw of the future, given a state and the known cells.

        Args:
            key: A JAX random key.
            state: An array for each site.

        Returns:
            Increments by (triangle, origin, development) in the data's currency. Cells that are not future are zero,
            so its sum is a draw of the reserve.
        """
        return jnp.where(self._joint.triangles.future, self._joint.predict(key, self._checked(state)), 0)

    def _conditional(self, name: str, state: Named) -> Callable[[Array], Scalar]:
        log_density = self._joint.conditionals[name](self._checked(state))
        return lambda value: log_density(self._checked({**state, name: value})[name])

    def _checked(self, state: Named) -> Named:
        _require_float64()
        if fault := self._fault(state):
            raise InputError(f"This {fault}. A state of {self._name} is a dict of the sites {', '.join(self._sites)}.")
        for name, site in self._sites.items():
            if (shape := jnp.shape(state[name])) != site.shape:
                hint = " For several states at once, use jax.vmap." if shape[1:] == site.shape else ""
                raise InputError(f"The site {name!r} must have shape {site.shape}, and was given {shape}.{hint}")
        return {name: jnp.asarray(state[name], None if name in self.discrete else float) for name in self._sites}

    def _fault(self, state: object) -> str:
        if not isinstance(state, Mapping):
            return f"is a {type(state).__name__}"
        if unknown := [name for name in state if name not in self._sites]:
            return f"state has the unknown site {unknown[0]!r}"
        missing = [name for name in self._sites if name not in state]
        return f"state lacks {', '.join(missing)}" if missing else ""


def target(triangles: Triangles, model: Model | str) -> Target:
    """A sampled model's log density, full conditionals and prediction, for samplers of your own.

    Args:
        triangles: Triangles that the model can fit. If it fits each apart, they must have one shape.
        model: A model that samples a posterior, or its name.

    Returns:
        The joint posterior of all the triangles.

    Raises:
        InputError: If JAX's float64 is off, or the model has no density or cannot take one of the triangles.
    """
    _require_float64()
    model = checked_model(triangles, model)
    batches, paying, refusals = screened(without_outcomes(triangles), model)
    for row in np.flatnonzero(~paying | (refusals != "")):
        cause = refusals[row] or "nothing was ever paid"
        raise InputError(f"{model.name} cannot take {triangles.labels[row]}: {cause}. Leave it out with `select`.")
    joint = model.joint(batches[0])
    if len(batches) > 1:
        raise InputError(
            f"{model.name} fits each shape of triangle apart, and {batches[0].labels[0]} and {batches[1].labels[0]} "
            "differ. Make a target for each shape, with `select`."
        )
    if cropped(triangles).periods != triangles.periods:
        raise InputError("No triangle reaches the edge of this grid. Crop it with triangles.select(triangles.labels).")
    return Target(joint, model.name)


def _require_float64() -> None:
    if jnp.result_type(float) != jnp.float64:
        raise InputError('A target needs float64. First call jax.config.update("jax_enable_x64", True).')
