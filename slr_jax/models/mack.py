"""Mack's chain ladder."""

import re
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from slr_jax.engine.run import Run
from slr_jax.errors import InputError
from slr_jax.modelling.base import Model
from slr_jax.modelling.chain_ladder.links import link_forecast
from slr_jax.modelling.chain_ladder.runoff import runoff_of
from slr_jax.results.forecast import Forecast, described
from slr_jax.results.notes import cell_notes
from slr_jax.triangles.container import Mask, Triangles
from slr_kernels.mack.estimation import Tail
from slr_kernels.mack.kernel import MackKernel

EXPONENTS = {"volume": 1, "simple": 2}
LINK = re.compile(r"(?:(?P<triangle>.+):)?(?P<origin>[^:]+):(?P<development>[1-9][0-9]*)")


class Mack(Model):
    """Mack's distribution-free chain ladder, with its exact mean and standard error."""

    name: ClassVar[str] = "mack"

    average: Literal["volume", "simple"] = Field("volume", description="How each column's link ratios are averaged.")
    last: int | None = Field(None, ge=2, description="Average only the last so many link ratios of each column.")
    exclude: tuple[str, ...] = Field(
        (), description="Link ratios to leave out, as [TRIANGLE:]ORIGIN:DEVELOPMENT; 2019:1 is that from 1 to 2."
    )
    sigma: Literal["mack", "log-linear"] = Field("mack", description="How σ is found where a column has one ratio.")
    tail: float = Field(1.0, gt=0, description="Factor from the last development period to ultimate.")
    tail_se: float | None = Field(None, ge=0, description="The tail factor's standard error; extrapolated if none.")
    tail_sigma: float | None = Field(None, ge=0, description="The tail's σ; extrapolated if none.")

    @field_validator("exclude", mode="before")
    @classmethod
    def _as_texts(cls, links: Any) -> Any:
        if not isinstance(links, str | list | tuple | set):
            return links
        given = [links] if isinstance(links, str) else links
        texts = [":".join(map(str, link)) if isinstance(link, list | tuple) else str(link).strip() for link in given]
        if not all(map(LINK.fullmatch, texts)):
            raise ValueError("write each link ratio as ORIGIN:DEVELOPMENT, counting developments from 1, as in 2019:1")
        return tuple(texts)

    @model_validator(mode="after")
    def _errors_need_a_tail(self) -> Self:
        if self.tail == 1 and (self.tail_se is not None or self.tail_sigma is not None):
            raise ValueError("tail_se and tail_sigma need a tail factor other than 1; set tail too")
        return self

    def check(self, triangles: Triangles) -> None:
        for link in self.exclude:
            if not (_named(link, triangles) & triangles.known_incremental).any():
                origins = triangles.periods.origin_labels
                raise InputError(
                    f"Cannot exclude {link}: no triangle has that link ratio. Origins run from {origins[0]} to "
                    f"{origins[-1]}, and {origins[0]}:1 is the ratio from development 1 to 2."
                )

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        runoff = runoff_of(triangles)
        linked = np.asarray(runoff.linked)
        if self.last is not None:
            linked = linked & (np.cumsum(linked[:, ::-1], axis=1)[:, ::-1] <= self.last)
        excluded = linked & np.any([_named(link, triangles) for link in self.exclude], axis=0)
        runoff = runoff._replace(linked=linked & ~excluded)
        options: dict[str, Any] = {"exponent": EXPONENTS[self.average], "rule": self.sigma}
        forecast = link_forecast(MackKernel, triangles, runoff, run, self._tail(len(triangles)), **options)
        left_out = cell_notes("link ratio excluded", np.roll(excluded, -1, axis=2), triangles.periods)
        return described(forecast, left_out)

    def _tail(self, count: int) -> Tail | None:
        values: Any = np.array([[self.tail], [self.tail_se], [self.tail_sigma]], dtype=float).repeat(count, axis=1)
        return None if self.tail == 1 else Tail(*values)


def _named(link: str, triangles: Triangles) -> Mask:
    """The cell that a link ratio leads into, as a (triangle, origin, development) mask."""
    *label, origin, development = link.rsplit(":", 2)
    chosen = np.array([label in ([], [own]) for own in triangles.labels])
    row = np.array([str(own) == origin for own in triangles.periods.origin_labels])
    return chosen[:, None, None] & row[:, None] & (np.arange(triangles.periods.developments) == int(development))
