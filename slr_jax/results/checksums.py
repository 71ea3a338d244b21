"""The checksum that ends a saved file, and is verified before HDF5 sees the file: damage can make HDF5 loop for ever.

It is a line of text after the end of the HDF5 content, which netCDF's readers pass over.
"""

import hashlib
import io
import re
import subprocess
import sys
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

LINE_BYTES, BLOCK_BYTES, THREADS = 96, 2**20, 4
LINE = re.compile(rb"\n(slr-[a-z]+) ([0-9a-f]{64}) *\n")
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
PARSING_SECONDS = 5.0
"""Of a processor's time. The structure of a sound file takes a small part of one."""
_PARSE = """
import signal, sys, h5py
def visit(name, item):
    dict(item.attrs)
    if isinstance(item, h5py.Dataset) and item.dtype.kind == "O":
        item[()]
signal.setitimer(signal.ITIMER_VIRTUAL, float(sys.argv[2]))
try:
    with h5py.File(open(sys.argv[1], "rb")) as file:
        visit("/", file)
        file.visititems(visit)
except Exception:
    sys.exit(3)
"""


class Checksum(NamedTuple):
    kind: str
    """The file's format, such as slr-fit."""
    digest: str


def append_checksum(file: BinaryIO, kind: str) -> None:
    digest = _digest(file, file.seek(0, io.SEEK_END), kind)
    file.seek(0, io.SEEK_END)
    file.write(f"\n{kind} {digest}".ljust(LINE_BYTES - 1).encode() + b"\n")


def stated_checksum(file: BinaryIO) -> Checksum | None:
    file.seek(max(file.seek(0, io.SEEK_END) - LINE_BYTES, 0))
    line = LINE.fullmatch(file.read())
    return Checksum(line[1].decode(), line[2].decode()) if line else None


def checksum_at(path: Path) -> Checksum | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return stated_checksum(file)
    return None


def matches(file: BinaryIO, checksum: Checksum) -> bool:
    return _digest(file, file.seek(0, io.SEEK_END) - LINE_BYTES, checksum.kind) == checksum.digest


def is_safe_to_parse(path: Path) -> bool:
    """For a file that has no checksum. Another process tries it first, since that one can be stopped if it loops."""
    status = path.stat()
    return _parses(path, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1)
def _parses(path: Path, _version: tuple[int, ...]) -> bool:
    """`slr report` asks twice: to tell a fit from a backtest, and to open it."""
    with path.open("rb") as file:
        if file.read(len(HDF5_MARK)) != HDF5_MARK:
            return False
    command = [sys.executable, "-P", "-c", _PARSE, str(path), str(PARSING_SECONDS)]
    # Exit 1 says only that the trial could not be made, as on a system without that timer.
    return subprocess.run(command, capture_output=True, check=False).returncode in (0, 1)


def _digest(file: BinaryIO, size: int, kind: str) -> str:
    """SHA-256 of the CRC-32 of each block, which is several times as quick as that of the bytes."""
    reading = threading.Lock()

    def of_block(start: int) -> bytes:
        with reading:
            file.seek(start)
            block = file.read(min(BLOCK_BYTES, size - start))
        return zlib.crc32(block).to_bytes(4)

    with ThreadPoolExecutor(THREADS) as pool:
        return hashlib.sha256(kind.encode() + b"".join(pool.map(of_block, range(0, size, BLOCK_BYTES)))).hexdigest()
