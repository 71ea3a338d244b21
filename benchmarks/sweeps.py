"""What a sweep of each sampler costs for each known cell and chain, beside the least that its arithmetic needs."""

import timeit
from typing import Any
from unittest import mock

import click
import jax
import numpy as np

import slr_jax as slr
from benchmarks.common.arithmetic import Operations, operations, prices
from benchmarks.common.figures import Figure
from benchmarks.common.workloads import SAMPLERS, batch_for
from slr_jax.engine import lanes, sampling
from slr_jax.engine.chains import Call, Chains, programs
from slr_jax.engine.devices import double_precision
from slr_kernels.mcmc.loop import Phase
from slr_kernels.numerics import keys

SWEEPS, ROUNDS = 20, 60
"""The best of many short rounds counts, since a virtual machine's speed wanders."""


def warmed_up(triangles: slr.Triangles, model: str) -> tuple[Any, Chains]:
    """The sampler that a fit uses, and its chains as the fit left them."""
    made = []

    def remembered(sampler: Any, *others: Any) -> Chains:
        made.append((sampler, Chains(sampler, *others)))
        return made[-1][1]

    with mock.patch.object(sampling, "Chains", remembered):
        slr.fit(triangles, model, draws=4, warmup=100)
    [only] = made
    return only


def one_sweep(sampler: Any, chains: Chains) -> tuple[float, Operations]:
    """The seconds and the operations of one lane's sweep, in a full chunk on one core or device."""
    rows = np.arange(min(chains.width, len(chains.words)))
    words, state = lanes.padded((chains.words, chains.states), rows, chains.width)
    chunk = jax.device_put((words, state, lanes.padded(chains.data, rows // chains.run.chains, chains.width)))

    def seconds(sweeps: int) -> float:
        leg = Call(0, 1, sweeps, first_draw=0).leg
        return min(timeit.repeat(lambda: programs(sampler).advance(*chunk, leg), number=1, repeat=ROUNDS))

    lane = jax.tree.map(lambda array: np.asarray(array)[0], chunk)
    counted = operations(lambda words, state, data: sampler.step(keys.wrap(words), state, data, Phase(False)), *lane)
    return (seconds(SWEEPS) - seconds(0)) / SWEEPS / chains.width, counted


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=SAMPLERS, type=click.Choice(SAMPLERS))
def main(models: tuple[str, ...]) -> None:
    with double_precision():
        price = prices()
    print(f"A plain operation takes {1e9 * price.plain:.3f} ns, and exp {1e9 * price.transcendental:.2f} ns.")
    print(f"{'for each cell':16}{'plain':>8}{'exp, log':>10}{'least ns':>10}{'ns':>8}{'ratio':>7}")
    for model in models:
        triangles = batch_for(model)
        sampler, chains = warmed_up(triangles, model)
        cells = triangles.known_incremental.sum() * chains.run.chains / len(chains.words)
        with double_precision():
            seconds, counted = one_sweep(sampler, chains)
        least = np.dot(counted, price)
        plain, transcendental, least_ns, ns = np.array([*counted, 1e9 * least, 1e9 * seconds]) / cells
        print(f"{model:16}{plain:8.0f}{transcendental:10.1f}{least_ns:10.0f}{ns:8.0f}{ns / least_ns:7.1f}", flush=True)
        Figure(f"{model}: a sweep", seconds / least, "× its arithmetic", 2, "lower").record()


if __name__ == "__main__":
    main()
