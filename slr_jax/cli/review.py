"""`slr review`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

import slr_jax as slr
from slr_jax.cli.fit import NOT_FITTED, attention_lines, closing_line, write_run
from slr_jax.cli.folders import REPORTS, Folder, same_file
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.running import keep_compiled_programs
from slr_jax.errors import InputError

if TYPE_CHECKING:
    from slr_jax.risk.basis import Basis

FILES = ("fit.nc", "summary.csv", *REPORTS)


@click.command()
@click.argument("file", type=Path)
@click.option("--out", metavar="DIR", type=Path, help="Write the files here. By default, a folder named after FILE.")
@click.option("--previous", metavar="RUN", type=Path, help="An earlier run, or its folder: adds the movement since.")
@format_option
def review(file: Path, out: Path | None, previous: Path | None, style: str) -> int:
    """Carry out a reserve review, and write its run, report and workbook.

    FILE is TOML, with the sources, methods, selections, weights and basis. It exits 1 if a line is left without a
    reserve, or has not converged.
    """
    keep_compiled_programs()
    from slr_jax.report.movement import compared
    from slr_jax.report.writing import write_reports
    from slr_jax.results.reporting import sources_of
    from slr_jax.review.plan import read_review
    from slr_jax.risk.movements.runs import on_one_grid

    plan, out = read_review(file), out or file.with_suffix("")
    earlier = None if previous is None else previous / FILES[0] if previous.is_dir() else previous
    if earlier is not None and same_file(earlier, out / FILES[0]):
        raise InputError(f"This review would overwrite the previous run in {out}. Give another folder with --out.")
    before = None if earlier is None else slr.load(earlier)
    if before is not None:
        on_one_grid(before.triangles, plan.triangles)
    sources = [*sources_of(plan.triangles), *plan.sources]
    folder = Folder(out, FILES, sources=sources, inputs=[earlier] if earlier else [])
    result = plan.fitted(progress=True)
    summary = result.summary()
    try:
        comparison = None if before is None else compared(before, result)
        result = replace(result, _reporting=result._reporting._replace(comparison=comparison))
        with folder.writing() as scratch:
            write_run(result, summary, scratch)
            write_reports(result, [scratch / name for name in REPORTS], plan.basis, comparison, plan.margin)
    finally:
        print_table(summary, style)
        click.echo(f"{closing_line(result)} {_undiscounted_note(plan.basis)}", err=True)
        for line in [*attention_lines(result), *plan.basis_cautions(result)]:
            click.echo(line, err=True)
    click.echo(f"Saved the review in {out}. The report is {out / 'report.html'}", err=True)
    return NOT_FITTED if {"unsupported", "not_converged"} & set(result.status) else 0


def _undiscounted_note(basis: "Basis") -> str:
    from slr_jax.risk.basis import as_drawn, discounts

    note = "These reserves are undiscounted."
    if discounts(basis):
        return f"{note} The report has the discounted ones."
    return note if as_drawn(basis) else f"{note} The report adds the basis's inflation or tail."
