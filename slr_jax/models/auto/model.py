"""The default model: the form of `paid-reported` that the data allow, with the reason for it.

Every form that uses more of the data scored better on the 1997 panel, and no blend scored more than 2 % better than
its best member. So each triangle gets one model, and its draws are that model's own joint paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from slr_jax.data.datasets.schedule_p import NaicLine
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.auto.walk import gap_remarks, walk_table
from slr_jax.models.base import Model, SampledModel
from slr_jax.models.paid_reported.model import BORROW, POOL, TAIL, PaidReported
from slr_jax.models.paid_reported.outputs import STEPS_TABLE
from slr_jax.models.paid_reported.pools import Members, pools
from slr_jax.models.shared.pools import Pooling
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark, Remarks

if TYPE_CHECKING:
    from jaxtyping import Array

    from slr_jax.models.joint import JointDistribution

APART = Remark(
    "unpooled",
    "fitted apart and so less sharp, since no line is named: if all are of one line, set pool=all",
    "description",
)
FORM = Remark("form", "{model} on {used}{lacking}", "description")


class Auto(SampledModel):
    """The sharpest calibrated model for what the data offer: premium, reported losses, other companies."""

    name: ClassVar[str] = "auto"
    needs_float64: ClassVar[str] = ""
    prefers_float32: ClassVar[bool] = True
    pooled: ClassVar[bool] = True

    pool: Pooling = Field("line", description=POOL)
    borrow: NaicLine | None = Field(None, description=BORROW)
    tail: bool = Field(False, description=TAIL)

    @property
    def extra_copies(self) -> int:
        return self._chosen().extra_copies

    @property
    def function(self) -> "Callable[..., Array]":
        return self._chosen().function

    def check(self, triangles: Triangles) -> None:
        self._chosen().check(triangles)

    def screen(self, triangles: Triangles) -> list[str]:
        return self._chosen().screen(triangles)

    def kept_apart(self, triangles: Triangles, valuations: Sequence[str]) -> tuple[Triangles, Model] | None:
        return self._chosen().kept_apart(triangles, valuations) and (triangles, self)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        forecast = self._chosen().forecast(triangles, run)
        found = pools(triangles, self.pool, True, self.borrow)
        choices, walk = _choices(triangles, found), walk_table(triangles, forecast)
        forms = [(_form(*row),) for row in choices[["case_reserves", "premium", "peers"]].to_numpy()]
        forecast = remarked(forecast, gap_remarks(triangles, walk), self._apart_remarks(triangles), forms)
        others = {name: table for name, table in forecast.tables.items() if name != STEPS_TABLE}
        return replace(forecast, tables={"choice": choices, "walk": walk, **others})

    def joint(self, triangles: Triangles) -> "JointDistribution":
        return self._chosen().joint(triangles)

    def _chosen(self) -> PaidReported:
        return PaidReported(pool=self.pool, borrow=self.borrow, tail=self.tail)

    def _apart_remarks(self, triangles: Triangles) -> list[Remarks]:
        """Only triangles of one valuation can be pooled, and borrowing pools those that name no line."""
        unnamed = (np.array(triangles.lines) == "") & (self.pool == "line" and not self.borrow)
        valuations, counts = np.unique(triangles.valuation[unnamed], return_counts=True)
        return APART.where(unnamed & np.isin(triangles.valuation, valuations[counts > 1]))


def _choices(triangles: Triangles, found: Sequence[Members]) -> pd.DataFrame:
    pool_of = {label: members for members in found for label in members.triangles.labels[: members.wanted]}
    each = [pool_of[label] for label in triangles.labels]
    columns = {
        "triangle": list(triangles.labels),
        "model": PaidReported.name,
        "case_reserves": [members.reported for members in each],
        "premium": (triangles.premium > 0).any(axis=1),
        "pool": [members.name for members in each],
        "peers": [len(members.triangles) - 1 for members in each],
    }
    return pd.DataFrame(columns)


def _form(case_reserves: bool, premium: bool, peers: int) -> Remark:
    offers = {
        "case reserves": case_reserves,
        "premium": premium,
        f"{peers or ''} peer{'s' * (peers != 1)}".strip(): peers,
    }
    used = ["payments", *(name for name, offered in offers.items() if offered)]
    lacking = [name for name, offered in offers.items() if not offered]
    without = f" (no {_listed(lacking, 'or')})" if lacking else ""
    return FORM.with_figures(model=PaidReported.name, used=_listed(used, "and"), lacking=without)


def _listed(items: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
