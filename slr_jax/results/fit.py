"""The result of fitting a model."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.display import as_html
from slr_jax.results.commentary import remarks_table, triangle_remarks
from slr_jax.results.forecast import DRAWS, Floats, Forecast, grid_coordinates
from slr_jax.results.notes import sentence
from slr_jax.results.remarks import Remarks
from slr_jax.results.reporting import Reporting
from slr_jax.results.reserves import by_origin, mean_reserves
from slr_jax.results.summary import summarise
from slr_jax.results.total import Total


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Predictive draws for a batch of triangles. Make one with `slr.fit` or `slr.load`.

    The draws of an `unsupported` triangle are NaN, and those of one with `no_losses` are zero.
    """

    triangles: Triangles
    """The data, with their outcomes."""
    status: tuple[str, ...]
    """For each triangle: ok, not_converged, no_losses or unsupported."""
    settings: Mapping[str, Any]
    """The model, its options, the seed, the size of the run and the versions that made it."""
    _forecast: Forecast
    _model: object = None
    """The model itself, which a saved file does not keep."""
    _reporting: Reporting = field(default_factory=Reporting)
    _replicator: "Callable[[Fit], Floats | None] | None" = None
    """Simulates the whole grid from each draw, by (draw, triangle, origin, development), if the model can."""

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status).items())
        return f"<Fit: {self.settings['model']}, {counts}>"

    def _repr_html_(self) -> str:
        notes = [f"{sentence(remark.text)}." for remark in self._forecast.on_whole]
        return as_html(self.summary().drop(columns="note"), repr(self)[1:-1], below=notes)

    def summary(
        self,
        by: Literal["triangle", "origin", "calendar", "total", "parameter"] = "triangle",
        *,
        outcomes: bool = False,
    ) -> pd.DataFrame:
        """The reserve's statistics.

        Args:
            by: A row for each `"triangle"`, `"origin"` or `"calendar"` period, or one for the `"total"`. With
                `"parameter"`, a row for each entry of the posterior, and whether it has `converged`.
            outcomes: Add `q5`, and `actual`: what was later paid, where that is known.

        Returns:
            A table of the status, paid to date, mean, sd, quantiles, R-hat and ESS. `note` holds every remark on a row,
            and `attention` those that call for action.
        """
        if by == "parameter":
            from slr_jax.results.parameters import parameter_table

            return parameter_table(self.posterior, self._forecast.convergence is not None)
        return summarise(self.triangles, self.status, self._forecast, self._remarks, by, outcomes)

    @cached_property
    def reserve(self) -> xr.DataArray:
        """Draws by (chain, draw, triangle, origin), with any tail."""
        count = len(self.triangles)
        values = np.empty((*self._forecast.future.shape[:3], len(self.triangles.periods.origin_starts)))
        for index in range(count):
            values[index] = by_origin(self.triangles, self._forecast, index)
        return self._labelled("reserve", values, "origin", origin=self.triangles.periods.origin_labels)

    @property
    def future(self) -> xr.DataArray:
        """Draws of the future increments by (chain, draw, triangle, cell); each cell has an origin and development."""
        origins, developments = future_cells(self.triangles)
        labels = np.asarray(grid_coordinates(self.triangles)["origin"])[origins]
        return self._labelled(
            "future", self._forecast.future, "cell", origin=("cell", labels), development=("cell", developments + 1)
        )

    @property
    def remarks(self) -> pd.DataFrame:
        """A row for each remark, with its `kind`, `severity`, place and `text`, sorted by the money `at_stake`."""
        return remarks_table(self.triangles, self._remarks, self._total.sense + self._forecast.on_whole)

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of the named parameters, for the triangles that were fitted."""
        return self._forecast.posterior

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """The model's own tables, by name. Each is worked out when it is first read."""
        return self._forecast.tables

    def to_arviz(self) -> xr.DataTree:
        """The fit in ArviZ's layout. ArviZ 1 takes it as it is, and 0.23 through `arviz.from_datatree`.

        Returns:
            The groups `posterior`, `sample_stats`, `observed_data` and `predictions`; `posterior_predictive` from a
            model that `slr.simulate` takes; and `log_likelihood` if the fit kept it. The known increments are the
            variable `paid`, along one axis `cell` that runs over all the triangles. A parameter named `dev/level` is
            `dev.level` here, since a tree takes a slash for a group.
        """
        from slr_jax.results.arviz import to_arviz

        replicated = self._replicator(self) if self._replicator else None
        return to_arviz(self.triangles, self.status, self._forecast, self.reserve, self.future, replicated)

    def save(self, path: str | Path) -> None:
        """Write a netCDF file that `slr.load` and ArviZ open.

        Args:
            path: The file. An old one stays until the new one is complete.
        """
        from slr_jax.results.storage import SavedFit, save

        save(SavedFit(self.triangles, self.status, self.settings, self._forecast, self._reporting), path)

    @cached_property
    def _total(self) -> Total:
        return Total(self.triangles, self.status, self._forecast)

    @cached_property
    def _remarks(self) -> tuple[Remarks, ...]:
        """Each triangle's, on the payments as drawn."""
        means = mean_reserves(self.triangles, self._forecast)
        return tuple(triangle_remarks(self.triangles, self.status, self._forecast, means))

    def _labelled(self, name: str, values: Floats, last: str, **coordinates: object) -> xr.DataArray:
        counted = {"chain": np.arange(values.shape[1]), "draw": np.arange(values.shape[2])}
        labels = {"triangle": list(self.triangles.labels), **counted, **coordinates}
        return xr.DataArray(values, labels, (*DRAWS, last), name).transpose("chain", "draw", "triangle", last)
