"""Compiling a fit's samplers for an A100, on a machine that need not have one."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies

import slr_jax as slr
from slr_jax.engine import batches, sampling
from slr_jax.engine.batches import Batch
from slr_jax.engine.convergence import Plan
from slr_jax.engine.programs import Program
from slr_jax.engine.run import Run
from slr_jax.modelling.base import Model
from slr_kernels.numerics.platform import tracing_for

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


def batches_of(triangles: slr.Triangles, model: Model, chain_count: int) -> list[tuple[Batch, Plan]]:
    """What a fit on one GPU would sample. The fit is followed to its end on draws of ones."""
    found: list[tuple[Batch, Plan]] = []

    def listed(batch: Batch, run: Run, plan: Plan, *_: object) -> tuple[object, sampling.Convergence]:
        found.append((batch, plan))
        with jax.enable_x64(True):
            outline = batch.programs.draw_outline(batch.outline())
        draws = type(outline)(
            *(
                {
                    name: np.ones((len(labels), run.chains, run.draws, *own.shape[1:]), np.float32)
                    for name, own in level.items()
                }
                for level, labels in zip(outline, batch.labels, strict=True)
            )
        )
        ones = np.ones((len(batch.labels.members), *draws.members["future"].shape[3:-1]))
        return draws, sampling.Convergence(ones, ones, ones > 0, ones.astype(int), ones < 0)

    with _as_on_a_gpu(), patch.object(sampling, "_converged", listed), np.errstate(all="ignore"):
        slr.fit(triangles, model, chains=chain_count, draws=1)
    return found


def compiled(batch: Batch, name: str) -> str:
    """The optimised text of one of a batch's programs: "sweep", "tune", "record" or "retune"."""
    with tracing_for("gpu"), jax.enable_x64(True):
        program: Program = getattr(batch.programs, name)
        chunk = batch.outline()
        arguments = chunk, batch.programs.start.outline(chunk), jax.ShapeDtypeStruct((), np.int64)
        placed = jax.tree.map(lambda own: jax.ShapeDtypeStruct(own.shape, own.dtype, sharding=_on_a100()), arguments)
        return program.jitted.lower(*placed[: 2 if name == "retune" else 3]).compile().as_text() or ""


@contextmanager
def _as_on_a_gpu() -> Iterator[None]:
    """Batches are made as for a GPU. What the fit runs besides them stays on the CPU, and nothing is compiled ahead."""
    with tracing_for("gpu"), patch.object(batches, "on_first_device", lambda *_: []):
        yield


@cache
def _on_a100() -> jax.sharding.Sharding:
    topology = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])
