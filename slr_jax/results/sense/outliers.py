"""One cell, or one diagonal, that drives a reserve.

Each cell has a usual payment, from the median link ratio of its development. The cell and the diagonal whose excess
over it weighs most are put back to it in turn, and the chain ladder is run again. The excess drives the reserve if
that moves the chain ladder far, and the reserve under review lies on the same side.
"""

from dataclasses import replace

import numpy as np

from slr_jax.results.remarks import Remark, Remarks, none_for
from slr_jax.results.sense.yardsticks import Reserves, Yardsticks, among_neighbours, median_of_known, volume_factors
from slr_jax.triangles.container import Amounts, Mask
from slr_jax.triangles.periods import valuation_label

DRIVES = 1.25
"""How many times the chain ladder's reserve must change."""
FOLLOWS = 1.2
"""How many times the reserve under review must differ, on the same side, from that without the excess."""
UNUSUAL_CELL, UNUSUAL_DIAGONAL = 3.0, 1.4
"""How many times more, or less, than the usual payment it must be."""
OUTLYING = 8.0
"""How many standard deviations from the usual payment it must lie, at the dispersion of the other cells."""
SLIGHT = 0.02
"""A change in the reserve below this share of the paid to date is not worth a warning."""
MEDIAN_OF_CHI_SQUARED = 0.455
FEWEST_LINKS = 3
"""With fewer, a development has no median of its own to trust, so it is held to that of the one before."""

_EFFECT = "{paid:amount} was paid where about {usual:amount} is usual, which takes the chain ladder's reserve from "
CELL = Remark("driving_cell", f"one cell, {{cells}}, drives the reserve: {_EFFECT}{{without:amount}} to {{at:amount}}")
DIAGONAL = Remark(
    "driving_diagonal",
    f"one diagonal, to {{date}}, drives the reserve: {_EFFECT}{{without:amount}} to {{at:amount}}",
)


def drivers(yardsticks: Yardsticks, reserves: Reserves) -> list[Remarks]:
    triangles, each = yardsticks.triangles, none_for(len(yardsticks.triangles))
    if triangles.periods.developments < FEWEST_LINKS:
        return each
    usual = _usual_payments(yardsticks)
    excess = np.nan_to_num(triangles.incremental - usual)
    weight = _leverage(yardsticks) * excess
    ends = triangles.periods.cell_ends
    instants, diagonal_of = np.unique(ends, return_inverse=True)
    on_diagonals = weight.reshape(len(weight), -1) @ (diagonal_of.reshape(-1, 1) == np.arange(len(instants)))
    instant = instants[np.abs(on_diagonals).argmax(axis=1)]
    cell = np.arange(ends.size).reshape(ends.shape) == np.abs(weight).reshape(len(weight), -1).argmax(1)[:, None, None]

    suspects = (DIAGONAL, ends == instant[:, None, None], UNUSUAL_DIAGONAL), (CELL, cell, UNUSUAL_CELL)
    for remark, chosen, times in suspects:
        chosen = chosen & ~np.isnan(triangles.incremental - usual)
        paid, expected = (np.sum(own, axis=(1, 2), where=chosen) for own in (triangles.incremental, usual))
        with_it, without = yardsticks.chain_ladder.sum(axis=1), yardsticks.chain_ladder_without(excess * chosen)
        reserve = reserves.within.sum(axis=1)
        others = ~chosen & (excess != 0) & (usual != 0)
        squares = np.where(others, excess**2 / np.abs(usual), np.nan).reshape(len(each), -1)
        variance = np.nan_to_num(median_of_known(squares, axis=1)) / MEDIAN_OF_CHI_SQUARED * np.abs(expected)
        unusual = _apart(paid, expected, times) & ((paid - expected) ** 2 > OUTLYING**2 * variance)
        follows = _apart(reserve, without, FOLLOWS) & ((reserve > without) == (with_it > without))
        stake = np.minimum(np.abs(with_it - without), np.abs(reserve - without))
        driven = unusual & _apart(with_it, without, DRIVES) & follows & (stake > SLIGHT * yardsticks.paid)
        for row in np.flatnonzero(driven):
            # A cell is named in place of its diagonal, unless the rest of the diagonal does as much again.
            if each[row] and each[row][0].stake > 2 * stake[row]:
                continue
            found = remark.with_figures(paid=paid[row], usual=expected[row], without=without[row], at=with_it[row])
            found = replace(found.with_figures(date=valuation_label(int(instant[row]))), stake=float(stake[row]))
            each[row] = found.at_cells(chosen[row : row + 1], triangles.periods)[0]
    return each


def _usual_payments(yardsticks: Yardsticks) -> Amounts:
    """By (triangle, origin, development), or NaN.

    A first payment follows from the neighbours', with or without regard to premium, whichever is nearer. So neither
    growth nor a wrong premium makes it look odd.
    """
    triangles = yardsticks.triangles
    opening = np.where(triangles.cumulative[..., :-1] > 0, triangles.cumulative[..., :-1], np.nan)
    growths = triangles.incremental[..., 1:] / opening
    growth, thin = median_of_known(growths, axis=1), (~np.isnan(growths)).sum(axis=1) < FEWEST_LINKS
    for link in range(1, growth.shape[1]):
        bound = np.abs(growth[:, link - 1])
        growth[:, link] = np.where(thin[:, link], growth[:, link].clip(-bound, bound), growth[:, link])
    paid = triangles.incremental[..., 0]
    plain, scaled = among_neighbours(paid), among_neighbours(paid / yardsticks.volume) * yardsticks.volume
    first = np.where(np.abs(scaled - paid) < np.abs(plain - paid), scaled, plain)
    return np.concatenate([first[..., None], opening * growth[:, None]], axis=2)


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


def _apart(first: Amounts, second: Amounts, times: float) -> Mask:
    return np.abs(first - second) > (1 - 1 / times) * np.maximum(np.abs(first), np.abs(second))
