"""What a triangle's row says, with what a reader must act on kept apart from what only describes the fit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slr_jax.results.case_reserves import latest_case_reserves
from slr_jax.results.forecast import Forecast
from slr_jax.results.notes import amount_text, clauses, joined, without
from slr_jax.triangles.container import Amounts, Triangles
from slr_jax.triangles.totals import counted_in_total

FITTED = ("ok", "not_converged")
NEGATIVE_RESERVE = "the reserve is negative"
NEGATIVE_IBNR = "large negative IBNR"
NOT_IN_TOTAL = "not in the total, which would count it twice"
LARGE_SHORTFALL = 0.1
"""A triangle's IBNR is large and negative when it is below minus this share of its case reserves."""
LARGE_ORIGIN_SHORTFALL = 0.25
"""The same for one origin's, against the triangle's case reserves or its reserve, whichever is greater."""
FORMAT_1_DESCRIPTION = re.compile(
    r"paid-reported on payments|power \d|a lone line, so|no premium, so fitted to|no single cell is the most negative"
)


class Remarks(NamedTuple):
    note: str = ""
    """Everything."""
    attention: str = ""
    """The clauses of the note that call for action."""

    @property
    def description(self) -> str:
        return without(self.note, self.attention)

    def describing(self, *texts: str) -> "Remarks":
        return self._replace(note=joined(self.note, without(joined(*texts), self.note)))

    def flagging(self, *texts: str) -> "Remarks":
        return Remarks(self.describing(*texts).note, joined(self.attention, without(joined(*texts), self.attention)))


def triangle_remarks(triangles: Triangles, status: Sequence[str], forecast: Forecast, means: Amounts) -> list[Remarks]:
    """Each triangle's remarks. `means` is its undiscounted mean reserve by (triangle, origin)."""
    case, counted = latest_case_reserves(triangles), counted_in_total(triangles)
    origins, remarks = triangles.periods.origin_labels, []
    for index, note in enumerate(forecast.notes):
        own = Remarks(note, fitting_attention(forecast, index))
        if status[index] in FITTED:
            own = own.flagging(
                NEGATIVE_RESERVE if means[index].sum() < 0 else "", _ibnr_note(means[index], case[index], origins)
            )
        remarks.append(own.describing(triangles.inferences[index], "" if counted[index] else NOT_IN_TOTAL))
    return remarks


def fitting_attention(forecast: Forecast, index: int) -> str:
    """What reading and fitting a triangle gave its reader to act on."""
    return without(forecast.notes[index], forecast.descriptions[index] if forecast.descriptions else "")


def format_1_description(note: str) -> str:
    """Files of format 1 do not mark what only describes a fit, so it is known by its wording."""
    return joined(*filter(FORMAT_1_DESCRIPTION.match, clauses(note)))


def _ibnr_note(reserve: Amounts, case: Amounts, origins: Sequence[int | str]) -> str:
    ibnr, known = reserve - case, np.nansum(case)
    worst = int(np.nan_to_num(ibnr).argmin())
    if known > 0 and ibnr.sum() < -LARGE_SHORTFALL * known:
        place, short, held = "", ibnr.sum(), known
    elif case[worst] > 0 and ibnr[worst] < -LARGE_ORIGIN_SHORTFALL * max(known, reserve.sum()):
        place, short, held = f" for origin {origins[worst]}", ibnr[worst], case[worst]
    else:
        return ""
    return (
        f"{NEGATIVE_IBNR}{place}, {amount_text(short)} against case reserves of {amount_text(held)}: "
        "check them, and whether a tail is needed"
    )
