"""Saving a backtest as a netCDF file, and opening one. A file holds numbers, text and JSON, and never code."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from slr_jax.errors import InputError
from slr_jax.evaluation.backtesting import Backtest
from slr_jax.files import replacing
from slr_jax.results.notes import without
from slr_jax.results.saved_remarks import format_1_description
from slr_jax.results.storage import (
    BACKTEST_FORMAT,
    ENGINE,
    UNREADABLE,
    check_version,
    plain_columns,
    triangles_from,
    triangles_group,
)

FORMAT_VERSION = 2


def save_backtest(backtest: Backtest, path: str | Path) -> None:
    header = {
        "format": BACKTEST_FORMAT,
        "format_version": FORMAT_VERSION,
        "run": json.dumps([backtest.settings, backtest._run, backtest._seconds]),
        "scores": json.dumps({by: plain_columns(table) for by, table in backtest._scores.items()}),
    }
    groups = {"/": xr.Dataset(attrs=header), "observed_data": triangles_group(backtest.triangles)}
    with replacing(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine=ENGINE)


def load_backtest(path: str | Path) -> Backtest:
    try:
        with xr.open_datatree(path, engine=ENGINE, decode_times=False, decode_timedelta=False) as tree:
            check_version(tree.attrs, path, FORMAT_VERSION)
            scores = {by: pd.DataFrame(columns) for by, columns in json.loads(tree.attrs["scores"]).items()}
            scores = scores if int(tree.attrs["format_version"]) > 1 else _from_format_1(scores)
            settings, run, seconds = json.loads(tree.attrs["run"])
            return Backtest(triangles_from(tree["observed_data"].to_dataset().load()), settings, run, seconds, scores)
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(
            f"Cannot open {path}: it is missing, damaged or not a saved backtest. "
            "Give the backtest.nc that `slr backtest --out` wrote."
        ) from error


def _from_format_1(scores: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """With the columns that format 1 lacks."""
    return {
        by: table.assign(note="")
        if by == "total"
        else table.assign(attention=[without(note, format_1_description(note)) for note in table["note"]])
        for by, table in scores.items()
    }
