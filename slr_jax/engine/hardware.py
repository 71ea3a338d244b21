"""What this machine has, whether or not JAX can see it."""

import math
import os
import platform
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import TYPE_CHECKING

from slr_jax.engine import limits
from slr_jax.engine.limits import text_of

if TYPE_CHECKING:
    from jax import Device

PCI_DEVICES = Path("/sys/bus/pci/devices")
OWN_MAPPINGS, MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")
NVIDIA_NODES = (Path("/dev/nvidiactl"), Path("/usr/lib/wsl/lib/nvidia-smi"))
NVIDIA_VENDOR, DISPLAY_CLASS = "0x10de", "0x03"
FIRST_CUDA_13_DRIVER = 580


def cores() -> int:
    """Those that this process may run on, or fewer if its container has a quota of CPU time."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(allowed, limits.cpu_quota())), 1)


@cache
def processor_name() -> str:
    named = re.search(r"model name\s*: (.+)", text_of(Path("/proc/cpuinfo")))
    return named[1] if named else platform.processor() or platform.machine()


def name_of(device: "Device") -> str:
    return processor_name() if device.platform == "cpu" else device.device_kind


@cache
def instruction_sets() -> str:
    """What the processor can run. Code that was compiled for other instructions would crash it."""
    listed = re.search(r"^(?:flags|Features)\s*: (.+)", text_of(Path("/proc/cpuinfo")), re.MULTILINE)
    return listed[1] if listed else f"{platform.machine()} {platform.node()}"


@cache
def memory_of(device: "Device") -> float:
    """The bytes that JAX may use on a device. Infinite if unknown."""
    return host_memory() if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit", math.inf)


def host_memory() -> float:
    """The machine's bytes, or fewer if its container or Slurm job has a limit."""
    physical = math.inf
    with suppress(AttributeError, ValueError):
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(physical, limits.memory_limit())


def share_of_mappings_used() -> float:
    """Of the regions of memory that Linux lets a process map, and zero on other systems."""
    most = text_of(MOST_MAPPINGS)
    return text_of(OWN_MAPPINGS).count("\n") / int(most) if most.isdigit() else 0.0


def why_gpu_is_unused() -> str:
    """For when JAX has only a CPU: the cause and remedy if the machine has an NVIDIA GPU, or else ""."""
    driven = any(node.exists() for node in NVIDIA_NODES)
    if not driven and not any(map(_is_nvidia_gpu, PCI_DEVICES.glob("*"))):
        return ""
    platforms, visible = os.environ.get("JAX_PLATFORMS", ""), os.environ.get("CUDA_VISIBLE_DEVICES")
    version = re.search(r"\s(\d{3,})\.\d+", text_of(NVIDIA_DRIVER))
    extra = "cuda13" if version and int(version[1]) >= FIRST_CUDA_13_DRIVER else "cuda12"
    if platforms and not re.search("cuda|gpu", platforms):
        cause = f"JAX_PLATFORMS={platforms} rules it out. Unset that variable."
    elif visible in ("", "-1"):
        cause = f"CUDA_VISIBLE_DEVICES={visible} hides it. Unset that variable."
    elif not driven:
        cause = "its driver cannot be reached. Install NVIDIA's driver, or give the container --gpus all."
    elif not any(re.match(r"jax.cuda\d+.plugin", package.name or "") for package in distributions()):
        cause = f"JAX's CUDA plugin is not installed. Install slr-jax[{extra}]."
    else:
        cause = f"JAX's CUDA plugin did not start. This driver needs slr-jax[{extra}]; JAX_PLATFORMS=cuda shows why."
    return f"An NVIDIA GPU is present, but JAX cannot see it: {cause}"


def _is_nvidia_gpu(slot: Path) -> bool:
    return text_of(slot / "vendor") == NVIDIA_VENDOR and text_of(slot / "class").startswith(DISPLAY_CLASS)
