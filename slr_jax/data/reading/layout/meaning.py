"""A table to records, with all that its other columns and its title say about the amounts."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slr_jax.data.reading.formats.cells import Column, constant, filled_down
from slr_jax.data.reading.layout.filters import wanted_rows
from slr_jax.data.reading.layout.qualifiers import basis_in_cell, few_texts, on_each_rows_basis, qualifier_role
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.layout.roles import Roles, on_one_basis, rivals_error, take_keys, take_measure_column
from slr_jax.data.reading.layout.shapes import completed, from_long, from_wide
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.layout.transactions import acts_as_type, sorted_by_type
from slr_jax.data.reading.layout.workings import share_of_premium
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks, say
from slr_jax.data.reading.words.bases import REINSURANCE, Basis, basis_of, overlaid, stated_basis
from slr_jax.data.reading.words.captions import caption_measure, includes_ibnr, says_cumulative, stated_valuation
from slr_jax.data.reading.words.headings import MEASURES, names_a_party, role_of
from slr_jax.data.reading.words.periods import calendar_period, is_ultimate
from slr_jax.data.reading.words.transactions import is_movement, kind_of, sorts_transactions
from slr_jax.data.reading.words.vocabulary import words
from slr_jax.data.triangles.arrays import Mask
from slr_jax.errors import InputError

Aligner = Callable[[Column], Column]
"""Gives a column of the table one cell for each record."""
_MULTIPLIER = re.compile(r"\b(?:fx|exchange rate|rate of exchange|roe|share|signed line)\b")


def to_records(table: Table, measure: str, options: Options, beside: Basis | None = None) -> Records:
    """`measure` is what the amounts are unless their heading says, and `beside` the basis of their paid amounts."""
    roles: Roles = {}
    for at, column in enumerate(table.columns):
        if at not in table.developments and not (table.developments and at == table.row_labels):
            roles.setdefault(role_of(column.heading, options), []).append(column)
    measures = take_measure_column(roles, options)
    basis, keys = title_basis(table), take_keys(roles, options)
    remarks = Remarks(table.place)
    wanted = wanted_rows(table, options)
    _match_bases(roles, keys, wanted, remarks, options)
    records = (from_wide if table.developments else from_long)(table, roles, measure, beside or basis, options)
    records.remarks.adopt(remarks)
    others = [column for group in roles.values() for column in group if not column.blank.all()]
    bases = {name: overlaid(basis, basis_of(column.heading)) for name, column in records.amounts.items()}
    rows = np.arange(len(records)) % len(wanted)
    records = replace(records, bases=bases)
    ultimate = records.development.where(is_ultimate) if records.timing != "payment" else np.zeros(len(rows), bool)
    if ultimate.any():
        records.remarks.infer(f"left out the amounts at {records.development[ultimate.argmax()]}, which are ultimates")
    if not (kept := wanted[rows] & ~ultimate).all():
        records, rows = records.take(np.flatnonzero(kept)), rows[kept]

    def aligned(column: Column) -> Column:
        return column if len(rows) == len(wanted) and kept.all() else column.take(rows)

    keys = [(role, aligned(completed(column, records.timing))) for role, column in keys]
    records, qualifiers = _with_qualifiers(replace(records, keys=keys), others, aligned)
    types = [column for column in others if column not in qualifiers and _is_type(column, records, aligned)]
    records = _with_unused(records, [column for column in others if column not in qualifiers + types], aligned, options)
    summed = records.timing == "payment" or options.aggregate == "sum"
    if measures is not None and measure in records.amounts:
        kinds = aligned(filled_down(measures))
        if _lists_transactions(records, kinds, options):
            types.insert(0, measures)
        else:
            records = _split_by_measure(records, kinds, measure, options)
    # Each sorting may drop rows, so the columns ride along with the records.
    records = replace(records, unused=records.unused + [aligned(column) for column in types])
    for at in range(len(records.unused) - len(types), len(records.unused)):
        if "paid" in records.amounts and (summed or len(records.unused[at].distinct[0]) == 1):
            records = sorted_by_type(records, records.unused[at], options)
    return _with_title(records, table, options)


def refuse_mixed_measures(records: Records, options: Options) -> None:
    """Keys such as "Motor paid" and "Motor incurred" would make two books of one."""
    for _, key in (role_and_key for role_and_key in records.keys if role_and_key[0] != "basis" and not options.keys):
        said = {caption_measure(text, options): text for text in few_texts(key)}
        if "paid" in said and (other := said.get("reported") or said.get("case") or said.get("premium")):
            raise InputError(
                f"{records.place}: the column {key.heading} holds both {said['paid']} and {other}, which no total may "
                f"add. Keep the payments with --where '{key.heading}={said['paid']}', or give the measure a column."
            )


def title_basis(table: Table) -> Basis:
    sheet = table.sheet
    return stated_basis([*reversed(table.title), table.corner, *table.footnotes, sheet.name, sheet.currency])


def _match_bases(
    roles: Roles, keys: list[tuple[str, Column]], wanted: Mask, remarks: Remarks, options: Options
) -> None:
    """Where a column says whether each row is gross or net, the other measures follow it."""
    measures = [
        name
        for name in MEASURES[1:]
        if name not in options.columns
        and any(REINSURANCE in basis_of(column.heading) for column in roles.get(name, []))
    ]
    columns = [*roles.get(None, []), *(key for _, key in keys)] if measures and wanted.any() else []
    if bases := next((column for column in columns if qualifier_role(column) == "basis"), None):
        # Rows that are filtered out borrow a basis, so that theirs raises no doubt.
        bases = filled_down(bases).take(np.where(wanted, np.arange(len(wanted)), wanted.argmax()))
        roles |= {name: on_each_rows_basis(roles[name], name, bases, remarks) for name in measures}


def _with_qualifiers(records: Records, others: list[Column], aligned: Aligner) -> tuple[Records, list[Column]]:
    """A column with one basis for every row gives the table's. One with several is a key, whatever the other keys."""
    converted = any("currency" in basis_of(column.heading) for column in records.amounts.values())
    keys, shared, used = list(records.keys), Basis(), []
    for column in [key for _, key in records.keys] + others:
        role = qualifier_role(column)
        if role is None and column not in others and _sorts_transactions(column):
            role = "basis" if {kind_of(text) for text in few_texts(column)} & {"reserve", "incurred"} else None
        if role is None or (role == "currency" and converted):
            continue
        used.append(column)
        qualifier = aligned(completed(column, records.timing)) if column in others else column
        texts = [text for text in few_texts(qualifier) if text != "(blank)"]
        if len(texts) == 1:
            shared |= basis_in_cell(role, column.heading, texts[0])
        elif texts:
            keys.append((role, qualifier))
    bases = {name: basis | shared for name, basis in records.bases.items()}
    return replace(records, keys=keys, bases=bases), used


def _with_unused(records: Records, unused: list[Column], aligned: Aligner, options: Options) -> Records:
    unused = [column for column in unused if column.heading]
    if unused:
        say(records.place, f"not used: the column{'s' * (len(unused) > 1)} {', '.join(c.heading for c in unused)}.")
    for column in unused:
        if kind_of(column.heading) in ("recovery", "expense") and column.matches(r"^\W*[\d.,]*[1-9][\d.,]*\W*$"):
            records.remarks.infer(f"the column {column.heading} is not in the paid amounts")
        if _MULTIPLIER.search(words(column.heading)):
            records.remarks.infer(f"the amounts are not multiplied by {column.heading}")
    summed = records.timing == "payment" or options.aggregate == "sum"
    mixed = [
        column.heading
        for column in unused
        if summed and len(few_texts(column)) in range(2, 6) and column.matches("^\\pL")
    ]
    if mixed:
        records.remarks.inferences.append(f"rows are added whatever their {' or '.join(mixed)}")
    kept = options.aggregate == "sum" and records.timing != "payment"
    return replace(
        records, unused=[aligned(column) if kept else constant(column.heading, "", 0, "") for column in unused]
    )


def _is_type(column: Column, records: Records, aligned: Aligner) -> bool:
    listed = records.timing == "payment" and "paid" in records.amounts and bool(few_texts(column))
    listed = listed and not names_a_party(column.heading) and role_of(column.heading, Options()) != "claim"
    return _sorts_transactions(column) or (listed and acts_as_type(records, aligned(column)))


def _sorts_transactions(column: Column) -> bool:
    return bool(texts := few_texts(column)) and sorts_transactions(column.heading, texts)


def _lists_transactions(records: Records, measures: Column, options: Options) -> bool:
    """Whether a column of words such as "Payment" and "Reserve" sorts movements, rather than naming whole measures."""
    if not any(role_of(text, options) == "paid" for text in measures.distinct[0]):
        return True
    moves = options.aggregate == "sum" and any(map(is_movement, measures.distinct[0]))
    return "paid" not in options.columns and (records.timing == "payment" or moves)


def _split_by_measure(records: Records, kinds: Column, measure: str, options: Options) -> Records:
    texts, codes = kinds.distinct
    wanted = MEASURES[:1] if records.timing == "payment" else MEASURES
    amounts, stated, bases = dict(records.amounts), dict(records.cumulative), dict(records.bases)
    used: list[str] = []
    for name in wanted:
        matches = [text for text in texts if role_of(text, options) == name]
        matches = (
            matches if name == "paid" else on_one_basis(matches, name, bases.get("paid", {}), records.remarks, options)
        )
        if len(matches) > 1:
            raise rivals_error(records.place, name, matches)
        if matches:
            amounts[name] = records.amounts[measure].only(codes == texts.index(matches[0]))
            said = says_cumulative(matches[0])
            stated[name] = records.cumulative[measure] if said is None else said
            bases[name] = overlaid(records.bases[measure], basis_of(matches[0]))
            used += matches
    if others := [text or "empty" for text in texts if text not in used]:
        records.remarks.infer(f"left out the rows whose {kinds.heading or 'measure'} is {' or '.join(others)}")
    return replace(records, amounts=amounts, cumulative=stated, bases=bases)


def _with_title(records: Records, table: Table, options: Options) -> Records:
    captions = [*table.title, table.sheet.name]
    if (caption := says_cumulative(" ".join(captions))) is None:
        caption = says_cumulative(" ".join(table.footnotes))
    stated = {name: caption if said is None else said for name, said in records.cumulative.items()}
    shares = {}
    for name in records.amounts.keys() & {"paid", "reported", "case"}:
        column = records.amounts[name]
        texts = [column.heading, *(captions if table.developments or not role_of(column.heading, options) else ())]
        if share := share_of_premium(column, texts, records.place):
            shares[name] = share
    valuation = next(filter(None, map(stated_valuation, table.title)), None)
    ibnr = _includes_ibnr(records, table, options) if "reported" in records.amounts else None
    return replace(records, cumulative=stated, shares=shares, includes_ibnr=ibnr, valuation=valuation)


def _includes_ibnr(records: Records, table: Table, options: Options) -> bool | None:
    """An annual report's "incurred" is by calendar year, beside the IBNR in it. A working paper adds IBNR to it."""
    if options.columns.keys() & {"ibnr", "reported"}:
        return "ibnr" in options.columns
    heading = " ".join([*table.title, table.sheet.name]) if table.developments else records.amounts["reported"].heading
    if (said := includes_ibnr(heading)) is not None:
        return said
    if any(re.search(r"\bult", words(column.heading)) for column in table.columns):
        return False
    return True if "last_ibnr" in records.amounts and calendar_period(records.development[0]) else None
