"""`slr fit` of one 10 × 10 file from start to table: with an empty cache, and the median of three more.

A first fit by Mack is also set beside a whole `chainladder` script on the same file.
"""

import subprocess
import sys
import tempfile
from importlib.resources import files

import click
import numpy as np

from benchmarks.common.figures import Figure
from benchmarks.common.measuring import run_slr, timed
from slr_jax.models.registry import model_names

FILE = str(files("slr_jax.data.datasets") / "data/penn_personal_auto.csv")
PEER_SCRIPT = """import sys, warnings
import chainladder, pandas
warnings.simplefilter("ignore")
cells = pandas.read_csv(sys.argv[1], index_col=0).drop(columns="premium").stack().dropna()
cells = cells.rename_axis(["origin", "age"]).reset_index(name="paid")
cells["year"] = cells["origin"] + cells["age"].astype(int) - 1
paid = chainladder.Triangle(cells, origin="origin", development="year", columns="paid", cumulative=False)
print(chainladder.MackChainladder().fit(paid.incr_to_cum()).summary_)
"""
ROUNDS = 5


def mack_beside_peer() -> None:
    """They take turns, since a virtual machine's speed wanders."""

    def first_fit() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return run_slr(["fit", FILE, "--incremental", "--model", "mack"], cache).wall

    def peer() -> float:
        return timed(
            lambda: subprocess.run([sys.executable, "-c", PEER_SCRIPT, FILE], stdout=subprocess.PIPE, check=True)
        ).wall

    ours, theirs = np.median([(first_fit(), peer()) for _ in range(ROUNDS)], axis=0)
    print(f"A first fit by mack takes {ours:.2f} s, and a chainladder script {theirs:.2f} s: the medians of {ROUNDS}.")
    Figure("mack: a first fit", theirs / ours, "× a chainladder script", 2).record()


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
    if "mack" in models:
        mack_beside_peer()


if __name__ == "__main__":
    main()
