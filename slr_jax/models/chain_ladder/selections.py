"""The options that Mack, the bootstrap, Bornhuetter-Ferguson and Cape Cod share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from slr_jax.data.triangles.arrays import Mask, past_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import period_labels
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.chain_ladder import naming
from slr_jax.models.chain_ladder.reported import why_not_projected
from slr_jax.results.sense.slips import GivenFigures

Options = dict[str, object]


class Selections(BaseModel):
    """Apart from any model, so that a saved fit's can be read without loading JAX. Its other options ride along."""

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    measure: Literal["paid", "reported"] = Field(
        "paid", description="The losses to project: paid, or reported. The reserve is always ultimate less paid."
    )
    last: int | None = Field(None, ge=1, description="Average only the last so many link ratios of each column.")
    exclude: Annotated[tuple[str, ...], BeforeValidator(naming.read_links)] = Field(
        (), description="Link ratios to leave out, as [TRIANGLE:]ORIGIN:DEVELOPMENT; 2019:1 is that from 1 to 2."
    )
    drop_high: int = Field(0, ge=0, description="Leave out so many of each column's highest link ratios.")
    drop_low: int = Field(0, ge=0, description="Leave out so many of each column's lowest link ratios.")
    exclude_calendar: Annotated[tuple[str, ...], BeforeValidator(naming.read_calendar)] = Field(
        (), description="Leave out the link ratios that measure development within these periods, such as 2020."
    )
    factors: Annotated[naming.Factors, BeforeValidator(naming.read_factors)] = Field(
        (), description="Factors given outright: `{1: 1.85}` or 1:1.85 is that from development 1 to 2."
    )
    tail: Annotated[float, BeforeValidator(naming.read_tail)] = Field(
        1.0, gt=0, description="Factor from the last development period to ultimate."
    )
    by_triangle: dict[str, Options] = Field(
        {}, description='Options that replace these for one triangle, as in `{"motor": {"last": 5}}`.'
    )

    def for_each(self, triangles: Triangles) -> list[Self]:
        """With each triangle's own options."""
        options = self.by_triangle
        return [self.model_copy(update=options[label]) if label in options else self for label in triangles.labels]


class SelectionModel(Selections, Model):
    needs_float64: ClassVar[str] = "its sums of amounts are exact figures that need more than seven digits"
    _same_for_all: ClassVar[tuple[str, ...]] = ("by_triangle",)

    def __hash__(self) -> int:
        return hash((type(self), frozenset(self.by_triangle)))

    @model_validator(mode="after")
    def _each_triangles_options_are_valid(self) -> Self:
        """They are kept as validated, so that they compare and save as the model's own do."""
        shared: Options = dict(self) | {"by_triangle": {}}
        for label, options in self.by_triangle.items():
            for option in options.keys() & self._same_for_all:
                raise ValueError(f"by_triangle cannot set {option} for {label}, since it is the same for all")
            try:
                changed = type(self)(**shared | options)
            except InputError as error:
                raise ValueError(f"in by_triangle for {label}, {error}") from None
            if "exclude" in options and any(naming.link_parts(link)[0] is not None for link in changed.exclude):
                raise ValueError(f"in by_triangle for {label}, write exclude as ORIGIN:DEVELOPMENT, with no triangle")
            self.by_triangle[label] = {option: getattr(changed, option) for option in options}
        return self

    def check(self, triangles: Triangles) -> None:
        self._check_names(triangles)
        for label, options in self.by_triangle.items():
            if label not in triangles.labels:
                raise InputError(
                    f"by_triangle names {label}, but no triangle has that label. "
                    f"The labels look like {', '.join(triangles.labels[:3])}."
                )
            try:
                self._with_only(options)._check_names(triangles.select(label))
            except InputError as error:
                raise InputError(f"In by_triangle for {label}: {error}") from None

    def screen(self, triangles: Triangles) -> list[str]:
        reported = [selections.measure == "reported" for selections in self.for_each(triangles)]
        causes = why_not_projected(triangles) if any(reported) else [""] * len(triangles)
        return [cause if needed else "" for cause, needed in zip(causes, reported, strict=True)]

    def given_figures(self, triangles: Triangles) -> GivenFigures:
        each, links = self.for_each(triangles), triangles.periods.developments - 1
        factors = np.full((len(each), links), np.nan)
        for row, selections in enumerate(each):
            for development, factor in selections.factors:
                factors[row, development - 1 : development] = factor
        given = not np.isnan(factors).all()
        return GivenFigures(np.array([chosen.tail for chosen in each]), factors if given else None)

    def as_of(self, triangles: Triangles, copies: Mapping[str, Sequence[str]]) -> Self:
        links: list[str] = []
        origins = set(map(str, naming.extended(triangles.periods).origin_labels))
        for link in self.exclude:
            label, origin, development = naming.link_parts(link)
            # One that no valuation can have stays as written, so that the refusal is in the user's words.
            labels = copies.get(label or "", ()) if origin in origins else ()
            links += [f"{copy_label}:{origin}:{development}" for copy_label in labels] or [link]
        by_triangle = {label: options for label, options in self.by_triangle.items() if label not in copies}
        for label in self.by_triangle.keys() & copies.keys():
            for copy in copies[label]:
                reached = self._with_only(self.by_triangle[label])._reached(triangles.select(copy))
                by_triangle[copy] = {name: reached.get(name, value) for name, value in self.by_triangle[label].items()}
        reached = self.model_copy(update={"exclude": tuple(links)})._reached(triangles)
        return self.model_copy(update=reached | {"by_triangle": dict(sorted(by_triangle.items()))})

    def _with_only(self, options: Options) -> Self:
        return type(self)().model_copy(update=options)

    def _check_names(self, triangles: Triangles) -> None:
        periods, links = triangles.periods, _links_of(triangles)
        origins = periods.origin_labels
        for link in self.exclude:
            if not (naming.link_cells([link], triangles.labels, periods) & links).any():
                raise InputError(
                    f"Cannot exclude {link}: no triangle has that link ratio. Origins run from {origins[0]} to "
                    f"{origins[-1]}, and {origins[0]}:1 is the ratio from development 1 to 2."
                )
        for name in self.exclude_calendar:
            if not (naming.calendar_cells([name], periods) & links).any():
                starts = np.unique(periods.cell_ends[links.any(axis=0)]) - periods.development_months
                known = period_labels(starts.tolist(), periods.development_months)
                remedy = f" Name periods from {known[0]} to {known[-1]}." if known else ""
                raise InputError(f"Cannot exclude the calendar period {name}: no link ratio lies within it.{remedy}")
        for development, _ in self.factors:
            if development >= periods.developments:
                raise InputError(
                    f"factors names development {development}, but the last factor leads from "
                    f"{periods.developments - 1} to {periods.developments}. Count developments from 1, not in months, "
                    "and give what lies beyond as tail."
                )

    def _reached(self, triangles: Triangles) -> Options:
        """The options that name cells, without those that lie after the valuation."""
        periods, links = triangles.periods, _links_of(triangles)
        later = naming.extended(periods)

        def awaited(link: str) -> bool:
            label, *_ = naming.link_parts(link)
            if label not in (None, *triangles.labels):
                return False
            named = triangles if label is None else take(triangles, [triangles.labels.index(label)])
            ends = later.cell_ends[naming.link_cells([link], named.labels[:1], later)[0]]
            known = (naming.link_cells([link], triangles.labels, periods) & links).any()
            return bool((ends > named.valuation.min()).any() and not known)

        def awaited_period(name: str) -> bool:
            ends = later.cell_ends[naming.calendar_cells([name], later)]
            return bool(
                (ends > triangles.valuation.min()).any() and not (naming.calendar_cells([name], periods) & links).any()
            )

        return {
            "exclude": tuple(link for link in self.exclude if not awaited(link)),
            "exclude_calendar": tuple(name for name in self.exclude_calendar if not awaited_period(name)),
            "factors": tuple(pair for pair in self.factors if not periods.developments <= pair[0] < later.developments),
        }


def _links_of(triangles: Triangles) -> Mask:
    """The cells into which a link ratio of either measure leads."""
    reported = past_cells(triangles) & ~np.isnan(np.diff(triangles.reported, axis=2, prepend=np.nan))
    return (triangles.known_incremental | reported) & (np.arange(triangles.periods.developments) > 0)
