"""An origin period that is not over at the valuation, whose premium may be that earned so far or the whole period's.

Development patterns are those of whole periods, so premium is brought to the whole period before it meets one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask, own_origins
from slr_jax.data.triangles.container import Triangles

EARNED, WHOLE = "earned", "whole"
"""What a user may say that such an origin's premium is."""
AS_GIVEN = "as given"
"""Says that no premium is to be replaced."""
FASTEST_GROWTH = 1.5


class WholePeriods(NamedTuple):
    """By (triangle, origin)."""

    premium: Amounts
    elapsed: Amounts
    earned: Mask
    """The premiums that were taken as earned to date, and so were scaled up."""
    expected: Amounts
    """The premium of the origin before, with that origin's growth, or NaN."""


def elapsed_share(triangles: Triangles) -> Amounts:
    """By (triangle, origin): how much of the origin period has passed. It is 1 for an origin that holds no cell."""
    months = triangles.valuation[:, None] - np.asarray(triangles.periods.origin_starts)
    return np.where(own_origins(triangles) & (months > 0), np.minimum(months / triangles.periods.origin_months, 1), 1.0)


def with_premium_terms(triangles: Triangles, basis: str | None, as_given: bool) -> Triangles:
    """With what a user says of the premium. If that is nothing, anything said before stands."""
    terms = ", ".join(filter(None, [basis, AS_GIVEN * bool(as_given)]))
    return replace(triangles, premium_terms=(terms,) * len(triangles)) if terms else triangles


def premium_is(triangles: Triangles, term: str) -> Mask:
    """The triangles of whose premium the user said this."""
    return np.array([term in terms.split(", ") for terms in triangles.premium_terms])


def whole_period_premium(triangles: Triangles) -> WholePeriods:
    """Unless the user says, a premium is earned to date if that brings it nearer to the one expected."""
    premium, elapsed = triangles.premium, elapsed_share(triangles)
    earlier = np.pad(np.where(premium > 0, premium, np.nan), ((0, 0), (2, 0)), constant_values=np.nan)
    growth = np.nan_to_num(earlier[:, 1:-1] / earlier[:, :-2], nan=1.0).clip(1 / FASTEST_GROWTH, FASTEST_GROWTH)
    expected = earlier[:, 1:-1] * growth
    seems_earned = premium < np.sqrt(elapsed) * expected
    said_earned, said_whole = (premium_is(triangles, term)[:, None] for term in (EARNED, WHOLE))
    earned = (elapsed < 1) & (premium > 0) & (said_earned | (seems_earned & ~said_whole))
    return WholePeriods(np.where(earned, premium / elapsed, premium), elapsed, earned, expected)
