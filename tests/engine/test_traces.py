from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest

from slr_jax.engine import batching, chains, traces
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from tests.engine.walking import SLOW, Walk, walk

TRACED = []
MATRICES = np.array([[[4.0, 0], [0, 9]]])


@dataclass(frozen=True)
class Roots:
    factor: float = 1.0

    def __call__(self, key, matrix):
        TRACED.append(self)
        return {"roots": self.factor * jnp.linalg.cholesky(matrix).diagonal()}


def forget():
    """What a new process would not have."""
    TRACED.clear()
    batching._program.cache_clear()
    chains.programs.cache_clear()


def roots(kernel=Roots(), matrices=MATRICES, **run):
    forget()
    return each(kernel, matrices, ["a"], Run(**run))["roots"][0]


@pytest.fixture
def folder(tmp_path):
    traces.keep_in(tmp_path / "traces")
    yield tmp_path / "traces"
    traces.keep_in(None)
    forget()


def test_a_kept_trace_is_not_made_again(folder):
    assert (roots().tolist(), len(TRACED)) == ([2, 3], 1)
    assert (roots().tolist(), len(TRACED)) == ([2, 3], 0)


def test_other_options_shapes_precision_or_code_are_traced_afresh(folder, monkeypatch):
    roots()
    assert roots(Roots(10)).tolist() == [20, 30]
    assert roots(matrices=MATRICES[:, :1, :1]).tolist() == [2]
    assert roots(precision="float32").dtype == np.float32
    monkeypatch.setattr(traces, "_code_digest", lambda: "a later version")
    traces.keep_in(folder)
    roots()
    assert TRACED


def test_code_that_changes_during_a_run_neither_uses_nor_leaves_a_trace(folder, monkeypatch):
    roots()
    monkeypatch.setattr(traces, "_code_digest", lambda: "an edit")
    roots()
    assert TRACED
    roots(Roots(10))
    assert len(list(folder.iterdir())) == 1


def test_a_damaged_trace_is_replaced_and_an_unwritable_folder_does_no_harm(folder):
    roots()
    [path] = folder.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert [len(TRACED) for _ in range(2) if roots().tolist() == [2, 3]] == [1, 0]
    traces.keep_in(path / "inside a file")
    assert roots().tolist() == [2, 3]


def test_a_sampler_gives_the_same_draws_and_checkpoints_from_its_traces(folder):
    def sampled():
        forget()
        run = Run(draws=20, until_converged=False)
        return walk([SLOW], run).draws["future"].tolist(), chains.Chains(
            Walk(), np.zeros((1, 3)), ["a"], run, 4
        )._digest

    first, second = sampled(), sampled()
    traces.keep_in(None)
    assert first == second == sampled()
