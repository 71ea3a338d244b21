"""Batches of triangles for the benchmarks of the engine."""

from collections import Counter
from dataclasses import replace

import numpy as np

import slr_jax as slr
from slr_jax.data.triangles.arrays import take
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods

SAMPLERS = ("csr", "lognormal", "dirichlet", "paid-reported", "dependent-gamma", "tweedie")


def batch_for(model: str) -> slr.Triangles:
    """Panel triangles that fill four of the sampler's chunks or more."""
    panel = slr.datasets.naic("panel")
    if model == "tweedie":
        auto = take(panel, np.flatnonzero(np.isin(panel.lines, ["ppauto", "comauto"])))
        insurers = [company for company, lines in Counter(auto.companies).items() if lines == 2][:4]
        return take(auto, np.flatnonzero(np.isin(auto.companies, insurers)))
    if model in ("paid-reported", "dependent-gamma"):
        pool = np.flatnonzero(np.array(panel.lines) == "ppauto")
        return take(panel, pool[:16] if model == "dependent-gamma" else pool)
    return take(panel, range(64))


def quarterly(count: int, size: int = 40) -> slr.Triangles:
    """Simulated triangles of one line, with premium and case reserves."""
    rng, pattern = np.random.default_rng(0), np.arange(1, size + 1) * np.exp(-np.arange(size) / 5)
    premium = rng.lognormal(9, 1, (count, 1)) * rng.uniform(0.9, 1.1, (count, size))
    paid = (0.7 * premium[:, :, None] * pattern / pattern.sum() * rng.gamma(10, 0.1, (count, size, size))).cumsum(
        axis=2
    )
    reported = paid + (paid[:, :, -1:] - paid) * rng.uniform(0.6, 0.8, paid.shape)
    periods = Periods(tuple(12 * 2010 + 3 * quarter for quarter in range(size)), size, 3, 3, 3)
    known = {"valuation": periods.origin_starts[-1] + 3, "reported": reported, "premium": premium}
    labels = [f"triangle {row}" for row in range(count)]
    triangles = from_cells(labels, periods, paid, cumulative=True, lines=["motor"] * count, **known)
    return replace(triangles, companies=triangles.labels)
