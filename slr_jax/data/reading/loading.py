"""One source, of whatever type, to its sheets or to the triangles that it already holds."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from slr_jax.data.reading.formats.cells import Sheet
from slr_jax.data.reading.formats.delimited import read_delimited
from slr_jax.data.reading.formats.frames import read_array, read_frame, read_parquet
from slr_jax.data.reading.formats.ranges import parse_range, within
from slr_jax.data.reading.from_chainladder import read_chainladder
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks, say
from slr_jax.data.reading.values.labels import tidied
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.provenance import source_line
from slr_jax.errors import InputError

if TYPE_CHECKING:
    import chainladder

UNNAMED = "triangle"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Batch(NamedTuple):
    triangles: Triangles
    path: tuple[str, ...]
    """What can tell its labels from another source's: the folders and the stem of its file."""
    already_read: bool = False


def load(source: object, number: int, options: Options) -> Source | Batch:
    path: tuple[str, ...] = (f"source{number}", UNNAMED)
    _check_options_apply(source, options)
    if isinstance(source, Triangles):
        return Batch(source, path, already_read=True)
    if _is_naic(source):
        from slr_jax.data.datasets.schedule_p import naic_source

        return Batch(naic_source(str(source)), (), already_read=True)
    if _is_chainladder(source):
        return Batch(read_chainladder(source, UNNAMED, options), path)
    line = ""
    if isinstance(source, pd.DataFrame | pd.Series):
        place, sheets = "DataFrame", [read_frame(pd.DataFrame(source), "DataFrame")]
    elif isinstance(source, np.ndarray):
        place, sheets = "Array", [read_array(source, "Array")]
    elif isinstance(source, str) and source == "-":
        place, path, content = "Standard input", ("stdin",), _standard_input()
        sheets, line = _sheets(content, place, options), source_line("-", content)
    elif file := file_of(source):
        place, path = str(source), (*file.parent.parts[1:], tidied(file.stem.encode(errors="replace").decode()))
        content = _content(file, place)
        sheets, line = _sheets(content, place, options), source_line(file.name, content)
    elif hasattr(source, "read"):
        place, content = "Open file", source.read()
        decoded = replace(options, encoding="utf-8") if isinstance(content, str) else options
        sheets = _sheets(content.encode() if isinstance(content, str) else content, place, decoded)
    else:
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, a DataFrame, a NumPy array or a chainladder.Triangle."
        )
    return Source(sheets, place, path, options, Remarks(place if len(sheets) != 1 else sheets[0].place), line)


def file_of(source: object) -> Path | None:
    if not isinstance(source, str | os.PathLike) or source == "-" or _is_naic(source):
        return None
    # Path.expanduser would raise on a name such as ~$book.xlsx.
    return Path(os.path.expanduser(source)).absolute()  # noqa: PTH111


def _is_naic(source: object) -> bool:
    return isinstance(source, str) and source.startswith("naic:")


def _is_chainladder(source: object) -> TypeGuard["chainladder.Triangle"]:
    return type(source).__module__.startswith("chainladder") and hasattr(source, "key_labels")


def _check_options_apply(source: object, options: Options) -> None:
    """No option is dropped without a word."""
    ready = isinstance(source, Triangles) or _is_naic(source)
    name = source if isinstance(source, str) else f"A {type(source).__name__}"
    if options.where and (ready or _is_chainladder(source)):
        raise InputError(f"{name} has no rows for --where to filter. Choose triangles with --select.")
    if options.ranges and (
        ready or _is_chainladder(source) or isinstance(source, pd.DataFrame | pd.Series | np.ndarray)
    ):
        raise InputError(f"{name} has no sheet for --range to cut. Leave it out.")
    given = {"--cumulative or --incremental": options.cumulative is not None, "--column": options.columns}
    given |= {"--key": options.keys, "--measure": options.measures}
    if ready and (idle := [flag for flag, value in given.items() if value]):
        say(name, f"{idle[0]} does not apply to triangles that are already read.")


def _content(file: Path, place: str) -> bytes:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{place}: no such file. Check the path, or write naic:LINE for the NAIC data.") from None
    except OSError as error:
        raise InputError(f"Cannot read {place}: {error.strerror}. Give the path of a readable file.") from None


def _standard_input() -> bytes:
    return sys.stdin.buffer.read() if hasattr(sys.stdin, "buffer") else sys.stdin.read().encode()


def _sheets(content: bytes, place: str, options: Options) -> list[Sheet]:
    """The content tells the format, since a pipe has no name and a name can mislead."""
    ranges = [parse_range(text) for text in options.ranges]
    if content.startswith(WORKBOOK_MARKS):
        from slr_jax.data.reading.formats.workbooks import read_workbook

        sheets = read_workbook(content, place, options)
    else:
        if options.sheets:
            say(place, "--sheet does not apply, as this is not a workbook.")
        sheets = [
            read_parquet(content, place) if content.startswith(b"PAR1") else read_delimited(content, place, options)
        ]
    return within(sheets, ranges) if ranges else sheets
