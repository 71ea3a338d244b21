"""The text of notes: their clauses, amounts and cells."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.periods import Periods

MOST_ORIGINS_NAMED = 12


def joined(*notes: str) -> str:
    return "; ".join(note for note in notes if note)


def clauses(note: str) -> list[str]:
    """What `joined` joined."""
    return note.split("; ") if note else []


def without(note: str, part: str) -> str:
    """The clauses of a note that are not among those of `part`."""
    dropped = set(clauses(part))
    return joined(*(clause for clause in clauses(note) if clause not in dropped))


def amount_text(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cell_names(cells: Mask, periods: Periods) -> str:
    """`named_cells` for an (origin, development) mask."""
    origins = periods.origin_labels
    return named_cells([(origins[origin], step + 1) for origin, step in np.argwhere(cells).tolist()])


def named_cells(cells: Sequence[tuple[int | str, int]]) -> str:
    """As origin:developments, such as "1988:5,8-10 1990:7"."""
    names = [
        f"{origin}:{_runs(step for _, step in origin_cells)}"
        for origin, origin_cells in groupby(cells, lambda cell: cell[0])
    ]
    more = len(names) - MOST_ORIGINS_NAMED
    return " ".join(names[:MOST_ORIGINS_NAMED]) + (f" and in {more} more origins" if more > 0 else "")


def cell_causes(text: str, cells: Mask, periods: Periods) -> list[str]:
    """For each triangle of a (triangle, origin, development) mask, `text` and its cells, or "" if it has none."""
    return [f"{text} at {cell_names(mask, periods)}" if mask.any() else "" for mask in cells]


def _runs(numbers: Iterable[int]) -> str:
    runs = [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:]
