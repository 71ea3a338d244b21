"""Running a kernel that needs no Markov chain over every unit of a batch."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from slr_jax.engine import lanes
from slr_jax.engine.devices import compiled, in_parallel
from slr_jax.engine.run import Run
from slr_kernels.numerics import keys

Kernel = Callable[[PRNGKeyArray, Any], Any]


def each(kernel: Kernel, data: Any, labels: Sequence[str], run: Run, *, width: int = 8, stream: str = "") -> Any:
    """Call `kernel(key, one unit's data)` on each unit, and stack what it returns as NumPy arrays.

    The kernel is a module-level function or a frozen dataclass, since its compiled program is found by its hash.
    `width` units run in one call. Two kernels of one fit take different `stream` names to get independent keys.
    """
    words = lanes.key_words(run.seed, labels, 1, f"each/{stream}")[:, 0]
    width = lanes.chunk_width(len(labels), width, narrowest=1)
    tasks = lanes.chunks(np.arange(len(labels)), width)
    program = _program(kernel)

    def work(rows: lanes.Rows) -> Any:
        return lanes.unpadded(program(*lanes.padded((words, data), rows, width)), len(rows))

    results = None
    with run.progress.stage("simulating", len(labels)) as advance:
        for rows, part in zip(tasks, in_parallel(work, tasks), strict=True):
            results = lanes.allocate(part, len(labels)) if results is None else results
            lanes.store(results, rows, part)
            advance(len(rows))
    return results


@lru_cache(maxsize=64)
def _program(kernel: Kernel) -> Callable[..., Any]:
    return compiled(jax.vmap(lambda words, data: kernel(keys.wrap(words), data)))
