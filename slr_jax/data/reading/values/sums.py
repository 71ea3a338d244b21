"""Finding, by their figures, the triangles that are sums of others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from slr_jax.data.reading.formats.cells import Positions
from slr_jax.data.reading.values.named_totals import named_totals
from slr_jax.data.triangles.arrays import Amounts, noted, with_inferences
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import unit_of

EXHAUSTIVE = 14
"""Among this many triangles every subset is tried."""
SOLVED = 64
"""Among this many, least squares finds the subset if there are more cells than triangles."""
FEWEST_CELLS = 3
CLOSE, MATCHING = 1e-3, 0.9
"""A sum holds if this share of its cells agree to that tolerance, or to their rounding. The rest may be gaps."""
SHOWN = 3


def with_sums_marked(triangles: Triangles) -> Triangles:
    if len(triangles) < 2:
        return triangles
    # An origin keeps its last amount through a gap, and past its triangle's last development.
    known, steps = triangles.known_cumulative, np.arange(triangles.periods.developments)
    carried = np.take_along_axis(triangles.cumulative, np.maximum.accumulate(known * steps, axis=2), axis=2)
    cells = np.nan_to_num(carried[:, known.any(axis=0)])
    summands, remarks = list(triangles.summands), [""] * len(triangles)
    sums = find_sums(cells, triangles.labels)
    scales = np.array([unit_of(basis) or 1.0 for basis in triangles.bases])
    # A triangle that states no unit may share the others', so the figures are tried both ways.
    if np.ptp(scales) and not sums:
        resolution = max(scale * _resolution(cells[scales == scale]) for scale in set(scales))
        sums = find_sums(cells * scales[:, None], triangles.labels, resolution)
        if sums or all(map(unit_of, triangles.bases)):
            cells = cells * scales[:, None]
    second_split = _second_split(cells, [row for row in range(len(cells)) if row not in sums and cells[row].any()])
    sums = {
        total: sorted({leaf for part in parts for leaf in second_split.get(part, [part])})
        for total, parts in sums.items()
    }
    for total, parts in (sums | second_split).items():
        labels = [triangles.labels[part] for part in parts]
        more = f" and {len(labels) - SHOWN:,} more" if len(labels) > SHOWN else ""
        relation = "part of another split of" if total in second_split else "the sum of"
        summands[total], remarks[total] = "\n".join(labels), f"{relation} {', '.join(labels[:SHOWN])}{more}"
    doubts = [""] * len(triangles)
    for total, held, doubt in named_totals(cells, triangles.labels, sums | second_split):
        summands[total], doubts[total] = "\n".join(held) or summands[total], doubt
    return noted(with_inferences(replace(triangles, summands=tuple(summands)), remarks), doubts)


def find_sums(cells: Amounts, labels: Sequence[str], resolution: float | None = None) -> dict[int, list[int]]:
    """Each row of (triangle, cell) amounts that is a sum, with the rows that it adds up. These are not sums."""
    sizes, sums = np.abs(cells).sum(axis=1), dict[int, list[int]]()
    resolution, rows = resolution or _resolution(cells), np.flatnonzero(sizes)
    for group in _groups(labels, rows):
        ascending = group[np.argsort(sizes[group], kind="stable")]
        for rank in range(2, len(group)) if len(group) <= SOLVED else [len(group) - 1]:
            total = int(ascending[rank])
            smaller = np.sort([row for row in ascending[:rank] if row not in sums or len(group) < len(rows)]).astype(
                int
            )
            if total not in sums and (parts := _summands(cells[total], cells[smaller], resolution)) is not None:
                sums[total] = smaller[parts].tolist()

    def leaves(row: int) -> list[int]:
        return [leaf for part in sums[row] for leaf in leaves(part)] if row in sums else [row]

    return {total: leaves(total) for total in sums}


def _second_split(cells: Amounts, rows: list[int]) -> dict[int, list[int]]:
    """Where some triangles add up to the same as some others, as lines and channels do: each later with the earlier."""
    if not 3 < len(rows) <= min(SOLVED, cells.shape[1]):
        return {}
    weights = np.linalg.svd(cells[rows].T, full_matrices=False)[2][-1]
    signs = np.round(weights / np.abs(weights).max())
    first, second = (np.array(rows)[signs == side * signs[signs != 0][0]] for side in (1, -1))
    parts = _summands(cells[second].sum(axis=0), cells[first], 2 * _resolution(cells)) if len(second) > 1 else None
    return {} if parts is None else dict.fromkeys(second.tolist(), first[parts].tolist())


def _groups(labels: Sequence[str], rows: Positions) -> Iterator[Positions]:
    """The triangles that differ in just one key, and then all of them."""
    keys = [labels[row].split("/") for row in rows]
    for place in range(max(map(len, keys), default=0) if len(rows) > EXHAUSTIVE else 0):
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, row_keys in zip(rows.tolist(), keys, strict=True):
            groups.setdefault((*row_keys[:place], *row_keys[place + 1 :]), []).append(row)
        yield from (np.array(group) for group in groups.values() if 2 < len(group) < len(rows))
    yield rows


def _summands(total: Amounts, others: Amounts, resolution: float) -> Positions | None:
    """The positions of two or more of the others that add up to the total."""
    used = total != 0
    if used.sum() < FEWEST_CELLS or len(others) < 2:
        return None
    chosen = _subsets(total, others)
    chosen = chosen[
        (chosen.sum(axis=1) > 1) & (np.abs(chosen @ others.sum(axis=1) - total.sum()) <= 0.02 * np.abs(total).sum())
    ]
    errors = np.abs(chosen @ others - total)
    rounding = np.minimum(resolution * (chosen.sum(axis=1, keepdims=True) + 1) / 2, 0.01 * np.abs(total[used]).mean())
    agree = errors <= np.maximum(CLOSE * np.abs(total), rounding)
    holds = (agree[:, used].mean(axis=1) >= MATCHING) & (agree.mean(axis=1) >= MATCHING)
    return np.flatnonzero(chosen[holds][errors[holds].sum(axis=1).argmin()]) if holds.any() else None


def _subsets(total: Amounts, others: Amounts) -> Amounts:
    """The subsets worth trying, as rows of ones and zeros."""
    count = len(others)
    if count > SOLVED:
        return np.ones((1, count))
    if count <= EXHAUSTIVE:
        subsets = ((np.arange(2**count)[:, None] >> np.arange(count)) & 1).astype(float)
        nearest = np.argsort(np.abs(subsets @ others.sum(axis=1) - total.sum()), kind="stable")
        return subsets[nearest[: 2 * SOLVED]]
    first, last = np.triu_indices(count, 1)
    runs = (first[:, None] <= np.arange(count)) & (np.arange(count) <= last[:, None])
    return np.vstack([runs, np.linalg.lstsq(others.T, total)[0] > 0.5]).astype(float)


def _resolution(cells: Amounts) -> float:
    """The power of ten that the amounts were rounded to, or zero."""
    sample = cells.flat[:100_000]
    steps = (10.0**power for power in range(6, -4, -1))
    return next((step for step in steps if np.allclose(sample / step, np.round(sample / step), rtol=0, atol=1e-6)), 0.0)
