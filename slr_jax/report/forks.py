"""Python's work, shared between the cores. Threads cannot share it, and a new process would load the fit again."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import TypeVar

from slr_jax.engine.hardware import cores

Task = TypeVar("Task")
Result = TypeVar("Result")
TRIANGLES_A_PROCESS = 40
"""With fewer, a fork costs about as much as it saves."""


def in_forks(work: Callable[[Task], Result], tasks: Sequence[Task], triangles: int) -> list[Result]:
    """The result of each task, in order, for a report of this many triangles.

    The tasks are dealt in turn to this process and to copies of it. So a result must pickle, and a task must change
    nothing in memory that is needed later.
    """
    count = min(len(tasks), triangles // TRIANGLES_A_PROCESS, cores())

    def finish(first: int) -> list[Result]:
        return [work(task) for task in tasks[first::count]]

    if count <= 1 or not can_fork():
        return [work(task) for task in tasks]
    with ExitStack() as copies:
        others = [copies.enter_context(_forked(partial(finish, first))) for first in range(1, count)]
        shares = [finish(0), *(collect() for collect in others)]
    return [shares[place % count][place // count] for place in range(len(tasks))]


def can_fork() -> bool:
    """A copy would wait for ever on a lock that another thread held, and JAX has threads that Python cannot see."""
    alone = threading.active_count() == 1 and "jax" not in sys.modules
    return sys.platform == "linux" and alone and not multiprocessing.current_process().daemon


@contextmanager
def _forked(job: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start a job in a copy, and yield what waits for its result.

    If the copy fails or cannot be made, the job is done here instead, which raises any error in the usual way.
    """

    def collect() -> Result:
        with suppress(EOFError, OSError):
            return receiving.recv()
        return job()

    receiving, sending = multiprocessing.Pipe(duplex=False)
    copy = multiprocessing.get_context("fork").Process(target=_send, args=(job, receiving, sending))
    try:
        with sending, suppress(OSError):
            copy.start()
        yield collect
    finally:
        receiving.close()
        if copy.pid is not None:
            copy.terminate()
            copy.join()


def _send(job: Callable[[], object], receiving: Connection, sending: Connection) -> None:
    # With its own end closed, a copy whose parent has died fails to send, and so ends.
    receiving.close()
    with suppress(BaseException):
        # The parent takes a Ctrl-C and then stops its copies, which must still remove the files that they began.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        try:
            result = job()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        sending.send(result)
