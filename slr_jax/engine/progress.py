"""Telling the user, on standard error, how far a run has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

Advance = Callable[[float], None]
QUIET_SECONDS = 10


@dataclass(frozen=True)
class Progress:
    title: str = ""
    shown: bool = False

    @contextmanager
    def stage(self, description: str, total: float) -> Iterator[Advance]:
        """Yield a function that any thread may call with the work it has just done."""
        label = f"{self.title}: {description}"
        if not self.shown:
            yield lambda _: None
        elif sys.stderr.isatty() or "ipykernel" in sys.modules:
            with _bar(label, total) as advance:
                yield advance
        else:
            yield _log_lines(label, total)


@contextmanager
def _bar(label: str, total: float) -> Iterator[Advance]:
    from rich import console, progress

    columns = [
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    ]
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)


def _log_lines(label: str, total: float) -> Advance:
    """A log file cannot redraw a bar, so it gets a line now and then."""
    done, last_line = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, last_line
        done += amount
        if time.monotonic() - last_line > QUIET_SECONDS:
            last_line = time.monotonic()
            print(f"{label} [{'#' * round(20 * done / total):<20}] {done / total:.0%}", file=sys.stderr, flush=True)

    return advance
