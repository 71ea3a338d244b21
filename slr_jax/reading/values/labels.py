"""Key columns to the triangle of each row, and each triangle's label, line and company."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.reading.formats.cells import Column, Positions, quoted
from slr_jax.reading.options import say
from slr_jax.triangles.limits import check_size
from slr_jax.triangles.tables import FORMULA_STARTS


class Labelling(NamedTuple):
    triangle: Positions
    labels: list[str]
    texts: dict[str, list[str]]
    """`lines`, `companies` and `names`, as far as the keys give them."""


def label_rows(keys: Sequence[tuple[str, Column]], rows: int, default: str, place: str) -> Labelling:
    """Triangles are numbered in order of appearance. With no key there is one, labelled `default`."""
    triangle = np.zeros(rows, dtype=np.int64)
    for role, column in keys:
        if role == "name":
            continue
        if column.blank.any():
            raise column.error(column.blank.argmax(), "the key is empty. Fill it in, or choose the keys with --key.")
        key = _key_codes(column, place)
        triangle = pd.factorize(triangle * (key.max() + 1) + key)[0]
        check_size(place, int(triangle.max()) + 1, 1, 1)
    first_rows = np.unique(triangle, return_index=True)[1] if keys else np.zeros(1, int)
    values = [(role, [tidied(text) for text in column.text.take(first_rows).to_pylist()]) for role, column in keys]
    return Labelling(triangle, *named(values, default))


def _key_codes(column: Column, place: str) -> Positions:
    """Spellings that differ only in case, width or a full stop are one key."""
    texts, codes = column.distinct
    folded = [unicodedata.normalize("NFKC", tidied(text)).casefold().rstrip(".") for text in texts]
    same = pd.factorize(np.array(folded, dtype=object))[0]
    if (later := same != np.arange(len(texts))).any():
        say(place, f"{quoted(texts[later.argmax()])} and {quoted(texts[same[later.argmax()]])} are read as one key.")
    return same[codes]


def named(keys: Sequence[tuple[str, list[str]]], default: str) -> tuple[list[str], dict[str, list[str]]]:
    """Labels and other texts, from each key's role and its value for each triangle."""
    parts = [values for role, values in keys if role != "name"]
    # A `triangle` column is the whole label, unless it takes the other keys to tell the triangles apart.
    parts = [values for role, values in keys if role == "triangle" and len(set(values)) == len(values)][:1] or parts
    fields = {"line": "lines", "company": "companies", "name": "names"}
    texts = {fields[role]: values for role, values in reversed(keys) if role in fields}
    return ["/".join(values) for values in zip(*parts, strict=True)] or [default], texts


def tidied(text: str) -> str:
    """One line of composed, printable characters, without the apostrophe that guards a formula in a CSV file."""
    plain = " ".join(re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f]", "", unicodedata.normalize("NFC", text)).split())
    return plain[1:] if plain.startswith("'") and plain[1:].startswith(FORMULA_STARTS) else plain
