"""Each editable model with a shared calendar effect, beside the model itself, on the dependent gamma paper's companies.

Each fit runs in a process of its own, with an empty cache, and is then run again. The edited model is then fitted to
triangles that it simulates from its own posterior mean, with a step planted in one calendar period.
"""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array

import slr_jax as slr
from benchmarks.papers.dependent_gamma import JAGS_RESERVES
from slr_jax.models.names import EDITABLE_MODELS

PLANTED_AT, PLANTED = 6, 0.15


def calendar(incremental: Array) -> Array:
    origins, developments = incremental.shape
    steps = dist.Normal(0, 0.05).expand([origins + developments - 1])
    level = jnp.cumsum(numpyro.sample("calendar", steps, infer={"shared": True}))
    return level[jnp.add.outer(jnp.arange(origins), jnp.arange(developments))]


def measured(name: str, is_edited: bool) -> dict[str, float]:
    os.environ["SLR_CACHE_DIR"] = ""
    triangles, seconds = slr.datasets.naic("ppauto", list(JAGS_RESERVES)), []
    for _ in range(2):
        start = time.perf_counter()
        model = slr.edit(name, effect=calendar, pool="all") if is_edited else name
        fit = slr.fit(triangles, model)
        seconds.append(time.perf_counter() - start)
    found = {"cold": seconds[0], "warm": seconds[1], "converged": fit.status.count("ok")}
    if not is_edited:
        return found
    truth = fit.posterior.mean(["chain", "draw"])
    truth["calendar"] = 0 * truth["calendar"] + PLANTED * (np.arange(truth["calendar"].size) == PLANTED_AT)
    steps = slr.fit(slr.simulate(model, like=triangles, parameters=truth), model).posterior["calendar"].squeeze("pool")
    means, sds = steps.mean(["chain", "draw"]).values, steps.std(["chain", "draw"]).values
    largest_other = np.abs(np.delete(means, PLANTED_AT)).max()
    return found | {"step": means[PLANTED_AT], "its sd": sds[PLANTED_AT], "largest other": largest_other}


@click.command(help=__doc__)
@click.argument("models", nargs=-1, type=click.Choice(EDITABLE_MODELS))
def main(models: tuple[str, ...]) -> None:
    rows = {}
    for name in models or EDITABLE_MODELS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
            plain, edited = (fresh.submit(measured, name, is_edited).result() for is_edited in (False, True))
        rows[name] = edited | {f"{run} ratio": edited[run] / plain[run] for run in ("cold", "warm")}
    click.echo(f"Seconds of the edited model, and their ratio to the plain one's. The planted step is {PLANTED}.")
    click.echo(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
