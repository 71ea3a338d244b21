"""The hardware and software that a benchmark ran on."""

import platform
from importlib.metadata import distributions, version
from typing import NamedTuple

import jax

from slr_jax.engine import hardware, placement
from slr_jax.engine.run import Device
from slr_jax.models.fitting import RECORDED_VERSIONS


class Machine(NamedTuple):
    processor: str
    cores: int
    memory_gb: float
    gpus: list[str]
    system: str
    devices: list[Device]
    """The kinds that JAX sees."""
    unused_gpu: str
    """The cause and remedy, if the machine has a GPU that JAX cannot see."""

    @property
    def name(self) -> str:
        host = f"{self.cores} {'core' if self.cores == 1 else 'cores'} of {self.processor}"
        return f"{len(self.gpus)} × {self.gpus[0]}, with {host}" if self.gpus else host


def this_machine(wanted: tuple[Device, ...] = ()) -> Machine:
    """It starts JAX, which then holds most of a GPU's memory. A device that is wanted and absent is an error."""
    for device in wanted:
        placement.check_device(device)
    devices = placement.visible_devices()
    gpus = list(map(hardware.name_of, jax.local_devices(backend="gpu"))) if "gpu" in devices else []
    memory, unused = round(hardware.host_memory() / 1e9, 1), "" if gpus else hardware.why_gpu_is_unused()
    return Machine(hardware.processor_name(), hardware.cores(), memory, gpus, platform.platform(), devices, unused)


def versions() -> dict[str, str]:
    plugins = sorted(
        package.name for package in distributions() if (package.name or "").replace("_", "-").startswith("jax-cuda")
    )
    packages = {package: version(package) for package in (*RECORDED_VERSIONS, "jaxlib", *plugins)}
    return {"python": platform.python_version(), **packages}
