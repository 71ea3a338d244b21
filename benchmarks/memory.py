"""The peak memory of 100 quarterly 40 × 40 triangles, and whether a hundred fits in one process grow it."""

import gc
from collections import Counter

import click
import psutil

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import peak_gigabytes, timed
from benchmarks.common.workloads import quarterly
from slr_jax.benchmarking.measuring import in_new_process

SETTLING_FITS, FITS = 10, 100


def large_fit(model: str) -> tuple[float, float, dict[str, int]]:
    """Elapsed seconds with compilation, gigabytes and statuses. Running on would keep no more draws than this does."""
    run = timed(lambda: slr.fit(quarterly(100), model, draws=1000).summary())
    return run.wall, peak_gigabytes(), dict(Counter(run.result["status"]))


def repeated_fits(model: str) -> list[float]:
    """Megabytes held after each fit. Every fit has another triangle and seed."""
    panel, held = slr.datasets.naic("panel"), []
    for seed, label in enumerate(panel.labels[: SETTLING_FITS + FITS]):
        slr.fit(panel.select(label), model, seed=seed, draws=200, warmup=100).summary()
        gc.collect()
        held.append(psutil.Process().memory_info().rss / 1e6)
    return held


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=("mack", "auto"), show_default=True)
def main(models: tuple[str, ...]) -> None:
    for model in models:
        seconds, gigabytes, statuses = in_new_process(large_fit, model)
        print(f"{model}, 100 of 40 × 40: {gigabytes:.1f} GB, {seconds:.0f} s, {statuses}", flush=True)
        Figure(f"{model}: 100 of 40 × 40", gigabytes, "GB", 8, "lower").record()
        held = in_new_process(repeated_fits, model)
        before, after = held[SETTLING_FITS - 1], held[-1]
        print(f"{model}, {FITS} more fits: from {before:.0f} MB to {after:.0f} MB", flush=True)
        Figure(f"{model}: memory after {FITS} fits", after / before, "× before", 1.05, "lower").record()


if __name__ == "__main__":
    main()
