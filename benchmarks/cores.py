"""How much faster each sampler's whole fit runs on two cores than on one, without compilation. It needs Linux."""

import os
from contextlib import suppress

import click
import numpy as np
import psutil

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import timed
from benchmarks.common.workloads import SAMPLERS, batch_for

ROUNDS = 3
"""One core and two take turns, and the best of each counts, since a virtual machine's speed wanders."""


def seconds_on(cores: list[int], triangles: slr.Triangles, model: str) -> float:
    for thread in psutil.Process().threads():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, cores)
    return timed(lambda: slr.fit(triangles, model, draws=500)).wall


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=SAMPLERS, type=click.Choice(SAMPLERS))
def main(models: tuple[str, ...]) -> None:
    available = sorted(os.sched_getaffinity(0))
    if len(available) < 2:
        raise SystemExit("This benchmark needs two cores.")
    print(f"{'seconds':16}{'triangles':>10}{'one core':>10}{'two':>7}{'ratio':>7}")
    for model in models:
        triangles = batch_for(model)
        slr.fit(triangles, model, draws=500, warmup=0)
        rounds = [[seconds_on(available[:count], triangles, model) for count in (1, 2)] for _ in range(ROUNDS)]
        one, two = np.min(rounds, axis=0)
        print(f"{model:16}{len(triangles):10}{one:10.1f}{two:7.1f}{one / two:7.2f}", flush=True)
        Figure(f"{model}: two cores", one / two, "× one", 1.7).record()


if __name__ == "__main__":
    main()
