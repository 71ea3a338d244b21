"""The working of `benchmarks.books`. Stand-ins make the draws, so nothing here measures a model."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import slr_jax as slr
from benchmarks.books import __main__ as books
from benchmarks.books import adequacy, lumpy, one_year, real, speed, tail
from benchmarks.books.bench import AUTO, REFERENCE, Bench, in_units, paired, standings
from benchmarks.books.later import squares
from benchmarks.common.claims import Book, simulate
from benchmarks.common.pages import LEADERBOARD
from slr_jax.data.triangles.arrays import future_cells, take
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import from_text

NAIC = slr.datasets.naic


def by_the_columns(_, triangles, run):
    """Each future cell is its development's average payment, give or take a third."""
    average = np.nan_to_num(triangles.incremental).sum(axis=1) / triangles.known_incremental.sum(axis=1).clip(1)
    means = average[:, None, None, future_cells(triangles)[1]]
    shape = (len(triangles), run.chains, run.draws, means.shape[-1])
    return Forecast(means * np.random.default_rng(0).normal(1, 1 / 3, shape))


@pytest.fixture
def folder(tmp_path):
    """Two annual triangles of different sizes, and a quarterly one."""
    for name, book in {"long": Book(12, 12), "short": Book(12, 6), "quarters": Book(3, 8)}.items():
        cells = simulate([book]).to_frame().rename(columns={"cumulative": "paid"})
        cells.drop(columns="incremental").to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command on a few triangles, and return its result and the sections of a copy of the leaderboard."""

    def few(*arguments, **options):
        triangles = NAIC(*arguments, **options)
        return take(triangles, np.arange(0, len(triangles), 15))

    monkeypatch.setattr(slr.datasets, "naic", few)
    for model in (slr.Auto, slr.Mack):
        monkeypatch.setattr(model, "forecast", by_the_columns)
    monkeypatch.setattr(tail, "build_model", lambda *_: slr.Auto())
    monkeypatch.setattr(lumpy, "GRAINS", {"quarterly": (Book(origins=8), 2)})
    monkeypatch.setattr(speed, "BOOK", Book(origins=8))
    page, marked = tmp_path / "page.md", re.compile(r"<!-- (\S+) -->\n(.*?)<!-- end -->", re.DOTALL)
    page.write_text(marked.sub(r"<!-- \1 -->\n<!-- end -->", LEADERBOARD.read_text(encoding="utf-8")), encoding="utf-8")

    def run(*arguments):
        options = ["--page", str(page), "--chains", "1", "--draws", "100"]
        result = CliRunner().invoke(books.main, [*map(str, arguments), *options], catch_exceptions=False)
        return result, {name: text for name, text in marked.findall(page.read_text(encoding="utf-8")) if text}

    return run


def test_each_part_fills_its_own_section_and_states_its_size(run, folder):
    result, sections = run("--outside", folder)
    assert result.exit_code == 0
    assert set(sections) == set(books.PARTS) - {"speed"}
    for text in sections.values():
        assert "1 × 100 draws after 150 sweeps" in text
        assert not re.search(r"\bnan\b|\binf\b|–", text)
    later = run("speed")[1]
    assert "default run size" in later.pop("speed")
    assert later == sections


def test_a_part_that_cannot_run_is_named_and_stops_no_other(run):
    result, sections = run("real", "lumpy")
    assert (result.exit_code, list(sections)) == (1, ["lumpy"])
    assert "--outside" in result.output


def test_real_triangles_lose_a_third_of_their_diagonals_and_share_a_valuation(folder):
    triangles = real.annual_triangles(folder)
    assert (triangles.labels, len(set(triangles.valuation))) == (("long/book 1", "short/book 1"), 1)
    assert triangles.known_cumulative.sum(axis=(1, 2)).tolist() == [8 * 9 / 2, 4 * 5 / 2]
    short, whole = triangles.select("short/book 1"), simulate([Book(12, 6)])
    np.testing.assert_allclose(np.fmax(short.incremental, short.outcomes), whole.incremental[:, :4, :4])


def test_the_ratio_to_mack_is_of_mean_scores_on_the_same_triangles():
    scores = pd.DataFrame(
        {
            "model": [REFERENCE] * 3 + [AUTO] * 3,
            "triangle": list("abccba"),
            "crps": [1, 4, 1e-9, 5, 1, 4],
            "q95": [2, 2, 0, 2, 2, 0.5],
        }
    ).assign(compared=True, sd=1.0, q5=0, actual=1, mean=1, scale=1, percentile=0.5)
    table = standings(paired(scores), "model")
    np.testing.assert_allclose(table[["crps_ratio", "coverage"]], [[1, 2 / 3], [2, 2 / 3]])


@pytest.mark.parametrize("premium", [False, True])
def test_the_unit_is_premium_or_else_the_last_years_payments(premium):
    book = simulate([Book(3, 8)], premium=premium)
    scores = pd.DataFrame({"triangle": book.labels, "crps": 0.5, "scale": 10, "compared": True})
    last_year = sum(np.nansum(np.fliplr(book.incremental[0]).diagonal(back)) for back in range(4))
    assert in_units(scores, book).crps.item() == pytest.approx(5 / (book.premium.sum() if premium else last_year))


def test_the_error_of_a_bias_is_its_spread_over_samples():
    samples = np.random.default_rng(0).gamma(4, [[[0.8]], [[1]]], (2, 400, 100))
    biases, errors = np.transpose([lumpy.bias(*map(pd.Series, pair)) for pair in zip(*samples, strict=True)])
    assert (biases.mean(), biases.std()) == (pytest.approx(-0.2, abs=0.01), pytest.approx(errors.mean(), rel=0.15))


@pytest.mark.parametrize("payments_too", [False, True])
def test_only_the_last_diagonals_of_the_chosen_are_raised(payments_too):
    before = simulate([Book(12, 5)] * 2)
    after = adequacy.raised(before, adequacy.Change((0.1, 0.2, 0.4), payments_too), np.array([True, False]))
    factors = np.ones((2, 5, 5))
    factors[0] = np.array([1, 1, 1.1, 1.2, 1.4, 1, 1, 1, 1])[np.add.outer(range(5), range(5))]
    np.testing.assert_allclose(after.reported - after.cumulative, factors * (before.reported - before.cumulative))
    np.testing.assert_allclose(after.incremental, before.incremental * (factors if payments_too else 1))
    np.testing.assert_allclose(after.cumulative, after.incremental.cumsum(axis=2))


def test_only_a_warning_that_the_change_brought_is_new(run, monkeypatch):
    def warning(model, triangles, run):
        return replace(
            by_the_columns(model, triangles, run), remarks=[from_text("planted", adequacy.WARNING)] * len(triangles)
        )

    monkeypatch.setattr(slr.Auto, "forecast", warning)
    assert run("adequacy")[1]["adequacy"].count("| 0.00 | 1.00 |") == 3 * len(adequacy.CHANGES)


def test_the_squares_hold_the_panel_and_its_outcomes():
    panel = NAIC("panel")
    again = squares(panel).at(1997)
    for field in ("cumulative", "reported", "premium", "outcomes"):
        np.testing.assert_array_equal(getattr(again, field), getattr(panel, field))
    assert not np.isnan(squares(panel).reported).any()


@pytest.mark.validate
def test_macks_one_year_sd_holds_where_his_assumptions_do():
    random, count, shell = np.random.default_rng(0), 200, simulate([Book(12, 10)] * 200, reported=False)
    paid = [random.uniform(900, 1100, (count, 10))]
    for step in range(9):
        paid.append(random.normal(paid[-1] * (1 + 0.5**step), 0.7**step * np.sqrt(paid[-1])))
    cells = np.stack(paid, axis=2)
    whole = replace(shell, cumulative=cells, incremental=np.diff(cells, prepend=0), valuation=shell.valuation + 108)
    results = one_year.standardised(Bench(), slr.Mack(), whole.at(2010), whole.at(2011))
    assert np.sqrt((results**2).mean()) == pytest.approx(1, abs=0.2)
