"""Saving a fit as a netCDF DataTree, and opening one. A file holds numbers, text and JSON, and never code."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Final

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import H5netcdfBackendEntrypoint

from slr_jax.errors import InputError
from slr_jax.files import replacing
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import ARRAY_SLOTS, GRID, TEXT_SLOTS, arrays_of, from_arrays, grid_coordinates, indexed
from slr_jax.results.saved_remarks import format_1_description, from_json, from_note, to_json
from slr_jax.triangles.container import CELL_FIELDS, OPTIONAL_TEXT_FIELDS, TEXT_FIELDS, Triangles
from slr_jax.triangles.periods import Periods

FORMAT, FORMAT_VERSION = "slr-fit", 2
BACKTEST_FORMAT = "slr-backtest"
ENGINE: Final = "h5netcdf"
UNREADABLE = (OSError, KeyError, ValueError, TypeError, RuntimeError)
# ArviZ looks for these names.
GROUP_OF_SLOT = {
    "future": "predictions",
    "tail": "predictions",
    "log_likelihood": "log_likelihood",
    "divergences": "sample_stats",
}
TRIANGLE_ARRAYS = {**dict.fromkeys(CELL_FIELDS, GRID), "premium": GRID[:2], "valuation": GRID[:1]}


def save(fit: Fit, path: str | Path) -> None:
    forecast, coordinates = fit._forecast, grid_coordinates(fit.triangles)
    blank = [""] * len(fit.triangles)
    texts = {"status": fit.status} | {name: getattr(forecast, name) or blank for name in TEXT_SLOTS}
    texts["remarks"] = [to_json(own) for own in forecast.remarks] or ["[]"] * len(blank)
    variables: dict[str, dict[str, Any]] = {"results": {name: _text(values) for name, values in texts.items()}}
    for name, values in arrays_of(forecast).items():
        variables.setdefault(GROUP_OF_SLOT.get(name, "results"), {})[name] = (ARRAY_SLOTS[name], values)
    groups = {name: xr.Dataset(group, coordinates) for name, group in variables.items()}
    groups |= {"posterior": forecast.posterior, "observed_data": triangles_group(fit.triangles)}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(dict(fit.settings)),
        "tables": json.dumps({name: plain_columns(table) for name, table in forecast.tables.items()}, default=str),
    }
    with replacing(path) as scratch:
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups}).to_netcdf(scratch, engine=ENGINE)


def load(path: str | Path) -> Fit:
    """Open a saved fit.

    Args:
        path: A file that `Fit.save` or `slr fit --out` wrote.

    Returns:
        The fit, with all its draws.
    """
    return _opened(path, mapped=False)


def load_mapped(path: str | Path) -> Fit:
    """As `load`, but the draws stay in the file until they are read. It is for a command that ends soon.

    The file must not be written over in the meantime. SLR never does that: it puts a new file in the old one's place.
    """
    return _opened(path, mapped=True)


def is_backtest(path: str | Path) -> bool:
    """Whether a file says that it is a saved backtest. Any other fault in it is left to whatever opens it."""
    try:
        with h5py.File(path) as file:
            return str(file.attrs.get("format")) == BACKTEST_FORMAT
    except UNREADABLE:
        return False


def _opened(path: str | Path, mapped: bool) -> Fit:
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give the fit.nc that `slr fit --out` or `Fit.save` wrote.")
    try:
        # `xr.open_datatree` would index every axis of every group, and only the posterior needs that.
        with H5netcdfBackendEntrypoint().open_datatree(path, decode_times=False, decode_timedelta=False) as tree:
            _check_kind(tree.attrs, path)
            check_version(tree.attrs, path, FORMAT_VERSION)
            if mapped:
                _map_draws(tree, path)
            return _fit_from(tree.load())
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(f"Cannot open {path}: it is not a saved fit, or it is cut short or damaged.") from error


def _map_draws(tree: xr.DataTree, path: str | Path) -> None:
    """Those that lie in one piece and need no decoding, as `save` leaves them."""
    with h5py.File(path) as file:
        for group in tree.children.values():
            for name, draws in group.data_vars.items():
                stored = file[f"{group.path}/{name}"]
                coded = {"scale_factor", "add_offset", "missing_value"} & draws.encoding.keys()
                plain = stored.dtype.kind == "f" and not coded and np.isnan(draws.encoding.get("_FillValue", np.nan))
                if plain and "draw" in draws.dims and (offset := stored.id.get_offset()) is not None:
                    draws.variable.data = np.asarray(np.memmap(path, stored.dtype, "r", offset, stored.shape))


def _check_kind(header: Mapping[Hashable, object], path: str | Path) -> None:
    if str(header.get("format")) == BACKTEST_FORMAT:
        raise InputError(f"{path} is a backtest, not a fit. Open it with slr.Backtest.load or `slr report`.")
    if str(header.get("format")) != FORMAT:
        raise InputError(f"{path} is not a fit saved by SLR. Give the fit.nc that `slr fit --out` wrote.")


def check_version(header: dict[Any, Any], path: str | Path, newest: int) -> None:
    if int(header["format_version"]) > newest:
        raise InputError(
            f"{path} has format {header['format_version']}, and this SLR reads up to {newest}. Upgrade slr-jax."
        )


def triangles_group(triangles: Triangles) -> xr.Dataset:
    variables: dict[str, Any] = {name: (dims, getattr(triangles, name)) for name, dims in TRIANGLE_ARRAYS.items()}
    variables |= {name: _text(getattr(triangles, name)) for name in TEXT_FIELDS}
    periods = json.dumps(asdict(triangles.periods), default=int)
    return xr.Dataset(variables, grid_coordinates(triangles), {"periods": periods})


def triangles_from(group: Any) -> Triangles:
    periods = json.loads(group.attrs["periods"])
    parts: dict[str, Any] = {name: group[name].values for name in TRIANGLE_ARRAYS}
    parts |= {name: _strings(group[name]) for name in TEXT_FIELDS if name in group or name not in OPTIONAL_TEXT_FIELDS}
    return Triangles(periods=Periods(**periods | {"origin_starts": tuple(periods["origin_starts"])}), **parts)


def _fit_from(tree: xr.DataTree) -> Fit:
    triangles, results = triangles_from(tree["observed_data"]), tree["results"]
    homes = {name: GROUP_OF_SLOT.get(name, "results") for name in ARRAY_SLOTS}
    filled = {name: home for name, home in homes.items() if home in tree.children and name in tree[home]}
    texts = {name: _strings(results[name]) for name in TEXT_SLOTS}
    posterior = tree.children["posterior"].to_dataset()
    marked = int(tree.attrs["format_version"]) > 1
    forecast = from_arrays(
        {name: np.asarray(tree[home][name]) for name, home in filled.items()},
        **texts,
        remarks=list(map(from_json, _strings(results["remarks"])))
        if "remarks" in results
        else list(
            map(
                from_note,
                _strings(results["status"]),
                _strings(results["notes"]),
                _strings(results["descriptions"]) if marked else map(format_1_description, _strings(results["notes"])),
                triangles.notes,
            )
        ),
        posterior=indexed(posterior, {name: own.values for name, own in posterior.coords.variables.items()}),
        tables={name: pd.DataFrame(columns) for name, columns in json.loads(tree.attrs["tables"]).items()},
    )
    return Fit(triangles, _strings(results["status"]), json.loads(tree.attrs["settings"]), forecast)


def _text(values: Sequence[str]) -> tuple[str, NDArray[np.object_]]:
    return "triangle", np.array(values, dtype=object)


def _strings(variable: xr.DataArray | xr.DataTree) -> tuple[str, ...]:
    return tuple(str(value) for value in np.asarray(variable))


def plain_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """JSON keeps a column that mixes years with text, which a netCDF variable cannot."""
    return {str(name): values.tolist() for name, values in table.items()}
