"""`slr fit`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

import click

import slr_jax as slr
from slr_jax.cli.cluster import in_cluster
from slr_jax.cli.folders import folder_for
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.running import FitOptions, keep_compiled_programs, model_error_option, run_options, set_option
from slr_jax.cli.sources import reads_triangles
from slr_jax.errors import InputError
from slr_jax.models.names import DEFAULT_MODEL

if TYPE_CHECKING:
    import pandas as pd

    from slr_jax.data.triangles import Triangles
    from slr_jax.results.fit import Fit

NOT_FITTED = 1
MOST_AT_STAKE = 3
FILES = ("fit.nc", "summary.csv", "report.html")


@click.command()
@click.option(
    "--model", "model_name", metavar="NAME", default=DEFAULT_MODEL, show_default=True, help="See `slr models`."
)
@set_option
@run_options
@model_error_option
@click.option("--by", type=click.Choice(["triangle", "origin", "calendar", "total"]), default="triangle")
@click.option("--outcomes", is_flag=True, help="Add q5, and what was later paid, to the summary.")
@format_option
@click.option("--out", metavar="DIR", type=Path, help="Write summary.csv, fit.nc and report.html here.")
@click.option("--strict", is_flag=True, help="Exit 1 if any triangle is not_converged or unsupported.")
@reads_triangles
def fit(
    triangles: "Triangles",
    model_name: str,
    settings: tuple[str, ...],
    model_error: str | None,
    by: Literal["triangle", "origin", "calendar", "total"],
    outcomes: bool,
    style: str,
    out: Path | None,
    strict: bool,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    **run: Unpack[FitOptions],
) -> int:
    """Fit a model to triangles and summarise their reserves.

    SOURCE is a file, or naic:LINE[/CODE,CODE...][@YEAR].
    """
    keep_compiled_programs()
    from slr_jax.data.triangles.totals import why_no_total
    from slr_jax.evaluation.named_error import named_error
    from slr_jax.models.registry import build_model

    if by == "total" and (reason := why_no_total(triangles)):
        raise InputError(f"{reason}.")
    model, error = build_model(model_name, settings), named_error(model_error)
    folder = None if out is None else folder_for(triangles, out, FILES, read=error.files)
    with in_cluster(coordinator, processes, process_id):
        result = slr.fit(triangles, model, progress=True, model_error=error.size, **run)
    summary = result.summary(by, outcomes=outcomes)
    # Saved before printing, so that a closed pipe cannot cost the run, and printed even if saving fails.
    try:
        if folder is not None:
            with folder.writing() as scratch:
                write_run(result, summary, scratch)
                slr.report.write_report(result, scratch / "report.html")
    finally:
        print_table(summary, style)
        click.echo("\n".join([closing_line(result), *attention_lines(result)]), err=True)
    if out is not None:
        click.echo(f"Saved the run in {out}. The report is {out / 'report.html'}", err=True)
    counts = Counter(result.status)
    failed = not (counts["ok"] or counts["not_converged"]) or (
        strict and counts["not_converged"] + counts["unsupported"]
    )
    return NOT_FITTED if failed else 0


def write_run(result: "Fit", summary: "pd.DataFrame", folder: Path) -> None:
    from slr_jax.data.triangles.tables import to_csv

    (folder / "summary.csv").write_text(to_csv(summary), encoding="utf-8")
    result.save(folder / "fit.nc")


def closing_line(result: "Fit") -> str:
    counts = ", ".join(f"{count} {status}" for status, count in Counter(result.status).most_common())
    line, convergence = f"{result.settings['model']}: {counts}.", result._forecast.convergence
    if convergence is not None and result.settings["until_converged"]:
        share = " for nearly all of each pool" if "not_converged" in result.status else ""
        stop = "reached its cap" if convergence.capped.any() else f"met its targets for R-hat and ESS{share}"
        line += f" Sampling {stop} after at most {convergence.sweeps.max():,} sweeps a chain."
    if result._forecast.tail is None:
        line += " There is no tail: reserves stop at the last development period."
    return line


def attention_lines(result: "Fit") -> list[str]:
    """What the ranges allow for, what is wrong with adding the triangles, and where the most money is at stake."""
    from slr_jax.results.commentary import stake_of
    from slr_jax.results.notes import amount_text, sentence
    from slr_jax.results.remarks import FITTED

    stakes = {
        index: stake_of(remarks)
        for index, remarks in enumerate(result._remarks)
        if any(remark.needs_attention for remark in remarks)
    }
    lines = [f"{sentence(remark.text)}." for remark in result._forecast.on_whole if set(result.status) & set(FITTED)]
    lines += [f"The total needs attention: {remark.text}." for remark in result._total.sense]
    if stakes and len(result.triangles) > 1:
        largest = sorted(stakes, key=lambda index: -stakes[index])[:MOST_AT_STAKE]
        named = ", ".join(f"{result.triangles.labels[index]} ({amount_text(stakes[index])})" for index in largest)
        lines.append(f"Attention is needed in {len(stakes):,} of {len(result.triangles):,}. Most at stake: {named}.")
    return lines
