"""`slr backtest`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

import slr_jax as slr
from slr_jax.cli.cluster import in_cluster
from slr_jax.cli.fit import NOT_FITTED
from slr_jax.cli.folders import folder_for
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.running import Command, FitOptions, keep_compiled_programs, model_error_option, run_options
from slr_jax.cli.sources import reads_triangles

if TYPE_CHECKING:
    from slr_jax.data.triangles import Triangles
    from slr_jax.evaluation.backtesting import Backtest, By

TABLE_FILES: "dict[By, str]" = {
    "model": "summary.csv",
    "valuation": "valuations.csv",
    "triangle": "triangles.csv",
    "origin": "origins.csv",
}


def contest_options(*, model_required: bool) -> Callable[[Command], Command]:
    """Add --model, --set and --holdout to a command that fits several models."""
    models = click.option(
        "--model",
        "specifications",
        metavar="NAME",
        multiple=True,
        required=model_required,
        help='Repeat for each model. Options of its own may follow its name: "mack average=simple".',
    )
    settings = click.option(
        "--set",
        "settings",
        metavar="[NAME.]KEY=VALUE",
        multiple=True,
        help="Set an option of the model named, or of every model that has it.",
    )
    holdout = click.option("--holdout", type=int, metavar="K", help="Hide the last K diagonals, and score on them.")
    return lambda command: models(settings(holdout(command)))


@click.command()
@contest_options(model_required=True)
@click.option(
    "--valuations", metavar="DATE,DATE...", multiple=True, help="Fit and score at each of these, as in 1994,1995,1996."
)
@run_options
@model_error_option
@click.option(
    "--by", type=click.Choice(["model", "line", "valuation", "triangle", "origin", "total", "pair"]), default="model"
)
@format_option
@click.option("--out", metavar="DIR", type=Path, help="Write the scores, backtest.nc and report.html here.")
@reads_triangles
def backtest(
    triangles: "Triangles",
    specifications: tuple[str, ...],
    settings: tuple[str, ...],
    valuations: tuple[str, ...],
    model_error: str | None,
    by: "By",
    style: str,
    out: Path | None,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    **run: Unpack[FitOptions],
) -> int:
    """Fit models on the known cells, and score them against what was later paid.

    SOURCE is naic:LINE[/CODE,CODE...][@YEAR], or a file with --holdout, --valuation or --valuations.
    """
    keep_compiled_programs()
    from slr_jax.evaluation.contest import specified
    from slr_jax.evaluation.named_error import named_error
    from slr_jax.models.model_error.adding import HINDSIGHT

    models, error = specified(specifications, settings), named_error(model_error)
    files = [*TABLE_FILES.values(), "backtest.nc", "report.html"]
    folder = None if out is None else folder_for(triangles, out, files, read=error.files)
    dates = [date.strip() for text in valuations for date in text.split(",")] or None
    with in_cluster(coordinator, processes, process_id):
        result = slr.backtest(triangles, models, valuations=dates, progress=True, model_error=error.size, **run)
    try:
        if folder is not None:
            with folder.writing() as scratch:
                _write_run(result, scratch)
    finally:
        print_table(result.summary(by), style)
    standings = result.summary()
    counted = "forecasts" if dates else "triangles"
    compared = standings[counted].max()
    unfitted = [f" {row.model} could not fit {row.unfitted}." for row in standings.itertuples() if row.unfitted]
    why = " --by triangle says why the others are left out." if compared < len(result.triangles) else ""
    click.echo(f"Compared on {compared} of {len(result.triangles)} {counted}.{''.join(unfitted)}{why}", err=True)
    if result.summary("triangle").note.str.contains(HINDSIGHT.wording.partition("{")[0], regex=False).any():
        click.echo(
            "The model error was learned from later payments than these valuations knew, which flatters it.", err=True
        )
    if out is not None:
        click.echo(f"Saved the backtest in {out}. The report is {out / 'report.html'}", err=True)
    return 0 if compared else NOT_FITTED


def _write_run(result: "Backtest", folder: Path) -> None:
    from slr_jax.data.triangles.tables import to_csv

    for by, name in TABLE_FILES.items():
        (folder / name).write_text(to_csv(result.summary(by)), encoding="utf-8")
    result.save(folder / "backtest.nc")
    slr.report.write_report(result, folder / "report.html")
