"""Which of a fit's triangles make up its total, and what the total's row says. Every total starts here."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slr_jax.results.forecast import Forecast
from slr_jax.results.notes import clauses, joined, without
from slr_jax.results.remarks import FITTED, Remarks
from slr_jax.triangles.container import Triangles
from slr_jax.triangles.totals import counted_in_total, double_counting_note, why_no_total

NAMED = 3


@dataclass(frozen=True, eq=False)
class Total:
    triangles: Triangles
    statuses: Sequence[str]
    forecast: Forecast

    @cached_property
    def refusal(self) -> str:
        """Why the triangles cannot be added, or ""."""
        return why_no_total(self.triangles)

    @cached_property
    def counted(self) -> list[int]:
        """The positions of the triangles that hold every amount once."""
        return np.flatnonzero(counted_in_total(self.triangles)).tolist()

    @cached_property
    def members(self) -> list[int]:
        """The positions of the triangles that are added: none if there is no total."""
        return [] if self.refusal else [index for index in self.counted if self.statuses[index] != "unsupported"]

    @cached_property
    def fitted(self) -> list[int]:
        """The members that have a reserve."""
        return [index for index in self.members if self.statuses[index] in FITTED]

    @property
    def status(self) -> str:
        found = {"unsupported"} if self.refusal else {self.statuses[index] for index in self.counted}
        return next(own for own in ("not_converged", "ok", "unsupported", "no_losses") if own in found)

    @property
    def dependence(self) -> str:
        """Whether the model drew the members jointly or independently."""
        sizes = Counter(self.forecast.groups[index] for index in self.fitted)
        joint = sum(1 for group, size in sizes.items() if group and size > 1)
        if not joint:
            return "triangles are taken as independent" if sizes.total() > 1 else ""
        apart = f" within {joint} group{'s' * (joint > 1)}, and otherwise independent" if len(sizes) > 1 else ""
        return f"triangles are drawn jointly{apart}"

    def remarks(self, each: Sequence[Remarks]) -> Remarks:
        """The total's, given its triangles'. What they all say is repeated, and the rest is counted."""
        if self.refusal:
            return Remarks().flagging(self.refusal)
        attention, flagged = self._shared([own.attention for own in each])
        inferences, inferred = self._shared(self.triangles.inferences)
        flagged = [index for index in flagged if self.statuses[index] in ("ok", "no_losses")]
        return (
            Remarks()
            .flagging(self._with_status("unsupported", "leaves out {} unsupported"))
            .flagging(self._with_status("not_converged", "{} not converged"))
            .flagging(attention, self._named(flagged, "{} needing attention"))
            .describing(double_counting_note(self.triangles), inferences)
            .describing(self._named(inferred, "{} with inferences in the note"), self.dependence)
        )

    def _shared(self, texts: Sequence[str]) -> tuple[str, list[int]]:
        """The clauses that every counted triangle has, and the positions of those that have others."""
        first, *others = (clauses(texts[index]) for index in self.counted)
        shared = joined(*(clause for clause in first if all(clause in own for own in others)))
        return shared, [index for index in self.counted if without(texts[index], shared)]

    def _with_status(self, wanted: str, text: str) -> str:
        labels = [self.triangles.labels[index] for index in self.counted if self.statuses[index] == wanted]
        return f"{text.format(len(labels))}: {', '.join(labels)}" if labels else ""

    def _named(self, positions: Sequence[int], text: str) -> str:
        labels = ", ".join(self.triangles.labels[index] for index in positions[:NAMED])
        more = f" and {len(positions) - NAMED:,} more" if len(positions) > NAMED else ""
        return f"{text.format(len(positions))}: {labels}{more}" if positions else ""
