"""A compiled program as bytes, and back again on any device of the kind that it was compiled for."""

import io
import pickle
from contextlib import suppress
from functools import cache

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.backend import get_compile_options
from jax.stages import Compiled

from slr_jax.engine.devices import current_device


def serialised(executable: Compiled) -> bytes | None:
    """None if JAX cannot serialise it."""
    with suppress(ValueError, RuntimeError, TypeError, pickle.PicklingError):
        return serialize_executable.serialize(executable)[0]
    return None


def loaded(content: bytes, arguments: tuple[object, ...], results: object, calls_lapack: bool) -> Compiled | None:
    """On this thread's device, or None if this JAX cannot load it for any reason."""
    with suppress(Exception):
        if calls_lapack:
            _link_lapack()
        executable, argument_types, no_keywords = _OnThisDevice(io.BytesIO(content)).load()
        given = jax.tree.unflatten(jax.tree.structure((arguments, {})), argument_types)
        return Compiled(executable.load(), [], given, jax.tree.structure(results), no_kwargs=no_keywords)
    return None


class _OnThisDevice(pickle.Unpickler):
    """As JAX's `deserialize_and_load`, which would tie the program to the very device that compiled it."""

    def persistent_load(self, reference: tuple[str, bytes]) -> object:
        device = current_device()
        if reference[0] != "exec":
            return device if reference[0] == "device" else device.client
        options = get_compile_options(1, 1, device_assignment=np.array([[device.id]]))
        return device.client.deserialize_executable(reference[1], executable_devices=[device], compile_options=options)


@cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines as it first lowers a call of one. A loaded program would crash without them."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
