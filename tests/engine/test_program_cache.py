import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from slr_jax.engine import fingerprints, program_cache
from slr_jax.engine.fingerprints import fingerprint
from slr_jax.engine.programs import Program
from slr_jax.models.registry import model_class, model_names
from slr_kernels.backend import platform
from tests.engine.walking import PATIENCE

VALUES = np.array([[1, 2], [3, 4]], np.float32)
STEPS = {"jaxpr_to_mlir_module_duration": "lowered", "backend_compile_duration": "compiled"}
FACTOR = 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SLR_CACHE_DIR", str(tmp_path))
    return tmp_path / "programs"


def run(function, *arguments, origin=None, **options):
    """The result of a program that this process has not seen, and the steps that it took."""
    steps = []

    def listen(event, duration, **_):
        steps.append(STEPS.get(event.rpartition("/")[2]))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        result = Program(partial(function), origin or function, **options)(*arguments)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    return result.tolist(), [step for step in steps if step]


def sums(values=VALUES, axis=0):
    """A program of SLR's own code."""
    return run(partial(platform.summed, axis=axis), values)


def test_a_kept_program_is_neither_traced_nor_compiled_again(folder):
    assert sums() == ([4, 6], ["lowered", "compiled"])
    assert sums() == ([4, 6], [])


def test_other_options_shapes_precision_or_platform_get_their_own_program(folder):
    sums()
    assert sums(axis=1)[0] == [3, 7]
    assert sums(VALUES[:1])[0] == [1, 2]
    with jax.enable_x64(True):
        assert sums(VALUES.astype(float) + 2**-30)[0] == [4 + 2**-29, 6 + 2**-29]
    with platform.tracing_for("gpu"):
        assert sums() == ([4, 6], ["lowered", "compiled"])


def test_another_processor_compiles_afresh(folder, monkeypatch):
    sums()
    monkeypatch.setattr(program_cache, "instruction_sets", lambda: "sse2")
    assert "compiled" in sums()[1]


def test_an_edit_that_leaves_a_program_as_it_was_costs_only_the_trace(folder, monkeypatch):
    sums()
    monkeypatch.setattr(fingerprints, "_source_digest", lambda: "a later version")
    assert sums() == ([4, 6], ["lowered"])


def test_patched_code_is_not_served_the_original_nor_the_original_the_patch(folder, monkeypatch):
    sums()
    with monkeypatch.context() as patch:
        patch.setattr(platform, "stored", lambda values: 2 * values)
        assert sums()[0] == [16, 24]
    assert sums() == ([4, 6], [])


def test_a_patched_constant_changes_the_fingerprint(monkeypatch):
    monkeypatch.setattr(platform, "LIMIT", 1.0, raising=False)
    before = fingerprint(platform.summed, ())
    monkeypatch.setattr(platform, "LIMIT", 2.0)
    assert fingerprint(platform.summed, ()) not in (before, None)


@pytest.mark.parametrize("name", model_names())
def test_nothing_that_a_model_imports_is_taken_for_a_users_code(name):
    assert fingerprint(sys.modules[model_class(name).__module__], ()) is not None


def test_a_threads_own_settings_are_in_the_key():
    with jax.enable_x64(True):
        double = program_cache.key()
    with jax.default_matmul_precision("highest"):
        precise = program_cache.key()
    assert len({double, precise, program_cache.key()}) == 3


@dataclass(frozen=True)
class Scaled:
    def __call__(self, values):
        return FACTOR * values[0]


def test_a_users_function_is_always_traced_and_compiled_only_if_it_has_changed(folder, monkeypatch):
    assert run(Scaled(), VALUES) == ([2, 4], ["lowered", "compiled"])
    assert run(Scaled(), VALUES) == ([2, 4], ["lowered"])
    monkeypatch.setitem(globals(), "FACTOR", 3)
    assert run(Scaled(), VALUES)[0] == [3, 6]


def test_functions_that_differ_in_one_constant_or_in_the_argument_used_are_told_apart(folder):
    tables = [np.arange(5000.0), np.where(np.arange(5000) == 2500, -1.0, np.arange(5000.0))]
    assert [run(lambda at, table=table: jnp.asarray(table)[at], 2500)[0] for table in tables] == [2500, -1]
    assert [run(lambda *pair, at=at: -pair[at], *VALUES)[0] for at in (0, 1)] == [[-1, -2], [-3, -4]]


def test_a_program_that_calls_back_to_python_is_not_kept(folder):
    assert run(lambda values: jax.pure_callback(np.negative, values, values), VALUES[0])[0] == [-1, -2]
    assert not folder.exists()


@pytest.mark.parametrize("damage", [lambda content: content[:-1], lambda content: b""])
def test_a_damaged_entry_heals_in_silence(folder, damage, capfd, recwarn):
    sums()
    for path in list(folder.iterdir()):
        path.write_bytes(damage(path.read_bytes()))
        assert sums()[1]
        assert sums() == ([4, 6], [])
    assert (capfd.readouterr().err, recwarn.list) == ("", [])


BESIDE_JAXS = """
import jax, numpy as np, os, shutil
from slr_jax.engine.programs import Program
for step in range(3):
    jax.clear_caches()
    print(Program(jax.numpy.exp, "exp")(np.zeros(1, "f")).item())
    if step == 0:
        shutil.rmtree(os.environ["SLR_CACHE_DIR"])
"""


def test_a_program_that_jaxs_own_cache_holds_too_is_kept_whole(folder, monkeypatch, tmp_path_factory):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("jax")))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    assert subprocess.check_output([sys.executable, "-c", BESIDE_JAXS], timeout=PATIENCE).split() == [b"1.0"] * 3


def test_another_users_entry_is_not_loaded(folder, monkeypatch):
    program_cache.write("entry", 1)
    if os.geteuid() == 0:
        os.chown(folder / "entry", 1234, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert program_cache.read("entry") is None


def test_an_entry_is_for_its_owner_alone_whatever_the_umask(folder):
    before = os.umask(0)
    try:
        program_cache.write("entry", 1)
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in (folder, folder / "entry")] == [0o700, 0o600]


@pytest.mark.parametrize(("name", "mode"), [("entry", 0o620), ("entry", 0o602), (".", 0o770), (".", 0o707)])
def test_what_others_can_write_is_not_loaded(folder, caplog, name, mode):
    program_cache.write("entry", 1)
    (folder / name).chmod(mode)
    assert program_cache.read("entry") is None
    program_cache.write("entry", 2)
    assert (program_cache.read("entry"), caplog.text.count("chmod 700")) == ((None, 1) if name == "." else (2, 0))


def test_an_unwritable_folder_does_no_harm(monkeypatch):
    monkeypatch.setenv("SLR_CACHE_DIR", f"{__file__}/cache")
    assert sums()[0] == [4, 6]


def test_the_entries_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2500)
    names = [program_cache.key(number) for number in range(3)]
    for age, name in enumerate(names[:2]):
        program_cache.write(name, os.urandom(1000))
        os.utime(folder / name, (age, age))
    (folder / "notes.txt").write_bytes(bytes(5000))
    assert program_cache.read(names[0])
    program_cache.write(names[2], os.urandom(1000))
    assert {path.name for path in folder.iterdir()} == {names[0], names[2], "notes.txt"}


@pytest.mark.parametrize(
    ("ours", "jaxs", "enabled", "expected"),
    [
        (None, None, True, "default/programs"),
        (None, "theirs", True, "theirs/programs"),
        ("ours", "theirs", True, "ours/programs"),
        ("", "theirs", True, None),
        (None, "", True, None),
        (None, "gs://bucket", True, None),
        ("ours", None, False, None),
    ],
)
def test_variables_move_the_cache_or_turn_it_off(monkeypatch, ours, jaxs, enabled, expected):
    settings = jax.config.values | {"jax_compilation_cache_dir": jaxs, "jax_enable_compilation_cache": enabled}
    monkeypatch.setattr(type(jax.config), "values", settings)
    monkeypatch.setattr(program_cache, "user_cache_dir", lambda _: "default")
    monkeypatch.delenv("SLR_CACHE_DIR") if ours is None else monkeypatch.setenv("SLR_CACHE_DIR", ours)
    found = program_cache.folder()
    assert (found and found.as_posix()) == expected


SCRIPT = """
import jax, numpy as np, slr_jax as slr
from slr_jax.engine.programs import Program
settings, steps = dict(jax.config.values), []
jax.monitoring.register_event_duration_secs_listener(lambda event, _, fun_name="": steps.append((event, fun_name)))
print(np.trace(np.asarray(Program(jax.numpy.linalg.inv, "inverse")(2 * np.eye(2, dtype="f")))))
print(slr.fit(slr.datasets.naic("ppauto", [1767]), "mack", draws=10).reserve.values.tobytes().hex())
assert jax.config.values == settings
print(any("to_mlir" in event and "cholesky" not in name for event, name in steps))
"""


def test_a_script_run_again_traces_nothing_and_changes_no_setting(folder):
    command = [sys.executable, "-c", SCRIPT]
    first, second = (subprocess.check_output(command, text=True, timeout=PATIENCE).split() for _ in range(2))
    assert first[:2] == second[:2]
    assert (first[0], first[2], second[2]) == ("1.0", "True", "False")
