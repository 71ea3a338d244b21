"""The model on the architecture page, run as it stands there."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.reshaping import combined
from tests.toy import triangle

PAGE = Path(__file__).parents[1] / "docs" / "architecture.md"
PAIR = replace(combined([triangle(3, "a"), triangle(3, "b")]), premium=np.full((2, 3), 100.0))
LEVEL = 1e-3


def worked_model(monkeypatch, right="", wrong=""):
    code, module = re.search(r"```python\n(.*?)```", PAGE.read_text(), re.S)[1], ModuleType("worked_model")
    assert right in code
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(code.replace(right, wrong), vars(module))
    return module.GammaRatios()


def least_p_value(model):
    summary = slr.calibrate(model, like=PAIR, replicates=200, draws=300).summary()
    assert set(summary.parameter) == {"reserve", "rate", "b", "log_likelihood"}
    return summary.p_value.min()


def test_it_is_calibrated(monkeypatch, low_optimisation):
    assert least_p_value(worked_model(monkeypatch)) > LEVEL


def test_it_is_not_when_the_pool_forgets_to_count_its_triangles(monkeypatch, low_optimisation):
    assert least_p_value(worked_model(monkeypatch, "1 + 2 * sums[0]", "1 + 0 * sums[0]")) < LEVEL


def test_a_block_that_returns_a_site_which_it_did_not_name_is_refused(monkeypatch):
    with pytest.raises(ValueError, match="The block of rate returned rates"):
        slr.fit(PAIR, worked_model(monkeypatch, '{"rate": Gamma(2 + 4', '{"rates": Gamma(2 + 4'))
