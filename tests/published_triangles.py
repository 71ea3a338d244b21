"""The triangles that `chainladder` carries, and awkward ones made from them.

Nearly all are 10 x 10, so that the tests of a model share one compiled program.
"""

from functools import cache

import chainladder
import numpy as np

from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods

FIRST_YEAR = 2001
GENINS_PREMIUM = 10_000_000 + 400_000 * np.arange(10.0)


@cache
def _sample(name):
    return chainladder.load_sample(name).incr_to_cum().values[0, -1]


def cumulative(name):
    return _sample(name).copy()


def incremental(name):
    return np.diff(cumulative(name), axis=1, prepend=0)


def batch(cumulative=True, premium=None, **squares):
    """Annual triangles of one shape, valued at the end of their last origin."""
    paid = np.array(list(squares.values()), dtype=float)
    periods = Periods.annual(FIRST_YEAR, *paid.shape[1:])
    valuation = 12 * (FIRST_YEAR + paid.shape[1])
    return from_cells(list(squares), periods, paid, cumulative=cumulative, valuation=valuation, premium=premium)


def published(*names, premium=None):
    return batch(premium=premium, **{name: cumulative(name) for name in names})


@cache
def peer(name):
    """A sample as `chainladder` takes it, with origins from 2001."""
    return published(name).to_chainladder()["paid"]


def awkward(premium=None):
    """Zeros, a column with no movement, a column that falls, and a book that has only just opened."""
    late, still, falling, new = (incremental("genins") for _ in range(4))
    late[[0, 2, 9], 0] = 0
    still[:, 6] *= 0
    falling[:, 7] *= -0.2
    new[:9] *= 0
    return batch(False, premium, late=late, still=still, falling=falling, new=new)


def rows(fit):
    return fit.summary().set_index("triangle")


def total_draws(fit, label):
    return fit.reserve.sel(triangle=label).sum("origin").values.ravel()
