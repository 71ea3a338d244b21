"""What holds for every registered model. The checks share one shape, so that each model compiles once."""

import logging
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.data.triangles.arrays import CELL_FIELDS
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.registry import model_class, model_names

SHORT = {"chains": 2, "draws": 30, "warmup": 30}
OPTIONS = {"bornhuetter-ferguson": {"loss_ratio": 0.7}}
FITTED = {"ok", "not_converged"}
pytestmark = [pytest.mark.parametrize("name", model_names()), pytest.mark.usefixtures("low_optimisation")]


def invented(labels, origins=6, developments=6, periods=None, seed=0):
    """Lines of one insurer, each valued at the end of its last origin, with a zero, a negative and later outcomes."""
    rng, periods = np.random.default_rng(seed), periods or Periods.annual(2011, origins, developments)
    shape = (len(labels), len(periods.origin_starts), periods.developments)
    premium = rng.uniform(900, 1100, shape[:2])
    pattern = np.exp(-3 * np.arange(shape[2]) / shape[2])
    paid = 0.7 * premium[:, :, None] * pattern / pattern.sum() * rng.gamma(30, 1 / 30, shape)
    paid[0, 0, -2], paid[0, 1, -2] = 0, -2
    paid = paid.cumsum(axis=2)
    reported = paid + (paid[:, :, -1:] - paid) * rng.uniform(0.5, 0.9, shape)
    valuation = periods.origin_starts[-1] + periods.origin_months
    lines = ["motor"] * len(labels)
    return from_cells(
        labels, periods, paid, cumulative=True, valuation=valuation, reported=reported, premium=premium, lines=lines
    )


BATCH = invented(["a", "b"])


def fit(name, triangles, **run):
    return slr.fit(triangles, model_class(name)(**OPTIONS.get(name, {})), **SHORT | run)


@cache
def first_fit(name):
    return fit(name, BATCH)


def test_it_gives_finite_draws_of_each_future_cell(name):
    result = first_fit(name)
    assert set(result.status) <= FITTED
    assert result.future.shape == (2, 30, 2, 15)
    ratios = result.summary(outcomes=True).eval("q50 / actual")
    assert ratios.between(0.5, 2).all()


def test_the_seed_decides_the_draws(name):
    np.testing.assert_array_equal(fit(name, BATCH).future, first_fit(name).future)
    assert not np.array_equal(fit(name, BATCH, seed=1).future, first_fit(name).future)


def test_it_never_sees_a_cell_after_the_valuation(name):
    changed = replace(BATCH, outcomes=BATCH.outcomes * -50)
    np.testing.assert_array_equal(fit(name, changed).future, first_fit(name).future)


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_the_currency_unit_scales_the_reserves_and_changes_nothing_else(name, factor):
    """Rounding grows along a chain, so a few steps are compared."""
    scaled = replace(BATCH, **{field: getattr(BATCH, field) * factor for field in (*CELL_FIELDS, "premium")})
    ours, theirs = (fit(name, triangles, warmup=2).future[:, :2] for triangles in (BATCH, scaled))
    np.testing.assert_allclose(theirs / factor, ours, rtol=1e-3, atol=1e-2)


def test_a_triangle_does_not_depend_on_its_place_or_its_neighbours(name):
    """A pooled model learns from the neighbours, so there only their order may not matter."""
    neighbour = BATCH.select("b") if model_class(name).pooled else invented(["c"], seed=5)
    moved = fit(name, combined([neighbour, BATCH.select("a")]), warmup=2)
    ours, theirs = (result.future.sel(triangle="a")[:, :2] for result in (fit(name, BATCH, warmup=2), moved))
    np.testing.assert_allclose(theirs, ours, rtol=1e-4, atol=1e-3)


def test_a_triangle_with_no_losses_gets_no_reserve_and_spoils_nothing(name):
    nil = replace(BATCH.select("b"), labels=("nil",))
    nil = replace(nil, **{field: getattr(nil, field) * 0 for field in CELL_FIELDS})
    result = fit(name, combined([BATCH, nil]))
    assert (result.status[2], float(np.abs(result.future[:, :, 2]).max())) == ("no_losses", 0)
    np.testing.assert_array_equal(result.future[:, :, :2], first_fit(name).future)


def test_a_second_fit_of_a_similar_batch_compiles_nothing(name, caplog, programs_kept):
    fit(name, BATCH)
    jax.config.update("jax_log_compiles", True)
    try:
        with caplog.at_level(logging.WARNING, "jax"):
            fit(name, invented(["x", "y"], seed=9), seed=4)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


def test_a_fit_can_be_saved_and_summarised(name, tmp_path):
    first_fit(name).save(tmp_path / "fit.nc")
    loaded = slr.load(tmp_path / "fit.nc")
    assert loaded.posterior.equals(first_fit(name).posterior)
    assert set(loaded.tables) == set(first_fit(name).tables)
    for by in ("origin", "calendar"):
        assert loaded.summary(by)["mean"].sum() == pytest.approx(first_fit(name).summary("total")["mean"].item())


def with_gaps(triangles):
    paid = triangles.cumulative.copy()
    paid[0, 1, 2] = paid[1, 2] = np.nan
    return from_cells(triangles.labels, triangles.periods, paid, cumulative=True, premium=triangles.premium)


def three_by_three():
    """All that is known of the first one's second column is a zero and a negative, so its outcome is no target."""
    both = invented(["a", "b"], 3, 3)
    return replace(both, outcomes=both.outcomes * np.array([np.nan, 1])[:, None, None])


SHAPES = {
    "mixed sizes": lambda: combined([invented(["a"], 6, 6), invented(["b"], 5, 5)]),
    "a missing cell and a missing origin": lambda: with_gaps(BATCH),
    "more origins than developments": lambda: invented(["a"], 9, 5),
    "years by quarter": lambda: invented(["a"], periods=Periods(tuple(range(24000, 24048, 12)), 16, 12, 3, 3)),
    "three by three": three_by_three,
    "fully developed": lambda: from_cells(
        ["a"],
        BATCH.periods,
        np.fmax(BATCH.incremental, BATCH.outcomes)[1:],
        cumulative=False,
        premium=BATCH.premium[1:],
    ),
}


@pytest.mark.validate
@pytest.mark.parametrize("shape", SHAPES)
def test_it_takes_every_shape_or_says_why_not(name, shape):
    triangles = SHAPES[shape]()
    result = fit(name, triangles, warmup=100)
    for index, row in result.summary(outcomes=True).iterrows():
        if row["status"] == "unsupported":
            assert row["note"]
            assert "not finite" not in row["note"]
        else:
            assert not result.reserve[:, :, index].values[..., ~triangles.future[index].any(axis=1)].any()
            assert not (row["q50"] > 5 * row["actual"] or row["q50"] < row["actual"] / 5)
