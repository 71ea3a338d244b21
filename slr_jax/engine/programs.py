"""Compiled programs, tuned for the back end, that several threads may call at once."""

import gc
import hashlib
import pickle
import re
import secrets
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Wrapped
from jaxtyping import PyTree

from slr_jax.engine import program_cache
from slr_jax.engine.devices import current_device
from slr_jax.engine.fingerprints import fingerprint
from slr_jax.engine.hardware import cores, share_of_mappings_used
from slr_jax.garbage import not_collecting
from slr_kernels.numerics.platform import on_cpu

Arguments = tuple[PyTree, ...]
Case = tuple[object, ...]
CompilerOptions = dict[str, str | int | bool]

# Wide vectors halve the cost of exp and log. XLA's own threads cost more than they gain on arrays this small, so
# each program keeps to one core and the chunks run side by side. The barrier expander would undo `numerics.platform`,
# a small loop that holds a barrier cannot be hoisted, and YNNPACK is several times slower than a loop on small sums.
CPU_OPTIONS: CompilerOptions = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
}
# These halve compilation, and make a run up to twice as long. The second is known only to the older XLA.
HASTY_OPTIONS: CompilerOptions = {"xla_backend_optimization_level": 1}
HASTY_OPTIONS |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# Processes compile at their own pace, so none may wait for the others' share of the tuning.
GPU_OPTIONS: CompilerOptions = {"xla_gpu_shard_autotuning": False}

# A batched LAPACK call hands its matrices to XLA's pool and waits. If every thread of the pool is waiting in one,
# none returns, so such programs leave a core free.
_BATCHED_LAPACK = re.compile(r'@lapack_.*num_batch_dims = "[1-9]')
_lapack_turns = threading.Semaphore(max(cores() - 1, 1))
# The text does not say which Python function a callback calls, and JAX 0.12 leaves large constants out of it.
_CALLBACK, _HOISTED_CONSTANT = re.compile(r"custom_call @\w*callback"), "jax.const"
# NumPyro keeps one stack of handlers for all threads. Tracing holds the interpreter's lock anyway.
_tracing = threading.RLock()

CROWDED, FEW_BUILDS = 0.6, 12
_programs: "weakref.WeakSet[Program]" = weakref.WeakSet()


class Source(NamedTuple):
    """What tracing a program for arguments of some shapes has shown."""

    outline: PyTree
    """The shapes and types of its results."""
    digest: str
    takes_turns: bool
    calls_lapack: bool = False
    identity: str | None = None
    """What tells it from every other program, or None if nothing does and so it cannot be kept."""


class Build(NamedTuple):
    source: Source
    executable: Compiled
    memory: int


class Program:
    """A function that is compiled once for each device and shape, and kept for later processes.

    `origin` is all that the function was made from. With it, a later process need not trace SLR's own code to find
    the compiled program. Any other function is always traced, and found by its text. `donate` numbers the arguments
    whose memory the results may take over. A `hasty` program is compiled quickly for a CPU, and runs more slowly.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        origin: object = None,
        *,
        donate: tuple[int, ...] = (),
        hasty: bool = False,
    ) -> None:
        self._function, self._origin, self._donate, self._hasty = function, origin, donate, hasty
        self._jitted: dict[bool, Wrapped] = {}
        self._builds: dict[Case, Build] = {}
        self._locks: dict[Case, threading.Lock] = {}
        with _tracing:
            _programs.add(self)

    def __call__(self, *arguments: PyTree) -> PyTree:
        source, executable, _ = self.build(*arguments)
        with _lapack_turns if source.takes_turns else nullcontext():
            return jax.block_until_ready(executable(*arguments))

    def enqueue(self, *arguments: PyTree) -> PyTree:
        """Start the program without waiting for its results, unless it must take turns on the cores."""
        source, executable, _ = self.build(*arguments)
        return self(*arguments) if source.takes_turns else executable(*arguments)

    @property
    def jitted(self) -> Wrapped:
        """The function under `jax.jit`, with the compiler's options for this thread's kind of device."""
        if on_cpu() not in self._jitted:
            # Were unused arguments dropped, functions that use different ones could have the same text.
            jitted = jax.jit(
                self._function,
                donate_argnums=self._donate,
                keep_unused=True,
                compiler_options=compiler_options(self._hasty),
            )
            self._jitted.setdefault(on_cpu(), jitted)
        return self._jitted[on_cpu()]

    def outline(self, *arguments: PyTree) -> PyTree:
        """The shapes and types of the results, without compiling."""
        if (build := self._builds.get(_case(arguments))) is not None:
            return build.source.outline
        if (source := _kept_source(self._source_key(arguments))) is not None:
            return source.outline
        with _turn_to_trace():
            return self._traced_outline(arguments)

    def build(self, *arguments: PyTree) -> Build:
        """Compile for this thread's device and precision, once. Outlines may stand in for the arguments."""
        case = _case(arguments)
        with self._locks.setdefault(case, threading.Lock()):
            build = self._builds.get(case)
            if build is None:
                with _tracing:
                    _make_room()
                build = self._builds[case] = self._loaded_or_compiled(arguments)
        return build

    def _loaded_or_compiled(self, arguments: Arguments) -> Build:
        source_key = self._source_key(arguments)
        if (source := _kept_source(source_key)) is not None and (build := _loaded(source, arguments)) is not None:
            return build
        with _turn_to_trace():
            lowered, outline = self.jitted.lower(*arguments), self._traced_outline(arguments)
        text = lowered.as_text()
        digest = hashlib.sha256(text.encode()).hexdigest()
        identity = None if _CALLBACK.search(text) else source_key if _HOISTED_CONSTANT in text else digest
        identity = identity and f"{identity} {compiler_options(self._hasty)}"
        source = Source(outline, digest, bool(_BATCHED_LAPACK.search(text)), "@lapack_" in text, identity)
        may_keep = program_cache.folder() is not None and identity is not None
        build = _loaded(source, arguments) if may_keep else None
        if build is None:
            executable = lowered.compile(_past_jaxs_cache() if may_keep else None)
            build = Build(source, executable, _bytes_needed(executable))
            if may_keep:
                _keep(build, arguments)
        if may_keep and source_key is not None:
            program_cache.write(source_key, source)
        return build

    def _traced_outline(self, arguments: Arguments) -> PyTree:
        """With no device in it, so that it can be kept."""
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type),
            self.jitted.trace(*arguments).out_info,
        )

    def _source_key(self, arguments: Arguments) -> str | None:
        if self._origin is None or program_cache.folder() is None:
            return None
        made_from = fingerprint(
            self._function, (self._origin, self._donate, self._hasty, jax.tree.structure(arguments))
        )
        return made_from and program_cache.key("source", made_from, _types(arguments), compiler_options(self._hasty))


@contextmanager
def _turn_to_trace() -> Iterator[None]:
    with _tracing, not_collecting():
        yield


def _kept_source(key: str | None) -> Source | None:
    source = None if key is None else program_cache.read(key)
    return source if isinstance(source, Source) else None


def _executable_key(source: Source, arguments: Arguments) -> str:
    types = _types(arguments), _types(source.outline)
    return program_cache.key("executable", source.identity, types, current_device().id)


def _past_jaxs_cache() -> dict[str, str | bool] | None:
    """Options that JAX's own cache has never seen, since a program that it loads cannot be serialised again."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        return None
    disabled = str(compiler_options().get("xla_disable_hlo_passes", ""))
    return {"xla_disable_hlo_passes": f"{disabled},none-{secrets.token_hex(8)}".lstrip(",")}


def _keep(build: Build, arguments: Arguments) -> None:
    with suppress(ValueError, RuntimeError, TypeError, pickle.PicklingError):
        content, *_ = serialize_executable.serialize(build.executable)
        program_cache.write(_executable_key(build.source, arguments), (content, build.memory))


def _loaded(source: Source, arguments: Arguments) -> Build | None:
    """None if the program was not kept, or if this JAX cannot load it for any reason."""
    kept, device = program_cache.read(_executable_key(source, arguments)), current_device()
    if isinstance(kept, tuple):
        with suppress(Exception):
            content, memory = kept
            if source.calls_lapack:
                _link_lapack()
            trees = jax.tree.structure((arguments, {})), jax.tree.structure(source.outline)
            return Build(
                source, serialize_executable.deserialize_and_load(content, *trees, device.client, [device]), memory
            )
    return None


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines as it first lowers a call of one. A loaded program would crash without them."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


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


def compiler_options(hasty: bool = False) -> CompilerOptions:
    return CPU_OPTIONS | (HASTY_OPTIONS if hasty else {}) if on_cpu() else GPU_OPTIONS


def _case(arguments: Arguments) -> Case:
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    return structure, types, jax.config.jax_enable_x64, on_cpu(), current_device()  # type: ignore[attr-defined]


def _types(tree: PyTree) -> list[tuple[tuple[int, ...], str, bool]]:
    return [
        (np.shape(leaf), str(getattr(leaf, "dtype", type(leaf))), getattr(leaf, "weak_type", False))
        for leaf in jax.tree.leaves(tree)
    ]


def _bytes_needed(executable: Compiled) -> int:
    analysis = executable.memory_analysis()
    return sum(getattr(analysis, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))
