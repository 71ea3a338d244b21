"""The Bornhuetter-Ferguson method."""

from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from slr_jax.modelling.chain_ladder.by_origin import ByOrigin, check_origins, on_origins, one_or_by_origin, place_of
from slr_jax.modelling.chain_ladder.expected_losses import ExpectedLossModel
from slr_jax.modelling.chain_ladder.naming import extended
from slr_jax.modelling.chain_ladder.selections import Options
from slr_jax.triangles.container import Amounts, Triangles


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
    def _one_or_by_origin(cls, given: object) -> float | ByOrigin | None:
        return None if given is None else one_or_by_origin(given)

    def _check_names(self, triangles: Triangles) -> None:
        super()._check_names(triangles)
        if isinstance(self.loss_ratio, tuple):
            check_origins(self.loss_ratio, triangles.periods)

    def _reached(self, triangles: Triangles) -> Options:
        if not isinstance(self.loss_ratio, tuple):
            return super()._reached(triangles)
        later, origins = extended(triangles.periods), len(triangles.periods.origin_starts)
        ratios = tuple(pair for pair in self.loss_ratio if (place_of(pair[0], later) or 0) < origins)
        return super()._reached(triangles) | {"loss_ratio": ratios}

    def _given(self, triangles: Triangles) -> Amounts:
        if isinstance(self.loss_ratio, tuple):
            return on_origins(self.loss_ratio, triangles.periods)
        return np.array([self.loss_ratio] * len(triangles.periods.origin_starts), dtype=float)
