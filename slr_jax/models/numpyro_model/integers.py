"""Choosing the updates of the integer sites that a user gave none."""

from collections.abc import Collection
from dataclasses import replace

import jax
import numpy as np
from numpyro.distributions import ExpandedDistribution, Independent, MaskedDistribution, Poisson, constraints
from numpyro.primitives import Message

from slr_jax.errors import InputError
from slr_jax.models.numpyro_model.inputs import Inputs
from slr_jax.models.numpyro_model.inspection import Structure, tracing
from slr_kernels.function import Arrays, base_distribution, of_each_entry
from slr_kernels.numpyro_model.conditionals import Neighbourhood
from slr_kernels.numpyro_model.dependence import dependence
from slr_kernels.numpyro_model.integers import Carry, Redraw
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.target import NumPyroTarget, names

LARGEST_ENUMERATED = 16


def redraws(structure: Structure, updated: Collection[str], given: Inputs) -> dict[str, Redraw]:
    wanted = [name for name, site in structure.layout.parameters.items() if site.discrete and name not in updated]
    found: dict[str, Redraw] = {}

    def inspect(arrays: Arrays) -> None:
        sites = structure.layout.evaluate(structure.layout.zeros(), arrays).sites
        found.update({name: Redraw(name, _small_support(sites[name], structure.title)) for name in wanted})

    if wanted:
        with tracing(structure.layout.function.function):
            jax.eval_shape(inspect, given.first)
    return found


def carries(structure: Structure, target: NumPyroTarget, given: Inputs) -> tuple[Carry, ...]:
    """For each site of a triangle that sets the rate of Poisson counts which are redrawn."""
    redrawn = [
        update.sites[0] for update in target.updates if isinstance(update.function, Redraw) and not update.shared
    ]
    pairs = list[tuple[str, str]]()

    def inspect(arrays: Arrays) -> None:
        sites = structure.layout.evaluate(structure.layout.zeros(), arrays).sites
        for counts in (name for name in redrawn if isinstance(base_distribution(sites[name]), Poisson)):
            for name in (name for name in names(target.local) if PARAMETER + name in structure.of_terms[counts]):
                bounds_another = any(
                    PARAMETER + name in structure.of_values[other]
                    for other in structure.layout.parameters.keys() - {name}
                )
                if not of_each_entry(sites[name]["fn"].support).event_dim and not bounds_another:
                    pairs.append((name, counts))

    def coloured(site: str, counts: str) -> Carry:
        carry, state = (
            Carry(target, site, counts, structure.readers((site, counts))),
            jax.eval_shape(structure.layout.zeros),
        )
        return replace(carry, neighbourhood=Neighbourhood.of(dependence(carry.terms, state[site], state, given.first)))

    if not redrawn:
        return ()
    with tracing(structure.layout.function.function):
        jax.eval_shape(inspect, given.first)
        return tuple(coloured(*pair) for pair in pairs)


def _small_support(site: Message, title: str) -> tuple[int, ...]:
    """Every value that an entry can take, or none if they are many or vary with the data."""
    name, support, distribution = site["name"], of_each_entry(site["fn"].support), site["fn"]
    while isinstance(distribution, ExpandedDistribution | Independent):
        distribution = distribution.base_dist
    if isinstance(distribution, MaskedDistribution):
        raise InputError(
            f"{title} masks the integer site {name!r}, which leaves those entries with no prior. Take the mask off, "
            f"or give it an update with gibbs={{{name!r}: update}}."
        )
    if support.event_dim:
        raise InputError(
            f"{title} has the integer site {name!r}, whose entries are tied together, as a multinomial's are. "
            f"Give it an update with gibbs={{{name!r}: update}}."
        )
    if support is constraints.boolean:
        return 0, 1
    try:
        low, high = np.min(np.asarray(support.lower_bound)), np.max(np.asarray(support.upper_bound))  # type: ignore[attr-defined]
    except (AttributeError, jax.errors.TracerArrayConversionError):
        return ()
    return tuple(range(int(low), int(high) + 1)) if high - low < LARGEST_ENUMERATED else ()
