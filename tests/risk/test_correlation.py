from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from slr_jax import risk
from slr_jax.errors import InputError
from slr_jax.risk import Basis
from slr_jax.risk.payments import payments_of
from slr_jax.risk.reordering import paired_by_rank
from tests.risk.handmade import fit_of, small_triangles

DRAWS = 2_000
CLOSE = 0.002
"""A tenth of the sampling error at these draws, and of the gap of 0.017 between 0.5 and its normal-score cousin."""
TABLE = {"a": {"b": 0.5, "c": -0.25}, "b": {"c": 0.1}}


def skewed(labels=("a", "b", "c"), lines=None, **slots):
    future = np.random.default_rng(1).lognormal(3, 0.8, (len(labels), DRAWS, 3))
    return fit_of(small_triangles(labels, lines=lines or [""] * len(labels)), future, **slots)


def paired_totals(fit, basis):
    return np.array([own.draws().sum(axis=0)[own.order] for own in payments_of(fit, basis)])


def test_the_total_has_the_rank_correlations_asked_for():
    fit, basis = skewed(), Basis(correlation=TABLE)
    totals = paired_totals(fit, basis)
    achieved = spearmanr(totals.T).statistic[np.triu_indices(3, 1)]
    np.testing.assert_allclose(achieved, [0.5, -0.25, 0.1], atol=CLOSE)
    np.testing.assert_allclose(risk.correlations(fit, basis=basis).achieved, achieved)
    np.testing.assert_array_equal(np.sort(totals), np.sort(paired_totals(fit, None)))
    total = risk.margins(fit, 0.95, by="total", basis=basis).iloc[0]
    assert total["var"] == pytest.approx(np.quantile(totals.sum(axis=0), 0.95))
    assert f"{achieved[0]:.3f} for a and b, {achieved[1]:.3f} for a and c" in total.note
    assert "independent" not in total.note


@pytest.mark.parametrize("value", [1, 0.99, 0, -0.45, -0.5])
def test_matrices_at_the_edge_are_reached(value):
    """Normal scores cannot give three lines less than -0.483."""
    draws, target = np.random.default_rng(2).gamma(2, size=(3, DRAWS)), np.where(np.eye(3), 1, value)
    paired = np.take_along_axis(draws, paired_by_rank(draws, target, 0), axis=1)
    np.testing.assert_allclose(spearmanr(paired.T).statistic, target, atol=CLOSE)


@pytest.mark.parametrize("name", ["margins", "ultimates", "cash_flows", "one_year", "cost_of_capital"])
def test_only_the_total_changes(name):
    fit, table = skewed(("a", "b")), getattr(risk, name)
    apart, together = table(fit), table(fit, basis=Basis(correlation={"a": {"b": 0.8}}))
    own = apart.triangle != "total"
    pd.testing.assert_frame_equal(apart[own], together[own])
    spread = {"one_year": "one_year_sd", "cost_of_capital": "margin"}.get(name, "sd")
    assert (together[~own][spread] > apart[~own][spread]).all()


def test_lines_that_move_as_one_do_not_diversify():
    fit, basis = skewed(("a", "b")), Basis(correlation={"a": {"b": 1}})
    np.testing.assert_allclose(risk.diversification(fit, basis=basis).benefit, 0, atol=1e-12)
    shares = risk.allocation(fit, basis=basis)
    np.testing.assert_allclose(shares.allocated, shares.es)


def test_a_line_or_a_pool_moves_whole():
    fit = skewed(("a", "b", "c", "d", "e"), ["x", "x", "y", "y", "z"], groups=("", "", "y", "y", ""))
    basis = Basis(correlation={"x": {"c": 0.6}})
    drawn, paired = paired_totals(fit, None), paired_totals(fit, basis)
    for line in (slice(0, 2), slice(2, 4)):
        np.testing.assert_array_equal(np.sort(paired[line].sum(axis=0)), np.sort(drawn[line].sum(axis=0)))
    assert spearmanr(paired[0] + paired[1], paired[2]).statistic == pytest.approx(0.6, abs=CLOSE)
    assert "with e independent of those lines" in risk.margins(fit, by="total", basis=basis).note[0]


def test_each_way_of_writing_the_table_gives_the_same_figures(tmp_path):
    (tmp_path / "half.csv").write_text("line,c,b,a\nc,1,,\nb,10%,1,\na,-0.25,0.5,1\n")
    fit = skewed()
    tables = (TABLE, Basis(correlation=TABLE).correlation, tmp_path / "half.csv")
    first, *others = (risk.margins(fit, basis=Basis(correlation=table)).drop(columns="note") for table in tables)
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)


def test_what_cannot_be_achieved_is_said():
    future = np.random.default_rng(3).random((3, DRAWS, 3))
    future[1] = future[1, :, :1] > 0.9
    fit = fit_of(small_triangles(("a", "b", "c")), future, ["ok", "ok", "unsupported"])
    note = risk.margins(fit, by="total", basis=Basis(correlation={"a": {"b": 0.9, "c": 0}, "b": {"c": 0}})).note[0]
    assert "cannot reach the correlation of a and b" in note
    assert "no correlation applies to c" in note


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"a": {"b": 50}}, "50 for a and b"),
        ({"a": {"b": "high"}}, "high for a and b"),
        ({"a": {"b": 0.5}, "b": {"a": 0.4}}, "both 0.5 and 0.4"),
        ({"a": {"a": 0.9, "b": 0.5}}, "0.9 for a with itself"),
        ({"a": {"b": 0.5, "c": 0.5}}, "nothing for b and c"),
        ({"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}, "not a correlation matrix"),
        ({}, "fewer than two"),
        (np.eye(2), "does not name its lines"),
        (pd.DataFrame({"a": [1, 0], "b": [0, 1]}), "does not name its rows"),
        (pd.DataFrame(np.eye(2), ["a", "a"], ["a", "b"]), "names a twice"),
        ("absent.csv", "no file absent.csv"),
    ],
)
def test_a_table_that_is_not_of_correlations(table, cause):
    with pytest.raises(InputError, match=cause):
        Basis(correlation=table)


def test_a_table_that_does_not_suit_the_fit():
    fit = skewed(lines=["x", "x", "b"])
    summed = replace(fit, triangles=replace(fit.triangles, summands=("", "", "a\nb")))
    refusals = {
        "'motor', which is no triangle or line": (fit, "motor"),
        "names a twice": (fit, "x"),
        "both a triangle and a line": (fit, "b"),
        "a and c were drawn jointly, in insurer": (skewed(groups=("insurer", "", "insurer")), "c"),
        "would count twice": (summed, "c"),
    }
    for cause, (own, name) in refusals.items():
        with pytest.raises(InputError, match=cause):
            risk.margins(own, basis=Basis(correlation={"a": {name: 0.5}}))
