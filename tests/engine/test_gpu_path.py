"""A whole real fit by the programs, layouts and queueing that a GPU is given, run on the CPU."""

import itertools

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.benchmarking.agreement import agreement
from slr_jax.data.triangles.arrays import cropped, take
from slr_jax.data.triangles.reshaping import valued_at
from slr_jax.engine import stages
from slr_jax.engine.programs import Program
from slr_kernels.backend.platform import tracing_for


class PowerCutError(Exception):
    pass


def reserves(fit):
    totals = fit.reserve.sum("origin")
    return {label: totals.sel(triangle=label).values for label in fit.triangles.labels}


@pytest.fixture
def triangles():
    """Two pools, of the first five years."""
    panel = slr.datasets.naic("panel")
    rows = [np.flatnonzero(np.array(panel.lines) == line)[:count] for line, count in [("ppauto", 3), ("wkcomp", 1)]]
    return cropped(valued_at(take(panel, np.concatenate(rows)), 12 * 1993))


@pytest.mark.validate
@pytest.mark.sampler
def test_a_queued_float32_fit_resumes_from_its_checkpoint_and_agrees_with_the_cpu(triangles, monkeypatch, tmp_path):
    original, donated = Program.enqueue, []

    def fitted(checkpoint, cut_at=None):
        calls = itertools.count(1)

        def enqueue(program, chunk, state, number):
            if next(calls) == cut_at:
                raise PowerCutError
            result = original(program, chunk, state, number)
            donated.append(state.shared.values["hyper"].is_deleted())
            return result

        monkeypatch.setattr(Program, "enqueue", enqueue)
        with tracing_for("gpu"):
            return slr.fit(triangles, "dependent-gamma", precision="float32", checkpoint=checkpoint), next(calls)

    monkeypatch.setattr(stages, "SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(stages, "WORK_PER_SAVE", 0)
    whole, calls = fitted(None)
    assert any(donated)
    with pytest.raises(PowerCutError):
        fitted(tmp_path, cut_at=calls // 2)
    resumed, later_calls = fitted(tmp_path)
    assert later_calls < 0.7 * calls
    np.testing.assert_array_equal(resumed.reserve, whole.reserve)
    assert set(whole.status) == {"ok"}
    on_cpu = slr.fit(triangles, "dependent-gamma", precision="float64", seed=1)
    assert agreement(reserves(whole), reserves(on_cpu)).agrees


def test_a_gpus_bootstrap_agrees_with_the_cpus(triangles):
    with tracing_for("gpu"):
        in_lock_step = slr.fit(triangles, "odp-bootstrap")
    assert agreement(reserves(in_lock_step), reserves(slr.fit(triangles, "odp-bootstrap", seed=1))).agrees
