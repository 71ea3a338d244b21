"""One pass over a batch's chunks: shared between devices and processes, saved as it goes, and dropped on Ctrl-C."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator

from jaxtyping import PyTree

from slr_jax.engine import lanes
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.devices import in_parallel
from slr_jax.engine.progress import Advance
from slr_jax.engine.run import Run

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
    checkpoint, cluster, stage = run.ledger.checkpoint, run.ledger.cluster, run.ledger.next_stage()
    digest = hashlib.sha256(b" ".join([recipe.encode(), *(rows.tobytes() for rows in chunks)])).hexdigest()
    abandoned, finished = threading.Event(), dict[int, Snapshot]()

    def finish(number: int) -> None:
        name, snapshot = f"{stage}-{number}", None
        saved = None if checkpoint is None else checkpoint.load(name, digest)
        due = time.monotonic() + SECONDS_BETWEEN_SAVES
        for snapshot in work(chunks[number], saved):
            if abandoned.is_set():
                return
            if checkpoint is not None and (began := time.monotonic()) >= due:
                checkpoint.save(name, digest, snapshot())
                due = began + max(SECONDS_BETWEEN_SAVES, WORK_PER_SAVE * (time.monotonic() - began))
        if checkpoint is not None and snapshot is not None:
            checkpoint.save(name, digest, snapshot())
        if cluster is not None:
            finished[number] = snapshot() if snapshot is not None else saved or []

    def attempt(number: int) -> None:
        try:
            if not abandoned.is_set():
                finish(number)
        except BaseException:
            abandoned.set()
            raise

    def run_share(numbers: range, meanwhile: Callable[[], object] = lambda: None) -> None:
        try:
            for _ in in_parallel(attempt, numbers, run.precision, on_host=on_host, meanwhile=meanwhile):
                meanwhile()
        finally:
            abandoned.set()

    if cluster is None:
        run_share(range(len(chunks)))
        return
    cluster.agree({"step": stage, "program": digest[:12]})
    run_share(range(cluster.process, len(chunks), cluster.processes), cluster.still_working)
    cluster.wait_for_all()
    for first in range(0, len(chunks), cluster.processes):
        for process, theirs in cluster.share(finished.pop(first + cluster.process, None)).items():
            list(work(chunks[first + process], theirs))


def fill(
    results: PyTree,
    compute: Callable[[lanes.Rows], PyTree],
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
