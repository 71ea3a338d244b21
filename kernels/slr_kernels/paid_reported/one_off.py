"""A calendar period unlike its neighbours, such as one with a commutation. It says nothing of the periods after it.

o_t is zero, or with a small chance N(0, SD²). The cells see only b_t + o_t.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import stored
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.paid_reported.regression import Company, Prior, drift_precision

SD = 0.7


def updated(key: Key, company: Company, sums: Float[Array, "period 2 ..."], prior: Prior, parity: Array) -> Company:
    """Draw b_t and o_t together, in every other period, since b_t's prior depends on its neighbours.

    `sums` are the cells' information and score for b_t + o_t. That sum's gap from the b_t that the neighbours expect
    is normal, with b_t's conditional variance plus SD² if there is a one-off. So whether there is one is drawn with the
    gap integrated out, then the gap, and then its division.
    """
    (chance_key, size_key), drift, information = split(key), company.drift, sums[:, 0]
    narrow = stored(1 / (prior.drift.diagonal * stored(drift_precision(company.log_scale, prior))))
    expected = stored(drift - prior.drift.times(drift) / prior.drift.diagonal)
    score, wide, shocks = (
        sums[:, 1] - information * expected,
        narrow + SD**2,
        stored(normal(size_key, (2, *drift.shape))),
    )
    without, with_one = stored([variance / (1 + information * variance) for variance in (narrow, wide)])
    against = jnp.sqrt(without / narrow * wide / with_one) * jnp.exp(score**2 * (without - with_one) / 2)
    chance = prior.one_off_chance
    has_one = stored(uniform(chance_key, drift.shape) * (chance + (1 - chance) * against) < chance)
    variance = jnp.where(has_one, with_one, without)
    gap = stored(variance * score + jnp.sqrt(variance) * shocks[0])
    one_off = jnp.where(has_one, SD**2 / wide * gap + SD * jnp.sqrt(narrow / wide) * shocks[1], 0.0)
    is_due = np.arange(len(drift))[:, None, None] % 2 == parity
    drift, one_off = jnp.where(is_due, expected + gap - one_off, drift), jnp.where(is_due, one_off, company.one_off)
    return company._replace(drift=stored(drift), one_off=stored(one_off))
