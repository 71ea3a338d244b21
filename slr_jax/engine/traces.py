"""Keeping traced programs on disk.

JAX's own cache spares a later process the compiling, but it must still trace each program to find it there, and for a
sampler that takes longer than a small fit. A trace is found by SLR's source, the libraries' versions, JAX's settings
and what the program was made from. That is all that SLR's own models depend on, but not all that a user's function
might, so only the command line keeps traces.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import jax

import slr_kernels
from slr_jax.errors import InputError
from slr_jax.files import replacing

Facts = TypeVar("Facts")
TRACED_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpyro", "optax", "numpy", "scipy")
_CHECKSUM_BYTES = 32

_folder: Path | None = None
_first_digest = ""


def keep_in(folder: Path | None) -> None:
    """Like JAX's cache, the folder holds code, so nobody but the user may be able to write to it."""
    global _folder, _first_digest
    _folder, _first_digest = folder, _code_digest()


def are_kept() -> bool:
    return _folder is not None


def kept(
    origin: Any, function: Callable[..., Any], arguments: tuple[Any, ...], inspect: Callable[[], Facts]
) -> tuple[Callable[..., Any], Facts]:
    """The function as traced for such arguments, and what `inspect` said then. Neither runs if a trace is found."""
    assert _folder is not None
    settings = {name: value for name, value in jax.config.values.items() if name != "jax_default_device"}
    name = pickle.dumps((origin, _first_digest, jax.default_backend(), repr(sorted(settings.items()))))
    path = _folder / hashlib.sha256(name).hexdigest()
    # Code that has changed on disk since the start may or may not be the code that was loaded.
    content = _read(path) if _code_digest() == _first_digest else None
    if content is None:
        content = pickle.dumps((*_exported(function, arguments), inspect()))
        if _code_digest() == _first_digest:
            _write(path, content)
    program, results, facts = pickle.loads(content)
    exported = jax.export.deserialize(program)
    return lambda *arguments: jax.tree.unflatten(results, exported.call(*jax.tree.leaves(arguments))), facts


def _exported(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bytearray, Any]:
    """A program from leaves to leaves, since JAX cannot serialise named tuples, and the structure of its results."""
    (leaves, structure), traced = jax.tree.flatten(arguments), jax.jit(function)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(traced(*jax.tree.unflatten(structure, leaves))))
    return jax.export.export(flat)(*leaves).serialize(), jax.tree.structure(traced.eval_shape(*arguments))


@cache
def _library_versions() -> str:
    return " ".join(map(version, TRACED_LIBRARIES))


def _code_digest() -> str:
    digest = hashlib.sha256(_library_versions().encode())
    for package in (Path(__file__).parents[1], Path(slr_kernels.__file__).parent):
        for path in sorted(package.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> None:
    """A cache that cannot be written only costs time."""
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
