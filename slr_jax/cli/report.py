"""`slr report`."""

from pathlib import Path

import click

import slr_jax as slr
from slr_jax.cli.folders import REPORTS, RUNS, Folder, same_file
from slr_jax.cli.saved_runs import BasisFlags, takes_run
from slr_jax.errors import InputError


@click.command()
@click.option("--out", metavar="DIR", type=Path, help="Write the files here, rather than beside the run.")
@click.option("--previous", metavar="RUN", type=Path, help="An earlier run, or its folder: adds the movement since.")
@click.option("--no-previous", is_flag=True, help="Leave out the movement that a review has kept.")
@click.option(
    "--margin", metavar="LEVEL|apra|cost-of-capital", help="The headline risk margin. By default a review's, or apra."
)
@takes_run
def report(
    run: Path, flags: BasisFlags, out: Path | None, previous: Path | None, no_previous: bool, margin: str | None
) -> int:
    """Write report.html and report.xlsx for a saved fit or backtest.

    RUN is the fit.nc or backtest.nc that --out wrote, or its folder. A review's run keeps its basis, its margin and
    its movement, and they are used unless a flag says otherwise.
    """
    from slr_jax.models.saved import load_mapped
    from slr_jax.report.parts import all_sources
    from slr_jax.report.writing import FORMATS, write_reports
    from slr_jax.results.reporting import Reporting
    from slr_jax.results.storage import is_backtest

    if out is not None and out.suffix.lower() in FORMATS:
        raise InputError(f"--out {out} names a file. Give the folder to write report.html and report.xlsx in.")
    if previous is not None and no_previous:
        raise InputError("--previous asks for a movement, and --no-previous for none. Give one of them.")
    result = slr.Backtest.load(run) if is_backtest(run) else load_mapped(run)
    kept = result._reporting if isinstance(result, slr.Fit) else Reporting()
    basis, out = flags.basis(kept), out or run.parent
    earlier = [] if previous is None else [previous / RUNS[0] if previous.is_dir() else previous]
    folder = Folder(out, REPORTS, family=(), sources=all_sources(result, basis), inputs=[run, *earlier])
    before = slr.load(earlier[0]) if earlier else None if no_previous else kept.comparison
    others = [name for name in RUNS if (out / name).exists() and not same_file(run, out / name)]
    with folder.writing(keep_all=bool(others)) as scratch:
        paths = [scratch / name for name in REPORTS]
        write_reports(result, paths, basis, before, kept.margin if margin is None else margin)
    flags.announce(kept, basis)
    if others:
        click.echo(f"This report is of {run}, and not of the {others[0]} beside it.", err=True)
    click.echo("\n".join(str(out / name) for name in REPORTS))
    return 0
