"""How the reader tells what it did. All goes to the log, and what can move a reserve stays with the triangles too."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field

from slr_jax.data.triangles.arrays import noted, with_inferences
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.provenance import source_names

NOTES_SAID = 5


def say(place: str, remark: str) -> None:
    logging.getLogger("slr_jax").warning("%s: %s", place, remark)


@dataclass(frozen=True)
class Remarks:
    """What has been inferred about one table, and what in it should be checked."""

    place: str
    inferences: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def infer(self, inference: str, advice: str = "") -> None:
        """The `advice`, a sentence on how to overrule the inference, is only logged."""
        if inference not in self.inferences:
            say(self.place, f"{inference}. {advice}".strip())
            self.inferences.append(inference)

    def doubt(self, doubt: str) -> None:
        """It is logged with the triangles' other notes."""
        self.doubts.append(doubt)

    def adopt(self, other: "Remarks") -> None:
        self.inferences.extend(other.inferences)
        self.doubts.extend(other.doubts)

    def attached_to(self, triangles: Triangles) -> Triangles:
        inferences, doubts = (
            ["; ".join(dict.fromkeys(text.replace("; ", ", ") for text in texts))] * len(triangles)
            for texts in (self.inferences, self.doubts)
        )
        return noted(with_inferences(triangles, inferences), doubts)


def notes_by_file(triangles: Triangles) -> tuple[dict[str, str], list[str]]:
    """The remarks that all the triangles of a file or of the batch share, by its name, and the rest of each note."""
    remarks = [list(filter(None, note.split("; "))) for note in triangles.notes]
    by_file, shared = defaultdict[str, list[int]](list), dict[str, str]()
    for row, lines in enumerate(triangles.sources):
        by_file[lines].append(row)
    groups = [
        (source_names(lines) or "Every triangle", rows) for lines, rows in by_file.items() if lines or len(by_file) == 1
    ]
    for name, rows in [("Every triangle", list(range(len(remarks))))] * (len(by_file) > 1) + groups:
        common = [
            remark for remark in remarks[rows[0]] if len(rows) > 1 and all(remark in remarks[row] for row in rows)
        ]
        if common:
            shared[name] = "; ".join(filter(None, [shared.get(name), *common]))
            for row in rows:
                remarks[row] = [remark for remark in remarks[row] if remark not in common]
    return shared, list(map("; ".join, remarks))


def say_notes(triangles: Triangles) -> None:
    shared, unshared = notes_by_file(triangles)
    notes = [(label, note) for label, note in zip(triangles.labels, unshared, strict=True) if note]
    for place, note in [*shared.items(), *notes[:NOTES_SAID]]:
        say(place, f"{note}.")
    if len(notes) > NOTES_SAID:
        say(f"{len(notes) - NOTES_SAID:,} more triangles have notes", "slr check shows them all.")
