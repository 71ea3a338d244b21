"""What a container or a scheduler allows this process, which can be far less than the machine has."""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
OWN_STATUS, OWN_LIMITS, MACHINE_MEMORY = Path("/proc/self/status"), Path("/proc/self/limits"), Path("/proc/meminfo")
MEBIBYTE = 2**20


@cache
def cpu_quota() -> float:
    """In cores' worth of time. More threads than that would only be throttled together."""
    pairs = [text_of(folder / "cpu.max").split() for folder in _cgroups("")]
    pairs += [[text_of(folder / f"cpu.cfs_{part}_us") for part in ("quota", "period")] for folder in _cgroups("cpu")]
    quotas = [int(pair[0]) / int(pair[1]) for pair in pairs if len(pair) == 2 and all(map(str.isdigit, pair))]
    return min(quotas, default=math.inf)


@cache
def memory_limit() -> float:
    """In bytes. Slurm may enforce its limit without a cgroup, by watching the job and killing it."""
    texts = [text_of(folder / "memory.max") for folder in _cgroups("")]
    texts += [text_of(folder / "memory.limit_in_bytes") for folder in _cgroups("memory")]
    # To Slurm, zero means all the node's memory.
    by_slurm = _slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    found = [
        *(int(text) for text in texts if text.isdigit()),
        *(MEBIBYTE * mebibytes for mebibytes in by_slurm if mebibytes),
    ]
    return min(found, default=math.inf)


def memory_left() -> float:
    """The bytes that this process can still take, by the machine's account, its limit and `ulimit -v`, on Linux."""
    process, machine = _sizes(OWN_STATUS), _sizes(MACHINE_MEMORY)
    addresses = re.search(r"Max address space\s+(\d+)", text_of(OWN_LIMITS))
    return min(
        machine.get("MemAvailable", math.inf) + machine.get("SwapFree", 0),
        memory_limit() - process.get("RssAnon", 0),
        int(addresses[1]) - process.get("VmSize", 0) if addresses else math.inf,
    )


def text_of(path: Path) -> str:
    """A system file's text, or "" where this system has none."""
    try:
        return path.read_text(encoding="utf-8", errors="replace").strip()
    except OSError:
        return ""


def _cgroups(controller: str) -> Iterator[Path]:
    """The process's own cgroup and those above it, any of which may set the limit. Version 2 names no controller."""
    yield CGROUPS / controller
    for line in text_of(OWN_CGROUPS).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (CGROUPS / controller / folder for folder in (group, *group.parents))


def _sizes(path: Path) -> dict[str, int]:
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", text_of(path))}


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdigit() else 0
