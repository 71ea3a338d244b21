"""Where compiled work runs: programs tuned for the back end, called from one thread a core or a device."""

import itertools
import os
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import jax
import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")

# Wide vectors halve the cost of exp and log. XLA's own threads cost more than they gain on arrays this small, so
# each program keeps to one core and the chunks run side by side. The barrier expander would undo `numerics.fusion`,
# and YNNPACK is several times slower than a plain loop on small sums.
CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
}


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# A batched LAPACK call hands its matrices to XLA's pool and waits. If every thread of the pool is waiting in one,
# none returns, so such programs leave a core free.
_BATCHED_LAPACK = re.compile(r'@lapack_.*num_batch_dims = "[1-9]')
_lapack_turns = threading.Semaphore(max(cores() - 1, 1))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A jitted function that several threads may call at once."""
    if not on_cpu():
        return jax.jit(function)
    program = jax.jit(function, compiler_options=CPU_OPTIONS)
    takes_turns: dict[Any, bool] = {}
    inspecting = threading.Lock()

    def call(*arguments: Any) -> Any:
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(arguments))
        with inspecting:
            if shapes not in takes_turns:
                takes_turns[shapes] = bool(_BATCHED_LAPACK.search(program.lower(*arguments).as_text()))
        with _lapack_turns if takes_turns[shapes] else nullcontext():
            return jax.block_until_ready(program(*arguments))

    return call


@contextmanager
def double_precision() -> Iterator[None]:
    """Float64 in this thread alone, so that the caller's JAX settings stay as they are."""
    with jax.enable_x64(True):
        yield


def in_parallel(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """The result of each task in order, computed in float64 on all cores or local devices."""
    devices = jax.local_devices()
    turns, own = itertools.cycle(devices), threading.local()

    def claim_device() -> None:
        own.device = next(turns)

    def run(task: Task) -> Result:
        with double_precision(), jax.default_device(own.device):
            return work(task)

    workers = max(cores(), len(devices)) if on_cpu() else len(devices)
    pool = ThreadPoolExecutor(workers, "slr", claim_device)
    try:
        yield from pool.map(run, tasks)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
