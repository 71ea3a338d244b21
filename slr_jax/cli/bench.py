"""`slr bench`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from slr_jax.cli.folders import Folder, folder_for
from slr_jax.cli.output import format_option, print_table
from slr_jax.cli.sources import reads_triangles
from slr_jax.errors import InputError
from slr_jax.files import WriteError
from slr_jax.models.names import QUICK_BENCH_MODELS

if TYPE_CHECKING:
    from slr_jax.benchmarking.machine import Machine
    from slr_jax.benchmarking.suite import Measured, Missed
    from slr_jax.data.triangles import Triangles

DEFAULT_SOURCE = "naic:all"
NOT_PROVEN = 1
FILES = ("bench.json", "bench.png")


@click.command()
@click.option("--model", "names", metavar="NAME", multiple=True, help="By default every model; see `slr models`.")
@click.option(
    "--device", "devices", type=click.Choice(["cpu", "gpu"]), multiple=True, help="By default each that JAX sees."
)
@click.option("--quick", is_flag=True, help="Only 1 and 10 triangles, and by default only auto and mack.")
@format_option
@click.option("--out", metavar="DIR", type=Path, required=True, help="Write bench.json and bench.png here.")
@partial(reads_triangles, default=DEFAULT_SOURCE)
def bench(
    triangles: "Triangles",
    names: tuple[str, ...],
    devices: tuple[Literal["cpu", "gpu"], ...],
    quick: bool,
    style: str,
    out: Path,
) -> int:
    """Time each model on each device, and check that the devices agree.

    It fits from one triangle of SOURCE (by default naic:all) to ten copies of them all, in float64 and in float32.
    It exits 1 if a fit fails, or if its reserves differ from those of the CPU in float64 by more than simulation error.
    """
    from slr_jax.benchmarking import measuring, records, suite
    from slr_jax.benchmarking.machine import this_machine
    from slr_jax.models.registry import build_model, model_names

    models = list(map(build_model, dict.fromkeys(names or (QUICK_BENCH_MODELS if quick else model_names()))))
    machine = measuring.in_new_process(this_machine, ("cpu", *devices))
    folder, sizes = folder_for(triangles, out, FILES, family=()), suite.sizes(len(triangles), quick)
    source = " ".join(click.get_current_context().params["sources"]) or DEFAULT_SOURCE
    plans = [suite.cases(model, devices or machine.devices, sizes, len(triangles)) for model in models]
    click.echo(f"{sum(map(len, plans))} fits of {source} on {machine.name}. {machine.unused_gpu}".strip(), err=True)
    runs: list[Measured] = []
    missed: list[Missed] = []
    unwritten: WriteError | None = None
    for model, planned in zip(models, plans, strict=True):
        for result in suite.run_model(model, triangles, planned):
            if isinstance(result, suite.Missed):
                missed.append(result)
            else:
                runs.append(result)
            click.echo(f"{result.case}: {records.account(result)}", err=True)
            unwritten = _write(folder, machine, source, runs, missed)
    if not runs and not any(miss.failed for miss in missed):
        raise InputError(f"No model could be timed on {source}. Choose another model or source.")
    if runs:
        print_table(records.table(runs), style)
    faults = [miss.case for miss in missed if miss.failed] + [run.case for run in runs if run.differs]
    compared = sum(run.agreement is not None for run in runs)
    if faults:
        click.echo(f"These failed, or differ from the CPU in float64: {'; '.join(map(str, faults))}.", err=True)
    elif compared:
        click.echo(f"Every fit that was compared with the CPU in float64 agrees with it ({compared}).", err=True)
    else:
        click.echo("There was no other device or precision to compare with the CPU in float64.", err=True)
    if unwritten is not None:
        raise unwritten
    click.echo(f"The results are in {out}.", err=True)
    return NOT_PROVEN if faults else 0


def _write(
    folder: Folder, machine: "Machine", source: str, runs: Sequence["Measured"], missed: Sequence["Missed"]
) -> WriteError | None:
    """After every fit, so that a benchmark that is stopped keeps what it has measured. A failure stops nothing."""
    from slr_jax.benchmarking.picture import picture
    from slr_jax.benchmarking.records import as_json

    try:
        with folder.writing() as scratch:
            (scratch / "bench.json").write_text(as_json(machine, source, runs, missed), encoding="utf-8")
            if runs:
                picture(runs, f"SLR on {machine.name}: {source}").savefig(scratch / "bench.png")
    except WriteError as error:
        return error
    return None
