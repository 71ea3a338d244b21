"""What each of several tables is called, and what the user, its own words or its file's name say that it holds."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property

from slr_jax.data.reading.formats.cells import Column, constant, stacked, without_clock
from slr_jax.data.reading.layout.meaning import title_basis
from slr_jax.data.reading.layout.roles import take_measure_column
from slr_jax.data.reading.layout.source import Source
from slr_jax.data.reading.layout.table import Table
from slr_jax.data.reading.layout.workings import develop_alike, holds_factors, in_percent
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.words.bases import Basis, basis_of
from slr_jax.data.reading.words.captions import (
    caption_measure,
    caption_subject,
    caption_topic,
    is_count,
    names_a_result,
    names_an_exercise,
    own_words,
)
from slr_jax.data.reading.words.headings import MEASURES, TIME_ROLES, role_of, same_name
from slr_jax.data.reading.words.periods import calendar_period
from slr_jax.data.reading.words.vocabulary import phrase, says, words
from slr_jax.errors import InputError

_BANNER = (
    r"(?:<development>|months|for the years?|years? ended|unaudited|absolute amounts?|as at|as of"
    r"|[ie]n (?:<thousands>|<millions>))\b.*"
)
_UNIT_ONLY = re.compile(r"[\W_]*(?:in )?(?:[A-Z]{3})?[\W_]*(?:000s?|m|k|thousands|millions)?[\W_]*")
THE_REST = "*"


@dataclass(frozen=True, eq=False)
class Part:
    table: Table
    source: Source
    measure: str
    """Paid, if nothing says otherwise."""
    caption: str
    subject: str
    """The caption without the words for the measure. Tables of one subject are of the same triangles."""
    name: str
    """As a remark calls it, and as --measure can."""
    stated: bool
    """Whether anything says what it holds."""
    shared_by: str = ""
    """The sheet or file whose name or heading says so of all its tables, if its own words do not."""
    asked: bool = False
    """Whether the user said so."""
    joined: tuple[Source, ...] = ()
    """The other sources that its rows come from."""
    label: str = ""
    """What those sources are called together."""

    @property
    def options(self) -> Options:
        return self.source.options

    @property
    def topic(self) -> frozenset[str]:
        return caption_topic(self.subject)

    @cached_property
    def wider_topic(self) -> frozenset[str]:
        """With that of its file's name, which may be all that tells it from the tables of other files."""
        unnamed = phrase(r"<sheet> ?\d*").fullmatch(words(self.subject))
        return caption_topic(self.title if unnamed else self.subject) | caption_topic(self.label or self.source.stem)

    @property
    def origins(self) -> Column:
        table = self.table
        if table.on_its_side:
            return stacked([constant("", table.columns[at].heading, 1, table.place) for at in table.developments])
        return table.columns[table.row_labels]

    @cached_property
    def years(self) -> set[int]:
        """Those of its origins. Numbered origins have none."""
        periods = map(calendar_period, without_clock(self.origins).distinct[0])
        return {period.start // 12 for period in periods if period and period.start < 12 * 2200}

    @property
    def title(self) -> str:
        return next(reversed(_titles(self.table, self.options)), "")

    @cached_property
    def lines(self) -> set[str]:
        """The lines of business that its names mention."""
        names = (self.source.folder, self.source.stem, self.table.sheet.name, self.caption, self.title)
        return {line for name in names for line in phrase("<line_of_business>").findall(words(name))}

    @property
    def basis(self) -> Basis:
        return basis_of(self.source.stem) | title_basis(self.table)

    def advice(self, measure: str) -> str:
        return f"--measure '{self.name.removeprefix('the table at ')}={measure}'"


def parts_of(tables: Sequence[Table], source: Source) -> list[Part]:
    """The tables of one source. If there are other sources, its file's name counts too."""
    parts = _under_headings([_part(table, tables, source) for table in tables])
    if source.stem:
        parts = [_as_its_file_says(part, alone=len(parts) == 1) for part in parts]
    return [_as_asked(part, tables) for part in parts] if source.options.measures else parts


def asked_measure(names: Iterable[str], options: Options) -> str | None:
    """What --measure gives for any of a table's names. A whole name comes before a pattern."""
    names = list(filter(None, names))
    given = sorted(options.measures.keys() - {THE_REST}, key=lambda pattern: ("*" in pattern, pattern))
    return next(
        (options.measures[pattern] for pattern in given if any(_is_called(name, pattern) for name in names)), None
    )


def check_measures(parts: Sequence[Part], options: Options) -> None:
    """A name that no table has is a slip, which would leave the table that was meant as it is."""
    names = [name for part in parts for name in (*_own_names(part), *_shared_names(part))]
    for given in options.measures.keys() - {THE_REST}:
        if not any(_is_called(name, given) for name in names if name):
            known = ", ".join(dict.fromkeys(part.name.removeprefix("the table at ") for part in parts[:30]))
            raise InputError(f"No table, sheet or file is called {given!r}. Give --measure one of these: {known}.")


def _is_called(name: str, given: str) -> bool:
    """A pattern such as *1 is not meant for every table whose header is in row 1."""
    is_pattern = "*" in given and not re.fullmatch(r"row \d+", name)
    return fnmatchcase(name.casefold(), given.casefold()) if is_pattern else same_name(name, given)


def _own_names(part: Part) -> list[str]:
    table = part.table
    headings = [table.corner, _unknown_heading(table, part.options)]
    return [part.name, part.caption, part.title, f"row {table.header_row}", *headings]


def _shared_names(part: Part) -> list[str]:
    return [*part.table.title, part.table.sheet.name, *part.source.names]


def _as_asked(part: Part, tables: Sequence[Table]) -> Part:
    """The name of a sheet or file with several tables stands only for those that do not say what they hold."""
    table, options = part.table, part.options
    alone = sum(other.sheet.name == table.sheet.name for other in tables) == 1
    names = [*_own_names(part), *[*table.title, table.sheet.name] * alone, *part.source.names * (len(tables) == 1)]
    measure = asked_measure(names, options)
    if measure is None and part.measure != "other" and (part.shared_by or not part.stated):
        the_rest = None if part.stated else options.measures.get(THE_REST)
        measure = asked_measure(_shared_names(part), options) or the_rest
    if measure is None:
        return part
    if measure != "paid" and not table.developments:
        paid = [column for column in table.columns if role_of(column.heading, options) == "paid"]
        plain = [replace(column, heading="amount") if column in paid else column for column in table.columns]
        table = replace(table, columns=plain)
    return replace(part, table=table, measure=measure, stated=True, shared_by="", asked=True)


def _part(table: Table, tables: Sequence[Table], source: Source) -> Part:
    """A table among several goes by its sheet's name, and by its title if it shares the sheet."""
    options, sheet, corner = source.options, table.sheet.name, table.corner
    neighbours = sum(other.sheet.name == sheet for other in tables)
    titles = _titles(table, options)
    captions = ([sheet] if neighbours < len(tables) else []) + (titles[-1:] if neighbours > 1 else [])
    if neighbours > 1 and not titles and caption_measure(corner, options):
        captions.append(corner)
    heading = corner if role_of(corner, options) in MEASURES else _unknown_heading(table, options)
    lines = [*titles, heading]
    said = {line: meaning for line in lines if (meaning := caption_measure(line, options))}
    said = {line: meaning for line, meaning in said.items() if meaning != "other" or not _heads_the_paper(line, tables)}
    named = next(((text, meaning) for text in reversed(captions) if (meaning := caption_measure(text, options))), None)
    if titles and is_count(titles[-1]) and caption_measure(titles[-1], options) == "other" and not named:
        named = titles[-1], "other"
    if named and named[1] == "other" and {*list(said.values())[-1:]} - {"other"} and neighbours == 1:
        named = None if names_a_result(sheet) else named
    by, measure = named or min(said.items(), key=lambda pair: pair[1] == "other", default=("", "paid"))
    shared_by = ""
    if by and by not in (*titles[-1:], corner, heading):
        if neighbours > 1 and (by == sheet or caption_topic(titles[-1])):
            shared_by = table.place
        elif by != sheet and _is_on_every_sheet(by, tables):
            shared_by = source.place
    if by_columns := _measure_of_columns(table, measure, options):
        by, measure, shared_by = "its columns", by_columns, ""
    caption, subject = " ".join(captions), "/".join(filter(None, map(caption_subject, captions)))
    name = caption or (source.place if len(tables) == 1 else f"the table at row {table.header_row}")
    return Part(table, source, measure, caption, subject, name, bool(by), shared_by)


def _unknown_heading(table: Table, options: Options) -> str:
    """That of a long table's amounts, if they are in the one column that has no role."""
    roles = [role_of(column.heading, options) for column in table.columns]
    others = [column.heading for column, role in zip(table.columns, roles, strict=True) if column.heading and not role]
    return others[0] if len(others) == 1 and not (table.developments or {*roles} & {*MEASURES, "amount"}) else ""


def _measure_of_columns(table: Table, titled: str, options: Options) -> str | None:
    """What a table's columns show that it holds, whatever its title."""
    if table.developments and (holds_factors(table) or in_percent(table.columns[table.developments[0]])):
        return "other"
    if not is_timed(table, options):
        return "premium"
    if titled == "other":
        return None
    roles = {
        at: role_of(column.heading, options) for at, column in enumerate(table.columns) if at not in table.developments
    }
    if take_measure_column({None: [table.columns[at] for at, role in roles.items() if role is None]}, options):
        return "paid"
    found = {*roles.values()}
    if table.developments:
        return None
    if "paid" in found or ("payment" in found and titled == "paid"):
        return "paid"
    others = ("reported", "case", "premium") if titled == "paid" and "amount" not in found else ()
    return next((measure for measure in others if measure in found), None)


def is_timed(table: Table, options: Options) -> bool:
    """Whether it gives amounts by development or date, and not just by origin."""
    roles = {role_of(column.heading, options) for column in table.columns}
    return bool(table.developments or roles & {*TIME_ROLES} or roles >= {"origin", "year"})


def _as_its_file_says(part: Part, *, alone: bool) -> Part:
    """A file may be named for its purpose, as "ultimates" is, so only a measure or a count is taken from its name."""
    if part.stated:
        return part
    sheet, source = part.table.sheet.name if alone else "", part.source
    for name in (sheet, source.stem, source.folder):
        measure = caption_measure(name, part.options)
        if measure and (measure != "other" or is_count(name)):
            return replace(part, measure=measure, stated=True, shared_by="" if alone else source.place)
    return part


def _is_on_every_sheet(line: str, tables: Sequence[Table]) -> bool:
    sheets = {table.sheet.name for table in tables}
    return len(sheets) > 1 and sheets == {table.sheet.name for table in tables if line in table.title[:1]}


def _heads_the_paper(line: str, tables: Sequence[Table]) -> bool:
    """A title that names the exercise, or stands on every sheet, tells no table from another."""
    return names_an_exercise(line) or (_is_on_every_sheet(line, tables) and not says("loss_ratios", own_words(line)))


def _under_headings(parts: list[Part]) -> list[Part]:
    """A line over a table's title also heads the tables below. It may name their measure, or else their segment."""
    heads, placed = dict[str, Part](), []
    for part in parts:
        place = part.table.place
        if len(_titles(part.table, part.options)) > 1:
            heads[place] = part
        head = heads.get(place)
        follows = head and not part.stated and head.shared_by and head.measure != "other"
        if head and follows and (head.measure != "paid" or develop_alike(head.table, part.table)):
            part = replace(part, measure=head.measure, stated=True, shared_by=place)
        placed.append((part, _titles(head.table, head.options)[-2] if head else ""))
    # An annual report repeats the same titles under the name of each segment.
    repeats = Counter((part.table.place, part.caption) for part, _ in placed if part.measure == "paid")
    sheets = {place for (place, _), count in repeats.items() if count > 1}
    return [_headed(part, heading) if heading and part.table.place in sheets else part for part, heading in placed]


def _headed(part: Part, heading: str) -> Part:
    caption, subject = f"{heading} {part.caption}", "/".join(filter(None, [caption_subject(heading), part.subject]))
    return replace(part, caption=caption, name=caption, subject=subject)


def _titles(table: Table, options: Options) -> list[str]:
    return [line for line in table.title if not _is_banner(line, options)]


def _is_banner(line: str, options: Options) -> bool:
    """A line that only heads the developments, or gives the unit or the date."""
    if _UNIT_ONLY.fullmatch(line) and not re.fullmatch("[A-Z]{3}", line):
        return True
    heads = phrase(_BANNER).fullmatch(words(line)) or role_of(line, options) == "development"
    return bool(heads) and not caption_measure(line, options)
