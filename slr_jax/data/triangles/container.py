"""A batch of run-off triangles on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from slr_jax.data.triangles.arrays import TEXT_FIELDS, TriangleArrays, cropped, take
from slr_jax.data.triangles.periods import Periods, valuation_label
from slr_jax.data.triangles.spellings import parse_grain, parse_valuation
from slr_jax.errors import InputError

if TYPE_CHECKING:
    import chainladder
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Triangles(TriangleArrays):
    """Paid losses by (triangle, origin, development). NaN means unknown; a zero is data.

    Make one with `slr.read` or `slr.datasets.naic`. `cumulative`, `incremental` and `reported` hold nothing after
    a triangle's valuation: what was paid later is in `outcomes`, which no model is shown.
    """

    def __repr__(self) -> str:
        origins = self.periods.origin_labels
        valued = ", ".join(valuation_label(int(instant)) for instant in np.unique(self.valuation))
        return (
            f"<Triangles: {len(self)}, origins {origins[0]} to {origins[-1]}, "
            f"{self.periods.developments} developments, valued {valued}>"
        )

    def _repr_html_(self) -> str:
        from slr_jax.data.triangles.display import triangles_html

        return triangles_html(self)

    def select(self, labels: str | Sequence[str]) -> "Triangles":
        """Some of the triangles.

        Args:
            labels: One label, or several.

        Returns:
            Those triangles, in that order.
        """
        position = {label: index for index, label in enumerate(self.labels)}
        wanted = [labels] if isinstance(labels, str) else list(labels)
        missing = [label for label in wanted if label not in position]
        if missing or not wanted:
            cause = f"No triangle is labelled {missing[0]}" if missing else "No triangle was selected"
            raise InputError(f"{cause}. The labels look like {', '.join(self.labels[:3])}.")
        return cropped(take(self, [position[label] for label in wanted]))

    def at(self, valuation: int | str | date) -> "Triangles":
        """The triangles as known at an earlier valuation.

        Args:
            valuation: A year, quarter, month or date, such as 2021 or `"2021Q2"`.

        Returns:
            Triangles whose later cells are outcomes, without the origins and developments not yet reached.
        """
        from slr_jax.data.triangles.reshaping import valued_at

        return valued_at(self, parse_valuation(valuation))

    def coarsen(self, grain: str) -> "Triangles":
        """The triangles in longer periods.

        Args:
            grain: `"year"`, `"half"` or `"quarter"`; or origin and development apart, as in `"year/quarter"`.

        Returns:
            Triangles whose development periods end at the valuation, so that the last diagonal is kept.
        """
        from slr_jax.data.triangles.summing import coarsened

        return coarsened(self, *parse_grain(grain))

    def total(self, label: str = "total") -> "Triangles":
        """The sum of the triangles.

        Args:
            label: The label of the sum.

        Returns:
            One triangle. A cell that is unknown in any of them is unknown in it.
        """
        from slr_jax.data.triangles.summing import summed

        return summed(self, label)

    def to_frame(self) -> "pd.DataFrame":
        """The known cells as a long table.

        Returns:
            A row a cell: `triangle`, `origin`, `development` (counted from 1), `incremental` and `cumulative`.
        """
        from slr_jax.data.triangles.exports import to_frame

        return to_frame(self)

    def to_chainladder(self) -> "chainladder.Triangle":
        """The triangles for the `chainladder` package.

        Returns:
            A cumulative `chainladder.Triangle` of paid, and of reported and premium where they are known.
        """
        from slr_jax.data.triangles.exports import to_chainladder

        return to_chainladder(self)


def from_cells(
    labels: Sequence[str],
    periods: Periods,
    paid: ArrayLike,
    *,
    cumulative: bool,
    valuation: ArrayLike | None = None,
    reported: ArrayLike | None = None,
    premium: ArrayLike | None = None,
    **texts: Sequence[str],
) -> Triangles:
    """Triangles from a (triangle, origin, development) array; cells after `valuation` become outcomes.

    The valuation defaults to that of each triangle's newest cell. `reported` is cumulative, and `texts` are
    the other `TEXT_FIELDS`.
    """
    values = np.asarray(paid, dtype=float)
    totals = values if cumulative else np.cumsum(values, axis=2)
    increments = np.diff(values, axis=2, prepend=0.0) if cumulative else values
    if valuation is None:
        valuation = np.where(np.isnan(values), 0, periods.cell_ends).max(axis=(1, 2))
    instants = np.broadcast_to(valuation, len(labels)).astype(np.int64)
    past = periods.cell_ends <= instants[:, None, None]
    return Triangles(
        labels=tuple(labels),
        periods=periods,
        valuation=instants,
        cumulative=np.where(past, totals, np.nan),
        incremental=np.where(past, increments, np.nan),
        reported=np.where(past, np.nan if reported is None else np.asarray(reported, dtype=float), np.nan),
        premium=np.broadcast_to(np.nan if premium is None else premium, values.shape[:2]).astype(float),
        outcomes=np.where(past, np.nan, increments),
        **{name: tuple(texts.get(name, [""] * len(labels))) for name in TEXT_FIELDS[1:]},
    )
