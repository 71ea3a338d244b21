"""`slr fit` of one 10 × 10 file from start to table: with an empty cache, and the median of three more."""

import tempfile
from importlib.resources import files

import click

from benchmarks.common.figures import Figure
from benchmarks.common.measuring import run_slr
from slr_jax.modelling.registry import model_names

FILE = str(files("slr_jax.datasets") / "data/penn_personal_auto.csv")


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=model_names(), type=click.Choice(model_names()))
def main(models: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        helping = min(run_slr(["--help"], cache).wall for _ in range(3))
    print(f"slr --help: {helping:.2f} s\n{'seconds':22}{'first':>7}{'second':>8}")
    Figure("slr --help", helping, "s", 0.5, "lower").record()
    for model in models:
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (run_slr(["fit", FILE, "--incremental", "--model", model], cache) for _ in range(4))
        second = sorted(later, key=lambda run: run.wall)[1]
        if first.result != second.result:
            raise SystemExit(f"The fits of {model} differ:\n{first.result}{second.result}")
        print(f"{model:22}{first.wall:7.1f}{second.wall:8.1f}", flush=True)
        Figure(f"{model}: a second fit", second.wall, "s", 3 if model == "mack" else 10, "lower").record()


if __name__ == "__main__":
    main()
