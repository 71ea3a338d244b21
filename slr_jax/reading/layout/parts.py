"""What each of several tables in one source holds, and what it is called."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from slr_jax.reading.layout.table import Table
from slr_jax.reading.layout.workings import are_close, grows_like_paid, holds_factors, in_percent
from slr_jax.reading.options import Options
from slr_jax.reading.remarks import Remarks, say
from slr_jax.reading.words.captions import (
    ADJUSTED,
    LOSS_RATIOS,
    MODELLED,
    RATIOS,
    caption_measure,
    caption_subject,
    caption_topic,
    is_count,
    names_a_result,
    names_an_exercise,
    only_hints_at_workings,
    own_words,
)
from slr_jax.reading.words.headings import MEASURES, TIME_ROLES, role_of, words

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

    @property
    def name(self) -> str:
        return self.caption or f"the table at row {self.table.header_row}"


def parts_of(tables: Sequence[Table], remarks: Remarks, options: Options) -> list[Part]:
    """The tables of amounts. Loss ratios count only where there are no paid amounts."""
    parts = _under_headings([_part(table, tables, options) for table in tables], options)
    parts = [part._replace(measure="paid") if _is_misnamed(part, parts, options) else part for part in parts]
    if plain := [part for part in parts if part.measure == "paid" and not _is_restated(part, options)]:
        restated = [_is_restated(part, options) and not _is_own_book(part, plain) for part in parts]
        parts = [part._replace(measure="other") if own else part for part, own in zip(parts, restated, strict=True)]
    elif not any(part.measure == "paid" for part in parts):
        parts = [_as_loss_ratios(part, options) for part in parts]
    for part in parts:
        if part.measure == "other":
            if holds_factors(part.table) or RATIOS.search(own_words(part.caption)):
                say(part.table.place, f"left out {part.name}, which does not hold amounts.")
            else:
                title = next(filter(None, [*reversed(part.table.title), part.table.sheet.name]), "NAME")
                remarks.infer(
                    f"left out {part.name}, which is not paid losses", f"To read it, pass --column 'paid={title}'."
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
    said = [
        own
        for line in titles
        if (own := caption_measure(line, options)) and not (own == "other" and _heads_the_paper(line, tables))
    ]
    named = next(filter(None, (caption_measure(text, options) for text in reversed(captions))), None)
    if role_of(corner, options) in MEASURES and (in_corner := caption_measure(corner, options)):
        said.append(in_corner)
    if titles and is_count(titles[-1]) and caption_measure(titles[-1], options) == "other" and not named:
        named = "other"
    if named == "other" and said[-1:] not in ([], ["other"]) and neighbours == 1 and names_a_result(table.sheet.name):
        named = None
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


def _heads_the_paper(line: str, tables: Sequence[Table]) -> bool:
    """A title that names the exercise, or stands on every sheet, tells no table from another."""
    sheets = {table.sheet.name for table in tables}
    everywhere = len(sheets) > 1 and sheets == {table.sheet.name for table in tables if line in table.title[:1]}
    return names_an_exercise(line) or (everywhere and not LOSS_RATIOS.search(own_words(line)))


def _under_headings(parts: list[Part], options: Options) -> list[Part]:
    """An annual report repeats the same titles under the name of each segment, which then tells the tables apart."""
    repeats = Counter((part.table.sheet.name, part.caption) for part in parts if part.measure == "paid")
    sheets = {sheet for (sheet, _), count in repeats.items() if count > 1}
    headings, renamed = dict[str, str](), []
    for part in parts:
        sheet = part.table.sheet.name
        above = [line for line in part.table.title if not _is_banner(line, options)][:-1]
        headings[sheet] = heading = above[-1] if above else headings.get(sheet, "")
        subject = "/".join(filter(None, [caption_subject(heading), part.subject]))
        renamed.append(
            part._replace(caption=f"{heading} {part.caption}", subject=subject) if heading and sheet in sheets else part
        )
    return renamed


def _is_restated(part: Part, options: Options) -> bool:
    named = {*options.columns.values()} & {part.table.sheet.name, *part.table.title}
    return not named and bool(ADJUSTED.search(_title_words(part)) or MODELLED.search(_title_words(part)))


def _is_own_book(part: Part, plain: list[Part]) -> bool:
    """Whether a table that is called adjusted has a name and figures unlike those of any that it could restate."""
    if MODELLED.search(_title_words(part)) or not _has_own_figures(part, plain):
        return False
    topic = set(re.sub(rf"{ADJUSTED.pattern}|\b(?:inflation|cpi|for)\b", "", caption_topic(part.subject)).split())
    return bool(topic) and not any(topic >= set(caption_topic(other.subject).split()) for other in plain)


def _is_misnamed(part: Part, parts: list[Part], options: Options) -> bool:
    """Whether a mere hint, as in "Index-linked annuities", would lose a book. It is read, with a doubt."""
    captions = [part.caption, *part.table.title]
    against = [text for text in captions if caption_measure(text, options) == "other"]
    paid = [other for other in parts if other.measure == "paid"]
    hinted = bool(against) and all(map(only_hints_at_workings, against))
    return part.measure == "other" and hinted and not holds_factors(part.table) and _has_own_figures(part, paid)


def _has_own_figures(part: Part, others: list[Part]) -> bool:
    return grows_like_paid(part.table) and not any(are_close(part.table, other.table) for other in others)


def _title_words(part: Part) -> str:
    return " ".join(map(own_words, [part.caption, *part.table.title[-1:]]))


def _is_banner(line: str, options: Options) -> bool:
    """A line that only heads the developments, or gives the unit or the date."""
    return bool(_UNIT_ONLY.fullmatch(line) and not re.fullmatch("[A-Z]{3}", line)) or bool(
        _BANNER.fullmatch(words(line)) and not caption_measure(line, options)
    )


def _as_loss_ratios(part: Part, options: Options) -> Part:
    caption = " ".join(map(own_words, [part.table.sheet.name, *part.table.title]))
    if part.measure != "other" or not LOSS_RATIOS.search(caption):
        return part
    measure = caption_measure(LOSS_RATIOS.sub("", caption), options) or "paid"
    subject = re.sub(r"(?i)\s*\b(?:ratios?|lrs?)\b", "", part.subject).strip("/ ")
    return part._replace(measure=measure, subject=subject)
