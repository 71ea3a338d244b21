"""Telling payments from the other transactions in a list: reserve movements, recoveries and expenses."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from slr_jax.data.reading.formats.cells import Column
from slr_jax.data.reading.layout.filters import is_filtered, listed
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.transactions import are_debit_and_credit, is_movement, kind_of
from slr_jax.data.triangles.arrays import Mask
from slr_jax.errors import InputError

NEVER_PAID = ("reserve", "incurred", "premium")
NEGATIVE = r"[-−(].*[1-9]|[1-9].*-$"
SAMPLE, MOST_TYPES = 100_000, 12
OFTEN_NEGATIVE = 0.2


def sorted_by_type(records: Records, types: Column, options: Options) -> Records:
    """Payments as paid, and reserve movements as case reserves. Any other type counts only if the user keeps it."""
    amounts, name = records.amounts["paid"], types.heading or "type"
    texts, codes = types.distinct
    present = [texts[code] for code in np.unique(codes[~amounts.blank]) if _moves(amounts, codes == code)]
    kinds = {text: kind_of(text) for text in present}
    if len(present) < 2 or (is_filtered(types, options) and len(set(kinds.values())) == 1):
        if any(kind not in (None, "payment") for kind in kinds.values()):
            records.remarks.doubt(f"read as paid amounts, although the {name} is {listed(present)}")
        return records
    paid = [text for text in present if kinds[text] not in NEVER_PAID]
    if not paid or (any(kinds[text] != "payment" for text in paid) and not is_filtered(types, options)):
        raise _unsettled_error(records.place, name, present, [text for text in paid if kinds[text] == "payment"])
    rows = {text: codes == texts.index(text) for text in present}
    for text in paid:
        if kinds[text] == "recovery" and not _has_negatives(amounts, rows[text]):
            records.remarks.doubt(f"the rows whose {name} is {text} are positive, so they were added to the payments")
    reserves = [
        text for text in present if kinds[text] == "reserve" and not records.amounts.keys() & {"case", "reported"}
    ]
    if not any(is_movement(text) or _has_negatives(amounts, rows[text]) for text in reserves):
        reserves = []
    if others := [text for text in present if text not in paid + reserves]:
        records.remarks.infer(f"left out the rows whose {name} is {' or '.join(others)}")
    if reserves:
        records.remarks.infer(f"the rows whose {name} is {' or '.join(reserves)} are read as changes in case reserves")
        moved = types.where(reserves.__contains__)
        split = {"paid": amounts.only(~moved), "case": amounts.only(moved)}
        records = replace(records, amounts=records.amounts | split, cumulative=records.cumulative | {"case": False})
    return records.take(np.flatnonzero(~types.where(others.__contains__))) if others else records


def acts_as_type(records: Records, column: Column) -> bool:
    """Whether a column of unknown codes parts rows as a type would: some kinds often negative, and others seldom.

    Or whether it calls some rows void or reserves, and belongs to the transaction rather than to its claim. Or
    whether it marks credits among amounts that have no sign.
    """
    texts, codes = (column := column.at(np.arange(min(len(column), SAMPLE)))).distinct
    if not 1 < len(texts) <= MOST_TYPES:
        return False
    amounts, origins = (field.at(np.arange(len(column))) for field in (records.amounts["paid"], records.origin))
    if are_debit_and_credit(texts):
        return not records.amounts["paid"].matches(NEGATIVE)
    counts = np.bincount(codes)
    negative = np.bincount(codes, pc.match_substring_regex(amounts.text, NEGATIVE).to_numpy(False)) / counts
    if negative[counts > 4].max(initial=0) > max(OFTEN_NEGATIVE, 5 * negative[counts > 4].min(initial=1)):
        return True
    varies = len(np.unique(origins.distinct[1] * len(texts) + codes)) > 1.1 * len(origins.distinct[0])
    return varies and bool({kind_of(text) for text in texts} & {"reserve", "void"})


def _moves(amounts: Column, rows: Mask) -> bool:
    return amounts.matches("[1-9]", rows)


def _has_negatives(amounts: Column, rows: Mask) -> bool:
    return amounts.matches(NEGATIVE, rows)


def _unsettled_error(place: str, name: str, present: list[str], payments: list[str]) -> InputError:
    return InputError(
        f"{place}: the column {name} holds {listed(present)}, and not all of these need be payments. Keep the types "
        f"that count, as in --where '{name}={','.join(payments or present[:1])}', or every type with --where "
        f"'{name}=*'. Their amounts are added with the signs that they have."
    )
