"""What is paid after the last development.

Two estimates of an origin's tail are made from each path: its closing case reserve, developed on as the line's last
were; and its last year's payments, decaying as the line's did. A path takes a random mix of the two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from slr_jax.data.triangles.arrays import future_cells, own_origins, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods
from slr_jax.models.paid_reported.constants import Constants
from slr_jax.models.paid_reported.history import History
from slr_jax.models.paid_reported.patterns import TINY, pattern
from slr_jax.results.forecast import Floats

DECAY_YEARS = 2
DECAY_RANGE = (0.1, 0.95)
LARGEST_DEVELOPMENT = 0.5


class Runoff(NamedTuple):
    """A pool's last developments."""

    decay: float
    """One year's payments over those of the year before."""
    development: float
    """The last year's change in reported losses, as a share of the case reserves before it."""


def runoff_of(past: History, periods: Periods, constants: Constants) -> Runoff:
    year, known = _year(periods), np.where(np.isnan(past.paid), np.nan, 1.0)
    paid, change, stock = (
        pattern(cells, past.exposure, past.influence, constants.pattern_decay ** (1 / year))
        for cells in (np.abs(past.paid), past.change, np.abs(past.stock) * known)
    )
    # The first year is left out, as payments are still building up in it.
    span = min(DECAY_YEARS * year, len(paid) - 2 * year)
    decay = paid[-span:].sum() / (paid[-span - year : -year].sum() + TINY) if span > 0 else constants.pattern_decay
    development = change[1:][-year:].sum() / (stock[:-1][-year:].mean() + TINY)
    credibility = constants.tail.decay_credibility
    decay = credibility * np.clip(decay, *DECAY_RANGE) + (1 - credibility) * constants.pattern_decay
    return Runoff(decay, np.clip(development, -LARGEST_DEVELOPMENT, LARGEST_DEVELOPMENT))


def tail_draws(
    streams: Sequence[np.random.Generator],
    triangles: Triangles,
    future: Floats,
    closing: Floats | None,
    runoff: Runoff,
    constants: Constants,
) -> Floats:
    """By (triangle, chain, draw, origin). `closing` holds any case reserves at the last development."""
    rule, year = constants.tail, _year(triangles.periods)
    (origins, developments), present = future_cells(triangles), own_origins(triangles)
    tails = np.zeros((*future.shape[:3], present.shape[1]), np.float32)
    of_origin = origins[:, None] == np.arange(present.shape[1])
    for row, (stream, end) in enumerate(zip(streams, spans(triangles)[:, 2], strict=True)):
        start, draws = max(end - year, 0), (*future.shape[1:3], 1)
        in_last_year = of_origin & ((developments >= start) & (developments < end))[:, None]
        last_year = np.nansum(triangles.incremental[row, :, start:end], axis=1) + future[row] @ in_last_year
        decay = expit(logit(runoff.decay) + rule.decay_sd * stream.standard_normal(draws))
        tail = last_year * decay / (1 - decay)
        if closing is not None:
            share = stream.beta(*rule.case_share, draws)
            tail = share * closing[row] * (1 + runoff.development) + (1 - share) * tail
        shocks = rule.common_sd * stream.standard_normal(draws) + rule.origin_sd * stream.standard_normal(tail.shape)
        tails[row] = present[row] * tail * np.exp(shocks - (rule.common_sd**2 + rule.origin_sd**2) / 2)
    return tails


def _year(periods: Periods) -> int:
    return max(12 // periods.development_months, 1)
