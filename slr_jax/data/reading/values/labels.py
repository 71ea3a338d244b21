"""Key columns to the triangle of each row, and each triangle's label, line and company."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from slr_jax.data.reading.formats.cells import Column, Positions, quoted
from slr_jax.data.reading.layout.filters import listed
from slr_jax.data.reading.layout.qualifiers import QUALIFIER_ROLES, are_mere_names, bases_in_cells, bases_in_keys
from slr_jax.data.reading.remarks import say
from slr_jax.data.reading.words.bases import Basis
from slr_jax.data.triangles.limits import check_size
from slr_jax.data.triangles.tables import FORMULA_STARTS


class Labelling(NamedTuple):
    triangle: Positions
    labels: list[str]
    texts: dict[str, list[str]]
    """`lines`, `companies` and `names`, as far as the keys give them."""
    bases: list[Basis]


def label_rows(keys: Sequence[tuple[str, Column]], rows: int, default: str, place: str) -> Labelling:
    """Triangles are numbered in order of appearance. With no key there is one, labelled `default`.

    A basis or a currency is in the labels only if it parts rows that the other keys do not.
    """
    triangle, naming = np.zeros(rows, dtype=np.int64), [key for key in keys if key[0] not in QUALIFIER_ROLES]
    for role, column in keys:
        if role == "name":
            continue
        if column.blank.any():
            raise column.error(column.blank.argmax(), "the key is empty. Fill it in, or choose the keys with --key.")
        key, before = _key_codes(column, place), triangle.max()
        triangle = pd.factorize(triangle * (key.max() + 1) + key)[0]
        check_size(place, int(triangle.max()) + 1, 1, 1)
        if role in QUALIFIER_ROLES and triangle.max() > before:
            if role == "unit":
                raise column.error(
                    np.argmax(key != key[0]),
                    f"one triangle has amounts in {listed(column.distinct[0])}. Convert them, keep one unit with "
                    f"--where '{column.heading}={column[0]}', or part them with --key '{column.heading}'.",
                )
            naming.append(("key", column))
    first_rows = np.unique(triangle, return_index=True)[1] if keys else np.zeros(1, int)

    def values(column: Column) -> list[str]:
        return [tidied(text) for text in column.text.take(first_rows).to_pylist()]

    labels, texts = named([(role, values(column)) for role, column in naming], default)
    bases = key_bases([(role, column.heading, values(column)) for role, column in keys], len(labels))
    return Labelling(triangle, labels, texts, bases)


def key_bases(keys: Sequence[tuple[str, str, list[str]]], count: int) -> list[Basis]:
    """What the keys say of each triangle's basis, from each key's role, heading and value for each triangle."""
    bases = [Basis() for _ in range(count)]
    for role, heading, values in keys:
        distinct = [] if role in ("company", "name") else list(dict.fromkeys(values))
        if role not in QUALIFIER_ROLES and are_mere_names(heading, distinct):
            continue
        value_bases = bases_in_cells(role, heading, distinct) if role in QUALIFIER_ROLES else bases_in_keys(distinct)
        of_value = dict(zip(distinct, value_bases, strict=True))
        bases = [basis | of_value.get(value, {}) for basis, value in zip(bases, values, strict=True)]
    return bases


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
