"""Time, memory and effective sample size, measured the same way for SLR and its peers."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from slr_kernels.mcmc.diagnostics import bulk_ess, diagnose

Result = TypeVar("Result")


class Timed(NamedTuple, Generic[Result]):
    result: Result
    cpu: float
    """Seconds, over all threads and finished child processes."""
    wall: float
    compilation: float = 0.0
    """CPU seconds, which `cpu` leaves out."""


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> Timed[Result]:
    cpu, wall = _cpu_seconds(), time.perf_counter()
    result = work()
    return Timed(result, _cpu_seconds() - cpu, time.perf_counter() - wall)


def timed_after_compiling(work: Callable[[], Result], rehearsal: Callable[[], object]) -> Timed[Result]:
    """Time `work` once a short `rehearsal` of the same shapes has compiled it.

    Compilation is what the first rehearsal costs more than a second.
    """
    cold, warm = timed(rehearsal), timed(rehearsal)
    return timed(work)._replace(compilation=cold.cpu - warm.cpu)


def worst(draws: np.ndarray) -> tuple[float, float]:
    """The highest R-hat and the least bulk ESS of (chain, draw, ...) draws, over the quantities that vary."""
    rows = np.moveaxis(np.asarray(draws).reshape(*draws.shape[:2], -1), 2, 0)
    rows = rows[rows.max(axis=(1, 2)) > rows.min(axis=(1, 2))]
    return float(diagnose(rows)[0].max()), float(bulk_ess(rows).min())


def peak_gigabytes() -> float:
    """The most memory that this process, or any finished child, has held."""
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
