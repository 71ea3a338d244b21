"""Mack's exact means and standard errors for all 779 NAIC triangles at 1997, beside `chainladder`'s."""

import warnings
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import Timed, timed
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.modelling.chain_ladder.runoff import MOST_TRIANGLES_A_CALL, runoff_of
from slr_kernels.chain_ladder.development import Runoff
from slr_kernels.mack import estimation, recursion

REPEATS = 7
if TYPE_CHECKING:
    import chainladder

AIM = 10


def moments_alone(key: jax.Array, runoff: Runoff) -> recursion.Moments:
    return recursion.moments(recursion.project(runoff, estimation.estimate(runoff).links, 1))


def peer_moments(triangle: "chainladder.Triangle") -> pd.DataFrame:
    import chainladder

    fitted = chainladder.MackChainladder().fit(
        chainladder.Development(sigma_interpolation="mack").fit_transform(triangle)
    )
    columns = {
        "mean": np.nansum(fitted.ibnr_.values, axis=(1, 2, 3)),
        "sd": fitted.total_mack_std_err_.to_numpy()[:, 0],
    }
    return pd.DataFrame(columns, triangle.index["triangle"])


def typical(work: Callable[[], object]) -> Timed:
    """The median run, with what a first run costs beyond it as compilation."""
    first = timed(work)
    median = sorted((timed(work) for _ in range(REPEATS)), key=lambda run: run.cpu)[REPEATS // 2]
    return median._replace(compilation=first.cpu - median.cpu)


def main() -> None:
    warnings.filterwarnings("ignore", module="chainladder")
    triangles = slr.datasets.naic("all")
    peer = triangles.to_chainladder()["paid"].set_backend("numpy")
    runs = {
        "chainladder": typical(lambda: peer_moments(peer)),
        "slr, the moments alone": typical(
            lambda: each(moments_alone, runoff_of(triangles), triangles.labels, Run(), width=MOST_TRIANGLES_A_CALL)
        ),
        "slr.fit with one draw": typical(lambda: slr.fit(triangles, slr.Mack(), chains=1, draws=1)),
        "slr.fit and its summary": typical(lambda: slr.fit(triangles, slr.Mack(), chains=1, draws=1).summary()),
    }
    print(f"{len(triangles)} triangles{'CPU ms':>20}{'ratio':>8}{'first run, extra CPU s':>25}")
    for name, run in runs.items():
        print(f"{name:25}{1e3 * run.cpu:8.1f}{runs['chainladder'].cpu / run.cpu:8.1f}{run.compilation:25.1f}")
    for name in ("slr, the moments alone", "slr.fit and its summary"):
        Figure(f"mack: {name}", runs["chainladder"].cpu / runs[name].cpu, "× chainladder", AIM).record()

    print(", ".join(f"{count} {name}" for name, count in Counter(runs["slr.fit with one draw"].result.status).items()))
    panel = list(slr.datasets.naic("panel").labels)
    ours = runs["slr.fit and its summary"].result.set_index("triangle").loc[panel, ["mean", "sd"]]
    close = np.isclose(ours, runs["chainladder"].result.loc[panel], rtol=1e-6).sum(axis=0)
    print(f"of the {len(panel)} panel triangles, {close[0]} means and {close[1]} standard errors agree to 1e-6")


if __name__ == "__main__":
    main()
