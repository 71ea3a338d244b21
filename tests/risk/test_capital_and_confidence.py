import numpy as np
import pandas as pd
import pytest

from slr_jax import risk
from slr_jax.errors import InputError
from slr_jax.risk import Basis
from tests.risk.handmade import FUTURE, fit_of, fit_with_reserves, small_triangles

SHOCKS = np.linspace(-50, 50, 2001)
"""Of the first year's payments, so that all of it emerges at once. The 99.5 % point is 49.5."""


def shocked(labels=("a",), future=FUTURE, **slots):
    return fit_of(small_triangles(labels), [future + SHOCKS[:, None] * [0, 1, 0]] * len(labels), **slots)


def test_cost_of_capital_by_hand():
    row = risk.cost_of_capital(shocked()).iloc[0]
    assert (row.capital, row.duration, row.margin) == pytest.approx((49.5, 1 + 30 / 200, 0.06 * 49.5 * 1.15))
    assert row.confidence == pytest.approx(0.5 + row.margin / 100, abs=1 / len(SHOCKS))

    now, in_a_year = 170 / 1.1**0.5 + 30 / 1.1**1.5, 30 / 1.1**0.5
    capital = 40 / 1.1**0.5
    row = risk.cost_of_capital(shocked(), "4%", level=0.9, basis=Basis(discount=0.1)).iloc[0]
    assert row.margin == pytest.approx(0.04 * (capital / 1.1 + capital * in_a_year / now / 1.1**2))


def test_the_total_runs_its_capital_off_with_each_triangles_own_discount():
    table = risk.cost_of_capital(shocked(("a", "b")), basis=Basis(by_triangle={"b": {"discount": 0.1}}))
    now = 170 / 1.1**0.5 + 30 / 1.1**1.5
    duration = (230 + now / 1.1 + 30 / 1.1**2.5) / (200 + now)
    assert table.margin[2] == pytest.approx(0.06 * 49.5 * (1 + 1.1**-0.5) * duration)


def test_reserves_that_capital_cannot_follow():
    table = risk.cost_of_capital(shocked(("a", "b", "c"), -FUTURE, status=["ok", "no_losses", "unsupported"]))
    np.testing.assert_array_equal(table.margin, [np.nan, 0, np.nan, np.nan])
    assert "reserve is not positive" in table.note[0]
    assert "too high" in risk.cost_of_capital(shocked(future=np.array([0, -99, 100]))).note[0]


def test_confidence_by_hand():
    draws = np.arange(1, 1001)
    fit = fit_with_reserves({"a": draws, "b": 2 * draws})
    total = risk.confidence(fit, booked=2250).iloc[0]
    assert (total.triangle, total.margin, total.confidence) == ("total", 748.5, 0.75)
    assert risk.confidence(fit, margin={"a": 100, "b": 800}).confidence.tolist() == [0.6, 0.9, 0.8]
    assert risk.confidence(fit, booked={"b": 500}).confidence.tolist() == [0.25]
    assert risk.confidence(fit, booked={"a": 1, "b": 2, "total": 300}).confidence.tolist() == [0.001, 0.001, 0.1]
    assert risk.confidence(fit, booked={"a": 500}, basis=Basis(discount=0.21)).confidence[0] in (0.549, 0.55)
    assert "above all 1,000 draws" in risk.confidence(fit, booked=1e6).note[0]


def test_a_margin_stands_at_the_level_that_gave_it():
    fit = fit_with_reserves({"a": np.random.default_rng(0).lognormal(size=1000)})
    margin = risk.margins(fit, 0.75, by="total").margin[0]
    assert risk.confidence(fit, margin=margin).confidence[0] == 0.75


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("confidence", {}, "Give one of"),
        ("confidence", {"margin": 1, "booked": 2}, "Give one of"),
        ("confidence", {"margin": {"z": 1}}, "names 'z'"),
        ("confidence", {"margin": {}}, "names no triangle"),
        ("confidence", {"booked": np.nan}, "not an amount"),
        ("cost_of_capital", {"rate": 6}, "not a yearly rate"),
        ("cost_of_capital", {"rate": -0.01}, "negative"),
        ("cost_of_capital", {"level": [0.9, 0.99]}, "one level"),
        ("cost_of_capital", {"basis": Basis(discount=pd.Series({1.5: 0.03}))}, "Extend it to a term of 2"),
    ],
)
def test_refusals(name, arguments, cause):
    with pytest.raises(InputError, match=cause):
        getattr(risk, name)(shocked(), **arguments)
