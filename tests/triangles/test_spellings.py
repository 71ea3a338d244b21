from datetime import date

import pandas as pd
import pytest

from slr_jax import InputError
from slr_jax.data.triangles.periods import period_labels, valuation_label
from slr_jax.data.triangles.spellings import DAY, Period, parse_grain, parse_period, parse_valuation

JULY = 12 * 2019 + 6


@pytest.mark.parametrize(
    ("texts", "period"),
    [
        ("2019|AY 2019|2019.0|2019/2020", Period(12 * 2019, 12)),
        ("2019H2|2H19|2019-S2", Period(JULY, 6)),
        ("2019Q3|2019-q3|Q3'19|3Q2019|19Q3|T3 2019|3rd quarter 2019", Period(JULY, 3)),
        ("2019-07|7/2019|201907|2019M07|Jul-19|juillet 2019", Period(JULY, 1)),
        ("2019-07-04|4.7.2019|04/07/19|20190704|July 4th, 2019|04JUL2019|2019-07-04T10:00:00Z", Period(JULY, DAY, 4)),
    ],
)
def test_spellings(texts, period):
    assert {parse_period(text) for text in texts.split("|")} == {period}


@pytest.mark.parametrize("text", ["", "Total", "2019Q5", "2019-13", "2019-02-29", "2015-2019", "-2019", "19-07-04"])
def test_not_periods(text):
    assert parse_period(text) is None


@pytest.mark.parametrize("months", [12, 6, 3, 1])
@pytest.mark.parametrize("start", [12 * 2019, JULY, JULY + 1])
def test_labels_read_back(start, months):
    assert parse_period(str(period_labels([start], months)[0])) == Period(start, months)


@pytest.mark.parametrize(
    "valuation", ["2019H1", "2019Q2", "2019-06", "30/06/2019", date(2019, 6, 30), pd.Timestamp("2019-07-01")]
)
def test_valuations(valuation):
    assert valuation_label(parse_valuation(valuation)) == "2019-06"


@pytest.mark.parametrize("valuation", ["soon", "2019-06-15", "01/07/2019"])
def test_unclear_valuations(valuation):
    with pytest.raises(InputError, match="valuation"):
        parse_valuation(valuation)


def test_grains():
    assert [parse_grain(grain) for grain in ("Year", "half", "year/quarter")] == [(12, 12), (6, 6), (12, 3)]
    for grain in ("week", "quarter/year"):
        with pytest.raises(InputError, match="year/quarter"):
            parse_grain(grain)
