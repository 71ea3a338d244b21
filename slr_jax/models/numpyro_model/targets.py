"""From a function and its Gibbs updates to the sampler's target, or to the reason why it cannot be sampled."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.devices import double_precision
from slr_jax.errors import InputError
from slr_jax.models.numpyro_model.inputs import OF_AN_UPDATE, Inputs, arguments, title
from slr_jax.models.numpyro_model.inspection import Structure, named, tracing
from slr_jax.models.numpyro_model.integers import redraws
from slr_kernels.backend import keys
from slr_kernels.function import Arrays, Evaluation
from slr_kernels.numpyro_model.conditionals import Neighbourhood
from slr_kernels.numpyro_model.dependence import dependence
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.target import Flat, NumPyroTarget, size
from slr_kernels.numpyro_model.updates import Update, UpdateFunction


def sampler_target(
    structure: Structure,
    gibbs: Mapping[str, UpdateFunction],
    given: Inputs,
    triangles: Triangles,
    pointwise: tuple[str, ...],
) -> NumPyroTarget:
    parameters = structure.layout.parameters
    gibbs = {**gibbs, **redraws(structure, gibbs, given)}
    _check_sites(structure, gibbs)
    blocks = dict.fromkeys(tuple(name for name in gibbs if gibbs[name] is update) for update in gibbs.values())
    updates = tuple(_checked_update(structure, gibbs[sites[0]], sites, tuple(gibbs), given) for sites in blocks)
    moved = [(name, parameter.free_shape or ()) for name, parameter in parameters.items() if name not in gibbs]
    local, shared = (tuple(site for site in moved if (site[0] in structure.of_pool) == kind) for kind in (False, True))
    origins, developments = future_cells(triangles)
    future = tuple(origins.tolist()), tuple(developments.tolist())
    target = NumPyroTarget(structure.layout.function, local, shared, updates, structure.of_pool, future, pointwise)
    with double_precision():
        held = {name: jnp.zeros(parameters[name].shape, int if parameters[name].discrete else float) for name in gibbs}
        return target.fingerprinted(Flat(jnp.zeros(size(local)), jnp.zeros(size(shared)), held), given.first)


def _check_sites(structure: Structure, gibbs: Mapping[str, UpdateFunction]) -> None:
    parameters = structure.layout.parameters
    for name in gibbs:
        if name not in parameters:
            raise InputError(
                f"gibbs names the unknown site {name!r}. {structure.title} has the parameters {', '.join(parameters)}."
            )
    for name in parameters.keys() - gibbs.keys():
        # HMC holds the unconstrained value, so an update of the bound would move this site behind the user's back.
        if bounds := structure.of_values[name] & {PARAMETER + site for site in gibbs}:
            raise InputError(
                f"{structure.title} bounds {name!r} by {named(bounds)}, which has a Gibbs update. Sample {name!r} "
                "between fixed bounds and rescale it, or give it an update too."
            )


def _checked_update(
    structure: Structure, function: UpdateFunction, sites: tuple[str, ...], updated: tuple[str, ...], given: Inputs
) -> Update:
    shared = [name in structure.of_pool for name in sites]
    if any(shared) and not all(shared):
        raise InputError(
            f"{title(function)} updates both {sites[shared.index(True)]!r}, which is shared, and "
            f"{sites[shared.index(False)]!r}, which is not. Write an update for each."
        )
    update, parts = Update(function, sites, arguments(function, OF_AN_UPDATE), all(shared)), list[ArrayLike]()
    if "log_conditional" in update.arguments:
        update = _with_conditional(update, structure, given)

    def total(part: ArrayLike) -> Array:
        parts.append(part)
        return jnp.zeros(jnp.shape(part))

    def new_values(found: Evaluation, arrays: Arrays) -> Arrays:
        parts.clear()
        return _checked_result(
            structure, update, update(keys.key(0), structure.layout.function, found, updated, arrays, total)
        )

    with tracing(function):
        try:
            sources = structure.layout.sources(new_values, given.first)
        except NotImplementedError:
            update = replace(update, stock_keys=True)
            sources = structure.layout.sources(new_values, given.first)
        except KeyError as error:
            others = ", ".join(name for name in structure.layout.dimensions if name not in updated)
            raise InputError(
                f"{title(function)} asks for the unknown site {error}. gibbs_sites holds {', '.join(updated)}, "
                f"and hmc_sites holds {others or 'nothing'}."
            ) from error
    foreign = frozenset().union(*sources.values()) - {PARAMETER + name for name in structure.of_pool}
    if update.shared and foreign:
        raise InputError(
            f"{title(function)} updates the shared site {sites[0]!r} from {named(foreign)}, which belongs to one "
            "triangle. Take the argument `total`, and sum over the pool with it."
        )
    if parts and structure.of_pool and not update.shared:
        raise InputError(f"{title(function)} sums over the pool, but {sites[0]!r} is not shared. Leave out `total`.")
    return replace(update, totals=len(parts) * update.shared)


def _with_conditional(update: Update, structure: Structure, given: Inputs) -> Update:
    readers, layout = structure.readers(update.sites), structure.layout
    update = replace(update, readers=readers, of_pool=tuple(name for name in readers if name in structure.of_pool))
    if len(update.sites) > 1:
        return update

    def terms(value: Array, state: Arrays, arrays: Arrays) -> Array:
        conditional = update.log_conditional(layout.function, layout.evaluate(state, arrays), arrays)
        return jnp.concatenate(conditional.terms(value))

    with tracing(layout.function.function):
        site = layout.parameters[update.sites[0]]
        value = jax.ShapeDtypeStruct(site.shape, np.int64 if site.discrete else np.float64)
        reads = dependence(terms, value, jax.eval_shape(layout.zeros), given.first)
    return replace(update, neighbourhood=Neighbourhood.of(reads))


def _checked_result(structure: Structure, update: Update, new: Mapping[str, ArrayLike]) -> Arrays:
    name = title(update.function)
    if set(new) != set(update.sites):
        raise InputError(
            f"{name} returns values for {', '.join(map(repr, new)) or 'no site'}, but it is the update of "
            f"{', '.join(map(repr, update.sites))}. Return a dict of exactly those, or for one site its value."
        )
    for site, value in new.items():
        wanted = structure.layout.parameters[site].shape
        numeric = isinstance(value, jax.Array | np.ndarray | np.number | int | float)
        if not numeric or jnp.shape(value) != wanted:
            got = f"shape {jnp.shape(value)}" if numeric else f"a {type(value).__name__}"
            raise InputError(f"{name} returns {got} for the site {site!r}, which has shape {wanted} in one triangle.")
    return {site: jnp.asarray(value) for site, value in new.items()}
