"""Which of a fit's triangles make up its total, and what the total's row says. Every total starts here."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import counted_in_total, double_counting_note, why_no_total
from slr_jax.results.commentary import INFERENCE, ranked, stake_of
from slr_jax.results.forecast import Forecast
from slr_jax.results.remarks import FITTED, Remark, Remarks, from_text
from slr_jax.results.reserves import mean_by_origin
from slr_jax.results.sense.totals import total_sense

NAMED = 3
LEFT_OUT = Remark("unsupported", "leaves out {count} unsupported: {labels}", "failure")
NOT_CONVERGED = Remark("not_converged", "{count} not converged: {labels}", "failure")
FLAGGED = Remark("flagged", "{count} needing attention: {labels}")
WITH_DEFAULTS = Remark("with_defaults", "{count} with defaults in the note: {labels}", "default")
WITH_INFERENCES = Remark("with_inferences", "{count} with inferences in the note: {labels}", "description")
DEPENDENCE = "dependence"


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
        return next(status for status in ("not_converged", "ok", "unsupported", "no_losses") if status in found)

    @property
    def dependence(self) -> str:
        """Whether the model drew the members jointly or independently."""
        sizes = Counter(self.forecast.groups[index] for index in self.fitted)
        joint = sum(1 for group, size in sizes.items() if group and size > 1)
        error = " but for the model error that they share" * self.forecast.shares_error
        if not joint:
            return f"triangles are taken as independent{error}" if sizes.total() > 1 else ""
        apart = f" within {joint} group{'s' * (joint > 1)}, and otherwise independent{error}" if len(sizes) > 1 else ""
        return f"triangles are drawn jointly{apart}"

    @cached_property
    def sense(self) -> Remarks:
        """What is wrong with adding these triangles, though it can be done."""
        if len(self.fitted) < 2:
            return ()
        return total_sense(self.triangles, self.fitted, mean_by_origin(self.triangles, self.forecast).sum(axis=1))

    def remarks(self, each: Sequence[Remarks]) -> Remarks:
        """The total's, given its triangles'. What they all say is repeated, and the rest is counted."""
        if self.refusal:
            return (Remark.verbatim("no_total", self.refusal, "failure"),)
        by_stake = sorted(self.counted, key=lambda index: -stake_of(each[index]))
        attention, flagged = _shared(each, by_stake, lambda remark: remark.needs_attention)
        defaults, defaulted = _shared(each, self.counted, lambda remark: remark.severity == "default")
        inferences, inferred = _shared(each, self.counted, lambda remark: remark.kind == INFERENCE)
        flagged = [index for index in flagged if self.statuses[index] in ("ok", "no_losses")]
        stake = sum(stake_of(each[index]) for index in flagged)
        return ranked(
            self._naming(LEFT_OUT, [index for index in by_stake if self.statuses[index] == "unsupported"])
            + self._naming(NOT_CONVERGED, [index for index in by_stake if self.statuses[index] == "not_converged"])
            + self.sense
            + attention
            + self._naming(FLAGGED.about(stake=stake), flagged, NAMED)
            + defaults
            + self._naming(WITH_DEFAULTS, defaulted, NAMED)
            + from_text("counted_once", double_counting_note(self.triangles), "description")
            + inferences
            + self._naming(WITH_INFERENCES, inferred, NAMED)
            + from_text(DEPENDENCE, self.dependence, "description")
        )

    def _naming(self, remark: Remark, positions: Sequence[int], most: int | None = None) -> Remarks:
        labels = [self.triangles.labels[index] for index in positions[:most]]
        more = f" and {len(positions) - len(labels):,} more" if len(positions) > len(labels) else ""
        return (remark.with_figures(count=len(positions), labels=", ".join(labels) + more),) if positions else ()


def _shared(
    each: Sequence[Remarks], positions: Sequence[int], wanted: Callable[[Remark], bool]
) -> tuple[Remarks, list[int]]:
    """The wanted remarks that all these triangles have, with their stakes added, and the positions that have others."""
    texts = [{remark.text: remark for remark in each[index] if wanted(remark)} for index in positions]
    shared = [text for text in texts[0] if all(text in by_text for by_text in texts)]
    remarks = tuple(replace(texts[0][text], stake=sum(by_text[text].stake for by_text in texts)) for text in shared)
    return remarks, [index for index, by_text in zip(positions, texts, strict=True) if len(by_text) > len(shared)]
