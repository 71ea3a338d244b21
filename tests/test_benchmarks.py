"""The suite's own working. Nothing here is timed."""

import json
import time
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import __main__ as suite
from benchmarks import release
from benchmarks.common.accuracy import least_ess, statistics, time_to_accuracy
from benchmarks.common.measuring import Timed, timed_on_device, worst
from slr_kernels.backend.platform import tracing_for

PRETEND = {
    "mack": 'from benchmarks.common.figures import Figure; print("hello"); Figure("a", 20, "×", 10).record()',
    "csr": 'raise SystemExit("its peer is missing")',
}


def test_the_suite_keeps_each_result_and_names_those_that_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(suite, "arguments_of", lambda name: ["-c", PRETEND[name]])
    monkeypatch.setattr(suite, "in_new_process", lambda _: SimpleNamespace(name="an abacus"))

    def run(name):
        return CliRunner().invoke(suite.main, [name, "--out", str(tmp_path)])

    assert run("mack").exit_code == 0
    assert "These failed: csr" in run("csr").output
    saved = json.loads((tmp_path / "benchmarks.json").read_text())
    mack, csr = saved["benchmarks"].values()
    assert (saved["hardware"], mack["printed"], mack["figures"][0]["value"]) == ("an abacus", ["hello"], 20)
    assert (mack["failed"], csr["failed"]) == (False, True)
    assert (tmp_path / "benchmarks.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr(suite, "in_new_process", lambda _: SimpleNamespace(name="a slide rule"))
    assert "is from an abacus" in run("mack").output


def test_the_time_to_an_accuracy_counts_the_warmup_and_is_never_reached_by_a_biased_sampler():
    random = np.random.default_rng(0)
    reference, draws = statistics(random.normal(size=(4, 20_000, 10))), random.normal(size=(4, 2000, 10))
    rough, fine = (time_to_accuracy(Timed(draws, 12, 12, warmup=2), reference, tolerance) for tolerance in (0.2, 0.05))
    assert 2 < rough.seconds < 2.5 < fine.seconds < 12
    assert time_to_accuracy(Timed(draws + 0.3, 12, 12, warmup=2), reference, 0.2) == (12, False)


def test_a_peers_chains_that_disagree_keep_their_own_effective_draws():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 2)) + np.arange(4)[:, None, None]
    assert worst(draws)[1] < 50
    assert least_ess(draws) == pytest.approx(4000, rel=0.2)


def test_work_on_an_accelerator_is_timed_on_the_wall_clock():
    with tracing_for("gpu"):
        run = timed_on_device(lambda: time.sleep(0.01))
    assert run.cpu == run.wall


def test_each_version_runs_its_own_code_with_a_cache_that_is_empty_at_first(tmp_path):
    (tmp_path / "slr_jax").mkdir()
    (tmp_path / "slr_jax/__init__.py").write_text("STATUSES = 'status', 'ok', 'not_converged', 'unsupported'")
    script = """import os, pathlib, slr_jax
assert "SLR_CACHE_DIR" not in os.environ
kept = pathlib.Path(os.environ["XDG_CACHE_HOME"], "kept")
print(*slr_jax.STATUSES, *["not_converged"] * kept.exists(), sep="\\n")
kept.touch()"""
    first, again = release.runs(release.ready(tmp_path), release.Case(("first", "again"), [script]))
    assert (first.not_converged, again.not_converged) == (1, 2)
