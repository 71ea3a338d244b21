import numpy as np
import pandas as pd
import pytest

from slr_jax import InputError, risk
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.risk import Basis
from tests.risk.handmade import FUTURE, INCREMENTS, NAN, certain_fit, fit_of, small_triangles


def reserve(fit, **basis):
    return risk.margins(fit, 0.5, by="total", basis=Basis(**basis))["mean"][0]


def decaying_fit(*extra_cumulatives):
    """Factors of 1.8, 1.4 and 1.2, whose tail is 1.1 × 1.05 × 1.025 and so on. Nothing is left to develop."""
    rows = [100 * np.cumprod([1, 1.8, 1.4, 1.2]), *extra_cumulatives]
    triangles = from_cells("abc"[: len(rows)], Periods.annual(2001, 1, 4), np.array(rows)[:, None], cumulative=True)
    return fit_of(triangles, np.zeros((len(rows), 4, 0)))


def test_ultimates_split_the_reserve_into_case_and_ibnr():
    reported = np.cumsum(INCREMENTS, axis=1) + np.array([[5], [15], [100]])
    fit = fit_of(small_triangles(reported=reported[None], premium=[200, 400, 600]), np.tile(FUTURE, (1, 4, 1)))
    origins = risk.ultimates(fit, by="origin")[:3]
    assert origins.ultimate.tolist() == [160, 320, 480]
    assert origins.ibnr.tolist() == [-5, 5, 80]
    total = risk.ultimates(fit, by="total", basis=Basis(discount=0.1)).iloc[0]
    assert total[["latest", "case_reserve", "ibnr", "ultimate", "loss_ratio"]].tolist() == [760, 120, 80, 960, 0.8]
    assert "undiscounted" in total.note


def test_a_missing_premium_or_a_stale_reported_loss_gives_no_figure():
    reported = np.cumsum(INCREMENTS, axis=1)
    reported[1, 1] = NAN
    fit = fit_of(small_triangles(reported=reported[None], premium=[200, NAN, 0]), np.tile(FUTURE, (1, 4, 1)))
    origins = risk.ultimates(fit, by="origin")[:3]
    assert origins.ibnr.isna().tolist() == [False, True, False]
    assert origins.loss_ratio.isna().tolist() == [False, True, True]
    assert risk.ultimates(fit)[["ibnr", "loss_ratio"]].isna().all(axis=None)


def test_payments_are_discounted_and_inflated_from_mid_period():
    flows = risk.cash_flows(certain_fit(), by="total", basis=Basis(discount=0.21, inflation=0.44))
    assert flows.calendar.tolist() == [2004, 2005]
    assert flows["mean"].tolist() == pytest.approx([170 * 1.2, 30 * 1.2**3])
    assert flows.present_value.tolist() == pytest.approx([170 * 1.2 / 1.1, 30 * (1.2 / 1.1) ** 3])
    assert reserve(certain_fit(), discount="21%") == pytest.approx(170 / 1.1 + 30 / 1.1**3)
    assert reserve(certain_fit(), discount=0.05, inflation=0.05) == pytest.approx(200)


def test_quarters_are_discounted_by_their_own_length():
    periods = Periods((24012, 24015, 24018), 3, origin_months=3, development_months=3, first_age=3)
    fit = fit_of(from_cells(["a"], periods, INCREMENTS[None], cumulative=False), np.tile(FUTURE, (1, 4, 1)))
    assert risk.cash_flows(fit, by="total").calendar.tolist() == ["2001Q4", "2002Q1"]
    assert reserve(fit, discount=0.1) == pytest.approx(170 / 1.1**0.125 + 30 / 1.1**0.375)


@pytest.mark.parametrize("text", ["term,rate\n1,0.02\n2,0.04\n", "\ufeffMaturity;Spot\n2;4%\n0;1%\n1;2,0%\n;\n", None])
def test_a_curve_has_constant_forward_rates_between_its_terms(tmp_path, text):
    curve = tmp_path / ("curve.csv" if text else "curve.xlsx")
    if text:
        curve.write_text(text, encoding="utf-8")
    else:
        pd.DataFrame({"term": [1, 2], "rate": [0.02, 0.04]}).to_excel(curve, index=False)
    expected = 170 / 1.02**0.5 + 30 / np.sqrt(1.02 * 1.04**2)
    assert reserve(certain_fit(), discount=curve) == pytest.approx(expected)
    assert reserve(certain_fit(), discount=pd.Series({1: 0.02, 2: 0.04})) == pytest.approx(expected)


def test_a_curve_must_reach_the_last_payment_of_the_tail_too():
    with pytest.raises(InputError, match=r"ends at 1 years.* 1\.5 years.*term of 2"):
        reserve(certain_fit(), discount=pd.Series({1: 0.02}))
    with pytest.raises(InputError, match="ends at 2 years"):
        reserve(certain_fit(), discount=pd.Series({2: 0.02}), tail=1.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "Cannot read"),
        ("term,rate\n", "no rates"),
        ("1,0.02\n2,0.03\n", "not laid out"),
        ("term,rate\n1,0,02\n", "Cannot read"),
        ("term,rate\n1,2.5\n", "term 1 is 2.5"),
        ("term,rate\n1,\n", "term 1 is empty"),
        ("term,rate\n2025,0.02\n", "not a term"),
        ("term,rate\n1,0.02\n1,0.03\n", "two rates"),
    ],
)
def test_a_bad_curve_is_explained(tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Basis(discount=tmp_path / "curve.csv")


@pytest.mark.parametrize(
    "basis",
    [{"discount": 3}, {"discount": -1}, {"discount": "no.csv"}, {"inflation": NAN}, {"tail": 0.05}, {"tail": "5%"}],
)
def test_a_bad_basis_is_refused(basis):
    with pytest.raises(InputError, match=next(iter(basis))):
        Basis(**basis)


def test_a_given_tail_multiplies_each_draw_of_the_ultimate():
    fit = fit_of(small_triangles(), [[FUTURE, 2 * FUTURE]])
    row = risk.ultimates(fit, by="total", basis=Basis(tail=1.1)).iloc[0]
    assert (row.ultimate, row.sd) == pytest.approx((1.1 * 1060, 1.1 * np.std([200, 400], ddof=1)))
    assert "tail factor of 1.1" in row.note
    assert "no tail" not in row.note


def test_each_origins_tail_starts_after_its_last_development():
    flows = risk.cash_flows(certain_fit(), by="total", basis=Basis(tail=1.1))
    assert flows["mean"][:3].tolist() == pytest.approx([170 + 16 / 2, 30 + 16 / 4 + 32 / 2, 16 / 8 + 32 / 4 + 48 / 2])
    assert flows["mean"].sum() == pytest.approx(200 + 96)


def test_a_fitted_tail_extends_the_decay_of_the_factors():
    expected = 302.4 * (np.prod(1 + 0.1 * 0.5 ** np.arange(60)) - 1)
    table = risk.margins(decaying_fit([100, 110, 130, 190]), 0.5, basis=Basis(tail="fitted"))
    assert table["mean"].tolist() == pytest.approx([expected, 0, expected])
    assert "no tail" in table.note[1]
    assert "except 1" in table.note[2]
    with pytest.raises(InputError, match="No tail can be fitted"):
        reserve(certain_fit(), tail="fitted")


def test_a_models_own_tail_is_paid_out_and_never_doubled():
    fit = certain_fit(tail=np.full((1, 1, 4, 3), 8.0))
    assert risk.cash_flows(fit, by="total")["mean"].sum() == pytest.approx(fit.summary()["mean"][0]) == 224
    with pytest.raises(InputError, match="twice"):
        reserve(fit, tail=1.05)
