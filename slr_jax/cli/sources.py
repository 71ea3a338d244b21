"""The SOURCE argument and the reading options of every command that takes triangles."""

from collections.abc import Callable
from functools import wraps

import click

import slr_jax as slr


def _assignments(
    split: Callable[[str, str], tuple[str, str, str]], form: str
) -> Callable[[click.Context, click.Parameter, tuple[str, ...]], dict[str, str]]:
    """Reads NAME=VALUE pairs. `split` takes the first or the last sign, as a heading or a title may hold one."""

    def read(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
        values: dict[str, str] = {}
        for pair in pairs:
            name, _, value = split(pair, "=")
            if not (name and value) or name in values:
                raise click.BadParameter(f"{pair!r}: write {form} once.")
            values[name] = value
        return values

    return read


def _by_column(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not (name and equals):
            raise click.BadParameter(f"{pair!r}: write COLUMN=VALUE, as in type=Payment.")
        values.setdefault(name, []).append(value)
    return values


# Each is named after the argument of `slr.read` that it sets.
READING_OPTIONS: dict[str, tuple[str, dict[str, object]]] = {
    "cumulative": ("--cumulative/--incremental", {"default": None, "help": "What the files hold."}),
    "valuation": ("--valuation", {"metavar": "DATE", "help": "Cut back to 2022, 2022Q2, 2022-06 or a month's end."}),
    "grain": ("--grain", {"metavar": "PERIOD", "help": "year, half, quarter or month; or two, as in year/quarter."}),
    "select": ("--select", {"metavar": "LABEL", "multiple": True, "help": "Keep these triangles; * matches anything."}),
    "total": ("--sum", {"is_flag": True, "help": "Add the triangles together."}),
    "columns": (
        "--column",
        {
            "metavar": "ROLE=NAME",
            "multiple": True,
            "callback": _assignments(str.partition, "ROLE=NAME, as in paid='Net paid', and give each role"),
            "help": "Name the column for origin, development, valuation, payment (its date), paid, reported, case, "
            "ibnr, premium, line or company.",
        },
    ),
    "measures": (
        "--measure",
        {
            "metavar": "TABLE=MEASURE",
            "multiple": True,
            "callback": _assignments(str.rpartition, "TABLE=MEASURE, as in 'Table 2=case', and name each table"),
            "help": "Say what a table, sheet or file holds: paid, reported, case, premium or ignore.",
        },
    ),
    "keys": ("--key", {"metavar": "NAME", "multiple": True, "help": "A column that tells the triangles apart."}),
    "sheets": ("--sheet", {"metavar": "NAME", "multiple": True, "help": "Read this sheet of a workbook."}),
    "ranges": ("--range", {"metavar": "CELLS", "multiple": True, "help": "Read these cells: B2:G7 or Motor!B2:G7."}),
    "where": (
        "--where",
        {
            "metavar": "COLUMN=VALUE",
            "multiple": True,
            "callback": _by_column,
            "help": "Keep the rows with this value, or with any of several: type=Payment,Recovery.",
        },
    ),
    "premium": (
        "--premium",
        {
            "type": click.Choice(["earned", "whole"]),
            "help": "What the premium of an unfinished origin period is: earned to date, or that of the whole.",
        },
    ),
    "keep_premium": ("--keep-premium", {"is_flag": True, "help": "Use every premium as given, however odd."}),
    "year_end": ("--year-end", {"metavar": "MONTH", "help": "The last month of a fiscal year: 6 or June."}),
    "aggregate": ("--aggregate", {"type": click.Choice(["sum"]), "help": "Add the rows that fall in one cell."}),
    "development_unit": (
        "--development-unit",
        {"metavar": "PERIOD", "help": "What the developments count: year, half, quarter or month."},
    ),
    "decimal": ("--decimal", {"type": click.Choice([".", ","]), "help": "The decimal mark."}),
    "day_first": ("--day-first/--month-first", {"default": None, "help": "The order in dates such as 01/02/2020."}),
    "encoding": ("--encoding", {"metavar": "NAME", "help": "The encoding of text files, such as cp1251."}),
}


def reads_triangles(command: Callable[..., int], default: str | None = None) -> Callable[..., int]:
    """Give a command SOURCE... and the reading options, and call it with `triangles` in their place."""

    @wraps(command)
    def with_triangles(sources: tuple[str, ...], **options: object) -> int:
        reading = {name: options.pop(name) for name in READING_OPTIONS}
        return command(triangles=slr.read(list(sources) or default, **reading), **options)  # type: ignore[arg-type]

    decorated: Callable[..., int] = with_triangles
    for name, (flag, settings) in reversed(READING_OPTIONS.items()):
        decorated = click.option(flag, name, **settings)(decorated)  # type: ignore[arg-type]
    metavar = "[SOURCE]..." if default else "SOURCE..."
    return click.argument("sources", metavar=metavar, nargs=-1, required=not default)(decorated)
