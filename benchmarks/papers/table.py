"""A published table or picture with SLR's figures beside it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

DRAWS = ("chain", "draw")


class Table(NamedTuple):
    title: str
    figures: pd.DataFrame
    decimals: int


class Picture(NamedTuple):
    title: str
    name: str
    """The stem of its file."""
    figure: Figure


def beside(
    rows: Sequence[object], columns: Mapping[str, tuple[ArrayLike, ArrayLike]], source: str = "paper"
) -> pd.DataFrame:
    """Each column is a pair: the source's figures, then SLR's."""
    pairs = {
        (name, whose): np.asarray(values, float)
        for name, pair in columns.items()
        for whose, values in zip((source, "SLR"), pair, strict=True)
    }
    return pd.DataFrame(pairs, list(rows))
