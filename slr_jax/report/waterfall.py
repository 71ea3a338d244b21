"""Steps that add up to a total, laid out as bars."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

Step = tuple[str, str, float]
"""A heading, its meaning and an amount."""


class Bar(NamedTuple):
    """One line of a waterfall. `left` and `width` are shares of the whole width."""

    heading: str
    meaning: str
    amount: float
    kind: str
    """level, up or down."""
    left: float
    width: float


def waterfall(steps: Sequence[Step], from_level: bool) -> list[Bar]:
    """The last step is the total of the others. If `from_level`, the first is a level too."""
    levels = [0.0, *accumulate(amount for *_, amount in steps[:-1])]
    low, span = min(levels), max(levels) - min(levels) or 1.0
    bars = []
    for place, ((heading, meaning, amount), start) in enumerate(zip(steps, [*levels[:-1], 0.0], strict=True)):
        is_level = place == len(steps) - 1 or (from_level and place == 0)
        kind = "level" if is_level else "up" if amount > 0 else "down"
        bars.append(Bar(heading, meaning, amount, kind, (min(start, start + amount) - low) / span, abs(amount) / span))
    return bars
