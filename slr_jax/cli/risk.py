"""`slr risk`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import slr_jax as slr
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.saved_runs import BasisFlags, takes_run
from slr_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from slr_jax.risk import Basis

NOT_FITTED = 1
OPTIONS_OF_TABLE = {
    "margins": ("levels", "by"),
    "diversification": ("levels",),
    "allocation": ("levels",),
    "ultimates": ("by",),
    "cash-flows": ("by",),
    "one-year": ("levels", "by"),
    "cost-of-capital": ("levels", "by", "rate"),
    "confidence": ("margin", "booked"),
    "correlations": (),
    "movement": ("previous", "by"),
}
AMOUNT = "[TRIANGLE=]AMOUNT"


@click.command()
@click.option("--table", type=click.Choice(list(OPTIONS_OF_TABLE)), default="margins", show_default=True)
@click.option("--level", "levels", type=float, multiple=True, help="A level such as 0.995. Repeat it for several.")
@click.option(
    "--by",
    type=click.Choice(["triangle", "origin", "calendar", "total"]),
    help="By default, triangle; for a movement, origin.",
)
@click.option("--rate", metavar="RATE", help="The yearly cost of capital. By default, 0.06.")
@click.option(
    "--margin", metavar=AMOUNT, multiple=True, help="A margin to find the confidence of. Repeat it by triangle."
)
@click.option("--booked", metavar=AMOUNT, multiple=True, help="A booked reserve to find the confidence of, likewise.")
@click.option("--previous", metavar="RUN", type=Path, help="The earlier run of a movement. By default, a review's.")
@format_option
@takes_run
def risk(run: Path, flags: BasisFlags, table: str, style: str, **options: object) -> int:
    """Risk margins, ultimates, cash flows, the one-year view and the movement of a saved fit.

    RUN is the fit.nc that `slr fit --out` wrote, or its folder. A review's run keeps its basis and its movement, and
    they are used unless a flag says otherwise.
    """
    from slr_jax.report.judgements import NO_BASIS, Judgements

    given = {name: value for name, value in options.items() if value}
    for name in given.keys() - OPTIONS_OF_TABLE[table]:
        tables = " or ".join(table_name for table_name, names in OPTIONS_OF_TABLE.items() if name in names)
        flag = name.replace("levels", "level")
        raise InputError(f"The {table} table does not take --{flag}. Leave it out, or choose --table {tables}.")
    fit = slr.load(run)
    if table == "movement":
        figures = _movement(fit, flags, given)
    else:
        basis = flags.basis(fit._reporting)
        figures = getattr(slr.risk, table.replace("-", "_"))(**_arguments(fit, basis, table, given))
        flags.announce(fit._reporting, basis)
        if basis is None and not flags.no_basis and Judgements(fit).has_basis:
            click.echo(f"{NO_BASIS.title}. {NO_BASIS.text}", err=True)
    print_table(figures, style)
    return 0 if {"ok", "not_converged"} & set(fit.status) else NOT_FITTED


def _movement(fit: "slr.Fit", flags: BasisFlags, given: dict[str, object]) -> "pd.DataFrame":
    from slr_jax.risk.rows import checked_by

    if flags.terms:
        raise InputError(
            "A movement is of the amounts as drawn. Leave out the discount, inflation, tail and correlation."
        )
    by, kept = checked_by(str(given.get("by", "origin"))), fit._reporting.comparison
    if isinstance(previous := given.get("previous"), Path):
        return slr.risk.movement(previous, fit, by)  # type: ignore[arg-type]
    if kept is None:
        raise InputError("A movement needs the earlier run. Give it with --previous.")
    click.echo(f"This is the movement since {kept.since} that the run has kept.", err=True)
    return kept.tables[by]


def _arguments(fit: "slr.Fit", basis: "Basis | None", table: str, given: dict[str, object]) -> dict[str, object]:
    from slr_jax.risk.measures import LEVELS
    from slr_jax.risk.rows import total_label

    arguments = {"fit": fit, "basis": basis, **given}
    if table == "margins" and isinstance(level := fit._reporting.margin, float):
        arguments.setdefault("levels", sorted({*LEVELS, level}))
    for name in ("margin", "booked"):
        if isinstance(texts := given.get(name), tuple):
            arguments[name] = _amounts(name, texts, total_label(fit))
    if table == "cost-of-capital" and "levels" in given:
        arguments["level"] = arguments.pop("levels")
    return arguments


def _amounts(flag: str, texts: tuple[str, ...], total: str) -> dict[str, float]:
    amounts = {}
    for text in texts:
        label, _, amount = text.rpartition("=")
        if (label := label or total) in amounts:
            raise InputError(f"--{flag} has two amounts for {label}. Keep one.")
        try:
            amounts[label] = float(amount)
        except ValueError:
            raise InputError(f"Cannot read --{flag} {text}. Write 12500 for the total, or motor=12500.") from None
    return amounts
