"""The folder that a command writes to. It ends up with the files of one run, and nothing of the user's is lost.

A list in the folder says what SLR wrote there. Only a file that is still as listed is ever replaced or deleted. Any
other that is in the way, or could be taken for the new run's, is moved to a folder of its own.
"""

import itertools
import json
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from slr_jax.errors import InputError
from slr_jax.files import Source, WriteError, sha256_of, source_at, writable_folder
from slr_jax.results.checksums import checksum_at

if TYPE_CHECKING:
    from slr_jax.data.triangles import Triangles

LIST = ".slr-files.json"
RUNS = ("fit.nc", "backtest.nc")
REPORTS = ("report.html", "report.xlsx")
SCORES = ("valuations.csv", "triangles.csv", "origins.csv")
OF_A_RUN = (*RUNS, "summary.csv", *SCORES, *REPORTS)
TELLING_BYTES = 2**21
"""What shows a file to be SLR's is within this much of one end."""


class Folder:
    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        *,
        family: Sequence[str] = OF_A_RUN,
        sources: Iterable[Source] = (),
        inputs: Iterable[str | Path] = (),
    ) -> None:
        """Make sure, before any work, that the files `names` can be written.

        `family` has those that a reader would take to belong with them. What the command reads is known by its content
        in `sources`, and by its path in `inputs`.
        """
        self.path, self._family = path, tuple(dict.fromkeys([*names, *family]))
        self._sources, self._inputs = tuple(sources), tuple(map(os.path.expanduser, inputs))
        for target in (path / name for name in names):
            if self._is_source(target):
                raise InputError(
                    f"{target} is a source of this run, and the output would replace it. "
                    "Give another folder with --out."
                )
            if os.path.isdir(target):  # noqa: PTH112, since pathlib raises for a folder that cannot be searched
                raise InputError(f"{target} is a folder, where a file must go. Give another folder with --out.")
        writable_folder(path)

    @contextmanager
    def writing(self, *, keep_all: bool = False) -> Iterator[Path]:
        """Yield a scratch folder. Its files take the place of the old ones only if the block completes."""
        try:
            with tempfile.TemporaryDirectory(prefix=".slr-", dir=self.path, ignore_cleanup_errors=True) as scratch:
                yield Path(scratch)
                self._put_in_place(Path(scratch), keep_all)
        except (OSError, WriteError) as error:
            cause = error.cause if isinstance(error, WriteError) else error
            raise WriteError(f"the results to {self.path}", cause) from error

    def _put_in_place(self, scratch: Path, keep_all: bool) -> None:
        listed = self._listed()
        new = {name: _mark(scratch / name) for name in self._family if (scratch / name).exists()}
        old = [name for name in self._family if os.path.lexists(self.path / name)]
        left_over = [name for name in old if name not in new and self._is_left_over(name)]
        # A fit does not supersede a backtest, nor the reverse.
        keep_all = keep_all or any(name in RUNS for name in left_over)
        going = [name for name in old if name in new or name in left_over]
        kept = [name for name in going if keep_all or not self._is_as_listed(name, listed)]
        staying = {name: mark for name, mark in listed.items() if name not in going}
        (scratch / LIST).write_text(json.dumps(staying | new, indent=1), encoding="utf-8")
        self._set_aside(kept)
        for name in left_over:
            (self.path / name).unlink(missing_ok=True)
        for name in (*new, LIST):
            (scratch / name).replace(self.path / name)
        if others := [name for name in old if name not in going]:
            click.echo(f"Left in {self.path}, though not written by this run: {', '.join(others)}.", err=True)

    def _set_aside(self, names: Sequence[str]) -> None:
        if not names:
            return
        places = (self.path / f"earlier-{number}" for number in itertools.count(1))
        place = next(place for place in places if not os.path.lexists(place))
        place.mkdir()
        for name in names:
            (self.path / name).rename(place / name)
        click.echo(f"Moved to {place}, so as not to be lost or taken for this run's: {', '.join(names)}.", err=True)

    def _listed(self) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.path / LIST).read_text(encoding="utf-8")))
        return {}

    def _is_as_listed(self, name: str, listed: dict[str, str]) -> bool:
        path = self.path / name
        with suppress(OSError):
            return name in listed and path.is_file() and not path.is_symlink() and _mark(path) == listed[name]
        return False

    def _is_left_over(self, name: str) -> bool:
        path = self.path / name
        with suppress(OSError, KeyError, zipfile.BadZipFile):
            return path.is_file() and not self._is_source(path) and _looks_like_slrs(path)
        return False

    def _is_source(self, path: Path) -> bool:
        return (
            any(same_file(path, input_path) for input_path in self._inputs)
            or source_at(path, self._sources) is not None
        )


def folder_for(
    triangles: "Triangles",
    path: Path,
    names: Sequence[str],
    family: Sequence[str] = OF_A_RUN,
    read: Sequence[Path] = (),
) -> Folder:
    """For a command that takes SOURCE, and has `read` any other files."""
    from slr_jax.results.reporting import sources_of

    inputs = [*click.get_current_context().params["sources"], *read]
    return Folder(path, names, family=family, sources=sources_of(triangles), inputs=inputs)


def same_file(first: Path, second: str | Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return False


def _mark(path: Path) -> str:
    """What changes if the file is edited. A saved run states its own, and may be too large to read again."""
    stated = checksum_at(path)
    return stated.digest if stated else sha256_of(path)


def _looks_like_slrs(path: Path) -> bool:
    """By content, since earlier releases and Python calls keep no list, and a user may have edited the file."""
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            sheets = book.read("xl/workbook.xml")
        return b'name="Attention"' in sheets and b'name="Settings"' in sheets
    with path.open("rb") as file:
        if path.suffix == ".html":
            file.seek(max(file.seek(0, os.SEEK_END) - TELLING_BYTES, 0))
            return b"<footer>Made by SLR." in file.read()
        head = file.read(TELLING_BYTES)
    if path.suffix == ".csv":
        headings = set(head.partition(b"\n")[0].strip().split(b","))
        return {b"model", b"crps"} <= headings
    return checksum_at(path) is not None or re.search(rb"slr-(fit|backtest)|Software\0Matplotlib", head) is not None
