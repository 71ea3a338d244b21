"""Compiled programs, tuned for the back end, that several threads may call at once."""

import gc
import hashlib
import re
import secrets
import threading
import weakref
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Generic, NamedTuple, cast

import jax
import numpy as np
from jax.stages import Compiled, Lowered, Wrapped

from slr_jax.engine import executables, program_cache
from slr_jax.engine.devices import current_device
from slr_jax.engine.fingerprints import fingerprint
from slr_jax.engine.hardware import cores, share_of_mappings_used
from slr_kernels.backend.platform import Result, on_cpu

Arguments = tuple[object, ...]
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
# These take two thirds off compilation, and make a run three or four times as long. Only the older XLA has the second.
LOW_OPTIMISATION: CompilerOptions = {"xla_backend_optimization_level": 0}
LOW_OPTIMISATION |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# Processes compile at their own pace, so none may wait for the others' share of the tuning. The fusion autotuner would
# time nearly every fusion on real buffers, which can take minutes and all the memory, and picks differently each time.
GPU_OPTIONS: CompilerOptions = {
    "xla_gpu_shard_autotuning": False,
    "xla_gpu_experimental_enable_fusion_autotuner": False,
}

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
# Two programs may trace to the same text, as a sampler's warm-up and its sweep do if it tunes nothing.
_by_text: "weakref.WeakValueDictionary[Case, Build]" = weakref.WeakValueDictionary()


class Source(NamedTuple):
    """What tracing a program for arguments of some shapes has shown."""

    shapes: object
    """The shapes and types of its results."""
    digest: str
    takes_turns: bool
    calls_lapack: bool = False
    identity: str | None = None
    """What tells it from every other program, or None if nothing does and so it cannot be kept."""


@dataclass(frozen=True, eq=False)
class Build:
    source: Source
    executable: Compiled
    memory: int
    serialised: bytes | None = None
    """For other devices to load, if there are any."""


class Program(Generic[Result]):
    """A function that is compiled once for each kind of device and shape, and kept for later processes.

    `origin` is all that the function was made from. With it, a later process need not trace SLR's own code to find
    the compiled program. Any other function is always traced, and found by its text. `donate` numbers the arguments
    whose memory the results may take over. At `low_optimisation` a CPU compiles it sooner and runs it slower.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        origin: object = None,
        *,
        donate: tuple[int, ...] = (),
        low_optimisation: bool = False,
    ) -> None:
        self._function, self._origin, self._donate, self._low_optimisation = function, origin, donate, low_optimisation
        self._jitted: dict[bool, Wrapped] = {}
        self._builds: dict[tuple[Case, jax.Device], Build] = {}
        self._locks: dict[Case, threading.Lock] = {}
        with _tracing:
            _programs.add(self)

    def __call__(self, *arguments: object) -> Result:
        build = self.build(*arguments)
        with _lapack_turns if build.source.takes_turns else nullcontext():
            return jax.block_until_ready(build.executable(*arguments))

    def enqueue(self, *arguments: object) -> Result:
        """Start the program without waiting for its results, unless it must take turns on the cores."""
        build = self.build(*arguments)
        return self(*arguments) if build.source.takes_turns else build.executable(*arguments)

    @property
    def jitted(self) -> Wrapped:
        """The function under `jax.jit`, with the compiler's options for this thread's kind of device."""
        if on_cpu() not in self._jitted:
            # Were unused arguments dropped, functions that use different ones could have the same text.
            jitted = jax.jit(
                self._function,
                donate_argnums=self._donate,
                keep_unused=True,
                compiler_options=compiler_options(self._low_optimisation),
            )
            self._jitted.setdefault(on_cpu(), jitted)
        return self._jitted[on_cpu()]

    def shapes(self, *arguments: object) -> Result:
        """The shapes and types of the results, without compiling."""
        if (build := self._builds.get((_case(arguments), current_device()))) is not None:
            return cast(Result, build.source.shapes)
        arguments = _abstract(arguments)
        if (source := _kept_source(self._source_key(arguments))) is not None:
            return cast(Result, source.shapes)
        with _tracing:
            return self._traced_shapes(arguments)

    def build(self, *arguments: object) -> Build:
        """Compile for this thread's device and precision, once. Abstract shapes may stand in for the arguments."""
        case, device = _case(arguments), current_device()
        with self._locks.setdefault(case, threading.Lock()):
            build = self._builds.get((case, device))
            if build is None:
                with _tracing:
                    _make_room()
                arguments = _abstract(arguments)
                build = self._from_another_device(case, arguments) or self._loaded_or_compiled(case, arguments)
                self._builds[case, device] = build
        return build

    def _from_another_device(self, case: Case, arguments: Arguments) -> Build | None:
        alike = (
            build for (built_for, _), build in list(self._builds.items()) if built_for == case and build.serialised
        )
        return next((_loaded(build.source, (build.serialised, build.memory), arguments) for build in alike), None)

    def _loaded_or_compiled(self, case: Case, arguments: Arguments) -> Build:
        source_key = self._source_key(arguments)
        if (source := _kept_source(source_key)) is not None and (build := _kept(source, arguments)) is not None:
            return build
        with _tracing:
            lowered, shapes = self.jitted.lower(*arguments), self._traced_shapes(arguments)
        # The first line holds the program's name.
        text = lowered.as_text().partition("\n")[2]
        digest = hashlib.sha256(text.encode()).hexdigest()
        identity = None if _CALLBACK.search(text) else source_key if _HOISTED_CONSTANT in text else digest
        identity = identity and f"{identity} {compiler_options(self._low_optimisation)}"
        source = Source(shapes, digest, bool(_BATCHED_LAPACK.search(text)), "@lapack_" in text, identity)
        if identity is None:
            return self._compiled(source, lowered, arguments)
        same = _executable_key(source, arguments), case, jax.tree.structure(shapes), current_device()
        with _turn_to_compile(identity):
            build = _by_text.get(same) or _kept(source, arguments) or self._compiled(source, lowered, arguments)
            _by_text[same] = build
        if source_key is not None:
            program_cache.write(source_key, source)
        return build

    def _compiled(self, source: Source, lowered: Lowered, arguments: Arguments) -> Build:
        may_keep = source.identity is not None and program_cache.folder() is not None
        wanted = may_keep or (source.identity is not None and _has_other_devices())
        executable = lowered.compile(_past_jaxs_cache() if wanted else None)
        serialised = executables.serialised(executable) if wanted else None
        # XLA's account takes a tenth as long as such a compilation, and no such program is a fit's largest.
        memory = 0 if self._low_optimisation and on_cpu() else _bytes_needed(executable)
        if may_keep and serialised:
            program_cache.write(_executable_key(source, arguments), (serialised, memory))
        return Build(source, executable, memory, serialised if _has_other_devices() else None)

    def _traced_shapes(self, arguments: Arguments) -> Result:
        """With no device in it, so that it can be kept."""
        return jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type),
            self.jitted.trace(*arguments).out_info,
        )

    def _source_key(self, arguments: Arguments) -> str | None:
        if self._origin is None or program_cache.folder() is None:
            return None
        made_from = fingerprint(
            self._function, (self._origin, self._donate, self._low_optimisation, jax.tree.structure(arguments))
        )
        return made_from and program_cache.key(
            "source", made_from, _types(arguments), compiler_options(self._low_optimisation)
        )


@cache
def _turn_to_compile(identity: str) -> threading.Lock:
    """A dict of these would be part of every fingerprint, which would then depend on what the process had compiled."""
    return threading.Lock()


def _kept_source(key: str | None) -> Source | None:
    source = None if key is None else program_cache.read(key)
    return source if isinstance(source, Source) else None


def _executable_key(source: Source, arguments: Arguments) -> str:
    types = _types(arguments), _types(source.shapes)
    return program_cache.key("executable", source.identity, types)


def _past_jaxs_cache() -> dict[str, str | bool] | None:
    """Options that JAX's own cache has never seen, since a program that it loads cannot be serialised again."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        return None
    disabled = str(compiler_options().get("xla_disable_hlo_passes", ""))
    return {"xla_disable_hlo_passes": f"{disabled},none-{secrets.token_hex(8)}".lstrip(",")}


def _kept(source: Source, arguments: Arguments) -> Build | None:
    return _loaded(source, program_cache.read(_executable_key(source, arguments)), arguments)


def _loaded(source: Source, kept: object, arguments: Arguments) -> Build | None:
    """From a serialised program and its memory. None if that is not what was kept, or if this JAX cannot load it."""
    match kept:
        case (bytes(serialised), int(memory)):
            executable = executables.loaded(serialised, arguments, source.shapes, source.calls_lapack)
            if executable is not None:
                return Build(source, executable, memory, serialised if _has_other_devices() else None)
    return None


def _has_other_devices() -> bool:
    return jax.local_device_count(current_device().platform) > 1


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


def compiler_options(low_optimisation: bool = False) -> CompilerOptions:
    return CPU_OPTIONS | (LOW_OPTIMISATION if low_optimisation else {}) if on_cpu() else GPU_OPTIONS


def _case(arguments: Arguments) -> Case:
    leaves, structure = jax.tree.flatten(arguments)
    types, device = tuple((np.shape(leaf), _type_of(leaf)) for leaf in leaves), current_device()
    return structure, types, jax.config.jax_enable_x64, on_cpu(), device.device_kind  # type: ignore[attr-defined]


def _type_of(leaf: object) -> object:
    """As a program of this thread's precision takes it: the host's data are float64 in a float32 fit too."""
    dtype = getattr(leaf, "dtype", None)
    return type(leaf) if dtype is None else jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True)


def _abstract(arguments: Arguments) -> Arguments:
    def shapes(leaf: object) -> object:
        if not (hasattr(leaf, "dtype") and hasattr(leaf, "shape")):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, _type_of(leaf), weak_type=getattr(leaf, "weak_type", False))

    return jax.tree.map(shapes, arguments)


def _types(tree: object) -> list[tuple[tuple[int, ...], str, bool]]:
    return [
        (np.shape(leaf), str(getattr(leaf, "dtype", type(leaf))), getattr(leaf, "weak_type", False))
        for leaf in jax.tree.leaves(tree)
    ]


def _bytes_needed(executable: Compiled) -> int:
    analysis = executable.memory_analysis()
    return sum(getattr(analysis, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))
