"""The model's function on a batch, and the sites of `slr.target`: logarithms, and the counts."""

from collections.abc import Callable
from functools import partial
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.container import Triangles
from slr_jax.models.dependent_gamma.outputs import AXES, HYPERPARAMETERS, own_entries
from slr_jax.models.dependent_gamma.pooling import Packed
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_jax.models.joint import Named, Scalar
from slr_jax.models.shared.pools import pool_numbers
from slr_jax.models.statement import Coordinates, StatedJoint, Statement
from slr_kernels.dependent_gamma import gibbs, starting
from slr_kernels.dependent_gamma.conditionals import PoolSums
from slr_kernels.dependent_gamma.data import LOG_SITES, Parameters

PARAMETERS = Parameters._fields
START_JITTER = 0.1


def joint_of(
    function: Callable[..., Array], triangles: Triangles, prepared: Prepared, packed: Packed, floored: bool
) -> StatedJoint:
    cells, lags = packed.grid.cells, packed.grid.lags
    stacked = np.stack(packed.data.shared, axis=1)[pool_numbers(prepared.pools)]
    hyperpriors = np.split(stacked, [cells.origins, cells.origins + cells.developments], axis=-1)
    arrays = {name: getattr(prepared, name) for name in ("known", "censored", "past", "future", "weight", "unit")}
    arrays |= {"x": np.exp(prepared.log_x), "hyperpriors": dict(zip(PARAMETERS, hyperpriors, strict=True))}
    held = {
        "each triangle's unit, its origins' weights and the centre of the prior on β": prepared.follows_size,
        "which triangles are pooled apart as mostly zeros": prepared.sparse.any(),
        "the floor, which alters the increments that fall below it": floored,
    }
    present = own_entries(prepared, lags)
    return StatedJoint(
        triangles,
        Statement(function, arrays, pools=prepared.pools, shared=HYPERPARAMETERS),
        Coordinates(partial(_initial, prepared, packed), partial(_constrained, prepared)),
        {name: ("triangle", *AXES[name]) for name in PARAMETERS[: 2 + lags.counted]},
        modelled=prepared.extent,
        derived=(*present, *HYPERPARAMETERS[: 4 + 2 * lags.counted]),
        present=present,
        labels={"pool": list(prepared.pools), "lag": list(lags.distances)},
        held_fixed="; ".join(text for text, applies in held.items() if applies),
        has_conditionals=True,
    )


def _initial(prepared: Prepared, packed: Packed, key: PRNGKeyArray) -> Named:
    """The sampler's own start, with a jitter on every continuous site."""
    (start_key, jitter_key), cells, pool_of = jax.random.split(key), packed.grid.cells, pool_numbers(prepared.pools)
    # The sampler has the triangles, or the pools, on the last axis.
    triangle, hyperprior = jax.tree.map(lambda values: np.moveaxis(values, 0, -1), packed.data)
    start = starting.triangle_state(
        start_key, triangle.observed, starting.prior_mean(hyperprior)[:, pool_of], packed.grid
    )
    sums = jax.ops.segment_sum(gibbs.pool_terms(start.sites(), triangle).T, pool_of, len(prepared.pools)).T
    hyper = Parameters.of(jnp.log(starting.hyperparameters(PoolSums(*sums), hyperprior)), cells.developments)
    sites = {name: values.T for name, values in start.sites(*LOG_SITES).items()}
    sites |= {f"log_{name}": part.T for name, part in zip(HYPERPARAMETERS, chain(*hyper), strict=True)}
    if prepared.censored.any():
        sites["log_depth"] = jnp.zeros(prepared.censored.sum())
    for key, name in zip(jax.random.split(jitter_key, len(sites)), sites, strict=True):
        sites[name] += START_JITTER * jax.random.normal(key, sites[name].shape)
    if not packed.grid.lags.counted:
        return {name: site for name, site in sites.items() if "gamma" not in name}
    return sites | {
        "z": jnp.zeros(prepared.past.shape, int).at[:, cells.origin, cells.development].set(start.z.T.astype(int))
    }


def _constrained(prepared: Prepared, state: Named) -> tuple[Named, dict[str, Scalar]]:
    """Only the censored cells' depths are sites of the target."""
    logs = {name.removeprefix("log_"): site for name, site in state.items() if name != "z"}
    values = {name: jnp.exp(site) for name, site in logs.items()}
    depth = jnp.ones(prepared.past.shape).at[np.nonzero(prepared.censored)].set(values.get("depth", 1.0))
    counts = {name: site for name, site in state.items() if name == "z"}
    return values | counts | {"depth": depth}, {name: site.sum() for name, site in logs.items()}
