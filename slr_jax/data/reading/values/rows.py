"""Records to numbers, each in a cell of a triangle. Rows that total the others are left out."""

from dataclasses import dataclass, replace

import numpy as np

from slr_jax.data.reading.formats.cells import Column, Positions, stacked
from slr_jax.data.reading.layout.qualifiers import basis_in_cell, few_texts
from slr_jax.data.reading.layout.records import Records
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks, say
from slr_jax.data.reading.values.amounts import currency_signs, read_amounts
from slr_jax.data.reading.values.axes import place_rows
from slr_jax.data.reading.values.labels import Labelling, label_rows
from slr_jax.data.reading.values.named_totals import THE_REST, named_totals
from slr_jax.data.reading.values.placement import Placement
from slr_jax.data.reading.values.sums import find_sums
from slr_jax.data.reading.words.bases import Basis
from slr_jax.data.reading.words.rows import is_total
from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.limits import check_size
from slr_jax.errors import InputError

ROUNDING = 0.005


@dataclass(frozen=True)
class Rows:
    """Records with their numbers read and their places found."""

    records: Records
    values: dict[str, Amounts]
    labelling: Labelling
    placement: Placement
    summed: bool

    @property
    def shape(self) -> tuple[int, int, int]:
        periods = self.placement.periods
        return len(self.labelling.labels), len(periods.origin_starts), periods.developments

    def cell_of(self, rows: Positions) -> Positions:
        axes = (self.labelling.triangle, self.placement.origin, self.placement.development)
        return np.ravel_multi_index(tuple(axis[rows] for axis in axes), self.shape)

    def holding(self, measure: str) -> Positions:
        return np.flatnonzero(self.placement.held & ~np.isnan(self.values[measure]))


def read_rows(records: Records, label: str, options: Options) -> Rows:
    records = _without_total_triangle(records, options)
    values, signs = read_amounts(records, options)
    if (totals := _unlabelled_totals(records, values["paid"])).any():
        say(records.origin.locate(int(totals.argmax())), "left out a row with no origin, which totals the others.")
        records, values = (
            records.take(np.flatnonzero(~totals)),
            {name: amounts[~totals] for name, amounts in values.items()},
        )
    in_cells = [amounts for measure, amounts in values.items() if measure not in ("premium", "last_ibnr")]
    held = np.logical_or.reduce([~np.isnan(amounts) for amounts in in_cells])
    moved = np.logical_or.reduce([np.abs(amounts) > 0 for amounts in in_cells])
    undated = records.development.blank
    if (undated & moved).any():
        raise records.development.error(
            np.argmax(undated & moved), "the amount has no development or date. Fill it in, or remove the row."
        )
    if np.isnan(values["paid"][~undated]).all():
        raise InputError(
            f"{records.place} holds no paid amount. Fill in the cells; if they are formulas, "
            "open the workbook in a spreadsheet and save it, so that their values are stored."
        )
    if records.timing == "payment" and (unknown := ~undated & ~held).any():
        first = records.amounts["paid"].locate(int(unknown.argmax()))
        say(first, f"no paid amount. {unknown.sum():,} such rows are left out of the payments.")
        records.remarks.doubt(f"payments with no amount are left out ({unknown.sum():,})")
    if undated.any():
        # Such a row can still give a premium, so it borrows a development under which it has no cell.
        borrowed = np.where(undated, undated.argmin(), np.arange(len(records)))
        records = replace(records, development=records.development.take(borrowed))
    labelling = label_rows(records.keys, len(records), label, records.place)
    labelling = _with_currencies(labelling, records, signs)
    placement = place_rows(records, held & ~undated, moved, options)
    rows = Rows(records, values, labelling, placement, options.aggregate == "sum" or bool(placement.payments_end))
    check_size(records.place, *rows.shape)
    return _without_hidden_totals(rows) if rows.summed else rows


def cells_of(rows: Rows, measure: str) -> Amounts:
    """One measure by (triangle, origin, development), with NaN where no row gives it."""
    holding = rows.holding(measure)
    cell, values = rows.cell_of(holding), rows.values[measure][holding]
    cells = np.full(rows.shape, np.nan)
    if rows.summed:
        cells.flat[cell] = np.bincount(cell, values)[cell]
    else:
        refuse_repeats(rows, measure, allow_equal=True)
        cells.flat[cell] = values
    return cells


def refuse_repeats(rows: Rows, measure: str, *, allow_equal: bool) -> None:
    """A cumulative given twice alike does no harm. An increment given twice may be two payments."""
    holding = rows.holding(measure)
    cell, values = rows.cell_of(holding), rows.values[measure]
    first_in_cell = np.full(np.prod(rows.shape), len(values))
    np.minimum.at(first_in_cell, cell, holding)
    firsts = first_in_cell[cell]
    clash = values[holding] != values[firsts] if allow_equal else holding != firsts
    if not clash.any():
        return
    first, second = firsts[clash.argmax()], holding[clash.argmax()]
    records, amounts = rows.records, rows.records.amounts[measure]
    triangle = f" of {rows.labelling.labels[rows.labelling.triangle[second]]}" if records.keys else ""
    spare = " or ".join(column.heading for column in records.unused[:5])
    raise amounts.error(
        second,
        f"origin {records.origin[second]}{triangle} has two values at development {records.development[second]} "
        f"({amounts[first]} and {amounts[second]}).\nIf these rows are separate payments, pass --aggregate sum; "
        f"if they are separate triangles, name the key column with --key{f' (perhaps {spare})' if spare else ''}; "
        "to keep only some, pass --where COLUMN=VALUE.",
    )


def _unlabelled_totals(records: Records, paid: Amounts) -> Mask:
    """The rows with no origin, if each holds the sum of its development, or of everything where it has none."""
    blank, codes = records.origin.blank, records.development.distinct[1]
    amounts = np.where(blank, 0, np.nan_to_num(paid))
    sums = np.where(records.development.blank[blank], amounts.sum(), np.bincount(codes, amounts)[codes[blank]])
    return blank & np.allclose(np.nan_to_num(paid[blank]), sums, rtol=1e-3, atol=0)


def _without_total_triangle(records: Records, options: Options) -> Records:
    """Rows keyed "Total" beside other keys would count every amount twice."""
    for _, column in records.keys:
        check_size(records.place, len(column.distinct[0]), 1, 1)
        total = column.where(is_total)
        if total.any() and not total.all() and not _holds_more(records, column, options):
            records.remarks.infer(f"left out the rows whose {column.heading} is {column[total.argmax()]}")
            return _without_total_triangle(records.take(np.flatnonzero(~total)), options)
    return records


def _holds_more(records: Records, key: Column, options: Options) -> bool:
    """Whether the rows keyed "Total" hold amounts that the others lack, as they do beside large claims alone."""
    try:
        paid = read_amounts(replace(records, remarks=Remarks(records.place)), options)[0]["paid"]
    except InputError:  # Such a cell is refused later, unless it is in a row that is left out.
        return False
    texts, codes = key.distinct
    sums, totals = np.bincount(codes, np.abs(np.nan_to_num(paid))), np.array([is_total(text) for text in texts])
    return bool(sums[totals].max() > (1 + ROUNDING) * sums[~totals].sum())


def _without_hidden_totals(rows: Rows) -> Rows:
    """Summing over a column in which one value, such as "All", totals the others would count every amount twice."""
    holding, placement = rows.holding("paid"), rows.placement
    for column in rows.records.unused:
        if len(column) and len(few_texts(column)) > 1:
            texts, codes = column.distinct
            cells, cell = np.unique(rows.cell_of(holding), return_inverse=True)
            sums = np.bincount(
                codes[holding] * len(cells) + cell, rows.values["paid"][holding], len(texts) * len(cells)
            )
            by_value = sums.reshape(len(texts), -1).astype(float)
            exact = find_sums(by_value, texts)
            for total, parts, _ in named_totals(by_value, texts, exact):
                if parts:
                    twice = [texts.index(part) for part in parts[:-1]] if THE_REST in parts else [total]
                    names = " or ".join(texts[at] for at in twice)
                    rows.records.remarks.doubt(
                        f"left out the rows whose {column.heading} is {names}, as {texts[total]} is read as a total"
                    )
                    placement = replace(placement, held=placement.held & ~np.isin(codes, twice))
            if totals := list(exact):
                names = " or ".join(texts[at] for at in totals)
                rows.records.remarks.infer(f"left out the rows whose {column.heading} is {names}, which total others")
                placement = replace(placement, held=placement.held & ~np.isin(codes, totals))
    return replace(rows, placement=placement)


def _with_currencies(labelling: Labelling, records: Records, signs: list[str]) -> Labelling:
    """The signs in the cells give a triangle's currency if nothing else does. One triangle cannot have two."""
    if len(signs) < 2:
        marked = basis_in_cell("currency", "", signs[0]) if signs else Basis()
        return labelling._replace(bases=[marked | records.bases["paid"] | key_basis for key_basis in labelling.bases])
    cells = currency_signs(stacked(list(records.amounts.values())))
    (texts, codes), signed = cells.distinct, np.flatnonzero(~cells.blank)
    triangle, found = labelling.triangle[signed % len(records)], dict[int, Basis]()
    for at in np.sort(np.unique(triangle * len(texts) + codes[signed], return_index=True)[1]).tolist():
        marked = basis_in_cell("currency", "", cells[signed[at]])
        if found.setdefault(int(triangle[at]), marked) != marked:
            raise cells.error(
                signed[at],
                f"one triangle has amounts in {' and '.join(signs)}, and no currency is converted. Convert them, or "
                "give each row's currency in a column, so that each has a triangle of its own.",
            )
    bases = [records.bases["paid"] | found.get(at, {}) | key_basis for at, key_basis in enumerate(labelling.bases)]
    return labelling._replace(bases=bases)
