from dataclasses import replace

import numpy as np
import pytest

from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.datasets import naic
from slr_jax.errors import InputError
from slr_jax.models.shared.premium import require_premium, usable_premium
from slr_jax.results.remarks import note_of

STEADY = [100.0, 104, 98, 110, 107, 112]


def book(exposure, premium=None):
    """A triangle whose losses follow `exposure`, with `premium` (by default the exposure) written beside them."""
    paid = np.outer(np.multiply(exposure, [0.7, 0.6, 0.75, 0.65, 0.7, 0.62]), [0.3, 0.6, 0.8, 0.9, 0.97, 1])
    premium = exposure if premium is None else premium
    return from_cells(["a"], Periods.annual(2000, 6, 6), [paid], cumulative=True, valuation=12 * 2006, premium=premium)


@pytest.mark.parametrize(
    "exposure",
    [[1, 5, 30, 200, 900, 5000], [5000, 900, 200, 30, 5, 1], [100, 100, 3, 100, 100, 100], [9, 9, 9, 9, 9, 900]],
)
def test_growth_and_run_off_stand(exposure):
    usable = usable_premium(book(exposure))
    np.testing.assert_array_equal(usable.premium[0], exposure)
    assert (usable.remarks, usable.reasons) == ([()], ("",))


@pytest.mark.parametrize("origin", range(6))
@pytest.mark.parametrize("wrong", [np.nan, 0, -40, 2, 5000])
def test_a_premium_that_the_losses_contradict_is_replaced_and_named(origin, wrong):
    given = np.where(np.arange(6) == origin, wrong, STEADY)
    usable = usable_premium(book(STEADY, given))
    np.testing.assert_allclose(usable.premium[0], STEADY, rtol=0.1)
    np.testing.assert_array_equal(np.delete(usable.premium[0], origin), np.delete(STEADY, origin))
    assert note_of(usable.remarks[0]).startswith(f"premium replaced for origin {2000 + origin} (")


def test_a_closing_book_is_not_given_its_old_premium():
    usable = usable_premium(book([100, 100, 100, 100, 2, 0], [100, 100, 100, 100, -5, 0]))
    assert 1 < usable.premium[0, 4] < 5
    assert usable.premium[0, 5] == 0
    assert usable.dormant[0].tolist() == [False] * 5 + [True]


def test_a_blank_premium_with_no_losses_is_dormant_and_named():
    usable = usable_premium(book([*STEADY[:5], 0], [*STEADY[:5], np.nan]))
    assert usable.dormant[0, 5]
    assert note_of(usable.remarks[0]) == "no premium and no losses, so no reserve, for origin 2005"


def test_no_premium_is_a_reason_and_for_a_whole_batch_an_error():
    triangles = book(STEADY, np.nan)
    assert "no origin has a positive premium" in usable_premium(triangles).reasons[0]
    with pytest.raises(InputError, match="csr model needs each origin's premium"):
        require_premium(triangles, "csr")


@pytest.mark.parametrize("valuation", [2001, 2007])
def test_workers_compensation_of_2001_is_caught(valuation):
    triangles = naic("wkcomp", [7080], valuation=valuation)
    usable = usable_premium(triangles)
    (changed,) = np.flatnonzero(usable.premium[0] != triangles.premium[0])
    assert triangles.periods.origin_labels[changed] == 2001
    assert 200_000 < usable.premium[0, changed] < 300_000


def test_the_rule_ignores_the_currency_and_the_other_triangles():
    triangles = naic("all")
    usable = usable_premium(triangles)
    live = ~usable.dormant & np.array([not reason for reason in usable.reasons])[:, None]
    np.testing.assert_array_equal(usable.premium > 0, live)
    amounts = ("cumulative", "incremental", "reported", "premium")
    scaled = replace(triangles, **{name: 1024 * getattr(triangles, name) for name in amounts})
    np.testing.assert_allclose(usable_premium(scaled).premium, 1024 * usable.premium)
    alone = usable_premium(triangles.select("wkcomp/12297"))
    np.testing.assert_array_equal(alone.premium[0], usable.premium[triangles.labels.index("wkcomp/12297")])
