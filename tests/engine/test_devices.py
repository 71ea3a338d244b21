import json
import os
import subprocess
import sys
import threading
import weakref
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.engine import devices, hardware, placement, programs
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_kernels.backend.platform import summed, tracing_for
from tests.engine.walking import PATIENCE, Walking, ended, reported, start


def test_several_devices_share_the_chunks_and_give_the_same_draws(alone):
    [(_, messages, code)] = ended(start(alone.book, JAX_NUM_CPU_DEVICES="3", WAIT_FOR_DEVICES="1"))
    assert code == 0, messages
    assert reported(messages, "draws") == alone.digest
    assert set(reported(messages, "devices")) == {"0", "1", "2"}


CHOOSING = """
import jax, numpy as np
from slr_jax.engine.devices import in_parallel
from slr_jax.engine.programs import Program
program = Program(jax.numpy.negative, "negative")
for chosen in (2, 1):
    with jax.default_device(jax.devices()[chosen]):
        print(*{result.device.id for result in in_parallel(program, list(np.ones((8, 2))))})
"""


def test_a_callers_default_device_gets_all_the_work(tmp_path):
    variables = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3", "SLR_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", CHOOSING], env=variables, text=True, timeout=PATIENCE)
    assert printed.split() == ["2", "1"]


def test_work_on_the_host_takes_every_core_beside_one_gpu(monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 3)
    all_three = threading.Barrier(3, timeout=PATIENCE)
    with tracing_for("gpu"):
        assert devices.workers() == 1
        assert sorted(devices.in_parallel(lambda _: all_three.wait(), range(3), on_host=True)) == [0, 1, 2]
        assert devices.on_first_device([devices.on_cpu], "float64") == [False]


def test_an_enqueued_program_may_take_over_its_arguments_memory():
    given = jnp.ones(4)
    assert programs.Program(jnp.negative, donate=(0,)).enqueue(given).tolist() == [-1] * 4
    assert given.is_deleted()


def test_float64_stays_within_the_engine():
    assert list(devices.in_parallel(lambda _: jnp.result_type(float), [0])) == [np.float64]
    assert jnp.result_type(float) == np.float32


def test_stored_values_are_not_fused_on_a_cpu():
    def loops(function):
        text = programs.Program(function).jitted.lower(np.ones((8, 9))).compile().as_text()
        return text[text.index("ENTRY") :].count(" fusion(")

    assert loops(lambda x: summed(jnp.exp(x) * x, 1)) > loops(lambda x: (jnp.exp(x) * x).sum(1))


def test_the_gpu_options_are_known_to_the_compiler():
    assert jax.jit(jnp.negative, compiler_options=programs.GPU_OPTIONS)(1.0) == -1


def factorised(key, matrix):
    return jnp.linalg.cholesky(matrix)


def test_only_programs_with_batched_lapack_take_turns(monkeypatch):
    taken = []

    class Turns(threading.Semaphore):
        def __enter__(self):
            taken.append(super().__enter__())

    monkeypatch.setattr(programs, "_lapack_turns", Turns())
    matrices = np.tile(4 * np.eye(48), (64, 1, 1))
    programs.Program(jnp.linalg.cholesky)(matrices[0])
    assert not taken
    assert (each(factorised, matrices, list(map(str, range(64))), Run(), width=32) == matrices / 2).all()
    assert len(taken) == 2


def test_programs_are_dropped_when_the_process_runs_short_of_mappings(monkeypatch):
    monkeypatch.setattr(programs, "_programs", weakref.WeakSet())
    monkeypatch.setattr(programs, "FEW_BUILDS", 2)
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    program = programs.Program(jnp.negative)

    def builds_after(size):
        assert program(np.ones(size)).tolist() == [-1] * size
        return len(program._builds)

    monkeypatch.setattr(programs, "share_of_mappings_used", lambda: 0.1)
    assert [builds_after(size) for size in (1, 2, 3, 4)] == [1, 2, 3, 4]
    monkeypatch.setattr(programs, "share_of_mappings_used", lambda: 0.9)
    assert [builds_after(size) for size in (4, 5, 1, 2, 3)] == [4, 1, 2, 3, 1]


def test_the_turns_leave_a_core_free():
    assert programs._lapack_turns._value == max(hardware.cores() - 1, 1)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """An empty stand-in for the files that show a GPU."""
    monkeypatch.setattr(hardware, "PCI_DEVICES", tmp_path)
    monkeypatch.setattr(hardware, "NVIDIA_DRIVER", tmp_path / "version")
    monkeypatch.setattr(hardware, "NVIDIA_NODES", [tmp_path / "nvidiactl"])
    monkeypatch.setattr(hardware, "distributions", list)
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def test_slr_devices_lists_the_cpu(machine, capsys):
    assert main(["devices", "--format", "json"]) == 0
    output, messages = capsys.readouterr()
    assert [(row["device"], row["platform"]) for row in json.loads(output)] == [(0, "cpu")]
    assert "GPU" not in messages


def test_slr_devices_says_why_a_gpu_is_unused(machine, monkeypatch, capsys):
    def says():
        assert main(["devices"]) == 0
        return capsys.readouterr().err.partition("An NVIDIA GPU is present, but JAX cannot see it: ")[2]

    (machine / "slot").mkdir()
    (machine / "slot/vendor").write_text("0x10de\n")
    (machine / "slot/class").write_text("0x030200\n")
    assert "driver cannot be reached" in says()
    (machine / "nvidiactl").touch()
    for driver, extra in [("550.54.15", "cuda12"), ("580.65.06", "cuda13")]:
        (machine / "version").write_text(f"NVRM version: NVIDIA UNIX x86_64 Kernel Module  {driver}  Tue Mar 5")
        assert f"Install slr-jax[{extra}]" in says()
    monkeypatch.setattr(hardware, "distributions", lambda: [SimpleNamespace(name="jax-cuda12-plugin")])
    assert "did not start" in says()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES" in says()
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    assert "JAX_PLATFORMS=cpu" in says()


def test_a_gpu_that_is_asked_for_and_absent_is_an_error_with_its_cause(machine, monkeypatch, alone, capsys):
    monkeypatch.setattr(placement, "visible_devices", lambda: ["cpu"])
    with pytest.raises(slr.InputError, match=r"Cannot run on the GPU\. This machine shows no NVIDIA GPU"):
        slr.fit(alone.fit.triangles, Walking(), device="gpu")
    with pytest.raises(slr.InputError, match="device must be 'cpu' or 'gpu', not 'tpu'"):
        slr.fit(alone.fit.triangles, Walking(), device="tpu")
    (machine / "nvidiactl").touch()
    assert main(["fit", str(alone.book), "--cumulative", "--device", "gpu"]) == 2
    assert "CUDA plugin is not installed" in capsys.readouterr().err


def test_a_fit_records_its_device_and_says_once_that_a_gpu_is_unused(machine, alone, caplog):
    def warnings_after(**options):
        settings = slr.fit(alone.fit.triangles, Walking(), draws=4, **options).settings
        assert (settings["device"], settings["hardware"]) == ("cpu", hardware.processor_name())
        return caplog.text.count("Running on the CPU. An NVIDIA GPU is present")

    (machine / "nvidiactl").touch()
    placement._say_why_gpu_is_unused.cache_clear()
    assert [warnings_after(device="cpu"), warnings_after(), warnings_after()] == [0, 1, 1]


def test_two_programs_with_the_same_text_are_compiled_once(programs_kept):
    def tune(values):
        return values * 3.25

    def sweep(values):
        return values * 3.25

    first, second, other = map(programs.Program, (tune, sweep, lambda values: values * 3.5))
    given = np.ones(3)
    assert first.build(given) is second.build(given) is not other.build(given)


def test_the_hosts_float64_data_do_not_make_a_second_float32_program(programs_kept):
    program = programs.Program(jnp.negative)
    assert program.build(np.ones(3)) is program.build(jnp.ones(3)) is program.build(jax.ShapeDtypeStruct((3,), float))


COMPILING = """
import jax, numpy as np
from slr_jax.engine.programs import Program
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
program = Program(jax.numpy.negative)
for device in jax.devices():
    with jax.default_device(device):
        print(program(np.ones(2)).device.id)
print(sum("backend_compile" in event for event in events))
"""


def test_further_devices_load_the_program_that_the_first_compiled():
    variables = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    printed = subprocess.check_output([sys.executable, "-c", COMPILING], env=variables, text=True, timeout=PATIENCE)
    assert printed.split() == ["0", "1", "2", "1"]
