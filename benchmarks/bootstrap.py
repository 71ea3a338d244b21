"""Simulations a second of the over-dispersed Poisson bootstrap, beside `chainladder`'s.

Both resample, refit and add gamma process error, on evenly spaced triangles of the 1997 panel.
"""

import warnings

import click
import numpy as np

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import timed, timed_after_compiling


def peer_reserves(triangles: list, simulations: int) -> np.ndarray:
    """Total reserves by (triangle, simulation)."""
    import chainladder

    reserves = []
    for triangle in triangles:
        resampled = chainladder.BootstrapODPSample(simulations, hat_adj=False, random_state=1).fit_transform(triangle)
        reserves.append(np.nansum(chainladder.Chainladder().fit(resampled).ibnr_.values, axis=(1, 2, 3)))
    return np.array(reserves)


@click.command(help=__doc__)
@click.option("--every", default=10, show_default=True, help="Take one triangle in so many.")
@click.option("--simulations", default=1000, show_default=True)
def main(every: int, simulations: int) -> None:
    warnings.filterwarnings("ignore", module="chainladder")
    panel = slr.datasets.naic("panel")
    sample = panel.select(panel.labels[::every])
    singly = [sample.select(label).to_chainladder()["paid"] for label in sample.labels]

    def fit() -> slr.Fit:
        return slr.fit(sample, slr.OdpBootstrap(), chains=1, draws=simulations)

    ours = timed_after_compiling(fit, fit)
    peer_reserves(singly[:1], simulations)
    theirs = timed(lambda: peer_reserves(singly, simulations))

    total = len(sample) * simulations
    print(f"{len(sample)} triangles, {simulations:,} simulations each")
    for name, own in (("slr", ours), ("chainladder", theirs)):
        print(f"{name:12}{total / own.cpu:12,.0f} a CPU second{total / own.wall:12,.0f} a second")
    print(f"ratio {theirs.cpu / ours.cpu:.0f} by CPU, {theirs.wall / ours.wall:.0f} by the clock")
    Figure("odp-bootstrap: simulations", theirs.cpu / ours.cpu, "× chainladder", 100).record()
    print(f"compilation {ours.compilation:.1f} CPU seconds")
    means = ours.result.summary()["mean"].to_numpy() / theirs.result.mean(axis=1)
    print(f"median ratio of the mean reserves {np.nanmedian(means):.3f}")


if __name__ == "__main__":
    main()
