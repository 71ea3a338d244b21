"""Compiling a fit's programs for an A100, on a machine that need not have one."""

import time
import warnings
from collections import Counter
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies
from jaxtyping import PyTree

import slr_jax as slr
from slr_jax.engine import programs
from slr_jax.engine.programs import Build, Program, Source
from slr_jax.engine.run import DEFAULT_DRAWS
from slr_jax.models.base import Model
from slr_kernels.backend.platform import tracing_for

BANDWIDTH = 2.039e12
"""Bytes a second."""
A100 = f"""
platform_name: "CUDA"
device_description_str: "A100"
runtime_version {{ major: 12 minor: 9 patch: 0 }}
dnn_version_info {{ major: 9 minor: 7 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }}
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  device_memory_size: 85000000000
  memory_bandwidth: {BANDWIDTH:.0f}
  l2_cache_size: 41943040
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
}}
"""


class Compiled(NamedTuple):
    name: str
    text: str
    """After XLA's optimisations."""
    seconds: float
    """CPU seconds to trace and compile it, and none if it is the same as one before it."""
    memory: int
    calls: int = 0


def programs_of(triangles: slr.Triangles, model: Model, chains: int, precision: str | None) -> list[Compiled]:
    """What a fit on one GPU would compile and call, for a run of fixed length. Each call returns ones."""
    found, calls, by_source = dict[Build, Compiled](), Counter[Build](), dict[str, Compiled]()
    builds: dict[tuple[Program, object], Build] = {}

    def build(program: Program, *arguments: PyTree) -> Build:
        with programs._tracing:
            if (key := (program, programs._case(arguments))) not in builds:
                builds[key] = Build(Source(program.shapes(*arguments), "", False), None, 0)
                found[builds[key]] = _compiled(program, arguments, by_source)
            return builds[key]

    def call(program: Program, *arguments: PyTree) -> PyTree:
        calls[own := build(program, *arguments)] += 1
        return jax.tree.map(lambda result: np.broadcast_to(np.ones((), result.dtype), result.shape), own.source.shapes)

    stand_ins = patch.multiple(Program, build=build, __call__=call, enqueue=call)
    with tracing_for("gpu"), stand_ins, warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        slr.fit(triangles, model, chains=chains, draws=DEFAULT_DRAWS, precision=precision)
    return [own._replace(calls=calls[key]) for key, own in found.items()]


def _compiled(program: Program, arguments: tuple[PyTree, ...], by_source: dict[str, Compiled]) -> Compiled:
    began, name = time.process_time(), program.jitted.__name__
    placed = jax.tree.map(
        lambda own: jax.ShapeDtypeStruct(own.shape, own.dtype, sharding=_on_a100()), programs._abstract(arguments)
    )
    lowered = program.jitted.lower(*placed)
    if (source := lowered.as_text().partition("\n")[2]) in by_source:
        return by_source[source]._replace(name=name, seconds=0)
    executable = lowered.compile()
    seconds = time.process_time() - began
    by_source[source] = Compiled(name, executable.as_text() or "", seconds, programs._bytes_needed(executable))
    return by_source[source]


@cache
def _on_a100() -> jax.sharding.Sharding:
    topology = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])
