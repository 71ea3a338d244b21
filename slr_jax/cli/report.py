"""`slr report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import slr_jax as slr
from slr_jax.cli.risk import takes_run
from slr_jax.errors import InputError
from slr_jax.files import writable_folder

if TYPE_CHECKING:
    from slr_jax.risk import Basis


@click.command()
@click.option("--out", metavar="DIR", type=Path, help="Write the files here, rather than beside the run.")
@click.option("--previous", metavar="RUN", type=Path, help="An earlier run, or its folder: adds the movement since.")
@click.option("--margin", metavar="LEVEL|apra|cost-of-capital", help="The headline risk margin. By default, apra.")
@takes_run
def report(run: Path, basis: "Basis | None", out: Path | None, previous: Path | None, margin: str | None) -> int:
    """Write report.html and report.xlsx for a saved fit or backtest.

    RUN is the fit.nc or backtest.nc that --out wrote, or its folder.
    """
    from slr_jax.report.writing import FORMATS, write_reports
    from slr_jax.results.storage import is_backtest, load_mapped
    from slr_jax.risk.movements.runs import opened

    if out is not None and out.suffix.lower() in FORMATS:
        raise InputError(f"--out {out} names a file. Give the folder to write report.html and report.xlsx in.")
    result = slr.Backtest.load(run) if is_backtest(run) else load_mapped(run)
    folder = writable_folder(out or run.parent)
    paths = [folder / "report.html", folder / "report.xlsx"]
    write_reports(result, paths, basis, None if previous is None else opened(previous), margin)
    click.echo("\n".join(map(str, paths)))
    return 0
