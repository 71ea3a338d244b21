"""One program serves a model and a grid."""

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.engine import programs
from slr_jax.models.registry import model_names

LINES = ("comauto", "medmal", "othliab", "ppauto", "prodliab", "wkcomp")


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", model_names())
def test_every_naic_line_needs_the_same_programs(monkeypatch, name):
    """Nothing is compiled or run: each program returns ones."""
    needed = []

    def build(program, *arguments):
        needed[-1].add((program, programs._case(arguments)))
        return programs.Build(programs.Source(program.shapes(*arguments), "", False), None, 0)

    def call(program, *arguments):
        results = build(program, *arguments).source.shapes
        return jax.tree.map(lambda result: np.ones(result.shape, result.dtype), results)

    monkeypatch.setattr(programs.Program, "build", build)
    monkeypatch.setattr(programs.Program, "__call__", call)
    for line in LINES:
        needed.append(set())
        slr.fit(slr.datasets.naic(line), name, draws=1000, warmup=0)
    assert needed[0]
    assert [len(own ^ needed[0]) for own in needed] == [0] * len(LINES)
