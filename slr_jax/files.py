"""Writing files so that a reader sees the old content or the new, never a part, and never over a source."""

import errno
import hashlib
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from slr_jax.errors import InputError

NO_ROOM = "Free some space, or write to another disk."
REMEDIES = {
    errno.ENOSPC: NO_ROOM,
    errno.EDQUOT: NO_ROOM,
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or write to another disk.",
}


class Source(NamedTuple):
    """A file that was read. It is known by its content, since a path means nothing on another machine."""

    name: str
    sha256: str
    """Empty for data that come with SLR."""

    @classmethod
    def of(cls, path: Path) -> "Source":
        return cls(path.name.encode(errors="replace").decode(), sha256_of(path))


class WriteError(InputError):
    def __init__(self, place: object, cause: OSError) -> None:
        super().__init__(place, cause)
        self.place, self.cause = place, cause

    def __str__(self) -> str:
        remedy = REMEDIES.get(self.cause.errno or 0, "Choose another path.")
        return f"Cannot write {self.place}: {self.cause.strerror or self.cause}. {remedy}"


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_at(path: Path, sources: Iterable[Source]) -> Source | None:
    """The source that a file is, whatever link or name it goes by."""
    by_digest = {own.sha256: own for own in sources if own.sha256}
    with suppress(OSError):
        if by_digest and path.is_file():
            return by_digest.get(sha256_of(path))
    return None


def check_no_source(path: Path, sources: Iterable[Source]) -> None:
    if source := source_at(path, sources):
        raise InputError(f"Writing {path} would replace {source.name}, a source of these figures. Choose another path.")


@contextmanager
def replacing(path: str | Path, mode: int = 0o666) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place only if the block completes."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex[:8]}.{target.name}"
    try:
        scratch.touch(mode)
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise WriteError(target, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def writable_folder(path: str | Path) -> Path:
    """Create the folder and prove that it takes a file, so that a long run does not fail at its end."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot write to the folder {folder}: {cause}. Choose another folder.") from error
