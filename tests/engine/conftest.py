import io
import random
import signal
import socket
from contextlib import redirect_stderr, suppress
from typing import Any, NamedTuple

import pytest

import slr_jax as slr
from tests.engine.walking import Walking, reported, watching, write_book


class Alone(NamedTuple):
    """The walking model's fit by one process that nothing disturbed."""

    book: Any
    fit: Any
    digest: list[str]
    calls: int


@pytest.fixture(scope="session")
def alone(tmp_path_factory):
    book = write_book(tmp_path_factory.mktemp("book") / "book.csv")
    with redirect_stderr(io.StringIO()) as messages, watching(lambda _: None) as calls:
        fit = slr.fit(slr.read(book, cumulative=True), Walking())
    return Alone(book, fit, reported(messages.getvalue(), "draws"), len(calls))


@pytest.fixture
def ctrl_c():
    """Python's usual handler, which a test run started in the background does not have."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.fixture
def address():
    """A free port below those that the system hands out, which another program could get while the processes start."""
    for port in random.SystemRandom().sample(range(20_000, 30_000), 20):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return f"127.0.0.1:{port}"
    pytest.fail("no free port")
