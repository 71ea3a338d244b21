"""RUN and the flags of a basis, which `slr risk` and `slr report` share."""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

import slr_jax as slr
from slr_jax.cli.folders import RUNS
from slr_jax.errors import InputError

if TYPE_CHECKING:
    from slr_jax.results.reporting import Reporting
    from slr_jax.risk import Basis


class BasisFlags(NamedTuple):
    terms: Mapping[str, str]
    no_basis: bool

    def basis(self, kept: "Reporting") -> "Basis | None":
        """The run's own, with any term that a flag gives in its place."""
        from slr_jax.risk.kept_basis import basis_from, overridden

        if kept.basis is None or self.no_basis:
            return overridden(slr.risk.Basis(), self.terms) if self.terms else None
        return overridden(basis_from(kept.basis), self.terms)

    def announce(self, kept: "Reporting", basis: "Basis | None") -> None:
        """Say which basis is used, where the command line does not show it."""
        from slr_jax.risk.kept_basis import described

        if kept.basis is None:
            return
        whose = "Without the run's own basis" if self.no_basis else "On the run's own basis"
        flags = f", with {' and '.join(f'--{name}' for name in self.terms)} as given" if self.terms else ""
        remedy = "" if self.no_basis else " --no-basis leaves it out."
        click.echo(f"{whose}{flags}: {described(basis or slr.risk.Basis())}.{remedy}", err=True)


def takes_run(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command RUN and the options of a basis, and call it with the run's file and `flags` in their place."""

    @click.argument("run", type=Path)
    @click.option(
        "--discount", metavar="RATE|FILE", help="A yearly rate such as 0.03, or a curve with columns term, rate."
    )
    @click.option("--inflation", metavar="RATE", help="Yearly inflation on top of what the model carries forward.")
    @click.option("--tail", metavar="FACTOR|fitted", help="A factor such as 1.05 beyond the last development period.")
    @click.option("--correlation", metavar="FILE", help="A table of rank correlations between the lines' totals.")
    @click.option("--no-basis", is_flag=True, help="Leave out the basis that a review has kept.")
    @wraps(command)
    def with_flags(run: Path, no_basis: bool, **options: object) -> int:
        flags = {name: options.pop(name) for name in ("discount", "inflation", "tail", "correlation")}
        terms = {name: str(value) for name, value in flags.items() if value is not None}
        if run.is_dir():
            saved = [run / name for name in RUNS if (run / name).exists()]
            if len(saved) > 1:
                raise InputError(f"{run} holds both fit.nc and backtest.nc. Name the one that you mean.")
            run = saved[0] if saved else run / RUNS[0]
        return command(run=run, flags=BasisFlags(terms, no_basis), **options)

    return with_flags
