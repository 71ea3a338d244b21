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

if TYPE_CHECKING:
    from jax import Device

CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
PCI_DEVICES = Path("/sys/bus/pci/devices")
OWN_MAPPINGS, MOST_MAPPINGS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")
NVIDIA_NODES = (Path("/dev/nvidiactl"), Path("/usr/lib/wsl/lib/nvidia-smi"))
NVIDIA_VENDOR, DISPLAY_CLASS = "0x10de", "0x03"
FIRST_CUDA_13_DRIVER = 580


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def name_of(device: "Device") -> str:
    if device.platform != "cpu":
        return device.device_kind
    named = re.search(r"model name\s*: (.+)", _text(Path("/proc/cpuinfo")))
    return named[1] if named else platform.processor() or platform.machine()


@cache
def instruction_sets() -> str:
    """What the processor can run. Code that was compiled for other instructions would crash it."""
    listed = re.search(r"^(?:flags|Features)\s*: (.+)", _text(Path("/proc/cpuinfo")), re.MULTILINE)
    return listed[1] if listed else f"{platform.machine()} {platform.node()}"


@cache
def memory_of(device: "Device") -> float:
    """The bytes that JAX may use on a device: on a CPU, the machine's or its container's. Infinite if unknown."""
    if device.platform != "cpu":
        return (device.memory_stats() or {}).get("bytes_limit", math.inf)
    limits = [float(text) for text in map(_text, CONTAINER_LIMITS) if text.isdigit()]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=math.inf)


def share_of_mappings_used() -> float:
    """Of the regions of memory that Linux lets a process map, and zero on other systems."""
    most = _text(MOST_MAPPINGS)
    return _text(OWN_MAPPINGS).count("\n") / int(most) if most.isdigit() else 0.0


def why_gpu_is_unused() -> str:
    """For when JAX has only a CPU: the cause and remedy if the machine has an NVIDIA GPU, or else ""."""
    driven = any(node.exists() for node in NVIDIA_NODES)
    if not driven and not any(map(_is_nvidia_gpu, PCI_DEVICES.glob("*"))):
        return ""
    platforms, visible = os.environ.get("JAX_PLATFORMS", ""), os.environ.get("CUDA_VISIBLE_DEVICES")
    version = re.search(r"\s(\d{3,})\.\d+", _text(NVIDIA_DRIVER))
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
    return _text(slot / "vendor") == NVIDIA_VENDOR and _text(slot / "class").startswith(DISPLAY_CLASS)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""
