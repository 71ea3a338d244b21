import numpy as np
import pandas as pd
import pytest

from slr_jax import risk
from slr_jax.errors import InputError
from slr_jax.risk import Basis
from slr_jax.risk.basis import as_drawn
from tests.risk.handmade import FUTURE, fit_of, small_triangles


def three(**slots):
    return fit_of(small_triangles(("a", "b", "c")), np.tile(FUTURE, (3, 4, 1)), **slots)


def test_each_triangle_is_valued_on_its_own_basis():
    own = {"b": {"discount": pd.Series({30: 0.1})}, "c": {"discount": 0, "tail": 1.1}}
    basis = Basis(discount=0.03, inflation=0.02, by_triangle=own)
    table = risk.margins(three(), 0.75, basis=basis)
    by_hand = [170 * (1.02 / rate) ** 0.5 + 30 * (1.02 / rate) ** 1.5 for rate in (1.03, 1.1)]
    by_hand.append(risk.margins(three(), 0.75, basis=Basis(inflation=0.02, tail=1.1))["mean"][2])
    np.testing.assert_allclose(table["mean"], [*by_hand, sum(by_hand)])
    assert risk.cash_flows(three(), by="total", basis=basis).present_value.sum() == pytest.approx(sum(by_hand))
    assert table.note[1].startswith("discounted on the curve, with added inflation of 2% a year; no tail")
    for clause in (
        "a: discounted at 3%",
        "b: discounted on the curve",
        "c: undiscounted",
        "a, b: no tail",
        "c: with a tail",
    ):
        assert clause in table.note[3]
    assert not any(
        "discounted " in note.replace("undiscounted", "") for note in risk.ultimates(three(), basis=basis).note
    )
    assert not as_drawn(Basis(by_triangle=own))


def test_a_basis_tail_may_go_where_the_model_has_none():
    tail = np.zeros((3, 1, 4, 3))
    tail[0] = 5
    table = risk.margins(three(tail=tail), 0.75, basis=Basis(by_triangle={"b": {"tail": 1.1}}))
    np.testing.assert_allclose(table["mean"], [215, 296, 200, 711])
    assert "a: with the model's own tail; b: with a tail factor of 1.1, taken as certain; c: no tail" in table.note[3]
    with pytest.raises(InputError, match="already has a tail for a"):
        risk.margins(three(tail=tail), basis=Basis(by_triangle={"a": {"tail": 1.1}}))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"d": {"discount": 0.02}}, "names 'd', which is no triangle"),
        ({"a": {"rate": 0.02}}, "of a cannot set 'rate'"),
        ({"a": {"discount": 3}}, "of a: The discount is 3"),
        ({"a": {"discount": pd.Series({1: 0.02})}}, "ends at 1 years"),
        ({"a": 0.02}, "no mapping for a"),
        (["a"], "not a mapping"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(InputError, match=cause):
        risk.margins(three(), basis=Basis(by_triangle=given))
