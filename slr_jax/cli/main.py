"""The entry point, and the exit codes that every command shares."""

import codecs
import gc
import io
import logging
import os
import sys
from contextlib import suppress

import click

from slr_jax.cli.backtest import backtest
from slr_jax.cli.bench import bench
from slr_jax.cli.check import check
from slr_jax.cli.compare import compare
from slr_jax.cli.devices import devices
from slr_jax.cli.fit import fit
from slr_jax.cli.models import models
from slr_jax.cli.report import report
from slr_jax.cli.review import review
from slr_jax.cli.risk import risk
from slr_jax.engine.interrupts import interruptible
from slr_jax.errors import InputError
from slr_jax.files import REMEDIES, WriteError
from slr_jax.garbage import collect_seldom

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="slr-jax", message="slr %(version)s")
def slr() -> None:
    """Stochastic loss reserving: predictive distributions of unpaid claims from run-off triangles."""


slr.add_command(check)
slr.add_command(fit)
slr.add_command(backtest)
slr.add_command(compare)
slr.add_command(risk)
slr.add_command(report)
slr.add_command(review)
slr.add_command(models)
slr.add_command(devices)
slr.add_command(bench)


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        _take_any_text(stream)
    log, handler = logging.getLogger("slr_jax"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    try:
        with interruptible():
            return slr.main(arguments, prog_name="slr", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT
    except MemoryError:
        click.echo("Error: The memory ran out. Fit with fewer --draws, or fewer triangles.", err=True)
        return BAD_INPUT
    except OSError as error:
        if error.errno not in REMEDIES:
            raise
        click.echo(f"Error: {WriteError('the output', error)}", err=True)
        # Python would try the rest of it again as it exits, and fail with a second message.
        with suppress(OSError):
            sys.stdout.close()
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        sys.stderr.flush()
        # A compiled call cannot be stopped from Python, and a normal exit would wait for it.
        os._exit(INTERRUPTED)
    finally:
        log.removeHandler(handler)


def console() -> int:
    """The `slr` program. Searching its libraries for garbage, as they load and again at exit, would take a second."""
    collect_seldom()
    try:
        return main()
    finally:
        gc.freeze()


def _take_any_text(stream: object) -> None:
    """A code page has no σ or Ł. So a file or pipe gets UTF-8, and a terminal gets escapes for what it cannot show."""
    if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
        stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
