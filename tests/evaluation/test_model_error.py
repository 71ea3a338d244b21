"""Model error: what it does to a fit's paths, and how its size is learned."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.evaluation.named_error import named_error
from slr_jax.models.base import options_of
from slr_jax.models.model_error import drift, sizes
from slr_jax.models.model_error.adding import with_model_error
from slr_jax.models.names import MODEL_NAMES
from tests.evaluation.forecasters import Flat, squares
from tests.published_triangles import published

BOOKS, CERTAIN, MANY = squares((10, 11, 0)), Flat(sd=1e-6), 10_000


def totals(fit):
    return fit.reserve.sum("origin").values.reshape(-1, len(fit.triangles)).T


def test_the_factor_has_mean_one_and_the_stated_covariance():
    stream, count = np.random.default_rng(0), 400_000
    factors = drift.factors(0.1, drift.walks(stream, count), drift.variances(stream, count))
    assert pytest.approx(1, abs=0.001) == drift.VARIANCES @ drift.CHANCES
    np.testing.assert_allclose(factors.mean(axis=0), 1, atol=0.003)
    exact = np.expm1(0.1**2 * np.minimum.outer(drift.YEARS, drift.YEARS)[..., None] * drift.VARIANCES) @ drift.CHANCES
    np.testing.assert_allclose(drift.realised_covariance(factors), exact, rtol=0.04)


def test_a_number_adds_that_share_of_the_reserve_in_quadrature_and_keeps_every_cells_mean():
    plain, wide = (slr.fit(BOOKS, Flat(), draws=MANY, model_error=error) for error in (None, 0.2))
    np.testing.assert_allclose(*(fit.future.astype(float).mean(["chain", "draw"]) for fit in (plain, wide)), rtol=1e-6)
    np.testing.assert_allclose(wide.summary().sd[:2], np.hypot(6, 0.2 * 60), rtol=0.03)
    assert not wide.future.sel(triangle="c").any()
    assert "model error adds an sd of 20 % of the reserve" in wide.summary().note[0]


def test_it_grows_along_the_path_so_that_only_part_emerges_in_a_year():
    fit = slr.fit(BOOKS.select("a"), CERTAIN, draws=MANY, model_error=0.1)
    by_year = fit.summary("calendar")
    # The years hold 3, 2 and 1 cells, so their steps move 6, 3 and 1 of the six, whose squares add up to 46.
    np.testing.assert_allclose((by_year.sd / by_year["mean"]) ** 2 / [1, 2, 3], 0.1**2 / (46 / 36), rtol=0.06)
    assert slr.risk.one_year(fit).emerged[0] == pytest.approx(6 / np.sqrt(46), abs=0.01)


def test_triangles_share_part_of_it_whichever_others_are_fitted():
    fit = slr.fit(BOOKS, CERTAIN, draws=MANY, model_error=0.1)
    assert np.corrcoef(totals(fit)[:2])[0, 1] == pytest.approx(sizes.usual_share(), abs=0.03)
    assert "but for the model error that they share" in fit.summary("total").note.item()
    alone = slr.fit(BOOKS.select("b"), CERTAIN, draws=MANY, model_error=0.1)
    np.testing.assert_array_equal(totals(alone)[0], totals(fit)[1])


def test_a_correlation_in_the_basis_replaces_that_dependence():
    fit = slr.fit(BOOKS, CERTAIN, draws=MANY, model_error=0.1)
    basis = slr.risk.Basis(correlation={"a": {"b": 0.0}})
    assert slr.risk.one_year(fit, by="total", basis=basis).sd.item() == pytest.approx(6 * np.sqrt(2), rel=0.04)


@pytest.mark.usefixtures("low_optimisation")
def test_exact_moments_and_the_tail_follow_the_draws_and_all_is_saved(tmp_path):
    plain = slr.fit(published("genins", "raa"), slr.Mack(tail=1.05), draws=MANY)
    wide = with_model_error(plain, 0.15)
    for by in ("triangle", "origin", "calendar", "total"):
        np.testing.assert_allclose(wide.summary(by)["mean"], plain.summary(by)["mean"], rtol=1e-9)
    # The sd of 40,000 draws of a heavy-tailed factor is good to a few per cent.
    np.testing.assert_allclose(wide.summary().sd, totals(wide).std(axis=1), rtol=0.04)
    assert wide.summary("total").sd.item() == pytest.approx(totals(wide).sum(axis=0).std(), rel=0.001)
    assert wide.summary("origin").sd[0] > 1.01 * plain.summary("origin").sd[0]
    wide.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(slr.load(tmp_path / "fit.nc").summary("total"), wide.summary("total"))


def test_no_payment_changes_its_sign():
    plain, wide = (slr.fit(BOOKS, Flat(mean=0.1), draws=50, model_error=error) for error in (None, 1))
    np.testing.assert_array_equal(np.sign(wide.future), np.sign(plain.future))


def test_a_fit_without_it_says_how_often_its_model_held(tmp_path):
    fit = slr.fit(BOOKS, Flat(), draws=20)
    assert "no record on NAIC" in fit.summary("total").note.item()
    fit = with_model_error(replace(fit, settings={**fit.settings, "model": "mack"}), None)
    slr.report.write_report(fit, tmp_path / "report.html")
    said = f"held {100 * sizes.records()['mack'].held[0]:.0f} % of outcomes at 1997"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (fit.summary("total").note.item(), " ".join(fit.remarks.text), html.unescape(fit._repr_html_()), page):
        assert said in text and "--model-error naic" in text


def test_every_built_in_model_has_a_size_and_others_take_their_relatives():
    def size(model):
        return sizes.size_of("naic", model.name, options_of(model)).drift.size

    assert set(sizes.records()) == set(MODEL_NAMES)
    assert size(slr.edit("dirichlet", effect=lambda: 0.0)) == size(slr.Dirichlet()) != size(slr.Mack())
    blend = slr.Blend({"paid": slr.Mack(), "bf": slr.BornhuetterFerguson()})
    assert size(blend) == pytest.approx((size(slr.Mack()) + size(slr.BornhuetterFerguson())) / 2)
    assert size(Flat()) == pytest.approx(np.mean([record.size for record in sizes.records().values()]))


@pytest.mark.usefixtures("low_optimisation")
def test_a_method_with_no_weight_adds_nothing_to_a_blends_error():
    methods, books = {"paid": slr.Mack(), "check": Flat()}, published("raa", "genins")
    blend = slr.Blend(methods, {"paid": 1}, by_triangle={"raa": {"check": 1}})
    mixed, *pure = (slr.fit(books, model, draws=100, model_error="naic") for model in (blend, *methods.values()))
    expected = [pure[label == "raa"]._forecast.model_error[row] for row, label in enumerate(books.labels)]
    np.testing.assert_allclose(mixed._forecast.model_error, expected, rtol=1e-3)


def drifting(step, shared, lines=100, companies=6):
    """Books that pay 10 in every cell as `Flat` expects, but for a drift that each line shares in part."""
    stream, count = np.random.default_rng(0), lines * companies
    walk = np.sqrt(shared) * drift.walks(stream, lines).repeat(companies, axis=0)
    walk += np.sqrt(1 - shared) * drift.walks(stream, count)
    ahead = np.add.outer(np.arange(4), np.arange(4)) - 4
    factors = drift.factors(step, walk, drift.variances(stream, count))[:, ahead.clip(0)]
    cells = np.where(ahead < 0, 10, stream.normal(10, 0.5, (count, 1, 1)) * factors)
    labels, names = list(map(str, range(count))), [f"line {row // companies}" for row in range(count)]
    return from_cells(labels, Periods.annual(2001, 4, 4), cells, cumulative=False, valuation=12 * 2005, lines=names)


@pytest.fixture(scope="module")
def past():
    return slr.backtest(drifting(0.15, 0.5), Flat(sd=0.5), chains=1)


def test_a_backtest_finds_a_planted_drift(past):
    """From 600 forecasts in 100 lines, a 90 % point has an error of about 7 %, and a correlation one of 0.06."""
    found = past._model_error("flat", options_of(Flat(sd=0.5))).drift
    assert (found.size, found.shared) == (pytest.approx(0.15, rel=0.2), pytest.approx(0.5, abs=0.18))


def test_a_saved_backtest_gives_the_same_size(past, tmp_path):
    past.save(tmp_path / "backtest.nc")
    saved, options = named_error(tmp_path.name, tmp_path.parent).size, options_of(Flat(sd=0.5))
    assert sizes.size_of(saved, "flat", options) == sizes.size_of(past, "flat", options)


def test_that_size_restores_the_coverage_and_says_that_it_has_seen_the_outcomes(past):
    again = slr.backtest(past.triangles, Flat(sd=0.5), chains=1, model_error=past)
    assert past.summary().coverage90.item() < 0.6
    assert again.summary().coverage90.item() == pytest.approx(0.9, abs=0.02)
    assert again.summary("triangle").note.str.contains("flatters its coverage").all()
    with pytest.raises(slr.InputError, match="has model error already"):
        slr.fit(BOOKS, Flat(), model_error=again)


def test_a_model_that_held_gets_none_and_a_short_backtest_needs_attention():
    held, short = (slr.backtest(drifting(0.15, 0.5, lines=2), Flat(sd=sd), draws=100) for sd in (5, 0.5))
    plain, same = (slr.fit(BOOKS, Flat(), draws=20, model_error=error) for error in (None, held))
    np.testing.assert_array_equal(same.future, plain.future)
    assert "model error is zero" in same.summary("total").note.item()
    assert "only 12 forecasts" in slr.fit(BOOKS, Flat(), draws=20, model_error=short).summary("total").attention.item()


def test_a_backtest_adds_it_to_a_fit_that_exists_but_not_twice():
    plain, wide = (slr.fit(BOOKS, Flat(), draws=100, model_error=error) for error in (None, 0.2))
    added, given = slr.backtest(plain, model_error=0.2), slr.backtest(wide)
    pd.testing.assert_frame_equal(added.summary("triangle"), given.summary("triangle"))
    with pytest.raises(slr.InputError, match="count it twice"):
        slr.backtest(wide, model_error=0.2)


@pytest.mark.parametrize("error", [20, -0.1, np.nan, True, "niac", [0.2]])
def test_a_bad_size_is_refused_before_any_fitting(error, monkeypatch):
    monkeypatch.setattr(Flat, "forecast", lambda *_: pytest.fail("fitted"))
    for command in (slr.fit, slr.backtest):
        with pytest.raises(slr.InputError, match="model_error"):
            command(BOOKS, Flat(), model_error=error)


def test_a_backtest_of_another_model_is_refused(past):
    with pytest.raises(slr.InputError, match="cannot give the model error of mack: it has flat"):
        slr.fit(BOOKS, slr.Mack(), model_error=past)
