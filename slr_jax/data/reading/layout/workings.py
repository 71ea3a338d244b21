"""Tables that hold ratios rather than amounts."""

import re

import numpy as np

from slr_jax.data.reading.formats.cells import Column
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.words.captions import SHARES, own_words
from slr_jax.data.reading.words.vocabulary import says
from slr_jax.errors import InputError

LARGEST_LOSS_RATIO, LARGEST_SHARE = 10, 150
SAMPLE = 1000
MOSTLY = 0.8


def holds_factors(table: Table) -> bool:
    """Whether a wide table's rows are fractions that settle at 1. Cumulatives rise, and increments fall to nothing."""
    if len(table.developments) < 2 or len(table.columns[0]) > SAMPLE:
        return False
    sizes = table.sizes
    known = sizes[sizes > 0]
    medians = [np.median(column[column > 0]) for column in sizes.T if (column > 0).any()]
    if len(medians) < 2 or (known % 1 > 0).mean() < 0.5:
        return False
    return bool(0.9 <= medians[-1] <= min(1.25, medians[0] + 0.02) and (known >= 0.9).mean() > 0.7)


def in_percent(column: Column) -> bool:
    cells = [text for text in column.text[:SAMPLE].to_pylist() if re.search(r"[1-9]", text)]
    return sum(text.endswith("%") for text in cells) > len(cells) / 2


def share_of_premium(amounts: Column, captions: list[str], place: str) -> float | None:
    """What makes these figures shares of premium (1, or 0.01 for bare percentages), or None if they are amounts.

    Ratios to anything else are refused.
    """
    caption, percent = " ".join(captions), in_percent(amounts)
    text = " ".join(map(own_words, captions))
    loss_ratios = says("loss_ratios", text)
    if not loss_ratios and SHARES.search(caption):
        percent = percent or bool(np.nanmax(amounts.sizes, initial=0) <= LARGEST_SHARE)
    if not (percent or loss_ratios or says("ratios", text)):
        return None
    small = percent or np.nanmax(amounts.sizes, initial=0) <= LARGEST_LOSS_RATIO
    if loss_ratios and (small or re.search("%|per ?cent", caption, re.IGNORECASE)):
        return 1.0 if small else 0.01
    if small:
        raise InputError(
            f"{place}: the table holds {'percentages' if percent else 'ratios'}, not amounts. Choose the amounts with "
            "--sheet, --range or --column; if these are loss ratios beside premium, say so in a title above them."
        )
    return None


def is_staircase(table: Table) -> bool:
    """Whether it is wide and its rows grow shorter, as a triangle's do and a summary's do not."""
    if not table.developments:
        return False
    lengths = (table.sizes > 0).sum(axis=1)
    steps = np.diff(lengths[lengths > 0])
    return bool(max((steps < 0).sum(), (steps > 0).sum()) > max(1, 2 * len(steps) / 3))


def stops_at_a_diagonal(table: Table) -> bool:
    """Whether a wide table has a past and no future: a staircase with a cell for every origin."""
    return is_staircase(table) and bool((table.sizes > 0).any(axis=1).all() and (table.sizes[:, 0] > 0).any())


def are_close(table: Table, other: Table) -> bool:
    """Whether one could be the other with an adjustment: the same cells, and each origin within a factor of two."""
    if not (table.developments and other.developments) or table.sizes.shape != other.sizes.shape:
        return False
    totals, theirs = (np.nansum(each.sizes, axis=1) for each in (table, other))
    return bool(((totals <= 2 * theirs) & (theirs <= 2 * totals)).all())


def develop_alike(table: Table, other: Table) -> bool:
    """Whether two tables could hold one measure."""
    apart = comes_down_to(table, other) or comes_down_to(other, table)
    return grows_like_paid(table) == grows_like_paid(other) and not apart


def comes_down_to(table: Table, paid: Table) -> bool:
    """Reported losses start far above their paid amounts, and come down to meet them."""
    if not (table.developments and paid.developments) or table.sizes.shape != paid.sizes.shape:
        return False
    large, small = (np.nansum(each.sizes, axis=0) for each in (table, paid))
    ratios = large[small > 0] / small[small > 0]
    return bool(len(ratios) > 2 and ratios.min() >= 1 and ratios[-1] < 1.25 and ratios[0] > 1.25 * ratios[-1])


def grows_like_paid(table: Table) -> bool:
    """Whether a wide table is a triangle of amounts whose rows rise, as no pattern, reserve or ultimate is."""
    if not is_staircase(table):
        return False
    sizes = np.nan_to_num(table.sizes)
    before, after = (cells[(sizes[:, 1:] > 0) & (sizes[:, :-1] > 0)] for cells in (sizes[:, :-1], sizes[:, 1:]))
    return bool(
        sizes.max() > LARGEST_SHARE and len(after) and (after >= before).mean() > MOSTLY and after.sum() > before.sum()
    )
