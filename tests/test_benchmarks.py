"""The suite's own working. Nothing here is timed."""

import json

import jax
import jax.numpy as jnp
import numpy as np
from click.testing import CliRunner

from benchmarks import __main__ as suite
from benchmarks.common.arithmetic import operations

PRETEND = {
    "mack": 'from benchmarks.common.figures import Figure; print("hello"); Figure("a", 20, "×", 10).record()',
    "csr": 'raise SystemExit("its peer is missing")',
}


def test_the_suite_keeps_each_result_and_names_those_that_failed(tmp_path, monkeypatch):
    monkeypatch.setattr(suite, "arguments_of", lambda name: ["-c", PRETEND[name]])
    monkeypatch.setattr(suite, "in_new_process", lambda _: "an abacus")

    def run(name):
        return CliRunner().invoke(suite.main, [name, "--out", str(tmp_path)])

    assert run("mack").exit_code == 0
    assert "These failed: csr" in run("csr").output
    saved = json.loads((tmp_path / "benchmarks.json").read_text())
    mack, csr = saved["benchmarks"].values()
    assert (saved["hardware"], mack["printed"], mack["figures"][0]["value"]) == ("an abacus", ["hello"], 20)
    assert (mack["failed"], csr["failed"]) == (False, True)
    assert (tmp_path / "benchmarks.png").read_bytes().startswith(b"\x89PNG")

    monkeypatch.setattr(suite, "in_new_process", lambda _: "a slide rule")
    assert "is from an abacus" in run("mack").output


def test_operations_are_counted_through_loops_but_not_where_unused(x64):
    def work(x, matrix):
        jnp.log(x)
        return jax.lax.fori_loop(0, 5, lambda _, y: jnp.exp(matrix @ y) + x, x)

    assert operations(work, np.ones(4), np.ones((4, 4))) == (5 * (16 + 4), 5 * 4)
