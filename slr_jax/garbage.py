"""When memory is searched for garbage, and when it is given back."""

import ctypes
import gc
import sys

ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


def collect_seldom() -> None:
    """Only for a process that SLR starts. Loading libraries and tracing make many objects and free few."""
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)


def return_freed_memory() -> None:
    """glibc keeps what the compiler has freed, which is most of a gigabyte, and large arrays never reuse it."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
