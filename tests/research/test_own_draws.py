"""Draws made elsewhere, fits that exist, the truth behind a simulation, and a saved model's function."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import slr_jax as slr
from tests.evaluation.forecasters import Flat, squares
from tests.research.conjugate import Level, levels

TRIANGLES = squares((10, 11, 0))
GRIDS = np.random.default_rng(0).normal(10, 1, (4, 500, 3, 4, 4))
CELLS = GRIDS[..., TRIANGLES.future[0]]


@pytest.mark.parametrize(
    "future",
    [
        GRIDS,
        CELLS,
        xr.DataArray(
            GRIDS[:, :, ::-1], {"triangle": list("cba")}, ("chain", "draw", "triangle", "origin", "development")
        ).T,
        xr.DataArray(CELLS, dims=("chain", "draw", "triangle", "cell")),
    ],
    ids=["grids", "cells", "named grids", "named cells"],
)
def test_each_layout_gives_the_same_fit(future):
    fit = slr.from_draws(TRIANGLES, future)
    assert fit.status == ("ok", "ok", "no_losses")
    np.testing.assert_allclose(fit.summary()["mean"], [*CELLS.sum(axis=-1).mean(axis=(0, 1))[:2], 0], rtol=1e-6)


def test_a_lone_triangle_needs_no_axis_and_draws_with_no_chains_are_not_judged():
    fit = slr.from_draws(TRIANGLES.select("a"), GRIDS[0, :50, 0], {"level": GRIDS[0, :50, 0, 0]})
    assert fit.status == ("ok",)
    assert "taken as independent" in fit.summary().note.item()
    assert fit.posterior["level"].shape == (1, 50, 1, 4)


def test_chains_that_disagree_are_not_converged_and_the_worst_quantity_is_named():
    apart = np.arange(4)[:, None, None] * np.array([1.0, 0, 0])
    stuck = GRIDS[..., 0, :2].copy()
    stuck[:, :, :2, 1] += np.arange(4)[:, None, None]
    posterior = {"sound": GRIDS[..., 0, 0], "stuck": stuck}
    fit = slr.from_draws(TRIANGLES, CELLS + apart[..., None] / 4, posterior)
    notes, table = fit.summary().note, fit.summary("parameter")
    assert fit.status[:2] == ("not_converged", "ok")
    assert "stuck[1] has the worst R-hat" in notes[0]
    assert "the reserve has converged, but not stuck[1] (R-hat" in notes[1]
    assert table.query("~converged")[["triangle", "parameter"]].values.tolist() == [
        ["a", "stuck[1]"],
        ["b", "stuck[1]"],
    ]
    titles = [axes.get_title("left") + axes.get_title() for axes in slr.plots.traces(fit, "b", names="stuck").axes]
    assert [title.split(":")[0] for title in titles if "not converged" in title] == ["stuck[1]"]


def test_a_parameter_of_the_whole_fit_is_listed_once_and_named_in_every_note():
    fit = slr.from_draws(TRIANGLES, CELLS, {"stuck": GRIDS[..., 0, 0, 0] + np.arange(4)[:, None]})
    table = fit.summary("parameter")
    assert table[["triangle", "pool", "parameter", "converged"]].values.tolist() == [["", "", "stuck", False]]
    assert fit.summary().note[:2].str.contains("but not stuck").all()


def test_it_is_saved_and_says_that_it_cannot_simulate(tmp_path):
    fit = slr.from_draws(TRIANGLES, GRIDS, {"level": GRIDS[..., 0, 0], "shared": GRIDS[:, :, 0, 0, :2]})
    fit.save(tmp_path / "fit.nc")
    again = slr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    xr.testing.assert_equal(again.posterior, fit.posterior)
    slr.report.write_report(again, tmp_path / "report.html")
    assert "draws" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(slr.InputError, match="made elsewhere"):
        slr.simulate(again)


def test_draws_that_are_not_finite_or_look_like_cumulatives_are_noticed():
    spoilt = GRIDS.copy()
    spoilt[0, 0, 1, 3, 3], spoilt[:, :, 0, 0, 0] = np.nan, np.nan
    assert slr.from_draws(TRIANGLES, spoilt).status[:2] == ("ok", "unsupported")
    with pytest.warns(UserWarning, match="seems to return cumulatives"):
        slr.from_draws(TRIANGLES, GRIDS.cumsum(axis=-1))


@pytest.mark.parametrize(
    ("future", "posterior", "message"),
    [
        (GRIDS[:, :, :2], None, "there are 3 triangles of 4 origins"),
        (GRIDS.sum(axis=(3, 4)), None, "Give simulated increments"),
        ("draws.csv", None, "an array of numbers"),
        (xr.DataArray(CELLS), None, "has the axes"),
        (GRIDS, {"level": np.zeros(7)}, r"must begin with \(4, 500\)"),
        (GRIDS, [1, 2], "must be a dict"),
    ],
)
def test_bad_draws_are_explained(future, posterior, message):
    with pytest.raises(slr.InputError, match=message):
        slr.from_draws(TRIANGLES, future, posterior)


def test_kept_fits_are_scored_and_compared_again_with_no_sampling(monkeypatch):
    triangles, models, fits = squares(), {"near": Flat(), "far": Flat(mean=20)}, {}
    compared, scored = slr.compare(triangles, models, keep=fits), slr.backtest(triangles, models)
    monkeypatch.setattr(Flat, "forecast", None)
    pd.testing.assert_frame_equal(slr.compare(fits).drop(columns="seconds"), compared.drop(columns="seconds"))
    for again in (slr.backtest(fits), slr.backtest(triangles, fits)):
        pd.testing.assert_frame_equal(again.summary("triangle"), scored.summary("triangle"))
        assert again.summary().seconds.isna().all()


def test_a_backtest_keeps_its_fits_and_mixes_them_with_models_and_draws(tmp_path):
    fits = {}
    slr.backtest(TRIANGLES, [Flat(), Flat(mean=9)], keep=fits)
    result = slr.backtest(TRIANGLES, [fits["flat mean=9"], Flat(), slr.from_draws(TRIANGLES, GRIDS)])
    assert result.summary().model.tolist() == ["flat mean=9", "flat mean=10", "draws"]
    result.save(tmp_path / "backtest.nc")
    slr.report.write_report(again := slr.Backtest.load(tmp_path / "backtest.nc"), tmp_path / "report.html")
    pd.testing.assert_frame_equal(again.summary("pair"), result.summary("pair"))


@pytest.mark.parametrize("options", [{"holdout": 1}, {"valuations": [2003]}])
def test_a_fit_that_saw_the_cells_to_be_scored_is_refused(options):
    with pytest.raises(slr.InputError, match="may have seen those that it would be scored on"):
        slr.backtest(squares(), slr.fit(squares(), Flat()), **options)


def test_nu_weighs_the_squared_bias():
    # Each cell's variance is 1, and the biases are 0, 1 and 4.
    rows = [slr.compare(squares(), Flat(), nu=nu).iloc[0] for nu in (0, 1)]
    assert [row.l_in for row in rows] == pytest.approx([1, 1 + 17 / 3])
    with pytest.raises(slr.InputError, match="from 0 to 1"):
        slr.compare(squares(), Flat(), nu=2)


def test_the_true_parameters_are_labelled_as_a_refits_posterior_is():
    triangles, truth = slr.simulate(Level(), like=levels([6, 5]), replicates=20, return_parameters=True)
    assert tuple(truth.triangle.values) == triangles.labels
    posterior = slr.fit(triangles, Level()).posterior["level"]
    # The prior's sd is 2 and the posterior's about a quarter, so a wrong order would be far out.
    assert abs(posterior.mean(["chain", "draw"]) - truth["level"]).max() < 1
