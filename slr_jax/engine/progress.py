"""Telling the user, on standard error or in a notebook, how far a run has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from IPython.display import DisplayHandle

Advance = Callable[[float], None]
COMPILING = "compiling"
"""The stage in which all of a fit's programs are traced and compiled."""
QUIET_SECONDS = 10
REDRAW_SECONDS = 0.2


class _NotebookBar:
    """One output of a cell, redrawn through every stage of a fit. It is plain HTML, so it needs no widgets."""

    def __init__(self) -> None:
        self._handle: DisplayHandle | None = None
        self._lock = threading.Lock()

    @contextmanager
    def stage(self, label: str, total: float) -> Iterator[Advance]:
        done, drawn = 0.0, time.monotonic()

        def advance(amount: float) -> None:
            nonlocal done, drawn
            with self._lock:
                done += amount
                if time.monotonic() - drawn > REDRAW_SECONDS:
                    drawn = time.monotonic()
                    self._draw(label, min(done / total, 1))

        self._draw(label, 0)
        yield advance
        self._draw(label, 1)

    def _draw(self, label: str, share: float) -> None:
        from IPython.display import display

        text = f"{label} {share:.0%}"
        forms = {"text/plain": text, "text/html": f'<progress value="{share:.3f}"></progress> {escape(text)}'}
        if self._handle is None:
            self._handle = display(forms, raw=True, display_id=True)
        else:
            self._handle.update(forms, raw=True)


@dataclass(frozen=True)
class Progress:
    title: str = ""
    shown: bool = False
    _in_notebook: _NotebookBar = field(default_factory=_NotebookBar, init=False, repr=False, compare=False)

    @contextmanager
    def stage(self, description: str, total: float) -> Iterator[Advance]:
        """Yield a function that any thread may call with the work it has just done."""
        label = f"{self.title}: {description}"
        if not self.shown:
            yield lambda _: None
        elif _in_kernel():
            with self._in_notebook.stage(label, total) as advance:
                yield advance
        elif sys.stderr.isatty():
            with _bar(label, total) as advance:
                yield advance
        else:
            yield _log_lines(label, total)


def _in_kernel() -> bool:
    """A script may import ipykernel, and a terminal's IPython has no kernel."""
    return "IPython" in sys.modules and getattr(sys.modules["IPython"].get_ipython(), "kernel", None) is not None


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
