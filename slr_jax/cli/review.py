"""`slr review`."""

from contextlib import ExitStack
from pathlib import Path

import click

import slr_jax as slr
from slr_jax.cli.fit import NOT_FITTED, closing_line
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.running import keep_compiled_programs
from slr_jax.errors import InputError
from slr_jax.files import replacing, writable_folder

FILES = ("fit.nc", "summary.csv", "report.html", "report.xlsx")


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
    from slr_jax.report.writing import write_reports
    from slr_jax.review.plan import read_review
    from slr_jax.risk.movements.runs import on_one_grid
    from slr_jax.triangles.tables import to_csv

    plan, folder = read_review(file), out or file.with_suffix("")
    earlier = None if previous is None else previous / FILES[0] if previous.is_dir() else previous
    if earlier is not None and earlier.resolve() == (folder / FILES[0]).resolve():
        raise InputError(f"This review would overwrite the previous run in {folder}. Give another folder with --out.")
    before = None if earlier is None else slr.load(earlier)
    if before is not None:
        on_one_grid(before.triangles, plan.triangles)
    writable_folder(folder)
    result = plan.fitted(progress=True)
    summary = result.summary()
    # An old review's files are replaced only once all the new ones are complete.
    with ExitStack() as stack:
        saved, table, *reports = (stack.enter_context(replacing(folder / name)) for name in FILES)
        result.save(saved)
        table.write_text(to_csv(summary), encoding="utf-8")
        write_reports(result, reports, plan.basis, previous=before, margin=plan.margin)
    print_table(summary, style)
    click.echo(f"{closing_line(result)} These reserves are before the basis.", err=True)
    click.echo(f"Saved the review in {folder}. The report is {folder / 'report.html'}", err=True)
    return NOT_FITTED if {"unsupported", "not_converged"} & set(result.status) else 0
