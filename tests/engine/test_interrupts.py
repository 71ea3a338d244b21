"""A Ctrl-C that lands where Python cannot raise it. Each is sent from that very place, so timing plays no part."""

import gc
import os
import signal
import sys
import threading
import time
import weakref
from contextlib import suppress

import pytest

import slr_jax as slr
from slr_jax.cli import main as entry
from slr_jax.engine.devices import in_parallel
from slr_jax.engine.interrupts import interruptible
from tests.engine.walking import Walking

pytestmark = pytest.mark.usefixtures("ctrl_c")


def press(*_):
    signal.raise_signal(signal.SIGINT)


class Pressing:
    __del__ = press


class Faulty:
    def __del__(self):
        raise ValueError


def in_a_collection():
    """Where JAX has its own callback."""

    def callback(phase, _):
        if phase == "stop" and threading.current_thread() is threading.main_thread():
            gc.callbacks.remove(callback)
            press()

    gc.callbacks.append(callback)
    gc.collect(0)


def in_a_finaliser():
    Pressing()


def in_a_weak_references_callback():
    weakref.finalize(set(), press)


LONGER_THAN_ANY_DELAY = 30
PLACES = [in_a_collection, in_a_finaliser, in_a_weak_references_callback]


@pytest.mark.parametrize("place", PLACES)
def test_it_ends_a_fit_at_once(alone, monkeypatch, place):
    def forecast(*_):
        place()
        time.sleep(LONGER_THAN_ANY_DELAY)
        pytest.fail("the fit went on")

    monkeypatch.setattr(Walking, "forecast", forecast)
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        slr.fit(alone.fit.triangles, Walking())
    assert (sys.unraisablehook, signal.getsignal(signal.SIGINT)) == (hook, signal.default_int_handler)
    assert list(in_parallel(abs, [-1])) == [1], "later work is not interrupted"


@pytest.mark.parametrize("place", PLACES)
def test_it_ends_any_command(monkeypatch, capsys, place):
    def command(**_):
        place()
        time.sleep(LONGER_THAN_ANY_DELAY)
        print("went on")

    monkeypatch.setattr(entry.devices, "callback", command)
    monkeypatch.setattr(os, "_exit", sys.exit)
    with pytest.raises(SystemExit, match="130"):
        entry.main(["devices"])
    output, messages = capsys.readouterr()
    assert (output, messages.strip()) == ("", "Interrupted.")


def test_one_that_a_library_catches_ends_the_next_wait():
    with pytest.raises(KeyboardInterrupt), interruptible():
        with suppress(KeyboardInterrupt):
            press()
        list(in_parallel(abs, [-1]))
        pytest.fail("the work went on")


def test_one_that_is_turned_into_another_error_is_still_an_interrupt():
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            press()
        except KeyboardInterrupt as error:
            raise ImportError from error


def test_a_programs_own_handler_and_hook_still_work(monkeypatch):
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append("signal"))
    monkeypatch.setattr(sys, "unraisablehook", lambda dropped: heard.append(dropped.exc_type))
    with interruptible():
        press()
        Faulty()
    assert heard == ["signal", ValueError]
