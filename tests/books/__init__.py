"""Simulated books, each with one oddity or slip. `steady.csv` has none."""

from pathlib import Path

import slr_jax as slr

BOOKS = Path(__file__).parent


def book(name, **options):
    return slr.read(BOOKS / f"{name}.csv", **options)
