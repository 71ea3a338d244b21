"""Saving a backtest as a netCDF file, and opening one. A file holds numbers, text and JSON, and never code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from slr_jax.data.triangles.container import Triangles
from slr_jax.results.netcdf import BACKTEST_FORMAT, opened_tree, write_tree
from slr_jax.results.notes import without
from slr_jax.results.reporting import sources_of
from slr_jax.results.saved_remarks import format_1_description
from slr_jax.results.storage import plain_columns, triangles_from, triangles_group

FORMAT_VERSION = 3


class SavedBacktest(NamedTuple):
    """What the file holds: the fields of a `Backtest`."""

    triangles: Triangles
    settings: Mapping[str, Mapping[str, Any]]
    run: Mapping[str, Any]
    seconds: Mapping[str, float]
    scores: Mapping[str, pd.DataFrame]


def save_backtest(backtest: SavedBacktest, path: str | Path) -> None:
    header = {
        "format": BACKTEST_FORMAT,
        "format_version": FORMAT_VERSION,
        "run": json.dumps([backtest.settings, backtest.run, backtest.seconds]),
        "scores": json.dumps({by: plain_columns(table) for by, table in backtest.scores.items()}),
    }
    groups = {"/": xr.Dataset(attrs=header), "observed_data": triangles_group(backtest.triangles)}
    write_tree(groups, path, sources_of(backtest.triangles))


def load_backtest(path: str | Path) -> SavedBacktest:
    with opened_tree(path, BACKTEST_FORMAT, FORMAT_VERSION) as (tree, _):
        scores = {by: pd.DataFrame(columns) for by, columns in json.loads(tree.attrs["scores"]).items()}
        scores = scores if int(tree.attrs["format_version"]) > 1 else _from_format_1(scores)
        settings, run, seconds = json.loads(tree.attrs["run"])
        return SavedBacktest(triangles_from(tree["observed_data"].to_dataset().load()), settings, run, seconds, scores)


def _from_format_1(scores: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """With the columns that format 1 lacks."""
    return {
        by: table.assign(note="")
        if by == "total"
        else table.assign(attention=[without(note, format_1_description(note)) for note in table["note"]])
        for by, table in scores.items()
    }
