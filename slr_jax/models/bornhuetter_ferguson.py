"""The Bornhuetter-Ferguson method."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from slr_jax.errors import InputError
from slr_jax.modelling.chain_ladder.expected_losses import ExpectedLossModel
from slr_jax.triangles.container import Amounts, Triangles

LARGEST_LOSS_RATIO = 10
"""Anything above this was meant as a percentage."""


class BornhuetterFerguson(ExpectedLossModel):
    """Premium times an expected loss ratio, paid out on the chain ladder's pattern."""

    name: ClassVar[str] = "bornhuetter-ferguson"
    _maturity: ClassVar[float] = 0.5

    loss_ratio: float | tuple[tuple[str, float], ...] | None = Field(
        None,
        description="Expected loss ratio: one, such as 0.7, or by origin, such as 2022:0.7,2023:0.72. "
        "An origin without one takes that of the origins at least half paid.",
    )

    @field_validator("loss_ratio", mode="before")
    @classmethod
    def _one_or_by_origin(cls, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, Mapping):
            given = list(given.items())
        elif isinstance(given, str) and ":" in given:
            given = [given]
        if not isinstance(given, list | tuple):
            return _loss_ratio(given)
        pairs = [pair.split(":") if isinstance(pair, str) else pair for pair in given]
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            raise ValueError("give one ratio, or name each one's origin, as in 2022:0.7,2023:0.72")
        ratios = {str(origin).strip(): _loss_ratio(ratio) for origin, ratio in pairs}
        if len(ratios) < len(pairs):
            raise ValueError("an origin is named twice")
        return tuple(ratios.items())

    def check(self, triangles: Triangles) -> None:
        super().check(triangles)
        origins = [str(origin) for origin in triangles.periods.origin_labels]
        for origin, _ in self.loss_ratio if isinstance(self.loss_ratio, tuple) else ():
            if origin not in origins:
                raise InputError(
                    f"loss_ratio names origin {origin}, which no triangle has. "
                    f"Name origins from {origins[0]} to {origins[-1]}."
                )

    def _given(self, triangles: Triangles) -> Amounts:
        origins = triangles.periods.origin_labels
        if isinstance(self.loss_ratio, tuple):
            return np.array([dict(self.loss_ratio).get(str(origin)) for origin in origins], dtype=float)
        return np.array([self.loss_ratio] * len(origins), dtype=float)


def _loss_ratio(given: Any) -> float:
    try:
        ratio = float(given)
    except (TypeError, ValueError):
        ratio = math.nan
    if not 0 < ratio <= LARGEST_LOSS_RATIO:
        raise ValueError(f"a loss ratio is a fraction above 0 and at most {LARGEST_LOSS_RATIO}; write 70 % as 0.7")
    return ratio
