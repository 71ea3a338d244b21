"""The sizes beyond which input is refused, before anything is allocated for it."""

from slr_jax.errors import InputError

MAX_PERIODS = 240
MAX_TRIANGLES = 20_000
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
"""In one batch. Each takes about 40 bytes."""
MAX_FIELDS = 200_000_000
MAX_COLUMNS = 16_384
MAX_AMOUNT = 1e30
PREAMBLE_ROWS = 100
"""A header must be among this many rows from the top."""


def check_size(place: str, triangles: int, origins: int, developments: int) -> None:
    if triangles > MAX_TRIANGLES:
        raise InputError(
            f"{place} has {triangles:,} triangles, and the limit is {MAX_TRIANGLES:,}. "
            "Sum over claims or policies first, or choose fewer key columns with --key."
        )
    if max(origins, developments) > MAX_PERIODS:
        raise InputError(
            f"{place} has {origins:,} origins and {developments:,} developments, and the limit is {MAX_PERIODS} of "
            "each. Use fewer or longer periods."
        )
    if triangles * origins * developments > MAX_CELLS:
        raise InputError(
            f"{place} has {triangles:,} triangles of {origins} × {developments} cells, and the limit is "
            f"{MAX_CELLS:,} cells in all. Read fewer triangles at a time, or use longer periods."
        )


def check_table(place: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{place} has more rows than the limit of {MAX_ROWS:,}. Sum the payments by month first.")
    if columns > MAX_COLUMNS or rows * columns > MAX_FIELDS:
        raise InputError(
            f"{place} is too large a table: the limits are {MAX_COLUMNS:,} columns and {MAX_FIELDS:,} fields. "
            "Remove the rows and columns that are not needed."
        )
