"""What each of several tables in one source holds, and what it is called."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from slr_jax.reading.layout.table import Table
from slr_jax.reading.layout.workings import holds_factors, in_percent
from slr_jax.reading.options import Options
from slr_jax.reading.remarks import Remarks, say
from slr_jax.reading.words.captions import LOSS_RATIOS, RATIOS, RESTATED, caption_measure, caption_subject
from slr_jax.reading.words.headings import TIME_ROLES, role_of, words

_BANNER = re.compile(
    r"(?:development|age|lag|months|for the years?|years? ended|unaudited|as at|as of|in thousands|in millions)\b.*"
)
_UNIT_ONLY = re.compile(r"[\W_]*(?:in )?(?:[A-Z]{3})?[\W_]*(?:000s?|m|k|thousands|millions)?[\W_]*")


class Part(NamedTuple):
    table: Table
    measure: str
    caption: str
    subject: str
    """The caption without the words for the measure. Tables of one subject are of the same triangles."""


def parts_of(tables: Sequence[Table], remarks: Remarks, options: Options) -> list[Part]:
    """The tables of amounts. Loss ratios count only where there are no paid amounts."""
    parts = [_part(table, tables, options) for table in tables]
    if any(part.measure == "paid" and not _is_restated(part, options) for part in parts):
        parts = [part._replace(measure="other") if _is_restated(part, options) else part for part in parts]
    elif not any(part.measure == "paid" for part in parts):
        parts = [_as_loss_ratios(part, options) for part in parts]
    for part in parts:
        if part.measure == "other":
            name = part.caption or f"the table at row {part.table.header_row}"
            if holds_factors(part.table) or RATIOS.search(words(part.caption)):
                say(part.table.place, f"left out {name}, which does not hold amounts.")
            else:
                title = next(filter(None, [*reversed(part.table.title), part.table.sheet.name]), "NAME")
                remarks.infer(
                    f"left out {name}, which is not paid losses", f"To read it, pass --column 'paid={title}'."
                )
    return [part for part in parts if part.measure != "other"]


def _part(table: Table, tables: Sequence[Table], options: Options) -> Part:
    """A table among several goes by its sheet's name, and by its title if it shares the sheet."""
    neighbours = sum(other.sheet.name == table.sheet.name for other in tables)
    titles = [line for line in table.title if not _is_banner(line, options)]
    captions = ([table.sheet.name] if neighbours < len(tables) else []) + (titles[-1:] if neighbours > 1 else [])
    corner = table.columns[table.row_labels].heading if table.developments else ""
    if neighbours > 1 and not titles and caption_measure(corner, options):
        captions.append(corner)
    said = [own for line in titles if (own := caption_measure(line, options))]
    named = next(filter(None, (caption_measure(text, options) for text in reversed(captions))), None)
    measure = named or next((own for own in said if own != "other"), "other" if said else "paid")
    roles = {role_of(column.heading, options) for column in table.columns}
    if table.developments:
        ratios = holds_factors(table) or in_percent(table.columns[table.developments[0]])
        measure = "other" if ratios else measure
    elif not (roles & {*TIME_ROLES} or roles >= {"origin", "year"}):
        measure = "premium"
    elif measure != "other" and "paid" in roles:
        measure = "paid"
    elif measure == "paid" and "amount" not in roles:
        measure = next((own for own in ("reported", "case", "premium") if own in roles), measure)
    return Part(table, measure, " ".join(captions), "/".join(filter(None, map(caption_subject, captions))))


def _is_restated(part: Part, options: Options) -> bool:
    named = {*options.columns.values()} & {part.table.sheet.name, *part.table.title}
    return not named and bool(RESTATED.search(words(" ".join([part.caption, *part.table.title[-1:]]))))


def _is_banner(line: str, options: Options) -> bool:
    """A line that only heads the developments, or gives the unit or the date."""
    return bool(_UNIT_ONLY.fullmatch(line) and not re.fullmatch("[A-Z]{3}", line)) or bool(
        _BANNER.fullmatch(words(line)) and not caption_measure(line, options)
    )


def _as_loss_ratios(part: Part, options: Options) -> Part:
    caption = words(" ".join([part.table.sheet.name, *part.table.title]))
    if part.measure != "other" or not LOSS_RATIOS.search(caption):
        return part
    measure = caption_measure(LOSS_RATIOS.sub("", caption), options) or "paid"
    subject = re.sub(r"(?i)\s*\b(?:ratios?|lrs?)\b", "", part.subject).strip("/ ")
    return part._replace(measure=measure, subject=subject)
