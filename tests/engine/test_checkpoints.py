import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.engine import stages
from slr_jax.errors import InputError
from tests.engine import walking
from tests.engine.walking import PLAN, Walking, ended, start, watching, write_book


def resumed(alone, folder, before=lambda _: None):
    """How many calls it took to finish. The result must be that of the run left alone."""
    with watching(before) as calls:
        fit = slr.fit(alone.fit.triangles, Walking(), checkpoint=folder)
    assert fit.reserve.equals(alone.fit.reserve)
    assert fit.summary().equals(alone.fit.summary())
    return len(calls)


@pytest.fixture(scope="module")
def finished(alone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert resumed(alone, folder) == alone.calls
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "checkpoint")


def test_a_run_killed_and_resumed_gives_the_same_draws(alone, tmp_path):
    [(_, messages, code)] = ended(start(alone.book, "--checkpoint", tmp_path, DIE_AT_CALL="50"))
    assert code == -signal.SIGKILL, messages
    assert alone.calls - 50 < resumed(alone, tmp_path) < alone.calls - 20


@pytest.mark.parametrize("share", [0.04, 0.4, 0.95], ids=["warming up", "sampling", "running on"])
def test_a_chunk_is_taken_up_where_it_stopped(alone, tmp_path, monkeypatch, share):
    monkeypatch.setattr(stages, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(stages, "WORK_PER_SAVE", 0)
    monkeypatch.setattr("slr_jax.engine.devices.workers", lambda: 1)
    made = int(share * alone.calls)

    def fail(number):
        if number > made:
            raise MemoryError

    with pytest.raises(MemoryError):
        resumed(alone, tmp_path, fail)
    assert resumed(alone, tmp_path) == alone.calls - made


def test_a_finished_run_is_read_back(alone, folder, caplog):
    assert resumed(alone, folder) == 0
    assert "Resuming" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed=0, not 1"),
        ({"chains": 2}, "chains=4, not 2"),
        ({"draws": 1000}, "until_converged=True, not False"),
        ({"warmup": 100}, "warmup=None, not 100"),
        ({"log_likelihood": True}, "log_likelihood=False, not True"),
        ({"model": Walking(level=2)}, "level=1.0, not 2.0"),
        ({"model": "mack"}, "it has model=walking, not mack. Repeat"),
    ],
)
def test_other_settings_are_refused_and_nothing_is_lost(alone, folder, change, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=message):
        slr.fit(alone.fit.triangles, **{"model": Walking(), **change}, checkpoint=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_other_data_are_refused(folder, tmp_path):
    other = slr.read(write_book(tmp_path / "book.csv", first=100.01), cumulative=True)
    with pytest.raises(InputError, match="it has other data"):
        slr.fit(other, Walking(), checkpoint=folder)


def test_changed_code_is_refused(alone, folder, monkeypatch):
    monkeypatch.setattr(walking, "shifted", lambda key, data: {"drawn": data + 1, "positive": data > 0})
    with pytest.raises(InputError, match="code has changed"):
        resumed(alone, folder)


def test_a_changed_plan_is_refused(alone, folder, monkeypatch):
    monkeypatch.setattr(walking.walk, "__defaults__", (None, replace(PLAN, warmup=90), None))
    with pytest.raises(InputError, match="code has changed"):
        resumed(alone, folder)


class Touch:
    """Makes a file if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_damaged_chunks_are_done_again_and_stored_code_is_never_run(alone, folder, tmp_path, caplog):
    np.savez(folder / "chunk-1-0.npz", np.array([Touch(tmp_path / "ran")], object))
    (folder / "chunk-1-1.npz").write_bytes(b"")
    content = bytearray((folder / "chunk-2-0.npz").read_bytes())
    (folder / "chunk-2-1.npz").write_bytes(content[:-100])
    content[len(content) // 2] ^= 1
    (folder / "chunk-2-0.npz").write_bytes(content)
    assert 0 < resumed(alone, folder) < alone.calls
    assert caplog.text.count("is damaged") == 4
    assert not (tmp_path / "ran").exists()


def test_a_folder_that_cannot_be_trusted_or_written_is_refused(alone, folder):
    with pytest.raises(InputError, match="it is a file"):
        resumed(alone, folder / "checkpoint.json")
    (folder / "checkpoint.json").write_text("[1")
    with pytest.raises(InputError, match="damaged"):
        resumed(alone, folder)
    (folder / "checkpoint.json").unlink()
    with pytest.raises(InputError, match="has lost its"):
        resumed(alone, folder)
    with pytest.raises(InputError, match="path of a folder"):
        resumed(alone, True)


def test_a_comparison_keeps_a_checkpoint_for_each_model(alone, tmp_path):
    def compared():
        with watching(lambda _: None) as calls:
            table = slr.compare(alone.fit.triangles, [Walking(), Walking(level=2)], draws=50, checkpoint=tmp_path)
        return table, len(calls)

    assert compared()[1] > 0 == compared()[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model-1", "model-2"]
