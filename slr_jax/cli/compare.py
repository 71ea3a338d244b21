"""`slr compare`."""

from typing import TYPE_CHECKING, Literal, Unpack

import click

import slr_jax as slr
from slr_jax.cli.backtest import contest_options
from slr_jax.cli.cluster import in_cluster
from slr_jax.cli.fit import NOT_FITTED
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.running import FitOptions, keep_compiled_programs, run_options
from slr_jax.cli.sources import reads_triangles

if TYPE_CHECKING:
    from slr_jax.data.triangles import Triangles


@click.command()
@contest_options(model_required=False)
@click.option(
    "--scale",
    type=click.Choice(["currency", "model"]),
    default="currency",
    show_default=True,
    help="Of the L-measure. With model, dependent-gamma's own: (increment / unit) ** power.",
)
@click.option("--nu", type=float, default=0.5, show_default=True, help="The L-measure's weight on the squared bias.")
@run_options
@format_option
@reads_triangles
def compare(
    triangles: "Triangles",
    specifications: tuple[str, ...],
    settings: tuple[str, ...],
    scale: Literal["currency", "model"],
    nu: float,
    style: str,
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    **run: Unpack[FitOptions],
) -> int:
    """Compare models by DIC, leave-one-out and the L-measure, in and out of sample.

    Without --model, compare the 24 settings of the dependent gamma paper.
    SOURCE is a file, or naic:LINE[/CODE,CODE...][@YEAR].
    """
    keep_compiled_programs()
    from slr_jax.data.triangles.totals import why_no_total
    from slr_jax.evaluation.comparing import paper_grid
    from slr_jax.evaluation.contest import specified

    models = specified(specifications, settings) if specifications else paper_grid(settings)
    with in_cluster(coordinator, processes, process_id):
        table = slr.compare(triangles, models, scale=scale, nu=nu, progress=True, **run)
    print_table(table, style)
    if not table.triangles.any():
        click.echo("No triangle was fitted by every model. `slr fit` gives each one's reasons.", err=True)
        return NOT_FITTED
    if table.l_out.isna().all() and not why_no_total(triangles):
        click.echo("l_out needs later cells: pass --holdout K, or an earlier --valuation.", err=True)
    return 0
