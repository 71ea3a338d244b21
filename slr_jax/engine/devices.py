"""Where compiled work runs: in one thread for each core or device."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import jax

from slr_jax.engine.hardware import cores, memory_of
from slr_jax.engine.interrupts import raise_if_interrupted
from slr_jax.engine.run import Precision
from slr_kernels.numerics import platform

Task = TypeVar("Task")
Result = TypeVar("Result")

WAKING_SECONDS = 0.2


def on_cpu() -> bool:
    return platform.on_cpu()


def workers() -> int:
    """How many chunks this process runs at once."""
    return max(cores(), jax.local_device_count()) if on_cpu() else jax.local_device_count()


def memory_for_a_chunk() -> float:
    """Half a device's memory, split between the chunks that share it. The rest is for results and for slack."""
    return min(map(memory_of, jax.local_devices())) / 2 / (workers() if on_cpu() else 1)


def double_precision() -> AbstractContextManager[None]:
    """Float64 in this thread alone, so that the caller's JAX settings stay as they are."""
    return jax.enable_x64(True)


@contextmanager
def working_on(device: Any, precision: Precision) -> Iterator[None]:
    # Unless told otherwise, a GPU multiplies float32 matrices with only 10 bits.
    products = jax.default_matmul_precision("highest") if precision == "float32" else nullcontext()
    with jax.enable_x64(precision == "float64"), jax.default_device(device), products:
        yield


def in_parallel(
    work: Callable[[Task], Result], tasks: Sequence[Task], precision: Precision = "float64", devices: Sequence[Any] = ()
) -> Iterator[Result]:
    """The result of each task in order, computed on all cores, and on all local devices unless some are named."""
    turns, own = itertools.cycle(devices or jax.local_devices()), threading.local()

    def claim_device() -> None:
        own.device = next(turns)

    def run(task: Task) -> Result:
        with working_on(own.device, precision):
            return work(task)

    pool = ThreadPoolExecutor(workers(), "slr", claim_device)
    try:
        pending = deque(pool.submit(run, task) for task in tasks)
        while pending:
            yield _awaited(pending.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_first_device(jobs: Sequence[Callable[[], Result]], precision: Precision) -> list[Result]:
    """Run jobs that trace or compile side by side. The calling thread only waits, so Ctrl-C reaches it at once."""
    return list(in_parallel(lambda job: job(), jobs, precision, jax.local_devices()[:1]))


def _awaited(future: Future[Result]) -> Result:
    """An endless wait would sleep through a Ctrl-C that came just before it or went to another thread."""
    while True:
        raise_if_interrupted()
        if wait([future], WAKING_SECONDS).done:
            return future.result()
