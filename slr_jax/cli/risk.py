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
}


def takes_run(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command RUN and the options of a basis, and call it with the run's file and `basis` in their place."""

    @click.argument("run", type=Path)
    @click.option(
        "--discount", metavar="RATE|FILE", help="A yearly rate such as 0.03, or a curve with columns term, rate."
    )
    @click.option("--inflation", metavar="RATE", help="Yearly inflation on top of what the model carries forward.")
    @click.option("--tail", metavar="FACTOR|fitted", help="A factor such as 1.05 beyond the last development period.")
    @wraps(command)
    def with_basis(run: Path, discount: str | None, inflation: str | None, tail: str | None, **options: object) -> int:
        flags = {"discount": discount, "inflation": inflation, "tail": tail}
        given = {name: value for name, value in flags.items() if value is not None}
        if run.is_dir():
            saved = [path for path in (run / "fit.nc", run / "backtest.nc") if path.exists()]
            if len(saved) > 1:
                raise InputError(f"{run} holds both fit.nc and backtest.nc. Name the one that you mean.")
            run = saved[0] if saved else run / "fit.nc"
        return command(run=run, basis=slr.risk.Basis(**given) if given else None, **options)

    return with_basis


@click.command()
@click.option("--table", type=click.Choice(list(OPTIONS_OF_TABLE)), default="margins", show_default=True)
@click.option("--level", "levels", type=float, multiple=True, help="A level such as 0.995. Repeat it for several.")
@click.option("--by", type=click.Choice(["triangle", "origin", "calendar", "total"]), help="By default, triangle.")
@format_option
@takes_run
def risk(run: Path, basis: "Basis | None", table: str, style: str, **options: object) -> int:
    """Risk margins, ultimates, cash flows and the one-year view of a saved fit.

    RUN is the fit.nc that `slr fit --out` wrote, or its folder.
    """
    given = {name: value for name, value in options.items() if value}
    for name in given.keys() - OPTIONS_OF_TABLE[table]:
        raise InputError(f"The {table} table does not take --{name.removesuffix('s')}. Leave it out.")
    fit = slr.load(run)
    figures = getattr(slr.risk, table.replace("-", "_"))(fit, basis=basis, **given)
    print_table(figures, style)
    return 0 if {"ok", "not_converged"} & set(fit.status) else NOT_FITTED
