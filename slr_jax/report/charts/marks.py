"""The few marks that all charts are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Amounts

# The series are Okabe and Ito's colours and some of Tol's, which colour-blind readers can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933", "#882255", "#555555")
INK, MAIN, INNER, OUTER, OUTCOME, MUTED, GRID = (
    "#1b2733",
    "#174a7c",
    "#7fa9d1",
    "#d0e0ef",
    "#c8501e",
    "#66737f",
    "#e6eaee",
)


@dataclass(frozen=True)
class Mark:
    """A line, dots or crosses at (x, y); a band from y up to `end`; bars or spans from x to `end`; rules at x or y.

    A point with a NaN is left out. A mark with a label appears in the legend.
    """

    kind: Literal["line", "dots", "crosses", "band", "bars", "spans", "x_rule", "y_rule"]
    colour: str
    x: ArrayLike = ()
    y: ArrayLike = ()
    end: ArrayLike = ()
    label: str = ""

    @property
    def arrays(self) -> list[Amounts]:
        return [np.array(values, float, ndmin=1) for values in (self.x, self.y, self.end)]


@dataclass(frozen=True)
class Axis:
    title: str = ""
    kind: Literal["amount", "whole", "percent", "log", "hidden"] = "amount"
    names: Sequence[str] = ()
    """Names for the positions 0, 1, 2 and so on. On the y axis they run downwards."""
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Chart:
    marks: Sequence[Mark]
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    title: str = ""


def legend(charts: Sequence[Chart]) -> list[Mark]:
    """One mark for each label that has something to show."""
    keys: dict[str, Mark] = {}
    for mark in (mark for chart in charts for mark in chart.marks if mark.label and mark.label not in keys):
        if all(np.isfinite(values).any() for values in mark.arrays if len(values)):
            keys[mark.label] = mark
    return list(keys.values())


def named(title: str, labels: Sequence[object]) -> Axis:
    return Axis(title, names=[str(label) for label in labels])
