"""NumPy's work, shared between the host's cores. It loads no JAX."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from slr_jax.engine.hardware import cores
from slr_jax.engine.interrupts import awaited

Task = TypeVar("Task")
Result = TypeVar("Result")
SHARES_A_CORE = 4


def on_every_core(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """The result of each task, in order. Threads gain only where the work is on large arrays."""
    if len(tasks) <= 1 or cores() == 1:
        return [work(task) for task in tasks]
    size, abandoned = -(-len(tasks) // (SHARES_A_CORE * cores())), threading.Event()

    def finish(first: int) -> list[Result]:
        return [work(task) for task in tasks[first : first + size] if not abandoned.is_set()]

    with ThreadPoolExecutor(cores(), "slr") as pool:
        try:
            shares = [pool.submit(finish, first) for first in range(0, len(tasks), size)]
            return [result for share in shares for result in awaited(share)]
        finally:
            abandoned.set()
