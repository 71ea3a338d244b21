"""Mack's exact means and standard errors for all 779 NAIC triangles at 1997, beside `chainladder`'s.

It is timed without selections, with the last five ratios, and with those less each column's highest and lowest.
"""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import Timed, timed_on_device
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder.selecting import select
from slr_jax.models.chain_ladder.simulating import MOST_TRIANGLES_A_CALL
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.mack import estimation, recursion

if TYPE_CHECKING:
    import chainladder

REPEATS, AIM = 21, 10
EXTREMES = {"drop_high": 1, "drop_low": 1}
SELECTIONS = {
    "all ratios": (slr.Mack(), {}),
    "last 5": (slr.Mack(last=5), {"n_periods": 5}),
    "middle 3 of 5": (slr.Mack(last=5, **EXTREMES), {"n_periods": 5, **EXTREMES}),
}


def moments(key: jax.Array, data: tuple[Runoff, estimation.Assumptions]) -> recursion.Moments:
    runoff, assumptions = data
    return recursion.moments(recursion.project(runoff, estimation.selected(*data).links, assumptions.exponent))


def moments_alone(triangles: slr.Triangles, model: slr.Mack) -> recursion.Moments:
    selected = select(model, triangles)
    data = selected.runoff, model.assumptions(selected)
    return each(moments, data, triangles.labels, Run(), width=MOST_TRIANGLES_A_CALL)


def peer_moments(triangle: "chainladder.Triangle", selections: dict[str, int]) -> pd.DataFrame:
    import chainladder

    fitted = chainladder.MackChainladder().fit(
        chainladder.Development(sigma_interpolation="mack", **selections).fit_transform(triangle)
    )
    columns = {
        "mean": np.nansum(fitted.ibnr_.values, axis=(1, 2, 3)),
        "sd": fitted.total_mack_std_err_.to_numpy()[:, 0],
    }
    return pd.DataFrame(columns, triangle.index["triangle"])


def typical(works: dict[str, Callable[[], object]]) -> dict[str, Timed]:
    """Each one's median run, and what its first costs beyond that. They take turns, as a machine's speed wanders."""
    first, *rounds = ({name: timed_on_device(work) for name, work in works.items()} for _ in range(1 + REPEATS))
    medians = {name: sorted((runs[name] for runs in rounds), key=lambda run: run.cpu)[REPEATS // 2] for name in works}
    return {name: median._replace(compilation=first[name].cpu - median.cpu) for name, median in medians.items()}


def beside_peer(name: str, triangles: slr.Triangles, peer: "chainladder.Triangle") -> None:
    model, selections = SELECTIONS[name]
    works = {
        "chainladder": lambda: peer_moments(peer, selections),
        "the moments alone": lambda: moments_alone(triangles, model),
        "slr.fit and its summary": lambda: slr.fit(triangles, model, chains=1, draws=1).summary(),
    }
    runs = typical(works)
    print(f"\n{name:25}{'CPU ms':>8}{'ratio':>8}{'first run, extra CPU s':>25}")
    for way, run in runs.items():
        print(f"{way:25}{1e3 * run.cpu:8.1f}{runs['chainladder'].cpu / run.cpu:8.1f}{run.compilation:25.1f}")
    for way in list(runs)[1:]:
        Figure(f"mack, {name}: {way}", runs["chainladder"].cpu / runs[way].cpu, "× chainladder", AIM).record()

    panel = list(slr.datasets.naic("panel").labels)
    ours = runs["slr.fit and its summary"].result.set_index("triangle").loc[panel, ["mean", "sd"]]
    close = np.isclose(ours, runs["chainladder"].result.loc[panel], rtol=1e-6).sum(axis=0)
    print(f"of the {len(panel)} panel triangles, {close[0]} means and {close[1]} standard errors agree to 1e-6")


def main() -> None:
    warnings.filterwarnings("ignore", module="chainladder")
    triangles = slr.datasets.naic("all")
    peer = triangles.to_chainladder()["paid"].set_backend("numpy")
    for name in SELECTIONS:
        beside_peer(name, triangles, peer)


if __name__ == "__main__":
    main()
