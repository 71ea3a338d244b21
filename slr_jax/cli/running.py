"""The options and set-up that every command which fits a model shares."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypedDict, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., object])

set_option = click.option(
    "--set", "settings", metavar="KEY=VALUE", multiple=True, help="Set an option of the model; see `slr models NAME`."
)


class FitOptions(TypedDict):
    """The arguments of `slr.fit` that have flags."""

    seed: int
    chains: int
    draws: int | None
    warmup: int | None
    precision: Literal["float64", "float32"] | None
    device: Literal["cpu", "gpu"] | None
    checkpoint: Path | None


def run_options(command: Command) -> Command:
    """Add the arguments of `slr.fit`, and the flags that `in_cluster` takes."""
    options = [
        click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same draws."),
        click.option("--chains", type=int, default=4, show_default=True, help="Chains for each triangle."),
        click.option("--draws", type=int, help="Draws a chain. By default 1,000, thinned from a run that converges."),
        click.option("--warmup", type=int, help="Sweeps of tuning. By default the model chooses."),
        click.option(
            "--precision",
            type=click.Choice(["float64", "float32"]),
            help="Of the sampler. By default the model chooses.",
        ),
        click.option("--device", type=click.Choice(["cpu", "gpu"]), help="By default a GPU, if JAX sees one."),
        click.option("--checkpoint", metavar="DIR", type=Path, help="Save work here, and take it up if it is there."),
        click.option("--coordinator", metavar="HOST:PORT", help="Where process 0 of a cluster listens."),
        click.option("--processes", metavar="N", type=click.IntRange(1), help="How many processes share the run."),
        click.option("--process-id", metavar="I", type=click.IntRange(0), help="Which of them this is, from 0."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def keep_compiled_programs() -> None:
    """Take over a folder that was named for JAX's cache, which would otherwise hold every program a second time."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder is not None and "://" not in folder and "jax" not in sys.modules:
        os.environ.setdefault("SLR_CACHE_DIR", os.environ.pop("JAX_COMPILATION_CACHE_DIR"))


model_error_option = click.option(
    "--model-error",
    metavar="SIZE",
    help="Widen the ranges for model error: naic, a share of the reserve such as 0.2, or a saved backtest.",
)
