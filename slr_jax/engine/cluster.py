"""Several processes sharing one fit.

Each makes the same call, works on its share of the chunks and ends with the whole result. Chunks never talk to each
other, so results travel through the coordinator's store, in the same way on any device, with no collective operation.
"""

import io
import itertools
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from slr_jax.engine.checkpoints import Snapshot, differences, read_snapshot, write_snapshot
from slr_jax.errors import InputError

POLL_SECONDS = 0.05
PIECE_BYTES = 2**28
"""A message to the coordinator must stay under 2 GB."""

_fits = itertools.count()


class ClusterError(RuntimeError):
    """Another process of the cluster has failed."""


class Cluster:
    """This process's part in one fit."""

    def __init__(self, client: Any, process: int, processes: int, fit: int) -> None:
        self.process, self.processes = process, processes
        self._client, self._prefix = client, f"slr/{fit}"

    def agree(self, topic: str, ours: dict[str, Any]) -> None:
        """Wait for every process to come this far, and refuse to go on unless all describe the same work."""
        described = json.dumps(ours)
        self._set(f"{topic}/says/{self.process}", described.encode())
        for process in range(self.processes):
            if changed := differences(json.loads(self._get(f"{topic}/says/{process}")), json.loads(described)):
                raise InputError(
                    f"Process {process} is not running the same fit as process {self.process}: it has {changed}. Give "
                    "all the same data, options, versions and kind of device, or keep them apart with --processes 1."
                )

    def post(self, stage: str, chunk: int, snapshot: Snapshot) -> None:
        file = io.BytesIO()
        write_snapshot(file, snapshot)
        content = file.getbuffer()
        firsts = range(0, len(content), PIECE_BYTES)
        for piece, first in enumerate(firsts):
            self._set(f"{stage}/results/{chunk}/{piece}", bytes(content[first : first + PIECE_BYTES]))
        self._set(f"{stage}/results/{chunk}/pieces", b"%d" % len(firsts))

    def fetch(self, stage: str, chunk: int) -> Snapshot:
        pieces = range(int(self._get(f"{stage}/results/{chunk}/pieces")))
        return read_snapshot(io.BytesIO(b"".join(self._get(f"{stage}/results/{chunk}/{piece}") for piece in pieces)))

    def finish(self, stage: str) -> None:
        """The last process to have fetched a stage's results frees them."""
        if self._client.key_value_increment(f"{self._prefix}/{stage}/finished", 1) == self.processes:
            self._client.key_value_delete(f"{self._prefix}/{stage}/results/")

    def check(self) -> None:
        """Raise if another process has said that it failed."""
        if causes := self._failures():
            raise ClusterError(causes[0])

    @contextmanager
    def telling_failure(self) -> Iterator[None]:
        """An error in the block stops the others too, which would otherwise wait for this process's results."""
        try:
            yield
        except ClusterError:
            raise
        except BaseException as error:
            cause = f"Process {self.process} stopped: {str(error) or type(error).__name__}"
            try:
                self._client.key_value_set(f"{self._prefix}/failed/{self.process}", cause)
            except RuntimeError:
                raise ClusterError("Process 0, the coordinator, has died or cannot be reached.") from error
            raise

    def _failures(self) -> list[str]:
        return [cause for _, cause in self._client.key_value_dir_get(f"{self._prefix}/failed/")]

    def _set(self, key: str, value: bytes) -> None:
        self._client.key_value_set_bytes(f"{self._prefix}/{key}", value)

    def _get(self, key: str) -> bytes:
        """Wait for as long as the others live. JAX ends every process once one has stopped sending heartbeats."""
        causes: list[str] = []
        while True:
            try:
                return self._client.key_value_try_get_bytes(f"{self._prefix}/{key}")
            except RuntimeError as error:
                if "NOT_FOUND" not in str(error):
                    raise
            if causes:
                raise ClusterError(causes[0])
            # A process may have set the key just before it failed, so look once more after a failure.
            causes = self._failures()
            time.sleep(POLL_SECONDS)


def joined_cluster() -> Cluster | None:
    """A part in the next fit, if `jax.distributed` has joined this process to others."""
    if "jax" not in sys.modules or not sys.modules["jax"].distributed.is_initialized():
        return None
    # JAX has no public name for its client of the coordinator.
    from jax._src.distributed import global_state as state

    if state.num_processes == 1:
        return None
    # Starting the back end waits for every process, so it must come before any of them can fail.
    sys.modules["jax"].local_devices()
    return Cluster(state.client, state.process_id, state.num_processes, next(_fits))
