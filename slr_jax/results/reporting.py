"""What a run keeps so that its report can be made again."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.provenance import source_files
from slr_jax.files import Source


class Comparison(NamedTuple):
    """The movement since an earlier run, which it no longer needs."""

    since: str
    """The earlier run's valuation."""
    tables: Mapping[str, pd.DataFrame]
    """By origin, by triangle and in total."""


class Reporting(NamedTuple):
    basis: str | None = None
    """As the JSON of `risk.kept_basis`."""
    margin: float | str | None = None
    comparison: Comparison | None = None
    sources: tuple[Source, ...] = ()
    """The files that were read besides the data, which the triangles name."""


def sources_of(triangles: Triangles) -> list[Source]:
    return [Source(*file) for file in source_files(triangles)]
