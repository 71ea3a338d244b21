"""The figures by which a benchmark is judged, and their way to the suite that runs it."""

import json
import os
from pathlib import Path
from typing import Literal, NamedTuple

SINK = "SLR_BENCHMARK_FIGURES"
"""The variable that names the file in which the suite collects them."""


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    aim: float | None = None
    better: Literal["higher", "lower"] = "higher"

    @property
    def met(self) -> bool | None:
        if self.aim is None:
            return None
        return self.value >= self.aim if self.better == "higher" else self.value <= self.aim

    def record(self) -> None:
        if SINK in os.environ:
            with Path(os.environ[SINK]).open("a", encoding="utf-8") as file:
                print(json.dumps(self._replace(value=float(self.value))._asdict()), file=file)
