"""The working of `slr bench`. No test here limits a time."""

import json
import os
from concurrent.futures import BrokenExecutor
from dataclasses import replace

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.benchmarking import measuring, suite
from slr_jax.benchmarking.suite import sizes, workload
from slr_jax.benchmarking.timing import Case, Timing
from slr_jax.cli.main import main
from tests.results.test_damage import files_of_at_most

ONE = "naic:ppauto/1767"


def bench(folder, *arguments):
    code = main(["bench", *arguments, "--out", str(folder)])
    return code, json.loads((folder / "bench.json").read_text(encoding="utf-8"))


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    for module in (measuring, suite):
        monkeypatch.setattr(module, "in_new_process", lambda work, *arguments: work(*arguments))


@pytest.fixture
def pretended(in_this_process, monkeypatch):
    """Fits that take a megabyte a triangle, and that die at 100 triangles in float32."""

    def timed_fit(case, triangles, compared):
        if (case.precision, len(triangles)) == ("float32", 100):
            raise BrokenExecutor
        return Timing(1.0, 2.0, 3.0, 1 + len(triangles) / 1000, None, len(triangles), 0), {}

    monkeypatch.setattr(suite, "timed_fit", timed_fit)


def test_it_writes_a_table_a_record_and_a_picture(tmp_path, capsys):
    code, saved = bench(tmp_path, ONE, "--model", "mack", "--device", "cpu", "--quick")
    [run] = saved["runs"]
    assert (code, run["model"], run["device"], run["triangles"], run["ok"]) == (0, "mack", "cpu", 1, 1)
    assert min(run["compile_seconds"], run["run_seconds"], run["peak_gb"]) > 0
    assert run["ess_per_second"] == pytest.approx(4000 / run["run_seconds"])
    assert saved["versions"]["jax"] == jax.__version__
    assert saved["hardware"]["cores"] >= 1
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")
    output, messages = capsys.readouterr()
    assert "compile_seconds" in output
    assert "no other device or precision to compare" in messages


def test_it_exits_1_on_a_planted_error(in_this_process, monkeypatch, tmp_path, capsys):
    code, saved = bench(tmp_path, ONE, "--model", "csr", "--quick")
    assert (code, [run["agreement"] and run["agreement"]["agrees"] for run in saved["runs"]]) == (0, [None, True])
    right = slr.Csr.forecast

    def wrong(model, triangles, run):
        forecast = right(model, triangles, run)
        return replace(forecast, future=forecast.future * (1.03 if run.precision == "float32" else 1))

    monkeypatch.setattr(slr.Csr, "forecast", wrong)
    code, saved = bench(tmp_path, ONE, "--model", "csr", "--quick")
    assert (code, saved["runs"][1]["agreement"]["agrees"]) == (1, False)
    assert "csr on the CPU in float32, 1 triangle" in capsys.readouterr().err.partition("These failed")[2]


def test_a_fit_that_dies_fails_the_run_and_one_too_large_is_left_out(pretended, monkeypatch, tmp_path):
    monkeypatch.setattr(suite, "host_memory", lambda: 2.5e9)
    code, saved = bench(tmp_path, "naic:ppauto", "--model", "csr")
    assert code == 1
    assert [run["triangles"] for run in saved["runs"]] == [1, 10, 100, 146, 1, 10, 146]
    assert [(own["triangles"], own["failed"]) for own in saved["missed"]] == [(1460, False), (100, True), (1460, False)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--device", "gpu"], "Cannot run on the GPU"), (["--model", "mac"], "Unknown model 'mac'")],
)
def test_bad_input_is_refused_before_anything_runs(pretended, tmp_path, capsys, arguments, message):
    assert main(["bench", ONE, *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_failed_write_stops_no_fit_and_loses_no_result(pretended, tmp_path, capsys):
    with files_of_at_most(100):
        code = main(["bench", "naic:medmal", "--model", "mack", "--quick", "--format", "csv", "--out", str(tmp_path)])
    printed = capsys.readouterr()
    assert (code, len(printed.out.splitlines()), printed.err.count("Cannot write")) == (2, 3, 1)


def test_a_gpu_alone_still_gets_its_references_but_not_for_the_copies():
    planned = suite.cases(slr.Mack(), ["gpu"], [1, 5, 50], source_size=5)
    assert [(case.device, case.triangles) for case in planned] == [
        ("cpu", 1),
        ("cpu", 5),
        ("gpu", 1),
        ("gpu", 5),
        ("gpu", 50),
    ]
    assert Case("csr", "gpu", "float32", 1) in suite.cases(slr.Csr(), ["cpu", "gpu"], [1], source_size=1)


def test_the_sizes_run_from_one_triangle_to_ten_copies():
    assert [sizes(count, False) for count in (1, 10, 779)] == [[1, 10], [1, 10, 100], [1, 10, 100, 779, 7790]]
    source = slr.datasets.naic("medmal")
    copies, few = workload(source, 10 * len(source)), workload(source, 10)
    assert (len(copies), len(set(copies.lines)), copies.labels[-len(source) :]) == (10 * len(source), 10, source.labels)
    assert len(few) == np.count_nonzero(few.latest.sum(axis=1)) == 10


def test_a_new_process_reports_its_own_peak_of_memory():
    held = np.ones(10**8)
    assert measuring.in_new_process(measuring.peak_gigabytes) < held.nbytes / 1e9 < measuring.peak_gigabytes()
    assert measuring.in_new_process(os.getpid) != os.getpid()
