"""The folder in which compiled programs are kept for later processes.

JAX's own cache is a global setting, and must trace a program to find it, which takes longer than a small fit. This one
holds pickled values under keys that `programs` makes. Whatever goes wrong with it costs only time.
"""

import hashlib
import logging
import os
import pickle
import stat
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import jax
from platformdirs import user_cache_dir

from slr_jax.engine.devices import current_device
from slr_jax.engine.hardware import instruction_sets, name_of
from slr_jax.files import replacing

MOST_BYTES = 2**30
LIBRARIES = ("jax", "jaxlib", "blackjax", "numpyro", "optax", "numpy", "scipy")
_CHECKSUM_BYTES = 32
# These say where a program runs or is kept, or who else is running, and do not change it.
_IDLE_SETTINGS = ("jax_default_device", "jax_compilation_cache", "jax_persistent_cache", "jax_enable_preemption")


def folder() -> Path | None:
    """None if the cache is turned off. A bucket's address is left to JAX's own cache."""
    settings = jax.config.values
    named = os.environ.get("SLR_CACHE_DIR", settings["jax_compilation_cache_dir"])
    named = user_cache_dir("slr") if named is None else str(named)
    if not named or "://" in named or not settings["jax_enable_compilation_cache"]:
        return None
    return Path(os.path.expanduser(named), "programs")  # noqa: PTH111, since pathlib raises for an unknown user


def key(*parts: object) -> str:
    """A name for what the parts describe, under these libraries and this thread's settings and kind of device."""
    device = current_device()
    settings = sorted(item for item in jax.config.values.items() if not item[0].startswith(_IDLE_SETTINGS))
    machine = name_of(device), device.client.platform_version, instruction_sets(), os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr((parts, _library_versions(), settings, machine)).encode()).hexdigest()


def read(name: str) -> object:
    """The value kept under a name, or None if it is missing, damaged or open to other users, since it holds code."""
    if (place := folder()) is None or not _is_private(place):
        return None
    with suppress(Exception), (place / name).open("rb") as file:
        checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if _is_trusted(os.fstat(file.fileno())) and _checksum(name, content) == checksum:
            with suppress(OSError):
                os.utime(place / name)
            return pickle.loads(zlib.decompress(content))
    return None


def write(name: str, value: object) -> None:
    """Keep a value if it can be, and drop the entries that were used longest ago once the folder is too large."""
    if (place := folder()) is None:
        return
    with suppress(Exception):
        content = zlib.compress(pickle.dumps(value), 1)
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(place):
            return
        with replacing(place / name, mode=0o600) as scratch:
            scratch.write_bytes(_checksum(name, content) + content)
        _trim(place)


def _trim(place: Path) -> None:
    entries = []
    for path in place.iterdir():
        # Another process may be trimming too. A file with another kind of name is not ours.
        with suppress(OSError, ValueError):
            if len(bytes.fromhex(path.name)) == _CHECKSUM_BYTES:
                entries.append((path.stat(), path))
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user and root can write it."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_private(place: Path) -> bool:
    with suppress(OSError):
        if _is_trusted(place.stat()):
            return True
        _say_unused(place)
    return False


@cache
def _say_unused(place: Path) -> None:
    logging.getLogger(__name__).warning(
        "Other users can write to %s, so SLR keeps no compiled programs there and fits start more slowly. "
        "Make it yours alone (chmod 700), or set SLR_CACHE_DIR to another folder.",
        place,
    )


@cache
def _library_versions() -> dict[str, str]:
    versions = {}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions
