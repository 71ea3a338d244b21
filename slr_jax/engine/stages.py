"""One pass over a batch's chunks: shared between devices and processes, saved as it goes, and dropped on Ctrl-C."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator

from slr_jax.engine import lanes
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.devices import in_parallel
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run
from slr_kernels.backend.platform import Tree

Work = Callable[[lanes.Rows, Snapshot | None], Iterator[Callable[[], Snapshot]]]
"""Takes a chunk on from a snapshot, or from nothing, and stores its results. After each short step it yields the means
to take a new snapshot. Given the snapshot of a finished chunk, it only stores that."""

SECONDS_BETWEEN_SAVES = 5.0
WORK_PER_SAVE = 20
"""On a slow disk saves are rarer, so that they take about a twentieth of the time at most."""


def run_stage(work: Work, chunks: list[lanes.Rows], run: Run, recipe: str, *, on_host: bool = False) -> None:
    """Finish every chunk. `recipe` tells this work from any other that the same fit could have led to.

    Work `on_host` is done by NumPy, and so takes all the cores even if the device is a GPU.
    """
    stage, cluster = _Stage(work, chunks, run, recipe, on_host), run.context.cluster
    if cluster is None:
        stage.finish(range(len(chunks)))
        return
    cluster.agree({"step": stage.name, "program": stage.digest[:12]})
    stage.finish(range(cluster.process, len(chunks), cluster.processes), cluster.still_working)
    cluster.wait_for_all()
    for first in range(0, len(chunks), cluster.processes):
        for process, theirs in cluster.share(stage.finished.pop(first + cluster.process, None)).items():
            list(work(chunks[first + process], theirs))


class _Stage:
    def __init__(self, work: Work, chunks: list[lanes.Rows], run: Run, recipe: str, on_host: bool) -> None:
        self.work, self.chunks, self.run, self.on_host = work, chunks, run, on_host
        self.name, self.checkpoint = run.context.next_stage(), run.context.checkpoint
        self.digest = hashlib.sha256(b" ".join([recipe.encode(), *(rows.tobytes() for rows in chunks)])).hexdigest()
        self.abandoned, self.finished = threading.Event(), dict[int, Snapshot]()

    def finish(self, numbers: range, meanwhile: Callable[[], object] = lambda: None) -> None:
        def attempt(number: int) -> None:
            try:
                if not self.abandoned.is_set():
                    self._finish_chunk(number)
            except BaseException:
                self.abandoned.set()
                raise

        try:
            for _ in in_parallel(attempt, numbers, self.run.precision, on_host=self.on_host, meanwhile=meanwhile):
                meanwhile()
        finally:
            self.abandoned.set()

    def _finish_chunk(self, number: int) -> None:
        checkpoint, name, snapshot = self.checkpoint, f"{self.name}-{number}", None
        saved = None if checkpoint is None else checkpoint.load(name, self.digest)
        due = time.monotonic() + SECONDS_BETWEEN_SAVES
        for snapshot in self.work(self.chunks[number], saved):
            if self.abandoned.is_set():
                return
            if checkpoint is not None and (began := time.monotonic()) >= due:
                checkpoint.save(name, self.digest, snapshot())
                due = began + max(SECONDS_BETWEEN_SAVES, WORK_PER_SAVE * (time.monotonic() - began))
        if checkpoint is not None and snapshot is not None:
            checkpoint.save(name, self.digest, snapshot())
        if self.run.context.cluster is not None:
            self.finished[number] = snapshot() if snapshot is not None else saved or []


def fill(
    results: Tree,
    compute: Callable[[lanes.Rows], Tree],
    chunks: list[lanes.Rows],
    run: Run,
    recipe: str,
    report: Advance = lambda _: None,
    *,
    on_host: bool = False,
) -> None:
    """A stage in which each chunk takes one step: its rows of `results` become `compute(rows)`."""

    def work(rows: lanes.Rows, saved: Snapshot | None) -> Iterator[Callable[[], Snapshot]]:
        if saved is None:
            lanes.store(results, rows, compute(rows))
            yield lambda: lanes.snapshot(results, rows)
        else:
            lanes.restore(results, rows, saved)
        report(len(rows))

    run_stage(work, chunks, run, recipe, on_host=on_host)
