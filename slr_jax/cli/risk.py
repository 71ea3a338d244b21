"""`slr risk`, and the options that it shares with `slr report`."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING

import click

import slr_jax as slr
from slr_jax.cli.output import format_option, print_table
from slr_jax.errors import InputError

if TYPE_CHECKING:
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


def takes_run(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command RUN and the options of a basis, and call it with the run's file and `basis` in their place."""

    @click.argument("run", type=Path)
    @click.option(
        "--discount", metavar="RATE|FILE", help="A yearly rate such as 0.03, or a curve with columns term, rate."
    )
    @click.option("--inflation", metavar="RATE", help="Yearly inflation on top of what the model carries forward.")
    @click.option("--tail", metavar="FACTOR|fitted", help="A factor such as 1.05 beyond the last development period.")
    @click.option("--correlation", metavar="FILE", help="A table of rank correlations between the lines' totals.")
    @wraps(command)
    def with_basis(run: Path, **options: object) -> int:
        flags = {name: options.pop(name) for name in ("discount", "inflation", "tail", "correlation")}
        given = {name: str(value) for name, value in flags.items() if value is not None}
        if run.is_dir():
            saved = [path for path in (run / "fit.nc", run / "backtest.nc") if path.exists()]
            if len(saved) > 1:
                raise InputError(f"{run} holds both fit.nc and backtest.nc. Name the one that you mean.")
            run = saved[0] if saved else run / "fit.nc"
        return command(run=run, basis=slr.risk.Basis(**given) if given else None, **options)  # type: ignore[arg-type]

    return with_basis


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
@click.option("--previous", metavar="RUN", type=Path, help="The earlier run of a movement.")
@format_option
@takes_run
def risk(run: Path, basis: "Basis | None", table: str, style: str, **options: object) -> int:
    """Risk margins, ultimates, cash flows, the one-year view and the movement of a saved fit.

    RUN is the fit.nc that `slr fit --out` wrote, or its folder.
    """
    given = {name: value for name, value in options.items() if value}
    for name in given.keys() - OPTIONS_OF_TABLE[table]:
        tables = " or ".join(own for own, names in OPTIONS_OF_TABLE.items() if name in names)
        flag = name.replace("levels", "level")
        raise InputError(f"The {table} table does not take --{flag}. Leave it out, or choose --table {tables}.")
    fit = slr.load(run)
    arguments = _movement_arguments(fit, basis, given) if table == "movement" else _arguments(fit, basis, table, given)
    figures = getattr(slr.risk, table.replace("-", "_"))(**arguments)
    print_table(figures, style)
    return 0 if {"ok", "not_converged"} & set(fit.status) else NOT_FITTED


def _movement_arguments(fit: "slr.Fit", basis: "Basis | None", given: dict[str, object]) -> dict[str, object]:
    if basis is not None:
        raise InputError(
            "A movement is of the amounts as drawn. Leave out the discount, inflation, tail and correlation."
        )
    if "previous" not in given:
        raise InputError("A movement needs the earlier run. Give it with --previous.")
    return {"before": given["previous"], "after": fit, "by": given.get("by", "origin")}


def _arguments(fit: "slr.Fit", basis: "Basis | None", table: str, given: dict[str, object]) -> dict[str, object]:
    from slr_jax.risk.rows import total_label

    arguments = {"fit": fit, "basis": basis, **given}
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
