import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.cli.cluster import SLURM_STEP, Place, in_cluster, place_in_cluster
from slr_jax.cli.main import main
from slr_jax.engine import cluster
from slr_jax.engine import context as context
from slr_jax.engine.cluster import Cluster, ClusterError
from slr_jax.errors import InputError
from tests.engine.walking import PATIENCE, Walking, ended, flags, reported, start, watching


def slurm(address, process, tasks=2):
    host, port = address.split(":")
    step = dict(zip(SLURM_STEP, ["1", host, str(tasks), str(process), str(process)], strict=True))
    return step | {"JAX_COORDINATOR_PORT": port, "JAX_COORDINATOR_BIND_ADDRESS": address}


def test_two_processes_share_the_work_and_draw_what_one_does(alone, address):
    first, second = ended(*(start(alone.book, **slurm(address, process)) for process in (0, 1)))
    for _, messages, code in (first, second):
        assert code == 0, messages
        assert reported(messages, "draws") == alone.digest
    calls = [len(reported(messages, "devices")) for _, messages, _ in (first, second)]
    assert sum(calls) == alone.calls
    assert min(calls) > alone.calls / 3
    assert len(first[0].splitlines()) == 6
    assert second[0] == ""


@pytest.mark.validate
@pytest.mark.parametrize("dying", [1, 0])
def test_a_process_that_dies_gives_an_error_and_one_process_can_resume(alone, address, tmp_path, dying):
    deaths = [{"DIE_AT_CALL": "25" if process == dying else "0"} for process in (0, 1)]
    ends = ended(*(start(alone.book, *flags(address, i), "--checkpoint", tmp_path, **deaths[i]) for i in (0, 1)))
    assert ends[dying][2] == -signal.SIGKILL, ends[dying][1]
    output, messages, code = ends[1 - dying]
    assert code != 0
    assert output == ""
    assert "died" in messages
    assert "Traceback" not in messages
    with watching(lambda _: None) as calls:
        assert slr.fit(alone.fit.triangles, Walking(), checkpoint=tmp_path).reserve.equals(alone.fit.reserve)
    assert len(calls) < alone.calls - 24


@pytest.mark.validate
def test_a_process_that_fails_ends_both_with_its_message(alone, address):
    first, second = ended(
        start(alone.book, *flags(address, 0)), start(alone.book, *flags(address, 1), "--checkpoint", alone.book)
    )
    assert (first[2], second[2]) == (1, 2), first[1] + second[1]
    assert "Error: Process 1 stopped: Cannot write to the folder" in first[1]


@pytest.fixture
def together(alone, monkeypatch):
    """Fit once in each of several threads, which play the processes, with these arguments."""
    own = threading.local()
    monkeypatch.setattr(context, "joined_cluster", lambda: own.cluster)
    monkeypatch.setattr(cluster, "HEARTBEAT_SECONDS", 0)

    def fit_all(*calls):
        given, barrier = [None] * len(calls), threading.Barrier(len(calls), timeout=PATIENCE)

        def gather(process, ours):
            given[process] = ours
            barrier.wait()
            rows = np.stack(given)
            barrier.wait()
            return rows

        def fit(process):
            own.cluster = Cluster(partial(gather, process), process, len(calls))
            return slr.fit(alone.fit.triangles, **{"model": Walking()} | calls[process])

        with ThreadPoolExecutor(len(calls)) as pool:
            return [pool.submit(fit, process) for process in range(len(calls))]

    return fit_all


def test_results_travel_in_pieces_between_three_processes(alone, together, monkeypatch):
    monkeypatch.setattr(cluster, "LARGEST_PIECE", 10_000)
    assert all(fit.result().reserve.equals(alone.fit.reserve) for fit in together({}, {}, {}))


def test_processes_given_different_fits_are_refused(together):
    first, second = together({}, {"seed": 7})
    assert "seed=7, not 0" in str(first.exception())
    assert "seed=0, not 7" in str(second.exception())


class FailingLast(Walking):
    def forecast(self, triangles, run):
        super().forecast(triangles, run)
        raise MemoryError


def test_an_error_after_the_last_stage_stops_the_others(together):
    first, second = together({}, {"model": FailingLast()})
    assert str(first.exception()) == "Process 1 stopped: MemoryError"
    assert isinstance(second.exception(), MemoryError)


class Interrupted(Walking):
    def forecast(self, triangles, run):
        raise KeyboardInterrupt


def test_an_interrupted_process_is_not_waited_for(together):
    first, _ = together({}, {"model": Interrupted()})
    assert isinstance(first.exception(), cluster.LostProcessError)
    assert str(first.exception()) == "Process 1 stopped: KeyboardInterrupt"


def test_a_gather_that_breaks_is_the_last():
    gathers = []

    def broken(ours):
        gathers.append(ours)
        raise RuntimeError("Connection closed by peer")

    part = Cluster(broken, 0, 2)
    with pytest.raises(ClusterError, match="has died"), part.telling_failure():
        part.agree({})
    assert len(gathers) == 1


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, [0]),
        ({"CUDA_VISIBLE_DEVICES": "3"}, [0]),
        ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_GPUS_PER_TASK": "a100:2"}, [0, 1]),
        ({"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
        ({"CUDA_VISIBLE_DEVICES": "0", "JAX_LOCAL_DEVICE_IDS": "0"}, None),
        ({}, None),
    ],
)
def test_a_slurm_task_takes_the_gpus_that_are_bound_to_it(monkeypatch, variables, expected):
    def initialize(*_, local_device_ids, **__):
        raise LookupError(local_device_ids)

    monkeypatch.setattr(os, "environ", slurm("127.0.0.1:7700", 3, tasks=4) | variables)
    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    with pytest.raises(LookupError) as given, in_cluster(None, None, None):
        pass
    assert given.value.args == (expected,)


def test_an_error_in_one_process_stops_the_others(alone, together):
    first, second = together({}, {"checkpoint": alone.book})
    assert isinstance(second.exception(), InputError)
    assert isinstance(first.exception(), ClusterError)
    assert "Process 1 stopped: Cannot write to the folder" in str(first.exception())


def test_slurm_makes_a_cluster_only_of_a_step_with_several_tasks(monkeypatch):
    for name, value in slurm("127.0.0.1:7700", 2, tasks=4).items():
        monkeypatch.setenv(name, value)
    assert place_in_cluster() == Place(2, 4, None, by_slurm=True)
    assert place_in_cluster(processes=1) is None
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "1")
    assert place_in_cluster() is None
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS")
    monkeypatch.delenv("SLURM_STEP_NODELIST")
    assert place_in_cluster() is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["--processes", "2"], "needs all of"),
        (flags("127.0.0.1", 0), "Write HOST:PORT"),
        (flags("127.0.0.1:7700", 2), "must be below 2"),
    ],
)
def test_bad_flags_are_refused(alone, capsys, given, message):
    assert main(["fit", str(alone.book), "--cumulative", "--model", "mack", *given]) == 2
    assert message in capsys.readouterr().err


def test_a_port_in_use_is_refused(alone, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        given = flags(f"127.0.0.1:{taken.getsockname()[1]}", 0)
        assert main(["fit", str(alone.book), "--cumulative", "--model", "mack", *given]) == 2
    assert "cannot listen on" in capsys.readouterr().err
