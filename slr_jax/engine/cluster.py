"""Several processes sharing one fit.

Each makes the same call, works on its share of the chunks and ends with the whole result. They talk in
one way only: an all-gather over a mesh with a device from each process. Every process makes the same gathers in the
same order, and one that has failed says so in the next, which is the last for all.
"""

import io
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from slr_jax.engine.checkpoints import Snapshot, differences, read_snapshot, write_snapshot
from slr_jax.engine.interrupts import awaited
from slr_jax.errors import InputError

Bytes = NDArray[np.uint8]
Gather = Callable[[Bytes], Bytes]
"""From this process's bytes to those of all, by (process, byte). Each must give equally many."""

RUNNING, FAILED, INTERRUPTED = range(3)
SMALLEST_PIECE, LARGEST_PIECE = 2**12, 2**24
HEARTBEAT_SECONDS = 1.0
PARTING_SECONDS = 2
"""How long a process that was interrupted waits to tell the others. After that they find it dead."""


class ClusterError(RuntimeError):
    """Another process of the cluster has failed."""


class LostProcessError(ClusterError):
    """Another process has died or been interrupted, so the cluster cannot be shut down in order."""


class Cluster:
    """This process's part in one fit."""

    def __init__(self, gather: Gather, process: int, processes: int) -> None:
        self.process, self.processes, self._gather = process, processes, gather
        # A gather cannot be interrupted, and must never be left half done, so they take turns in one thread.
        self._thread, self._ended = ThreadPoolExecutor(1, "slr-cluster"), False
        self._heartbeat_due = time.monotonic() + HEARTBEAT_SECONDS

    def agree(self, ours: Mapping[str, object]) -> None:
        """Wait for every process to come this far, and refuse to go on unless all describe the same work."""
        described = json.dumps(ours)
        for process, theirs in enumerate(self._exchanged(described.encode())):
            if changed := differences(json.loads(theirs), json.loads(described)):
                raise InputError(
                    f"Process {process} is not running the same fit as process {self.process}: it has {changed}. Give "
                    "all the same data, options, versions and kind of device, or keep them apart with --processes 1."
                )

    def still_working(self) -> None:
        """Send a heartbeat if one is due. They bring news of a failure, and keep waits within gloo's time limit."""
        if time.monotonic() > self._heartbeat_due:
            self._exchanged(b"working")
            self._heartbeat_due = time.monotonic() + HEARTBEAT_SECONDS

    def wait_for_all(self) -> None:
        """Exchange heartbeats until no process is still working."""
        while any(self._exchanged(b"")):
            pass

    def share(self, ours: Snapshot | None) -> dict[int, Snapshot]:
        """Give a snapshot, if there is one, and get those of the other processes."""
        file = io.BytesIO()
        if ours is not None:
            write_snapshot(file, ours)
        given = enumerate(self._exchanged(file.getvalue()))
        return {
            process: read_snapshot(io.BytesIO(content))
            for process, content in given
            if content and process != self.process
        }

    @contextmanager
    def telling_failure(self) -> Iterator[None]:
        """An error in the block stops the others too. None leaves the block until all have come to its end."""
        try:
            yield
            self.agree({"step": "the end"})
        except BaseException as error:
            cause = f"Process {self.process} stopped: {str(error) or type(error).__name__}"
            state = INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
            told = self._thread.submit(self._exchange, cause.encode(errors="replace"), state)
            if state == INTERRUPTED:
                wait([told], PARTING_SECONDS)
            else:
                # This process's own error matters more than the answer.
                with suppress(ClusterError):
                    awaited(told)
            raise
        finally:
            self._thread.shutdown(wait=False)

    def _exchanged(self, message: bytes) -> list[bytes]:
        return awaited(self._thread.submit(self._exchange, message))

    def _exchange(self, message: bytes, state: int = RUNNING) -> list[bytes]:
        """Every process's message. They go in pieces of a few sizes, since each size is a program to compile."""
        if self._ended:
            return []
        self._ended = True
        try:
            lengths, states = self._gather(np.array([len(message), state], "<i8").view(np.uint8)).view("<i8").T
            longest = int(lengths.max())
            size = min(max(1 << longest.bit_length(), SMALLEST_PIECE), LARGEST_PIECE)
            pieces = [
                self._gather(np.frombuffer(message[first : first + size].ljust(size, b"\0"), np.uint8))
                for first in range(0, longest, size)
            ]
        except (RuntimeError, ValueError) as error:
            raise LostProcessError(f"Another process has died or cannot be reached. JAX says: {error}") from error
        messages = [b"".join(piece[row].data for piece in pieces)[:length] for row, length in enumerate(lengths)]
        if states.max() != RUNNING:
            kind = LostProcessError if states.max() == INTERRUPTED else ClusterError
            raise kind(messages[states.argmax()].decode())
        self._ended = False
        return messages


def joined_cluster() -> Cluster | None:
    """A part in the next fit, if `jax.distributed` has joined this process to others."""
    if "jax" not in sys.modules or not sys.modules["jax"].distributed.is_initialized():
        return None
    import jax

    return Cluster(all_gather, jax.process_index(), jax.process_count()) if jax.process_count() > 1 else None


@contextmanager
def connecting() -> Iterator[None]:
    """For the first collective of some processes. Gloo reports it on standard output, where our tables go."""
    output = os.dup(1)
    try:
        os.dup2(2, 1)
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)


def all_gather(ours: Bytes) -> Bytes:
    """Between CPU devices if JAX has them: the results are in the host's memory, and a GPU would stall in the wait."""
    import jax
    from jax.experimental import multihost_utils

    try:
        devices = jax.devices("cpu")
    except RuntimeError:
        devices = jax.devices()
    firsts = {device.process_index: device for device in reversed(devices)}
    mesh = jax.sharding.Mesh([firsts[process] for process in range(jax.process_count())], ("process",))
    rows = jax.make_array_from_process_local_data(jax.NamedSharding(mesh, jax.P("process")), ours[None])
    return multihost_utils.process_allgather(rows, tiled=True)
