"""The default model: the form of `paid-reported` that the data allow, with the reason for it.

Every form that uses more of the data scored better on the 1997 panel, and no blend scored more than 2 % better than
its best member. So each triangle gets one model, and its draws are that model's own joint paths.
"""

from dataclasses import replace
from typing import ClassVar

import pandas as pd
from pydantic import Field

from slr_jax.datasets.schedule_p import NaicLine
from slr_jax.engine.run import Run
from slr_jax.modelling.base import Model
from slr_jax.models.paid_reported.model import BORROW, POOL, PaidReported, Pooling
from slr_jax.models.paid_reported.pools import Members, pools
from slr_jax.results.forecast import Forecast, described
from slr_jax.triangles.container import Triangles


class Auto(Model):
    """The sharpest calibrated model for what the data offer: premium, reported losses, other companies."""

    name: ClassVar[str] = "auto"
    pooled: ClassVar[bool] = True

    pool: Pooling = Field("line", description=POOL)
    borrow: NaicLine | None = Field(None, description=BORROW)

    def check(self, triangles: Triangles) -> None:
        self._chosen().check(triangles)

    def screen(self, triangles: Triangles) -> list[str]:
        return self._chosen().screen(triangles)

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        forecast = self._chosen().forecast(triangles, run)
        choices = pd.concat(map(_choices, pools(triangles, self.pool, True, self.borrow)))
        choices = choices.loc[list(triangles.labels)].reset_index()
        reasons = [_reason(*row) for row in choices[["case_reserves", "premium", "peers"]].to_numpy()]
        return replace(described(forecast, reasons), tables={"choice": choices, **forecast.tables})

    def _chosen(self) -> PaidReported:
        return PaidReported(pool=self.pool, borrow=self.borrow)


def _choices(members: Members) -> pd.DataFrame:
    own = members.own
    columns = {
        "model": PaidReported.name,
        "case_reserves": members.reported,
        "premium": (own.premium > 0).any(axis=1),
        "pool": members.name,
        "peers": len(members.triangles) - 1,
    }
    return pd.DataFrame(columns, pd.Index(own.labels, name="triangle"))


def _reason(case_reserves: bool, premium: bool, peers: int) -> str:
    offers = {
        "case reserves": case_reserves,
        "premium": premium,
        f"{peers or ''} peer{'s' * (peers != 1)}".strip(): peers,
    }
    used = ["payments", *(name for name, offered in offers.items() if offered)]
    lacking = [name for name, offered in offers.items() if not offered]
    return f"{PaidReported.name} on {_listed(used, 'and')}" + (f" (no {_listed(lacking, 'or')})" if lacking else "")


def _listed(items: list[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
