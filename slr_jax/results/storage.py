"""Saving a fit as a netCDF DataTree, and opening one. A file holds numbers, text and JSON, and never code."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import CELL_FIELDS, OPTIONAL_TEXT_FIELDS, TEXT_FIELDS
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import Periods
from slr_jax.files import Source
from slr_jax.results.checksums import checksum_at, is_safe_to_parse
from slr_jax.results.forecast import (
    ARRAY_SLOTS,
    GRID,
    SAMPLE_STATISTICS,
    TEXT_SLOTS,
    Forecast,
    arrays_of,
    from_arrays,
    grid_coordinates,
    indexed,
)
from slr_jax.results.netcdf import BACKTEST_FORMAT, FIT_FORMAT, UNREADABLE, opened_tree, storable_names, write_tree
from slr_jax.results.remarks import Remarks, none_for, note_of
from slr_jax.results.reporting import Comparison, Reporting, sources_of
from slr_jax.results.saved_remarks import format_1_description, from_json, from_note, to_json

FORMAT_VERSION = 3
# ArviZ looks for these names.
GROUP_OF_SLOT = {
    "future": "predictions",
    "tail": "predictions",
    "log_likelihood": "log_likelihood",
    **dict.fromkeys(SAMPLE_STATISTICS, "sample_stats"),
}
TRIANGLE_ARRAYS = {**dict.fromkeys(CELL_FIELDS, GRID), "premium": GRID[:2], "valuation": GRID[:1]}
_Variable = tuple[str | tuple[str, ...], np.ndarray]
"""Its axes and its values, as xarray takes them."""


class SavedFit(NamedTuple):
    """What the file holds: a `Fit` without its model."""

    triangles: Triangles
    status: tuple[str, ...]
    settings: Mapping[str, Any]
    forecast: Forecast
    reporting: Reporting


def save(fit: SavedFit, path: str | Path) -> None:
    forecast, coordinates = fit.forecast, grid_coordinates(fit.triangles)
    blank = [""] * len(fit.triangles)
    texts = {"status": fit.status} | {name: getattr(forecast, name) or blank for name in TEXT_SLOTS}
    remarks = forecast.remarks or none_for(len(blank))
    # The notes are for other programs to read.
    texts |= {"remarks": list(map(to_json, remarks)), "notes": list(map(note_of, remarks))}
    variables: dict[str, dict[str, _Variable]] = {"results": {name: _text(values) for name, values in texts.items()}}
    for name, values in arrays_of(forecast).items():
        variables.setdefault(GROUP_OF_SLOT.get(name, "results"), {})[name] = (ARRAY_SLOTS[name], values)
    groups = {name: xr.Dataset(group, coordinates) for name, group in variables.items()}
    renamed = storable_names(forecast.posterior)
    groups |= {"posterior": forecast.posterior.rename(renamed), "observed_data": triangles_group(fit.triangles)}
    header = {
        "format": FIT_FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(dict(fit.settings)),
        "tables": json.dumps({name: plain_columns(table) for name, table in forecast.tables.items()}, default=str),
        "renamed": json.dumps({stored: name for name, stored in renamed.items()}),
        "reporting": _reporting_json(fit.reporting),
        "on_whole": to_json(forecast.on_whole),
    }
    write_tree({"/": xr.Dataset(attrs=header), **groups}, path, [*sources_of(fit.triangles), *fit.reporting.sources])


def is_backtest(path: str | Path) -> bool:
    """Whether a file says that it is a saved backtest. Any other fault in it is left to whatever opens it."""
    if checksum := checksum_at(Path(path)):
        return checksum.kind == BACKTEST_FORMAT
    with suppress(*UNREADABLE):
        if Path(path).is_file() and is_safe_to_parse(Path(path)):
            with Path(path).open("rb") as file, h5py.File(file) as content:
                return str(content.attrs.get("format")) == BACKTEST_FORMAT
    return False


def opened(path: str | Path, mapped: bool) -> SavedFit:
    """With `mapped`, the draws stay in the file until they are read."""
    with opened_tree(path, FIT_FORMAT, FORMAT_VERSION) as (tree, file):
        if mapped:
            _map_draws(tree, file)
        return _fit_from(tree.load())


def _map_draws(tree: xr.DataTree, file: BinaryIO) -> None:
    """Those that lie in one piece and need no decoding, as `save` leaves them."""
    with h5py.File(file) as content:
        for group in tree.children.values():
            for name, draws in group.data_vars.items():
                stored = content[f"{group.path}/{name}"]
                coded = {"scale_factor", "add_offset", "missing_value"} & draws.encoding.keys()
                plain = stored.dtype.kind == "f" and not coded and np.isnan(draws.encoding.get("_FillValue", np.nan))
                if plain and "draw" in draws.dims and (offset := stored.id.get_offset()) is not None:
                    draws.variable.data = np.asarray(np.memmap(file, stored.dtype, "r", offset, stored.shape))


def triangles_group(triangles: Triangles) -> xr.Dataset:
    variables: dict[str, _Variable] = {name: (dims, getattr(triangles, name)) for name, dims in TRIANGLE_ARRAYS.items()}
    variables |= {name: _text(getattr(triangles, name)) for name in TEXT_FIELDS}
    periods = json.dumps(asdict(triangles.periods), default=int)
    return xr.Dataset(variables, grid_coordinates(triangles), {"periods": periods})


def triangles_from(group: xr.Dataset | xr.DataTree | xr.DataArray) -> Triangles:
    periods = json.loads(group.attrs["periods"])
    parts: dict[str, Any] = {name: group[name].values for name in TRIANGLE_ARRAYS}
    parts |= {name: _strings(group[name]) for name in TEXT_FIELDS if name in group or name not in OPTIONAL_TEXT_FIELDS}
    return Triangles(periods=Periods(**periods | {"origin_starts": tuple(periods["origin_starts"])}), **parts)


def _fit_from(tree: xr.DataTree) -> SavedFit:
    triangles, results = triangles_from(tree["observed_data"]), tree["results"]
    homes = {name: GROUP_OF_SLOT.get(name, "results") for name in ARRAY_SLOTS}
    filled = {name: home for name, home in homes.items() if home in tree.children and name in tree[home]}
    texts = {name: _strings(results[name]) for name in TEXT_SLOTS}
    posterior = tree.children["posterior"].to_dataset().rename(json.loads(tree.attrs.get("renamed", "{}")))
    forecast = from_arrays(
        {name: np.asarray(tree[home][name]) for name, home in filled.items()},
        **texts,
        remarks=_remarks_from(results, int(tree.attrs["format_version"]), triangles),
        on_whole=from_json(tree.attrs["on_whole"]) if "on_whole" in tree.attrs else (),
        posterior=indexed(
            posterior, {str(name): coordinate.values for name, coordinate in posterior.coords.variables.items()}
        ),
        tables={name: pd.DataFrame(columns) for name, columns in json.loads(tree.attrs["tables"]).items()},
    )
    reporting = _reporting_from(tree.attrs["reporting"]) if "reporting" in tree.attrs else Reporting()
    return SavedFit(triangles, _strings(results["status"]), json.loads(tree.attrs["settings"]), forecast, reporting)


def _remarks_from(results: xr.DataArray | xr.DataTree, version: int, triangles: Triangles) -> list[Remarks]:
    if version > 2:
        return list(map(from_json, _strings(results["remarks"])))
    notes = _strings(results["notes"])
    descriptions = _strings(results["descriptions"]) if version > 1 else map(format_1_description, notes)
    return list(map(from_note, _strings(results["status"]), notes, descriptions, triangles.notes))


def _reporting_json(reporting: Reporting) -> str:
    kept = reporting._asdict() | {"sources": [source._asdict() for source in reporting.sources]}
    if reporting.comparison is not None:
        since, tables = reporting.comparison
        kept["comparison"] = {"since": since, "tables": {by: plain_columns(table) for by, table in tables.items()}}
    return json.dumps(kept)


def _reporting_from(text: str) -> Reporting:
    kept = json.loads(text)
    if moved := kept["comparison"]:
        kept["comparison"] = Comparison(
            moved["since"], {by: pd.DataFrame(columns) for by, columns in moved["tables"].items()}
        )
    return Reporting(**kept | {"sources": tuple(Source(**source) for source in kept["sources"])})


def _text(values: Sequence[str]) -> tuple[str, NDArray[np.object_]]:
    return "triangle", np.array(values, dtype=object)


def _strings(variable: xr.DataArray | xr.DataTree) -> tuple[str, ...]:
    return tuple(str(value) for value in np.asarray(variable))


def plain_columns(table: pd.DataFrame) -> dict[str, list[object]]:
    """JSON keeps a column that mixes years with text, which a netCDF variable cannot."""
    return {str(name): values.tolist() for name, values in table.items()}
