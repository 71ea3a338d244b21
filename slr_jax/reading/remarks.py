"""How the reader tells what it did. All goes to the log, and what can move a reserve stays with the triangles too."""

import logging
from dataclasses import dataclass, field

from slr_jax.triangles.container import Triangles, noted, with_inferences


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
            ["; ".join(dict.fromkeys(texts))] * len(triangles) for texts in (self.inferences, self.doubts)
        )
        return noted(with_inferences(triangles, inferences), doubts)
