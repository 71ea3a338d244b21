import numpy as np
import pytest

from slr_jax import InputError, risk
from slr_jax.results.forecast import Moments
from tests.risk.handmade import FUTURE, certain_fit, fit_of, fit_with_reserves, small_triangles

A, B = [0, 10, 20, 30, 40], [30, 0, 0, 0, 20]  # Their total is 30, 10, 20, 30, 60.


def test_margins_on_a_worked_case():
    table = risk.margins(fit_with_reserves({"a": A, "b": B}), 0.75).set_index("triangle")
    assert table["var"].tolist() == [30, 20, 30]
    assert table["margin"].tolist() == [10, 10, 0]
    assert table["es"].tolist() == pytest.approx([(40 + 30 / 4) / 1.25, (30 + 20 / 4) / 1.25, (60 + 30 / 4) / 1.25])
    assert table["apra_margin"].tolist() == pytest.approx([10, 10, np.sqrt(350) / 2])


def test_allocation_on_a_worked_case():
    table = risk.allocation(fit_with_reserves({"a": A, "b": B}), 0.6).set_index("triangle")
    # The worst two draws are the last, and half of each of the two that total 30.
    assert table["allocated"].tolist() == pytest.approx([(40 + 15) / 2, (20 + 15) / 2, 45])
    assert table["share"].tolist() == pytest.approx([27.5 / 45, 17.5 / 45, 1])
    assert table["es"].tolist() == pytest.approx([35, 25, 45])


def test_diversification_follows_the_dependence():
    x, y = np.random.default_rng(0).normal(100, 10, (2, 40_000))
    benefits = [risk.diversification(fit_with_reserves({"a": x, "b": b}), 0.95).benefit[0] for b in (2 * x, y, -x)]
    assert benefits == pytest.approx([0, 1 - 1 / np.sqrt(2), 1], abs=0.015)


@pytest.mark.parametrize("figures", [risk.margins, risk.diversification, risk.allocation, risk.one_year])
def test_a_total_says_how_it_was_made(figures):
    reserves = {"a": A, "b": B, "c": A}
    apart = figures(fit_with_reserves(reserves, status=["ok", "not_converged", "unsupported"])).note.iloc[-1]
    for words in ("independent", "leaves out 1 unsupported: c", "1 not converged: b", "undiscounted", "no tail"):
        assert words in apart
    assert "jointly" in figures(fit_with_reserves(reserves, groups=("pool",) * 3)).note.iloc[-1]


def test_an_unsupported_triangle_is_blank_and_spoils_no_total():
    fit = fit_with_reserves({"a": A, "b": B, "c": A, "d": A}, status=["ok", "ok", "unsupported", "no_losses"])
    table = risk.margins(fit, 0.75).set_index("triangle")
    assert table.loc["c", "mean":"apra_margin"].isna().all()
    assert table.loc[["d", "total"], "mean"].tolist() == [0, 30]
    assert risk.diversification(fit, 0.75).summed_margins[0] == 20
    assert np.isnan(risk.margins(fit_with_reserves({"a": A}, status=["unsupported"]))["mean"]).all()


@pytest.mark.parametrize("by", ["triangle", "origin", "calendar", "total"])
@pytest.mark.parametrize("exact", [False, True])
def test_figures_agree_with_the_summary(by, exact):
    future = FUTURE * np.random.default_rng(0).lognormal(0, 0.3, (2, 200, 3))
    moments = Moments(np.full((2, 3, 3), 70.0), np.zeros((2, 3)), np.full((2, 3), 5.0), np.array([3.0, 4.0]))
    fit = fit_of(small_triangles(("a", "b")), future, chains=2, moments=moments if exact else None)
    summary = fit.summary(by)
    table = risk.margins(fit, 0.95, by=by)[: len(summary)]
    np.testing.assert_allclose(table[["mean", "sd", "var"]], summary[["mean", "sd", "q95"]])


def test_a_triangle_called_total_is_not_taken_for_the_total():
    assert risk.margins(fit_with_reserves({"total": A, "b": B}), 0.5).triangle.tolist() == [
        "total",
        "b",
        "total of all",
    ]


def test_misuse_is_explained():
    with pytest.raises(InputError, match="needs a Fit"):
        risk.margins(small_triangles())
    with pytest.raises(InputError, match="not a basis"):
        risk.margins(certain_fit(), basis=0.03)
    with pytest.raises(InputError, match="Choose triangle, origin or total"):
        risk.ultimates(certain_fit(), by="calendar")
