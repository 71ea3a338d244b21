"""Narrowing a chunk until it fits in its device's memory."""

import gc
import logging
import re
from collections.abc import Callable
from typing import TypeVar

from slr_jax.engine.devices import memory_for_a_chunk
from slr_jax.engine.run import Run
from slr_jax.errors import InputError

Result = TypeVar("Result")
_EXHAUSTED = re.compile("RESOURCE_EXHAUSTED|out of memory|OUT_OF_MEMORY", re.IGNORECASE)


class _TooWideError(Exception):
    def __init__(self, width: int) -> None:
        self.width = width


def check_room(width: int, needed: int) -> None:
    """Within `narrowing`: go back for a narrower chunk if its compiled program would need too many bytes."""
    if width > 1 and needed > memory_for_a_chunk():
        raise _TooWideError(max(int(width * memory_for_a_chunk() / needed), 1))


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
            if width == 1 or run.ledger.cluster is not None:
                raise InputError(
                    "The device ran out of memory. Stop whatever else is using it, fit fewer triangles at once, "
                    f"or use the CPU. JAX says: {str(error).splitlines()[0]}"
                ) from error
            logging.getLogger(__name__).warning("The device ran out of memory, so the work starts again in more parts.")
            fitting = width - 1
        width = 1 << (fitting.bit_length() - 1)
        gc.collect()
