"""Predictive checks and calibration pass a correct model, and fail a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from tests.research.conjugate import Level, levels

LIKE = levels([6, 5])


def percentiles(triangles, *statistics):
    table = slr.predictive_check(slr.fit(triangles, Level()), *statistics)
    return table.set_index(["triangle", "statistic"]).percentile


def test_a_predictive_check_finds_a_calendar_effect_only_where_there_is_one():
    newest = LIKE.periods.cell_ends == LIKE.valuation[0]
    paid = LIKE.incremental + 5 * newest
    found = percentiles(from_cells(["a"], LIKE.periods, paid[:1], cumulative=False))
    assert found["a", "latest_diagonal"] > 0.99
    assert percentiles(LIKE).between(0.005, 0.995).all()


def test_a_statistic_sees_no_outcome_and_ties_are_halved():
    assert (percentiles(LIKE, {"later": lambda own: np.nansum(own.outcomes, axis=(1, 2))}) == 0.5).all()


def test_a_statistic_of_the_wrong_shape_is_named():
    with pytest.raises(slr.InputError, match=r"'paid' gave shape \(2, 6\)"):
        percentiles(LIKE, {"paid": lambda own: own.latest})


def test_a_statistic_that_reads_the_unknown_cells_is_explained():
    with pytest.raises(slr.InputError, match="'largest' gave only NaN"):
        percentiles(LIKE, {"largest": lambda own: own.incremental.max(axis=(1, 2))})


def test_calibration_passes_the_exact_posterior_and_fails_a_narrow_one():
    sound, narrow = (
        slr.calibrate(Level(), like=LIKE, fit_with=Level(narrowing=own), replicates=400, draws=100) for own in (1, 0.5)
    )
    assert list(sound.percentiles) == [
        (name, label) for name in ("reserve", "level", "log_likelihood") for label in "ab"
    ]
    assert sound.summary()[["p_value", "p_data"]].min(axis=None) > 0.001
    assert sound.note == ""
    worst = narrow.summary().set_index("parameter").loc["level"]
    assert worst.p_value < 0.001
    assert worst.coverage90 == pytest.approx(0.59, abs=0.06)  # 2Φ(1.645 / 2) − 1, within 3.5 standard errors
    figure = slr.plots.calibration(narrow)
    assert [panel.get_title().split()[0] for panel in figure.axes] == ["reserve", "level", "log_likelihood"]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_calibration_fails_a_fit_that_ignores_the_data_though_its_ranks_are_uniform():
    table = slr.calibrate(Level(), like=LIKE, fit_with=Level(deaf=True), replicates=100, draws=100).summary()
    *others, likelihood = table.itertuples()
    assert min(row.p_value for row in others) > 0.001 > max(row.p_data for row in others)
    assert likelihood.p_value < 0.001


def test_a_model_scaled_to_its_data_says_so_and_ranks_only_the_reserve(monkeypatch):
    joint = Level.joint
    monkeypatch.setattr(Level, "joint", lambda *given: replace(joint(*given), held_fixed="the unit"))
    result = slr.calibrate(Level(), like=LIKE, replicates=5, draws=10)
    assert list(result.summary().parameter) == ["reserve"]
    assert "works out the unit anew" in repr(result)
