"""Making sure that a Ctrl-C stops the work.

Python raises `KeyboardInterrupt` in whatever code is running. In a `__del__` or a callback, such as the one that JAX
runs at every garbage collection, it can only be printed and dropped. A library's bare `except` drops it too.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from typing import NoReturn, TypeVar

Result = TypeVar("Result")

WAKING_SECONDS, REPEATING_SECONDS = 0.2, 0.05


class _Watch(threading.local):
    """Signals reach the main thread alone, so no other sees these set."""

    on = False
    pressed = False


_watch = _Watch()


@contextmanager
def interruptible() -> Iterator[None]:
    """A block that a Ctrl-C always ends, with `KeyboardInterrupt`. A program's own handler of the signal is kept."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread() and not _watch.on:
            _start_watching(undo)
        try:
            yield
        except Exception:
            # An interrupted import, for one, comes out as an error of another kind.
            raise_if_interrupted()
            raise
        raise_if_interrupted()


def raise_if_interrupted() -> None:
    if _watch.pressed:
        raise KeyboardInterrupt


def awaited(future: Future[Result], meanwhile: Callable[[], object] = lambda: None) -> Result:
    """An endless wait would sleep through a Ctrl-C that came just before it or went to another thread."""
    while True:
        raise_if_interrupted()
        if wait([future], WAKING_SECONDS).done:
            return future.result()
        meanwhile()


def _start_watching(undo: ExitStack) -> None:
    report, repeats = sys.unraisablehook, list[threading.Timer]()

    def rescue(dropped: "sys.UnraisableHookArgs") -> None:
        if _watch.on and issubclass(dropped.exc_type, KeyboardInterrupt):
            _watch.pressed = True
            # Sent at once, it would land in this hook.
            repeats.append(
                threading.Timer(REPEATING_SECONDS, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
            )
            repeats[-1].start()
        else:
            report(dropped)

    def stop_repeating() -> None:
        for timer in repeats:
            timer.cancel()
            timer.join()

    undo.callback(vars(_watch).clear)
    undo.callback(setattr, sys, "unraisablehook", report)
    _watch.on, sys.unraisablehook = True, rescue
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        undo.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGINT, _interrupt)
    undo.callback(stop_repeating)


def _interrupt(*_: object) -> NoReturn:
    _watch.pressed = True
    raise KeyboardInterrupt
