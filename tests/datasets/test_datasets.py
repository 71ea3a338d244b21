from collections import Counter

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.datasets import naic, paper


@pytest.mark.parametrize(("valuation", "squares", "panel"), [(1997, 779, 206), (2007, 665, 210)])
def test_naic_counts(valuation, squares, panel):
    triangles = naic(valuation=valuation)
    assert (len(triangles), len(naic("panel", valuation=valuation))) == (squares, panel)
    assert triangles.periods.origin_labels == list(range(valuation - 9, valuation + 1))
    assert (triangles.known_cumulative.sum(axis=(1, 2)) == 55).all()
    np.testing.assert_array_equal(~np.isnan(triangles.outcomes), triangles.future)
    assert np.isnan(triangles.reported[triangles.future]).all()


def test_naic_lines():
    counts = {"othliab": 239, "comauto": 158, "ppauto": 146, "wkcomp": 132, "prodliab": 70, "medmal": 34}
    assert Counter(naic().lines) == counts


def test_the_outcome_that_meyers_prints_for_commercial_auto_353():
    triangles = naic("comauto", 353)
    assert (triangles.labels, triangles.companies) == (("comauto/353",), ("353",))
    assert triangles.latest.sum() + np.nansum(triangles.outcomes) == 40_000


def test_more_origins_than_developments():
    assert naic("wkcomp", valuation=2006, origins=18).cumulative.shape[1:] == (18, 10)


def test_a_naic_source_keeps_the_order_of_its_codes():
    triangles = slr.read("naic:comauto/1767,353@2007")
    assert (triangles.labels, triangles.valuation[0]) == (("comauto/1767", "comauto/353"), 12 * 2008)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("naic:motor", "Unknown NAIC line"),
        ("naic:ppauto/1", "has no company 1"),
        ("naic:ppauto@2020", "1988 to 2007"),
        ("naic:ppauto@soon", "naic:LINE"),
    ],
)
def test_bad_naic_sources(source, message):
    with pytest.raises(slr.InputError, match=message):
        slr.read(source)


@pytest.mark.parametrize(
    ("name", "shape", "first", "has_premium"),
    [
        ("negative_increments_9x9", (1, 9, 9), 33250.717, False),
        ("penn", (2, 10, 10), 16864, True),
        ("tweedie_sim1", (2, 10, 10), 0.240151, False),
        ("tweedie_sim2", (2, 10, 10), 0.283732, False),
        ("workers_comp_18x10", (1, 18, 10), 41891, True),
    ],
)
def test_papers(name, shape, first, has_premium):
    triangles = paper(name)
    assert (triangles.incremental.shape, triangles.incremental[0, 0, 0]) == (shape, first)
    np.testing.assert_array_equal(triangles.known_incremental, ~triangles.future)
    assert np.isfinite(triangles.premium).all() == has_premium


def test_an_unknown_paper():
    with pytest.raises(slr.InputError, match="Choose one of"):
        paper("raa")
