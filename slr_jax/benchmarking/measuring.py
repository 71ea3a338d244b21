"""Time and memory, measured in a process that has done nothing else."""

import multiprocessing
import re
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from slr_jax.engine.devices import local_devices
from slr_jax.engine.interrupts import awaited
from slr_jax.engine.limits import text_of
from slr_jax.engine.progress import COMPILING, Advance, Progress
from slr_jax.garbage import collect_seldom

Result = TypeVar("Result")


@dataclass(frozen=True)
class Stopwatch(Progress):
    """Takes the place of a fit's progress bar, and times the stages in which it traces and compiles."""

    compilations: list[float] = field(default_factory=list, compare=False)

    @contextmanager
    def stage(self, description: str, total: float) -> Iterator[Advance]:
        began = time.perf_counter()
        try:
            yield lambda _: None
        finally:
            if description == COMPILING:
                self.compilations.append(time.perf_counter() - began)


def in_new_process(work: Callable[..., Result], *arguments: object) -> Result:
    """A process keeps its compiled programs, its peak memory and its hold on a GPU's memory until it ends."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), collect_seldom)
    try:
        return awaited(pool.submit(work, *arguments))
    except KeyboardInterrupt:
        for child in multiprocessing.active_children():
            child.kill()
        raise
    finally:
        pool.shutdown()


def peak_gigabytes() -> float:
    """The most of the host's memory that this process has held."""
    # On Linux, `getrusage` would count what the parent held when it started this process.
    if found := re.search(r"VmHWM:\s*(\d+) kB", text_of(Path("/proc/self/status"))):
        return int(found[1]) * 1024 / 1e9
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def peak_device_gigabytes() -> float | None:
    """The most that JAX has held on any one of this thread's devices. None for a CPU, which keeps no such account."""
    peaks = [(device.memory_stats() or {}).get("peak_bytes_in_use") for device in local_devices()]
    return max((peak / 1e9 for peak in peaks if peak), default=None)
