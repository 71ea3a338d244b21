"""A remark on a fit: its kind, its severity, the places that it concerns and its figures. Text is made last.

A module declares each kind of remark that it makes as a constant, and fills in a copy for each triangle:

    NO_FACTOR = Remark("no_factor", "no usable factor from development {developments}, so it is 1")
    NO_FACTOR.at_developments(lacking)
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from string import Formatter
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.periods import Periods
from slr_jax.results.notes import amount_text, clauses, joined, named_cells

FITTED = ("ok", "not_converged")

Severity = Literal["failure", "attention", "default", "description"]
"""Why the status is not ok; what calls for action; what stands in for a user's judgement; what only describes."""
Origin = int | str
Remarks = tuple["Remark", ...]
"""Those on one triangle."""


@dataclass(frozen=True)
class Remark:
    kind: str
    wording: str
    """A format string of `origins`, `developments`, `cells` and the figures. The format `amount` is for money."""
    severity: Severity = "attention"
    origins: tuple[Origin, ...] = ()
    developments: tuple[int, ...] = ()
    cells: tuple[tuple[Origin, int], ...] = ()
    figures: Mapping[str, float | str] = field(default_factory=dict, hash=False)
    methods: tuple[str, ...] = ()
    """The methods of a blend that made it."""
    stake: float = field(default=math.nan, compare=False)
    """The money that it puts in doubt, where it can tell."""

    @classmethod
    def verbatim(cls, kind: str, text: str, severity: Severity = "attention") -> Self:
        """For a text that is already made, such as the reader's. It is never taken for a format."""
        return cls(kind, "{text}", severity, figures={"text": text})

    @property
    def needs_attention(self) -> bool:
        return self.severity in ("failure", "attention")

    @cached_property
    def clause(self) -> str:
        """The text without the methods' names."""
        places = {name: ", ".join(map(str, getattr(self, name))) for name in ("origins", "developments")}
        return _Wording().format(self.wording, **places, cells=named_cells(self.cells), **self.figures)

    @property
    def text(self) -> str:
        return f"{', '.join(self.methods)}: {self.clause}" if self.methods else self.clause

    def with_figures(self, **figures: float | str) -> Self:
        plain = {name: figure.item() if isinstance(figure, np.generic) else figure for name, figure in figures.items()}
        return replace(self, figures={**self.figures, **plain})

    def about(self, *origins: Origin, stake: float = math.nan) -> Self:
        return replace(self, origins=origins, stake=abs(float(stake)))

    def where(self, holds: ArrayLike) -> list[Remarks]:
        """This and the next three take a mask whose first axis is the triangle, and give each triangle's remarks."""
        return [(self,) if applies else () for applies in np.asarray(holds).tolist()]

    def at_origins(self, chosen: Mask, periods: Periods) -> list[Remarks]:
        labels: Sequence[Origin] = periods.origin_labels
        return [(self.about(*compress(labels, mask)),) if any(mask) else () for mask in chosen.tolist()]

    def at_developments(self, chosen: Mask) -> list[Remarks]:
        labels = range(1, chosen.shape[1] + 1)
        return [
            (replace(self, developments=tuple(compress(labels, mask))),) if any(mask) else ()
            for mask in chosen.tolist()
        ]

    def at_cells(self, chosen: Mask, periods: Periods) -> list[Remarks]:
        labels, each = periods.origin_labels, none_for(len(chosen))
        for row in np.flatnonzero(np.any(chosen, axis=(1, 2))).tolist():
            cells = tuple((labels[origin], step + 1) for origin, step in np.argwhere(chosen[row]).tolist())
            each[row] = (replace(self, cells=cells),)
        return each


class _Wording(Formatter):
    def format_field(self, value: float | str, format_spec: str) -> str:
        return amount_text(float(value)) if format_spec == "amount" else format(value, format_spec)


def none_for(count: int) -> list[Remarks]:
    return [()] * count


def together(*batches: Iterable[Remarks]) -> list[Remarks]:
    """Each triangle's remarks from all the batches, in order."""
    return [sum(remarks, ()) for remarks in zip(*batches, strict=True)]


def from_text(kind: str, note: str, severity: Severity = "attention") -> Remarks:
    """A remark for each clause of a note."""
    return tuple(Remark.verbatim(kind, clause, severity) for clause in clauses(note))


def note_of(remarks: Iterable[Remark]) -> str:
    return joined(*dict.fromkeys(remark.text for remark in remarks))


def attention_of(remarks: Iterable[Remark]) -> str:
    return note_of(remark for remark in remarks if remark.needs_attention)


def columns_of(remarks: Remarks) -> dict[str, str]:
    return {"note": note_of(remarks), "attention": attention_of(remarks)}
