"""Time, memory and effective sample size, measured the same way for SLR and its peers."""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar
from unittest.mock import patch

import numpy as np

from slr_jax.engine import hardware
from slr_kernels.mcmc.diagnostics import bulk_ess, diagnose

Result = TypeVar("Result")


class Timed(NamedTuple, Generic[Result]):
    result: Result
    cpu: float
    """Seconds, over all threads and finished child processes."""
    wall: float
    compilation: float = 0.0
    """CPU seconds, which `cpu` leaves out."""
    warmup: float = 0.0
    """The part of `cpu` that a sampler needs however few its draws."""


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> Timed[Result]:
    cpu, wall = _cpu_seconds(), time.perf_counter()
    result = work()
    return Timed(result, _cpu_seconds() - cpu, time.perf_counter() - wall)


def timed_after_compiling(work: Callable[[], Result], rehearsal: Callable[[], object]) -> Timed[Result]:
    """Time `work` once a short `rehearsal` of the same shapes has compiled it.

    Compilation is what the first rehearsal costs more than a second, with no help from SLR's cache.
    """
    with patch.dict(os.environ, SLR_CACHE_DIR=""):
        cold, warm = timed(rehearsal), timed(rehearsal)
    return timed(work)._replace(compilation=cold.cpu - warm.cpu)


def timed_sampler(sample: Callable[[int], Result], draws: int) -> Timed[Result]:
    """`timed_after_compiling` for a function of the number of draws. Its warm-up is the time to make four."""
    return timed_after_compiling(lambda: sample(draws), lambda: sample(4))._replace(warmup=timed(lambda: sample(4)).cpu)


def worst(draws: np.ndarray) -> tuple[float, float]:
    """The highest R-hat and the least bulk ESS of (chain, draw, ...) draws, over the quantities that vary."""
    rows = np.moveaxis(np.asarray(draws).reshape(*draws.shape[:2], -1), 2, 0)
    rows = rows[rows.max(axis=(1, 2)) > rows.min(axis=(1, 2))]
    return float(diagnose(rows)[0].max()), float(bulk_ess(rows).min())


def peak_gigabytes() -> float:
    """The most memory that this process, or any finished child, has held."""
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def in_new_process(work: Callable[..., Result], *arguments: object) -> Result:
    """Peak memory never falls, so each measurement of it needs a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def run_slr(arguments: list[str], cache: str) -> Timed[str]:
    """What the `slr` program prints, with its compiled programs kept in the folder `cache`."""
    command = [str(Path(sys.executable).with_name("slr")), *arguments]
    environment = os.environ | {"SLR_CACHE_DIR": cache, "JAX_COMPILATION_CACHE_DIR": ""}
    return timed(lambda: subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout)


def hardware_name() -> str:
    import jax

    devices = jax.local_devices()
    host = f"{hardware.cores()} cores of {hardware.name_of(jax.local_devices(backend='cpu')[0])}"
    return host if devices[0].platform == "cpu" else f"{len(devices)} × {hardware.name_of(devices[0])}, with {host}"
