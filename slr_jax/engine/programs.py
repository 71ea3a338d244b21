"""Compiled programs, tuned for the back end, that several threads may call at once."""

import gc
import hashlib
import re
import threading
import weakref
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np

from slr_jax.engine import traces
from slr_jax.engine.hardware import cores, share_of_mappings_used
from slr_kernels.numerics.platform import on_cpu

# Wide vectors halve the cost of exp and log. XLA's own threads cost more than they gain on arrays this small, so
# each program keeps to one core and the chunks run side by side. The barrier expander would undo `numerics.platform`,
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

CROWDED, FEW_BUILDS = 0.6, 12
_programs: "weakref.WeakSet[Program]" = weakref.WeakSet()


class Source(NamedTuple):
    """A program as traced for arguments of some shapes."""

    jitted: Any
    outline: Any
    """The shapes and types of its results."""
    digest: str
    takes_turns: bool


class Build(NamedTuple):
    source: Source
    executable: Any
    memory: int


class Program:
    """`origin` is what the function was made from. With it, a trace may be kept for later processes."""

    def __init__(self, function: Callable[..., Any], origin: Any = None, *, donate: tuple[int, ...] = ()) -> None:
        self.jitted, self._function, self._origin = _jitted(function, donate), function, origin
        self._donate = donate
        self._sources: dict[str, Source] = {}
        self._builds: dict[Any, Build] = {}
        self._locks: dict[Any, threading.Lock] = {}
        with _tracing:
            _programs.add(self)

    def __call__(self, *arguments: Any) -> Any:
        source, executable, _ = self.build(*arguments)
        with _lapack_turns if source.takes_turns else nullcontext():
            return jax.block_until_ready(executable(*arguments))

    def enqueue(self, *arguments: Any) -> Any:
        """Start the program without waiting for its results, unless it must take turns on the cores."""
        source, executable, _ = self.build(*arguments)
        return self(*arguments) if source.takes_turns else executable(*arguments)

    def outline(self, *arguments: Any) -> Any:
        """The shapes and types of the results, without compiling."""
        with _tracing:
            return self._source(arguments).outline if self._keeps_traces else self.jitted.eval_shape(*arguments)

    def build(self, *arguments: Any) -> Build:
        """Compile for this thread's device and precision, once. Outlines may stand in for the arguments."""
        case = _case(arguments), jax.config.jax_default_device  # type: ignore[attr-defined]
        with self._locks.setdefault(case, threading.Lock()):
            build = self._builds.get(case)
            if build is None:
                with _tracing:
                    _make_room()
                    source = self._source(arguments)
                    lowered = source.jitted.lower(*arguments)
                executable = lowered.compile()
                build = self._builds[case] = Build(source, executable, _bytes_needed(executable.memory_analysis()))
        return build

    @property
    def _keeps_traces(self) -> bool:
        return self._origin is not None and traces.are_kept()

    def _source(self, arguments: tuple[Any, ...]) -> Source:
        def inspected() -> tuple[Any, str, bool]:
            text = self.jitted.lower(*arguments).as_text()
            digest = hashlib.sha256(text.encode()).hexdigest()
            return self.jitted.eval_shape(*arguments), digest, bool(_BATCHED_LAPACK.search(text))

        if not self._keeps_traces:
            return Source(self.jitted, *inspected())
        case = repr(_case(arguments))
        if case not in self._sources:
            function, facts = traces.kept((self._origin, case), self._function, arguments, inspected)
            self._sources[case] = Source(_jitted(function, self._donate), *facts)
        return self._sources[case]


def _make_room() -> None:
    """Drop all compiled programs if the process is short of memory mappings, since XLA would abort it.

    A sampler maps thousands of regions, so a few dozen shapes use up Linux's allowance. While there are only as many
    builds as one fit needs, they are not the cause, and dropping them would compile each again for every call.
    """
    if sum(len(program._builds) for program in _programs) > FEW_BUILDS and share_of_mappings_used() > CROWDED:
        for program in _programs:
            program._builds.clear()
        jax.clear_caches()
        gc.collect()


def _jitted(function: Callable[..., Any], donate: tuple[int, ...]) -> Any:
    options: Any = {"cpu": CPU_OPTIONS, "gpu": GPU_OPTIONS}.get(jax.default_backend())
    return jax.jit(function, donate_argnums=donate, compiler_options=options)


def _case(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((np.shape(leaf), getattr(leaf, "dtype", None)) for leaf in leaves)
    return structure, types, jax.config.jax_enable_x64, on_cpu()  # type: ignore[attr-defined]


def _bytes_needed(analysis: Any) -> int:
    return sum(getattr(analysis, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))
