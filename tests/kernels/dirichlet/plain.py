"""The hierarchical model stated plainly in NumPyro, as the tests' independent check and a benchmark's peer.

A Dirichlet is a chain of betas: each block takes a Beta(α, T − α − the shapes before it) share of what is left of φ_i.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array

from slr_kernels.dirichlet.data import DECAY, FIRST_SHAPE_MEAN, FIRST_SHAPE_SD, FLAT_MEAN, SLACK_SD, STEP_SD, Prior


class Payments(NamedTuple):
    """A triangle's blocks, origin by origin in order of development. Every origin has some."""

    origin: Array
    cells: Array
    """1 for each development in the block."""
    ratio: Array
    """Its loss ratio; for a nil block, the threshold that it is below."""
    nil: Array


def model(payments: Payments, future: Array, prior: Prior) -> None:
    origin, cells, ratio, nil = payments
    origins, developments = future.shape
    with numpyro.handlers.mask(mask=not prior.flat):
        first = numpyro.sample("first", dist.Normal(FIRST_SHAPE_MEAN, FIRST_SHAPE_SD))
        steps = numpyro.sample("steps", dist.Normal(-DECAY / developments, STEP_SD).expand([developments - 1]))
    slack = numpyro.sample("slack", dist.LogNormal(0, SLACK_SD))
    a = numpyro.deterministic("a", jnp.exp(jnp.cumsum(jnp.append(first, steps))))
    if prior.flat:
        numpyro.factor("flat", jnp.sum(dist.Exponential(1 / FLAT_MEAN).log_prob(a) + jnp.log(a)))
    b = numpyro.deterministic("b", 1 + a.sum() * (prior.constrained + slack))
    whole = a.sum() + b
    alpha = cells @ a
    paid, seen = (jnp.zeros(origins).at[origin].add(values) for values in (ratio, alpha))

    # The cap and the φ_i are sampled as expected loss ratios, and above what has been paid, where the likelihood is.
    unit, banded = a.sum() / whole, prior.unpaid > 0
    floor = jnp.where(banded, 0, paid).max() * unit
    ceiling = numpyro.sample("ceiling", dist.ImproperUniform(dist.constraints.greater_than(floor), (), ()))
    numpyro.factor("ceiling_prior", dist.Exponential(1 / prior.cap_mean).log_prob(ceiling))
    cap = numpyro.deterministic("cap", ceiling / unit)
    room = prior.unpaid * (whole - seen) / jnp.where(banded, future @ a, 1)
    low = paid + room * (1 - prior.width)
    high = jnp.where(banded, paid + room * (1 + prior.width), cap)
    phi = numpyro.deterministic("phi", numpyro.sample("expected", dist.Uniform(low * unit, high * unit)) / unit)
    numpyro.factor("above_paid", jnp.where(banded, 0, jnp.log1p(-paid / jnp.where(banded, phi, cap))).sum())

    earlier = jnp.tril(origin[:, None] == origin[None, :], -1).astype(float)
    left = phi[origin] - earlier @ ratio
    density = dist.Beta(alpha, whole - alpha - earlier @ alpha).log_prob(ratio / left) - jnp.log(left)
    numpyro.factor("payments", jnp.sum(density + jnp.where(nil, jnp.log(ratio / alpha), 0)))
