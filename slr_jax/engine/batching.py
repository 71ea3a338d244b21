"""Running a kernel that needs no Markov chain over every unit of a batch."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import cast

import jax
import numpy as np
from jaxtyping import Array

from slr_jax.engine import lanes
from slr_jax.engine.devices import on_first_device
from slr_jax.engine.memory import check_room, narrowing
from slr_jax.engine.programs import Program
from slr_jax.engine.progress import COMPILING
from slr_jax.engine.run import Run
from slr_jax.engine.stages import fill
from slr_kernels.backend import keys
from slr_kernels.backend.platform import Result

Kernel = Callable[..., Result]
"""Of a key and one unit's data, which the host holds as NumPy arrays and the kernel sees as JAX's."""
GPU_CALL_IN_CPU_CALLS = 64
"""A CPU's call holds a few thousand draws. This many times that fill a GPU, and more would only take its memory."""


def each(
    kernel: Kernel[Result],
    data: object,
    labels: Sequence[str],
    run: Run,
    *,
    width: int = 8,
    stream: str = "",
    low_optimisation: bool = False,
) -> Result:
    """Call `kernel(key, one unit's data)` on each unit, and stack what it returns as NumPy arrays.

    The kernel is a module-level function or a frozen dataclass, since its compiled program is found by its hash.
    `width` units run in a CPU's call. Two kernels of one fit take different `stream` names to get independent keys.
    A kernel that makes no draws is best at `low_optimisation`: it runs for less time than it takes to compile well.
    """
    key_data = lanes.key_data(run.seed, labels, 1, f"each/{stream}")[:, 0]
    program = _program(kernel, low_optimisation)

    def attempt(width: int) -> Result:
        def work(rows: lanes.Rows) -> Result:
            return lanes.unpadded(program(*lanes.padded((key_data, data), rows, width)), len(rows))

        with run.progress.stage(COMPILING, 1):
            [build] = on_first_device([partial(program.build, *lanes.abstract((key_data, data), width))], run.precision)
        check_room(width, build.memory)
        results = lanes.allocate(cast(Result, build.source.shapes), len(labels))
        with run.progress.stage("simulating", len(labels)) as report:
            fill(results, work, lanes.chunks(np.arange(len(labels)), width), run, build.source.digest, report)
        return results

    widest = lanes.chunk_width(len(labels), width, narrowest=1)
    return narrowing(attempt, min(widest, GPU_CALL_IN_CPU_CALLS * width), run)


@lru_cache(maxsize=64)
def _program(kernel: Kernel[Result], low_optimisation: bool) -> Program[Result]:
    def simulate(key_data: Array, data: object) -> Result:
        return kernel(keys.wrap(key_data), data)

    return Program(jax.vmap(simulate), kernel, low_optimisation=low_optimisation)
