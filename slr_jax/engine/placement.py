"""Putting a fit on the device that its caller asks for. JAX is loaded only then, since a report needs none."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import get_args

from slr_jax.engine import hardware
from slr_jax.engine.run import Device
from slr_jax.errors import InputError

NO_GPU = "This machine shows no NVIDIA GPU, and JAX sees no other kind."


@contextmanager
def placed_on(device: Device | None) -> Iterator[None]:
    """Within this, the calling thread's fits run on that kind of device. With None, JAX's default stands."""
    import jax

    if device is not None:
        check_device(device)
    elif jax.default_backend() == "cpu":
        _say_why_gpu_is_unused()
    # A caller's own `jax.default_device` may have picked one GPU of several.
    if device in (None, device_name()):
        yield
    else:
        with jax.default_device(device):
            yield


def check_device(device: Device) -> None:
    if device not in get_args(Device):
        raise InputError(f"device must be 'cpu' or 'gpu', not {device!r}.")
    if device not in visible_devices():
        cause = hardware.why_gpu_is_unused() or NO_GPU if device == "gpu" else "JAX_PLATFORMS rules it out."
        raise InputError(f"Cannot run on the {device.upper()}. {cause} Leave out the device to use what there is.")


def visible_devices() -> list[Device]:
    """The kinds that JAX can run on, the CPU first."""
    import jax

    def is_visible(kind: Device) -> bool:
        try:
            return bool(jax.local_devices(backend=kind))
        except RuntimeError:
            return False

    return list(filter(is_visible, get_args(Device)))


def device_name() -> str:
    """The kind that this thread's fits run on."""
    from slr_jax.engine.devices import current_device

    return current_device().platform


def hardware_name() -> str:
    from slr_jax.engine.devices import current_device

    return hardware.name_of(current_device())


@cache
def _say_why_gpu_is_unused() -> None:
    """Once in a process."""
    if cause := hardware.why_gpu_is_unused():
        logging.getLogger(__name__).warning("Running on the CPU. %s", cause)
