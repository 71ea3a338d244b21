"""Fits whose draws are written down rather than sampled."""

import numpy as np

from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import from_text

NAN = np.nan
INCREMENTS = np.array([[100, 50, 10], [200, 100, NAN], [300, NAN, NAN]])
FUTURE = np.array([20.0, 150.0, 30.0])
"""The cells (2002, 3), (2003, 2) and (2003, 3): 170 falls in 2004 and 30 in 2005."""


def small_triangles(labels=("a",), **extras):
    paid = np.tile(INCREMENTS, (len(labels), 1, 1))
    return from_cells(labels, Periods.annual(2001, 3, 3), paid, cumulative=False, **extras)


def fit_of(triangles, future, status=None, chains=1, notes=None, **slots):
    """`future` is by (triangle, draw, cell). A note is the cause of the status, unless that is ok."""
    count, (_, draws, cells) = len(triangles), np.shape(future)
    status = tuple(status or ["ok"] * count)
    future = np.array(future, dtype=float).reshape(count, chains, draws // chains, cells)
    future[np.array(status) == "unsupported"] = np.nan
    future[np.array(status) == "no_losses"] = 0
    texts = dict.fromkeys(("unsupported", "groups"), ("",) * count)
    texts["remarks"] = [
        from_text("handmade", note, "attention" if own == "ok" else "failure")
        for note, own in zip(notes or [""] * count, status, strict=True)
    ]
    run = {"seed": 7, "chains": chains, "draws": draws // chains, "warmup": None}
    settings = {"model": "handmade", "options": {"order": 1}, **run, "versions": {"slr-jax": "9.8.7"}}
    return Fit(triangles, status, settings, Forecast(future, **texts | slots))


def certain_fit(**slots):
    return fit_of(small_triangles(), np.tile(FUTURE, (1, 4, 1)), **slots)


def fit_with_reserves(reserves, **slots):
    """A triangle for each label, whose whole reserve falls in its first future cell."""
    future = np.array(list(reserves.values()), dtype=float)[:, :, None] * [1, 0, 0]
    return fit_of(small_triangles(tuple(reserves)), future, **slots)
