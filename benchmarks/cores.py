"""How much faster each sampler's whole fit runs on two cores than on one, without compilation. It needs Linux."""

import os

import click

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import in_new_process, timed_after_compiling
from benchmarks.common.workloads import SAMPLERS, batch_for


def seconds_on(cores: list[int], model: str) -> float:
    """JAX sizes its threads as it starts, so each count of cores needs a process of its own."""
    os.sched_setaffinity(0, cores)
    triangles = batch_for(model)
    return timed_after_compiling(
        lambda: slr.fit(triangles, model, draws=1000), lambda: slr.fit(triangles, model, draws=4, warmup=0)
    ).wall


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=SAMPLERS, type=click.Choice(SAMPLERS))
def main(models: tuple[str, ...]) -> None:
    available = sorted(os.sched_getaffinity(0))
    if len(available) < 2:
        raise SystemExit("This benchmark needs two cores.")
    print(f"{'seconds':16}{'triangles':>10}{'one core':>10}{'two':>7}{'ratio':>7}")
    for model in models:
        one, two = (in_new_process(seconds_on, available[:count], model) for count in (1, 2))
        print(f"{model:16}{len(batch_for(model)):10}{one:10.1f}{two:7.1f}{one / two:7.2f}", flush=True)
        Figure(f"{model}: two cores", one / two, "× one", 1.7).record()


if __name__ == "__main__":
    main()
