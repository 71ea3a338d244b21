"""Refusing a fit that the memory cannot hold, and narrowing a chunk until it fits in its device's."""

import gc
import logging
import math
import re
from collections.abc import Callable
from typing import TypeVar

from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.devices import memory_for_a_chunk, on_cpu
from slr_jax.engine.limits import memory_left
from slr_jax.engine.run import Run
from slr_jax.errors import InputError

Result = TypeVar("Result")
_EXHAUSTED = re.compile("RESOURCE_EXHAUSTED|out of memory|OUT_OF_MEMORY", re.IGNORECASE)
BYTES_A_DRAW = 4
COPIES, COPIES_OF_THE_LARGEST = 2.5, 3
"""A fit's peak, in copies of all its draws and of one triangle's. They are just below Mack's, the leanest model."""
FEWER_DRAWS = "Keep fewer draws with --draws (draws= in Python or a review file)"


class _TooWideError(Exception):
    def __init__(self, width: int) -> None:
        self.width = width


def check_memory(triangles: Triangles, run: Run, extra_copies: int = 0) -> None:
    """Refuse a fit before it starts if its draws cannot be held."""
    cells = triangles.future.sum(axis=(1, 2))
    values = (COPIES + extra_copies) * cells.sum() + COPIES_OF_THE_LARGEST * (1 + extra_copies) * cells.max(initial=0)
    needed, left = float(BYTES_A_DRAW * values * run.chains * run.draws), max(memory_left(), 0)
    if needed > left:
        # Other models take a few times what Mack does.
        draws = max(int(run.draws * left / needed / 3), 1)
        raise InputError(
            f"A fit with {run.chains:,} chains of {run.draws:,} draws needs at least {_size(needed)} of memory, and "
            f"{_size(left)} is free. {FEWER_DRAWS}, such as {draws - draws % 10 ** int(math.log10(draws))}, or fit "
            "fewer triangles at once."
        )


def check_room(width: int, needed: int) -> None:
    """Within `narrowing`: go back for a narrower chunk if its compiled program would need too many bytes."""
    if width > 1 and needed > memory_for_a_chunk():
        raise _TooWideError(max(int(width * memory_for_a_chunk() / needed), 1))
    if width == 1 and on_cpu() and needed > (left := max(memory_left(), 0)):
        raise InputError(
            f"This model needs {_size(needed)} of memory to work in, and {_size(left)} is free. {FEWER_DRAWS}."
        )


def narrowing(attempt: Callable[[int], Result], width: int, run: Run) -> Result:
    """The work at this width, or at the first power of two below it at which the device does not run out of memory.

    XLA's account of a program leaves out what its compiler and other processes take, so the work may fail even then.
    It is begun again, which costs little, since memory runs out in compiling or in the first call.
    """
    while True:
        try:
            return attempt(width)
        except _TooWideError as error:
            fitting = error.width
        except (RuntimeError, ValueError) as error:
            if not _EXHAUSTED.search(str(error)):
                raise
            # The processes of a cluster must keep to one width, and the others know nothing of this.
            if width == 1 or run.context.cluster is not None:
                raise InputError(
                    f"The device ran out of memory. {FEWER_DRAWS}, fit fewer triangles at once, or stop whatever else "
                    f"is using it. JAX says: {str(error).splitlines()[0]}"
                ) from error
            logging.getLogger(__name__).warning("The device ran out of memory, so the work starts again in more parts.")
            fitting = width - 1
        width = 1 << (fitting.bit_length() - 1)
        gc.collect()


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
