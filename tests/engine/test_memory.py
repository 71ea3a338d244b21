"""Chunks narrow when memory is short, and the limits of a container or a Slurm job count."""

import math
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.engine import hardware, limits, memory
from slr_jax.engine.batching import each
from slr_jax.engine.programs import Program
from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from tests.engine.walking import PLAN, SLOW, shifted, walk
from tests.toy import Counting, triangle

RUN = Run(draws=120, until_converged=False)
EXHAUSTED = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 16 bytes.")


def width_of(arguments):
    """In lanes, for the programs of a sampler or of `each`."""
    return arguments[0].tiling.pool_of.shape[1] if hasattr(arguments[0], "tiling") else len(arguments[0])


def failing_above(monkeypatch, method, widest, error=EXHAUSTED):
    original, widths = getattr(Program, method), set()

    def limited(program, *arguments):
        widths.add(width_of(arguments))
        if width_of(arguments) > widest:
            raise error
        return original(program, *arguments)

    monkeypatch.setattr(Program, method, limited)
    return widths


def sampled():
    return walk([SLOW], RUN, plan=replace(PLAN, may_lower_optimisation=False)).draws["future"]


def simulated():
    return each(shifted, np.arange(5.0), list("abcde"), Run(), width=4)["drawn"]


@pytest.mark.parametrize("work", [sampled, simulated])
@pytest.mark.parametrize("method", ["build", "__call__"], ids=["compiling", "running"])
def test_running_out_of_memory_narrows_the_chunk_and_changes_no_draw(monkeypatch, caplog, method, work):
    expected, widths = work(), failing_above(monkeypatch, method, 2)
    np.testing.assert_allclose(work(), expected, rtol=1e-6)
    assert widths == {4, 2}
    assert "ran out of memory" in caplog.text


def test_the_width_follows_the_memory_that_the_compiled_program_needs(monkeypatch):
    expected, widths = sampled(), failing_above(monkeypatch, "__call__", math.inf)
    # A lane holds 50 draws of six float32 numbers, so four lanes need over 4,800 bytes.
    monkeypatch.setattr(memory, "memory_for_a_chunk", lambda: 4500)
    np.testing.assert_allclose(sampled(), expected, rtol=1e-6)
    assert widths == {2}


def test_no_room_for_one_lane_is_a_clear_error(monkeypatch):
    failing_above(monkeypatch, "__call__", 0)
    with pytest.raises(InputError, match=r"ran out of memory.*JAX says: RESOURCE_EXHAUSTED"):
        simulated()


def test_another_error_is_not_tried_again(monkeypatch):
    widths = failing_above(monkeypatch, "__call__", 0, RuntimeError("INTERNAL: the device is lost"))
    with pytest.raises(RuntimeError, match="is lost"):
        simulated()
    assert widths == {4}


@pytest.fixture
def confine(monkeypatch, tmp_path):
    """Write the files of a process in the cgroup /job/step."""
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    (tmp_path / "own").write_text("0::/job/step\n4:cpu,cpuacct:/job/step\n5:memory:/job/step\n")
    for name in ("cpu_quota", "memory_limit"):
        monkeypatch.setattr(limits, name, getattr(limits, name).__wrapped__)
    for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}, 1),
        ({"cpu/job/cpu.cfs_quota_us": 400000, "cpu/job/cpu.cfs_period_us": 100000}, 4),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_containers_quota_caps_the_cores(confine, monkeypatch, files, cores):
    monkeypatch.setattr(hardware.os, "sched_getaffinity", lambda _: range(64), raising=False)
    confine(files)
    assert hardware.cores() == cores


@pytest.mark.parametrize(
    ("files", "slurm", "limit"),
    [
        ({"memory.max": "max"}, {"MEM_PER_NODE": 0}, math.inf),
        ({"job/memory.max": 5000000}, {}, 5e6),
        ({"memory/job/step/memory.limit_in_bytes": 7000000}, {"MEM_PER_NODE": 100}, 7e6),
        ({}, {"MEM_PER_NODE": 100}, 100 * 2**20),
        ({}, {"MEM_PER_CPU": 10, "CPUS_ON_NODE": 4}, 40 * 2**20),
    ],
)
def test_a_container_or_slurm_caps_the_memory(confine, monkeypatch, files, slurm, limit):
    physical = hardware.host_memory()
    confine(files)
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert hardware.host_memory() == min(limit, physical) < math.inf


def test_an_accelerator_gives_its_own_memory():
    device = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16e9})
    assert hardware.memory_of.__wrapped__(device) == 16e9


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ({}, 9000),
        ({"job/memory.max": 3000 * 1024}, 2900),
        ({"limits": f"Max address space   {2500 * 1024}   unlimited   bytes"}, 2000),
    ],
)
def test_the_memory_left_is_the_least_by_any_account(confine, monkeypatch, tmp_path, files, left):
    for name, file in {"OWN_STATUS": "status", "OWN_LIMITS": "limits", "MACHINE_MEMORY": "meminfo"}.items():
        monkeypatch.setattr(limits, name, tmp_path / file)
    confine({"status": "VmSize:\t 500 kB\nRssAnon:\t 100 kB", "meminfo": "MemAvailable: 8000 kB\nSwapFree: 1000 kB"})
    confine(files)
    assert limits.memory_left() == left * 1024


def test_a_job_too_large_is_told_how_many_draws_would_fit(monkeypatch):
    monkeypatch.setattr(memory, "memory_left", lambda: 1e9)
    triangles = triangle(10, "a")
    memory.check_memory(triangles, Run(draws=100_000))
    with pytest.raises(InputError, match=r"at least 1\.3 GB of memory, and 1\.0 GB is free.*--draws.* such as 20000,"):
        memory.check_memory(triangles, Run(draws=100_000), extra_copies=3)


def test_the_command_refuses_a_job_too_large_in_one_line(capsys):
    assert main(["fit", "naic:all", "--model", "mack", "--draws", "10000000"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--draws" in line


def test_a_backtest_too_large_fits_nothing(monkeypatch):
    monkeypatch.setattr(memory, "memory_left", lambda: 1e6)
    monkeypatch.setattr(Counting, "forecast", lambda *_: pytest.fail("fitted"))
    with pytest.raises(InputError, match="--draws"):
        slr.backtest(triangle(10, "a"), Counting(), holdout=1)


def test_a_program_too_large_even_for_one_triangle_is_not_run(monkeypatch):
    monkeypatch.setattr(memory, "memory_left", lambda: 1e9)
    memory.check_room(1, 10**9)
    with pytest.raises(InputError, match=r"needs 2\.0 GB.*--draws"):
        memory.check_room(1, 2 * 10**9)
