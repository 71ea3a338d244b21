"""One cell, or one diagonal, that drives a reserve.

Each cell has a usual amount, which no one cell or diagonal can move. The cell and the diagonal whose excess over it
weighs most are put back to it in turn, and the chain ladder is run again. The excess drives the reserve if that moves
the chain ladder far, and the reserve under review lies on the same side. Payments are searched first, and then
reported losses.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.results.remarks import Remark, Remarks, none_for, together
from slr_jax.results.sense.yardsticks import (
    Reserves,
    Yardsticks,
    among_neighbours,
    median_of_known,
    times_apart,
    volume_factors,
)

DRIVES = 1.25
"""How many times the chain ladder's reserve must change."""
FOLLOWS = 1.2
"""How many times the reserve under review must differ, on the same side, from that without the excess."""
UNUSUAL_CELL, UNUSUAL_DIAGONAL = 2.5, 1.4
"""How many times more, or less, than the usual amount it must be."""
OUTLYING = 8.0
"""How many standard deviations from the usual amount it must lie, at the dispersion of the other cells."""
SLIGHT = 0.02
"""A change in the reserve below this share of the paid to date is not worth a warning."""
MEDIAN_OF_CHI_SQUARED = 0.455
FEWEST_DEVELOPMENTS = 3

_EFFECT = (
    "{amount:amount} was {measure} where about {usual:amount} is usual, which takes the {measure} chain ladder's "
    "reserve from {without:amount} to {at:amount}"
)
CELL = Remark("driving_cell", f"one cell, {{cells}}, drives the reserve: {_EFFECT}")
DIAGONAL = Remark("driving_diagonal", f"one diagonal, to {{date}}, drives the reserve: {_EFFECT}")
FEWEST_LINKS = 3
"""With fewer, a development has no median of its own to trust, so it is held to that of the one before."""
TELLING_SHARE = 0.5
"""A development tells an origin's level if its share is at least this much of the average one."""


class _Suspect(NamedTuple):
    """Some cells of each triangle."""

    cells: Mask
    amount: Amounts
    usual: Amounts
    is_unusual: Mask


def drivers(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    triangles = yardsticks.triangles
    if triangles.periods.developments < FEWEST_DEVELOPMENTS:
        return none_for(len(triangles))
    in_payments = _search(yardsticks, "paid", reserves.within.sum(axis=1), yardsticks)
    if np.isnan(triangles.reported).all():
        return in_payments
    steps = np.diff(triangles.reported, axis=2, prepend=0.0)
    reported = Yardsticks(replace(triangles, cumulative=triangles.reported, incremental=steps))
    in_reported = _search(reported, "reported", reserves.whole.sum(axis=1), yardsticks)
    return together(
        in_payments, [() if found else remarks for found, remarks in zip(in_payments, in_reported, strict=True)]
    )


def _search(searched: Yardsticks, measure: str, reserve: Amounts, paid: Yardsticks) -> list[Remarks]:
    triangles, each = searched.triangles, none_for(len(reserve))
    usual = _usual_amounts(searched)
    excess, ends = np.nan_to_num(triangles.incremental - usual), triangles.periods.cell_ends
    weight = (_leverage(searched) * excess).reshape(len(reserve), -1)
    instants, diagonal_of = np.unique(ends, return_inverse=True)
    instant = instants[np.abs(weight @ (diagonal_of.reshape(-1, 1) == np.arange(len(instants)))).argmax(axis=1)]
    on_diagonal = ends == instant[:, None, None]
    in_cell, reversal = _with_reversal(_largest(weight, ends.shape), excess)
    cell = _suspect(triangles.incremental, usual, in_cell, UNUSUAL_CELL, OUTLYING)
    diagonal = _suspect(triangles.incremental, usual, on_diagonal, UNUSUAL_DIAGONAL, OUTLYING)
    # A diagonal is to blame only if it is still odd, by half as much, without its oddest cell.
    rest = on_diagonal & ~_largest(excess * on_diagonal, ends.shape)
    throughout = _suspect(triangles.incremental, usual, rest, np.sqrt(UNUSUAL_DIAGONAL), OUTLYING / 2).is_unusual
    diagonal = diagonal._replace(is_unusual=diagonal.is_unusual & throughout)

    case = (triangles.latest - paid.triangles.latest).sum(axis=1)
    at, on_payments = case + searched.chain_ladder.sum(axis=1), paid.chain_ladder.sum(axis=1)
    # Where both drive the reserve, the diagonal is the fuller account.
    for remark, suspect, also in ((CELL, cell, reversal), (DIAGONAL, diagonal, False)):
        put_back = excess * (suspect.cells | also)
        without = case + searched.chain_ladder_without(put_back)
        if measure == "reported":
            without -= put_back.sum(axis=(1, 2))
        # A reserve that stays with the paid chain ladder owes nothing to a reported cell.
        starts = [without, on_payments] if measure == "reported" else [without]
        follows = np.all(
            [times_apart(reserve, start, FOLLOWS) & ((reserve > start) == (at > without)) for start in starts], 0
        )
        stake = np.minimum(np.abs(at - without), np.abs(reserve - without))
        driven = suspect.is_unusual & times_apart(at, without, DRIVES) & follows & (stake > SLIGHT * paid.paid)
        for row in np.flatnonzero(driven):
            found = remark.with_figures(amount=suspect.amount[row], usual=suspect.usual[row], measure=measure)
            found = found.with_figures(without=without[row], at=at[row], date=valuation_label(int(instant[row])))
            each[row] = found.about(stake=stake[row]).at_cells(suspect.cells[row][None], triangles.periods)[0]
    return each


def _largest(values: Amounts, shape: tuple[int, ...]) -> Mask:
    """Each triangle's cell with the largest of these, of either sign."""
    places = np.abs(values).reshape(len(values), -1).argmax(axis=1)
    return np.arange(np.prod(shape)).reshape(shape) == places[:, None, None]


def _with_reversal(cell: Mask, excess: Amounts) -> tuple[Mask, Mask]:
    """A slip in one cumulative is an excess that the next development takes back. The two cells, in order."""
    size = np.sum(excess, axis=(1, 2), where=cell, keepdims=True)
    opposed = (excess * size < 0) & ~times_apart(-excess, size, 2)
    before, after = np.zeros((2, *cell.shape), bool)
    before[..., :-1], after[..., 1:] = cell[..., 1:] & opposed[..., :-1], cell[..., :-1] & opposed[..., 1:]
    follows_one = before.any(axis=(1, 2), keepdims=True)
    return np.where(follows_one, before, cell), np.where(follows_one, cell, after)


def _suspect(amounts: Amounts, usual: Amounts, cells: Mask, times: float, sds: float) -> _Suspect:
    excess = amounts - usual
    cells = cells & ~np.isnan(excess)
    amount, expected = (np.sum(values, axis=(1, 2), where=cells) for values in (amounts, usual))
    squares = np.where(~cells & (excess != 0) & (usual != 0), excess**2 / np.abs(usual), np.nan)
    dispersion = np.nan_to_num(median_of_known(squares.reshape(len(cells), -1), axis=1)) / MEDIAN_OF_CHI_SQUARED
    outlying = (amount - expected) ** 2 > sds**2 * dispersion * np.abs(expected)
    return _Suspect(cells, amount, expected, times_apart(amount, expected, times) & outlying)


def _leverage(yardsticks: Yardsticks) -> Amounts:
    """∂ reserve / ∂ X_ij for the chain ladder: through origin i's paid to date, and through the factors that it is in.

    With U_k the ultimates that are projected across link k, whose totals open at A_k and close at B_k:

        ∂R/∂X_ij = 1/s_i − 1 + Σ_k U_k (1[j ≤ k + 1] / B_k − 1[j ≤ k] / A_k),   over origin i's links k.
    """
    triangles = yardsticks.triangles
    linked: Mask = (triangles.cumulative[..., :-1] >= 0) & triangles.known_cumulative[..., 1:]
    opening = np.where(linked, triangles.cumulative[..., :-1], 0.0).sum(axis=1)
    projected = np.einsum("ti,tik->tk", triangles.latest + yardsticks.chain_ladder, triangles.future[..., 1:])
    by_opening = np.where(opening > 0, projected / opening, 0.0)
    by_closing = by_opening / volume_factors(triangles.cumulative)
    on_cumulative = np.zeros(triangles.cumulative.shape)
    on_cumulative[..., 1:] += linked * by_closing[:, None]
    on_cumulative[..., :-1] -= linked * by_opening[:, None]
    return (1 / yardsticks.paid_share - 1)[..., None] + on_cumulative[..., ::-1].cumsum(axis=2)[..., ::-1]


def _usual_amounts(yardsticks: Yardsticks) -> Amounts:
    """Each cell's origin's level times its development's share. Medians keep out any odd cell.

    By (triangle, origin, development), or NaN where the triangle has too little to tell.
    """
    shares = _shares(yardsticks.triangles)[:, None]
    telling = shares >= TELLING_SHARE * np.nanmean(np.abs(shares), axis=2, keepdims=True)
    told = np.where(telling, yardsticks.triangles.incremental / shares, np.nan)
    expected = _from_neighbours(median_of_known(told, axis=2), yardsticks.volume)
    # One cell cannot be judged by itself, and the neighbours break a tie between two.
    level = median_of_known(np.concatenate([told, expected[..., None]], axis=2), axis=2, least=3)
    return np.where(np.isnan(level), expected, level)[..., None] * shares


def _shares(triangles: Triangles) -> Amounts:
    """By (triangle, development), from the median link ratios, in units of the first development's."""
    opening = np.where(triangles.cumulative[..., :-1] > 0, triangles.cumulative[..., :-1], np.nan)
    growths = triangles.incremental[..., 1:] / opening
    growth, thin = np.nan_to_num(median_of_known(growths, axis=1)), (~np.isnan(growths)).sum(axis=1) < FEWEST_LINKS
    for link in range(1, growth.shape[1]):
        bound = np.abs(growth[:, link - 1])
        growth[:, link] = np.where(thin[:, link], growth[:, link].clip(-bound, bound), growth[:, link])
    return np.diff(np.pad(1 + growth, ((0, 0), (1, 0)), constant_values=1.0).cumprod(axis=1), axis=1, prepend=0.0)


def _from_neighbours(levels: Amounts, volume: Amounts) -> Amounts:
    """As they stand, by premium or by steady growth: whichever is nearest, so that none of these looks odd."""
    positive = np.where(levels > 0, levels, np.nan)
    growth = np.nan_to_num(median_of_known(positive[:, 1:] / positive[:, :-1], axis=1), nan=1.0)
    trend = growth[:, None] ** np.arange(levels.shape[1])
    guesses = np.stack([among_neighbours(levels / scale) * scale for scale in (1.0, volume, trend)])
    nearest = np.nan_to_num(np.abs(guesses - levels), nan=np.inf).argmin(axis=0)
    return np.take_along_axis(guesses, nearest[None], axis=0)[0]
