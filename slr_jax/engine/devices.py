"""Where compiled work runs: programs tuned for the back end, called from one thread a core or a device."""

import hashlib
import itertools
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from slr_jax.engine.hardware import cores, memory_of
from slr_jax.engine.run import Precision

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
# Processes compile at their own pace, so none may wait for the others' share of the tuning.
GPU_OPTIONS = {"xla_gpu_shard_autotuning": False}

# A batched LAPACK call hands its matrices to XLA's pool and waits. If every thread of the pool is waiting in one,
# none returns, so such programs leave a core free.
_BATCHED_LAPACK = re.compile(r'@lapack_.*num_batch_dims = "[1-9]')
_lapack_turns = threading.Semaphore(max(cores() - 1, 1))
# NumPyro keeps one stack of handlers for all threads. Tracing holds the interpreter's lock anyway.
_tracing = threading.RLock()


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def workers() -> int:
    """How many chunks this process runs at once."""
    return max(cores(), jax.local_device_count()) if on_cpu() else jax.local_device_count()


def memory_for_a_chunk() -> float:
    """Half a device's memory, split between the chunks that share it. The rest is for results and for slack."""
    return min(map(memory_of, jax.local_devices())) / 2 / (workers() if on_cpu() else 1)


class Build(NamedTuple):
    """What is known of a program once it is compiled for arguments of some shapes."""

    outline: Any
    """The shapes and types of its results."""
    digest: str
    memory: int
    takes_turns: bool


class Program:
    """A jitted function that several threads may call at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        options: Any = {"cpu": CPU_OPTIONS, "gpu": GPU_OPTIONS}.get(jax.default_backend())
        self.jitted = jax.jit(function, compiler_options=options)
        self._builds: dict[Any, Build] = {}
        self._building = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        with _lapack_turns if self.build(*arguments).takes_turns else nullcontext():
            return jax.block_until_ready(self.jitted(*arguments))

    def outline(self, *arguments: Any) -> Any:
        """The shapes and types of the results, without compiling."""
        with _tracing:
            return self.jitted.eval_shape(*arguments)

    def build(self, *arguments: Any) -> Build:
        """Compile for this thread's device and precision, once. Outlines may stand in for the arguments."""
        leaves, structure = jax.tree.flatten(arguments)
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", None)) for leaf in leaves)
        case = (structure, types, jax.config.jax_enable_x64, jax.config.jax_default_device)  # type: ignore
        with nullcontext() if case in self._builds else self._building:
            if case not in self._builds:
                with _tracing:
                    outline, lowered = self.outline(*arguments), self.jitted.lower(*arguments)
                text, memory = lowered.as_text(), _bytes_needed(lowered.compile().memory_analysis())
                digest = hashlib.sha256(text.encode()).hexdigest()
                self._builds[case] = Build(outline, digest, memory, bool(_BATCHED_LAPACK.search(text)))
        return self._builds[case]


def compiled(function: Callable[..., Any]) -> Program:
    return Program(function)


def _bytes_needed(analysis: Any) -> int:
    return sum(getattr(analysis, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))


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
        yield from pool.map(run, tasks)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_first_device(jobs: Sequence[Callable[[], Result]], precision: Precision) -> list[Result]:
    """Run jobs that trace or compile side by side. The calling thread only waits, so Ctrl-C reaches it at once."""
    return list(in_parallel(lambda job: job(), jobs, precision, jax.local_devices()[:1]))
