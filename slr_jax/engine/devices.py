"""Where compiled work runs: in one thread for each core or device."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

import jax

from slr_jax.engine.hardware import cores, memory_of
from slr_jax.engine.interrupts import awaited
from slr_jax.engine.run import Precision
from slr_kernels.backend import platform

Task = TypeVar("Task")
Result = TypeVar("Result")


def on_cpu() -> bool:
    return platform.on_cpu()


def local_devices() -> list[jax.Device]:
    """Those that this process works on: the caller's `jax.default_device` if there is one, or else all."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None:
        return jax.local_devices()
    return jax.local_devices(backend=chosen) if isinstance(chosen, str) else [chosen]


def current_device() -> jax.Device:
    """Where this thread's programs run."""
    return local_devices()[0]


def workers() -> int:
    """How many chunks this process runs at once."""
    return max(cores(), len(local_devices())) if on_cpu() else len(local_devices())


def memory_for_a_chunk() -> float:
    """Half a device's memory, split between the chunks that share it. The rest is for results and for slack."""
    return min(map(memory_of, local_devices())) / 2 / (workers() if on_cpu() else 1)


def double_precision() -> AbstractContextManager[None]:
    """Float64 in this thread alone, so that the caller's JAX settings stay as they are."""
    return jax.enable_x64(True)


@contextmanager
def working_on(device: jax.Device, precision: Precision) -> Iterator[None]:
    # Unless told otherwise, a GPU multiplies float32 matrices with only 10 bits.
    products = jax.default_matmul_precision("highest") if precision == "float32" else nullcontext()
    with jax.enable_x64(precision == "float64"), jax.default_device(device), products:
        yield


def in_parallel(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    precision: Precision = "float64",
    *,
    on_host: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[Result]:
    """The result of each task in order, computed on all local devices, which for a CPU means on all cores.

    Work `on_host`, such as NumPy's or the compiler's, takes all the cores whatever the device, and sees the first.
    The calling thread calls `meanwhile` now and then as it waits.
    """
    devices = local_devices()[:1] if on_host else local_devices()
    turns, thread, target = itertools.cycle(devices), threading.local(), "cpu" if on_cpu() else "gpu"

    def claim_device() -> None:
        thread.device = next(turns)

    def run(task: Task) -> Result:
        with working_on(thread.device, precision), platform.tracing_for(target):
            return work(task)

    pool = ThreadPoolExecutor(cores() if on_host else workers(), "slr", claim_device)
    try:
        pending = deque(pool.submit(run, task) for task in tasks)
        while pending:
            yield awaited(pending.popleft(), meanwhile)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_first_device(jobs: Sequence[Callable[[], Result]], precision: Precision) -> list[Result]:
    """Run jobs that trace or compile side by side. The calling thread only waits, so Ctrl-C reaches it at once."""
    return list(in_parallel(lambda job: job(), jobs, precision, on_host=True))
