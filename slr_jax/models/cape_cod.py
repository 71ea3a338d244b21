"""The Cape Cod method."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder.expected_losses import ExpectedLossModel


class CapeCod(ExpectedLossModel):
    """Bornhuetter-Ferguson with the loss ratio of paid to date over used-up premium."""

    name: ClassVar[str] = "cape-cod"

    decay: float = Field(1.0, gt=0, le=1, description="Weight of an origin in the loss ratio of one a year away.")
    trend: float = Field(0.0, gt=-1, le=1, description="Yearly growth of loss ratios, such as 0.03.")

    def _weighting(self, triangles: Triangles) -> tuple[Amounts, Amounts]:
        starts = np.array(triangles.periods.origin_starts)
        years = (starts - starts[0]) / 12
        return self.decay ** np.abs(years[:, None] - years), (1 + self.trend) ** years
