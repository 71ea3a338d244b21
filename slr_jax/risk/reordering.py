"""Pairing the paths of lines that were drawn apart, so that their totals have given rank correlations.

It is Iman and Conover's method. Normal scores with the correlation 2 sin(πρ/6) have the rank correlation ρ, but for
sampling error; repeating the method on the ranks themselves takes that out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.errors import InputError
from slr_jax.results.fit import Fit
from slr_jax.results.remarks import FITTED

Order = NDArray[np.intp]
MOST_ROUNDS, CLOSE_ENOUGH = 50, 1e-4
NULL_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Reordering:
    orders: dict[int, Order]
    """By triangle: which of its paths falls in each draw of the total."""
    pairs: pd.DataFrame
    """`line`, `other`, and the correlations `asked` for and `achieved`."""
    certain: list[str]
    """The lines whose total does not vary, so that it has no correlation."""
    unnamed: list[str]
    """The triangles in the total that stay as they were drawn."""


def reordering_of(fit: Fit, asked: pd.DataFrame, reserve_of: Callable[[int], Amounts]) -> Reordering:
    """`reserve_of` gives the draws of the triangle at a position."""
    from scipy.stats import rankdata

    lines, groups = _lines(fit, list(asked.index)), fit._forecast.groups
    _check_drawn_apart(fit, lines)
    totals = {name: np.sum(list(map(reserve_of, lines[name])), axis=0) for name in sorted(lines) if lines[name]}
    names = [name for name, total in totals.items() if np.ptp(total) > 0]
    achieved = pd.DataFrame(np.nan, asked.index, asked.columns)
    orders: dict[int, Order] = {}
    if len(names) > 1:
        draws = np.stack([totals[name] for name in names])
        paired = paired_by_rank(draws, asked.loc[names, names].to_numpy(), fit.settings["seed"])
        achieved.loc[names, names] = np.corrcoef(rankdata(np.take_along_axis(draws, paired, axis=1), axis=1))
        for name, order in zip(names, paired, strict=True):
            # The rest of a pool goes with its named members, so that the dependence within it holds.
            pools = {groups[index] for index in lines[name]} - {""}
            orders |= dict.fromkeys([*lines[name], *(at for at, group in enumerate(groups) if group in pools)], order)
    named = {index for members in lines.values() for index in members} | set(orders)
    pairs = [(*pair, asked.loc[pair], achieved.loc[pair]) for pair in combinations(asked.index, 2)]
    return Reordering(
        orders,
        pd.DataFrame(pairs, columns=["line", "other", "asked", "achieved"]),
        [name for name in lines if name not in names],
        [fit.triangles.labels[index] for index in fit._total.fitted if index not in named],
    )


def paired_by_rank(draws: Amounts, target: Amounts, seed: int) -> Order:
    """An order for each row of (line, draw) that gives the rows these rank correlations, or the nearest found."""
    from scipy.stats import rankdata

    ascending = np.argsort(draws, axis=1, kind="stable")
    ranks = np.sort(rankdata(draws, axis=1), axis=1)
    ranks = (ranks - ranks.mean(axis=1, keepdims=True)) / ranks.std(axis=1, keepdims=True)
    normal = np.random.default_rng(seed).standard_normal(draws.shape)
    scores = _power(2 * np.sin(np.pi * target / 6), 0.5) @ normal
    best, least = ascending, np.inf
    for _ in range(MOST_ROUNDS):
        # Rounding keeps the scores of perfectly correlated lines in one order.
        places = np.argsort(np.argsort(scores.round(9), axis=1, kind="stable"), axis=1)
        arranged = np.take_along_axis(ranks, places, axis=1)
        reached = np.corrcoef(arranged)
        if (miss := np.abs(reached - target).max()) < least:
            best, least = np.take_along_axis(ascending, places, axis=1), miss
        if miss < CLOSE_ENOUGH:
            break
        scores = _power(target, 0.5) @ _power(reached, -0.5) @ arranged
    # The widest line stays in the order drawn, so that the total's simulation errors see its autocorrelation.
    return best[:, np.argsort(best[draws.std(axis=1).argmax()])]


def _power(matrix: Amounts, exponent: float) -> Amounts:
    """Of a symmetric matrix, on its positive eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > NULL_EIGENVALUE
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


def _lines(fit: Fit, names: Sequence[str]) -> dict[str, list[int]]:
    """The fitted triangles that each name stands for: the one with that label, or all those of that line."""
    triangles, counted = fit.triangles, set(fit._total.counted)
    lines: dict[str, list[int]] = {}
    name_of: dict[int, str] = {}
    for name in names:
        labelled = [index for index, label in enumerate(triangles.labels) if label == name]
        of_line = [index for index, line in enumerate(triangles.lines) if line and line == name]
        if not labelled and not of_line:
            known = list(dict.fromkeys(filter(None, (*triangles.labels[:6], *triangles.lines))))[:12]
            raise InputError(
                f"The correlation names {name!r}, which is no triangle or line of this fit. "
                f"Use names such as {', '.join(known)}."
            )
        if labelled and counted & set(of_line) - set(labelled) and labelled[0] in counted:
            raise InputError(f"The correlation's {name} is both a triangle and a line of others. Rename the triangle.")
        members = [index for index in sorted({*labelled, *of_line}) if index in counted]
        if not members:
            raise InputError(
                f"The correlation names {name}, which the total leaves out since it would count twice. "
                "Name the triangles that the total adds."
            )
        for index in members:
            if name_of.setdefault(index, name) != name:
                raise InputError(
                    f"The correlation names {triangles.labels[index]} twice, as {name_of[index]} and as {name}. "
                    "Keep one."
                )
        lines[name] = [index for index in members if fit.status[index] in FITTED]
    return lines


def _check_drawn_apart(fit: Fit, lines: dict[str, list[int]]) -> None:
    line_of: dict[str, str] = {}
    for name, members in lines.items():
        for group in filter(None, (fit._forecast.groups[index] for index in members)):
            if line_of.setdefault(group, name) != name:
                raise InputError(
                    f"{line_of[group]} and {name} were drawn jointly, in {group}, and reordering them would undo the "
                    "dependence that the model found. Leave one out of the correlation, or fit them apart."
                )
