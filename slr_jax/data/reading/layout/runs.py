"""Long tables that each hold some of one book's valuations, as a loss run a file does, joined into one."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise

from slr_jax.data.reading.formats.cells import Column, constant, stacked, without_clock
from slr_jax.data.reading.layout.meaning import title_basis
from slr_jax.data.reading.layout.parts import Part
from slr_jax.data.reading.words.bases import basis_of
from slr_jax.data.reading.words.captions import says_cumulative, stated_valuation
from slr_jax.data.reading.words.headings import MEASURES, TIME_ROLES, role_of
from slr_jax.data.reading.words.periods import calendar_period
from slr_jax.data.reading.words.vocabulary import words
from slr_jax.data.triangles.spellings import MONTHS, parse_period
from slr_jax.errors import InputError


def with_runs_joined(parts: list[Part]) -> list[Part]:
    """Tables with the same columns are one book's if no two cover one date, and their names differ only in dates.

    A table of a single valuation is no triangle by itself, so it may be called anything.
    """
    alike = defaultdict[Hashable, list[Part]](list)
    for part in parts:
        if not part.table.developments and _time_column(part):
            alike[_layout(part)].append(part)
    groups = []
    for tables in (group for group in alike.values() if len(group) > 1):
        by_name = defaultdict[str, list[Part]](list)
        for part in tables:
            by_name[words(" ".join(map(_undated, (part.source.folder, part.source.stem, part.subject))))].append(part)
        runs = list(filter(_has_one_date, tables))
        whole = len(runs) >= len(tables) - 1 and len({frozenset(part.lines) for part in tables}) == 1
        groups += [tables] if whole and _are_apart(tables) else list(filter(_are_apart, by_name.values()))
        _refuse_strays([part for part in runs if not any(part in group for group in groups)], runs)
    books = {group[0]: _as_one(group) for group in groups}
    return [books.get(part, part) for part in parts if part in books or not any(part in group for group in groups)]


def _refuse_strays(strays: list[Part], runs: list[Part]) -> None:
    """Beside runs of other dates, one that joins none is a copy or a revision, and no triangle."""
    if strays and len({_dates(part)[0] for part in runs}) > 1:
        stray = strays[-1]
        raise InputError(
            f"{stray.table.place} holds only the valuation {_dates(stray)[0]}, and cannot be joined to the other runs. "
            f"Give each book one run a date, named alike but for the date, or pass {stray.advice('ignore')}."
        )


def _column_keys(part: Part) -> list[tuple[Hashable, ...]]:
    """Runs may word a heading differently, or put the columns in another order."""
    roles = [role_of(column.heading, part.options) for column in part.table.columns]
    keys: list[tuple[Hashable, ...]] = []
    for role, column in zip(roles, part.table.columns, strict=True):
        name = role if role and roles.count(role) == 1 else words(column.heading)
        said = (says_cumulative(column.heading), *basis_of(column.heading).values()) if role in MEASURES else ()
        keys.append((name, bool(role), *said))
    return keys


def _layout(part: Part) -> Hashable:
    used = frozenset(key for key in _column_keys(part) if key[1])
    return part.measure, used, frozenset(title_basis(part.table).items()), repr(replace(part.options, measures={}))


def _time_column(part: Part) -> tuple[str, Column] | None:
    columns = {role_of(column.heading, part.options): column for column in reversed(part.table.columns)}
    return next(((role, columns[role]) for role in ("payment", *TIME_ROLES[::-1]) if role in columns), None)


def _dates(part: Part) -> list[str]:
    found = _time_column(part)
    return list(filter(None, without_clock(found[1]).distinct[0])) if found else []


def _has_one_date(part: Part) -> bool:
    return len(dates := _dates(part)) == 1 and bool(calendar_period(dates[0]))


def _are_apart(parts: list[Part]) -> bool:
    if len(parts) < 2:
        return False
    if all(len(part.years) == 1 for part in parts) and len(set().union(*(part.years for part in parts))) == len(parts):
        return True  # A file for each origin year.
    dates = [_dates(part) for part in parts]
    if not all(part_dates and calendar_period(part_dates[0]) for part_dates in dates):
        cells = list(map(_cells, parts))
        origins = [{origin for origin, _ in part_cells} for part_cells in cells]
        return len(set().union(*cells)) == sum(map(len, cells)) and len(set().union(*origins)) < sum(map(len, origins))
    return any(_follow_each_other(dates, day_first=order) for order in (True, False))


def _follow_each_other(dates: list[list[str]], *, day_first: bool) -> bool:
    periods = [[parse_period(text, day_first=day_first) for text in part_dates] for part_dates in dates]
    days = [[(period.start, period.day) for period in part_periods if period] for part_periods in periods]
    return all(days) and all(max(one) < min(other) for one, other in pairwise(sorted(days, key=min)))


def _cells(part: Part) -> set[tuple[str, str]]:
    """Each (origin, development) of a table that gives ages in place of dates."""
    found = _time_column(part)
    return set(zip(part.origins.text.to_pylist(), found[1].text.to_pylist(), strict=True)) if found else set()


def _as_one(parts: list[Part]) -> Part:
    first, keys = parts[0], _column_keys(parts[0])
    columns = [dict(zip(_column_keys(part), part.table.columns, strict=True)) for part in parts]
    blanks = [constant("", "", len(part.table.columns[0]), part.table.place) for part in parts]
    whole = [stacked([by_key.get(key, blank) for by_key, blank in zip(columns, blanks, strict=True)]) for key in keys]
    newest = max(parts, key=lambda part: max(filter(None, map(stated_valuation, part.table.title)), default=0))
    source = first.source
    others = tuple(dict.fromkeys(part.source for part in parts if part.source is not source))
    place = f"{first.table.place} and {len(parts) - 1} more"
    table = replace(first.table, sheet=replace(first.table.sheet, place=place), columns=whole, title=newest.table.title)
    source.remarks.infer(f"{first.name} and {len(parts) - 1} more are read as one book, as no two have the same dates")
    stems = {_undated(part.source.label) for part in parts}
    label = (stems.pop() if len(stems) == 1 else "") or next(reversed(source.path[:-1]), source.label)
    subjects = {_undated(part.subject) for part in parts}
    subject = subjects.pop() if len(subjects) == 1 else ""
    return replace(first, table=table, subject=subject, joined=others, label=label if others and source.file else "")


def _undated(name: str) -> str:
    name = re.sub(r"(?i)(?:(?<![a-z])(?:q|h|[fc]y|ye))?\d+", "", name)
    return re.sub(r"[^\W\d_]+", lambda word: "" if word[0].lower() in MONTHS else word[0], name).strip(" _-./")
