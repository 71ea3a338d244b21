"""The cost of one large monthly triangle at the defaults."""

import os
from unittest.mock import patch

import slr_jax as slr
from benchmarks.books.bench import Bench
from benchmarks.common.claims import Book, simulate
from benchmarks.common.measuring import timed
from benchmarks.common.pages import markdown

BOOK = Book(months=1, origins=120, claims=1_000)


def section(bench: Bench) -> str:
    """The same fit twice: the first compiles, with no help from SLR's cache."""
    triangle = simulate([BOOK], bench.seed)
    with patch.dict(os.environ, SLR_CACHE_DIR=""):
        runs = [timed(lambda: slr.fit(triangle, slr.Auto(), seed=bench.seed).status[0]) for _ in range(2)]
    columns = {
        "compilation": ["included", "left out"],
        "status": [f"`{run.result}`" for run in runs],
        "CPU seconds": [f"{run.cpu:.0f}" for run in runs],
        "seconds": [f"{run.wall:.0f}" for run in runs],
    }
    return markdown(columns, left=2)
