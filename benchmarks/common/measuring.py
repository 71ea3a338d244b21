"""Time, memory and effective sample size, measured the same way for SLR and its peers."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar
from unittest.mock import patch

import jax
import numpy as np

from slr_jax.benchmarking import measuring
from slr_jax.engine import batches
from slr_jax.engine.devices import on_cpu
from slr_kernels.mcmc.diagnostics import bulk_ess, diagnose

Result = TypeVar("Result")


class Timed(NamedTuple, Generic[Result]):
    result: Result
    cpu: float
    """Seconds, over all threads and finished child processes. For work on an accelerator, those on the wall clock."""
    wall: float
    compilation: float = 0.0
    """CPU seconds, which `cpu` leaves out."""
    warmup: float = 0.0
    """The part of `cpu` that a sampler needs however few its draws."""


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> Timed[Result]:
    """For work on the host."""
    cpu, wall = _cpu_seconds(), time.perf_counter()
    result = work()
    return Timed(result, _cpu_seconds() - cpu, time.perf_counter() - wall)


def timed_on_device(work: Callable[[], Result]) -> Timed[Result]:
    """For work that JAX does. The host's CPU seconds would not count the time that it waits for an accelerator."""
    run = timed(lambda: jax.block_until_ready(work()))
    return run if on_cpu() else run._replace(cpu=run.wall)


def timed_after_compiling(work: Callable[[], Result], rehearsal: Callable[[], object]) -> Timed[Result]:
    """Time `work` once a short `rehearsal` of the same shapes has compiled it.

    Compilation is what the first rehearsal costs more than a second, with no help from SLR's cache.
    """
    with patch.dict(os.environ, SLR_CACHE_DIR=""):
        cold, warm = timed_on_device(rehearsal), timed_on_device(rehearsal)
    return timed_on_device(work)._replace(compilation=cold.cpu - warm.cpu)


def timed_sampler(sample: Callable[[int], Result], draws: int) -> Timed[Result]:
    """`timed_after_compiling` for a function of the number of draws. Its warm-up is the time to make four."""
    # A run of four draws would otherwise be compiled hastily, and so rehearse other programs.
    with patch.object(batches, "BRIEF", 0):
        run = timed_after_compiling(lambda: sample(draws), lambda: sample(4))
        return run._replace(warmup=timed_on_device(lambda: sample(4)).cpu)


def worst(draws: np.ndarray) -> tuple[float, float]:
    """The highest R-hat and the least bulk ESS of (chain, draw, ...) draws, over the quantities that vary."""
    rows = np.moveaxis(np.asarray(draws).reshape(*draws.shape[:2], -1), 2, 0)
    rows = rows[rows.max(axis=(1, 2)) > rows.min(axis=(1, 2))]
    return float(diagnose(rows)[0].max()), float(bulk_ess(rows).min())


def peak_gigabytes() -> float:
    """The most memory that this process, or any finished child, has held."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return max(measuring.peak_gigabytes(), children / (1e9 if sys.platform == "darwin" else 1e9 / 1024))


def run_slr(arguments: list[str], cache: str) -> Timed[str]:
    """What the `slr` program prints, with its compiled programs kept in the folder `cache`."""
    command = [str(Path(sys.executable).with_name("slr")), *arguments]
    environment = os.environ | {"SLR_CACHE_DIR": cache, "JAX_COMPILATION_CACHE_DIR": ""}
    return timed(lambda: subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout)
