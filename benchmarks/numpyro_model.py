"""`slr.NumPyroModel` beside a loop of NumPyro's NUTS, on the example of docs/own-model.md.

python -m benchmarks.numpyro_model [--triangles N]

Both run 4 chains of 500 + 1,000 in float64 and simulate the future cells. The loop is given every advantage: it is
compiled once as a whole, and its time leaves out the diagnostics that SLR's includes. Compilation is timed apart.
"""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from numpyro import handlers
from numpyro.infer import MCMC, NUTS

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import timed_after_compiling
from slr_kernels.mcmc.diagnostics import diagnose

CHAINS, WARMUP, DRAWS = 4, 500, 1000
Draws = dict[str, np.ndarray]
"""Each parameter and the reserve, by (triangle, chain, draw, ...)."""


def documented_function() -> Callable[..., jax.Array]:
    page = (Path(__file__).parent.parent / "docs/own-model.md").read_text(encoding="utf-8")
    names: dict[str, Callable[..., jax.Array]] = {}
    exec(re.findall(r"```python\n(.*?)\npanel = ", page, re.DOTALL)[0], names)
    return names["loss_ratios"]


def with_slr(function: Callable[..., jax.Array]) -> Callable[[slr.Triangles], Draws]:
    def run(triangles: slr.Triangles) -> Draws:
        fit = slr.fit(triangles, slr.NumPyroModel(function), chains=CHAINS, warmup=WARMUP, draws=DRAWS)
        draws = fit.posterior.assign(reserve=fit.reserve.sum("origin")).transpose("triangle", "chain", "draw", ...)
        return {str(name): values.to_numpy() for name, values in draws.items()}

    return run


def with_nuts(function: Callable[..., jax.Array], dense_mass: bool) -> Callable[[slr.Triangles], Draws]:
    @jax.jit
    def chain(key: jax.Array, arrays: tuple[jax.Array, ...], future: jax.Array) -> dict[str, jax.Array]:
        mcmc = MCMC(NUTS(function, dense_mass=dense_mass), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key, *arrays)

        def reserve(key: jax.Array, draw: dict[str, jax.Array]) -> jax.Array:
            return (handlers.substitute(handlers.seed(function, key), draw)(*arrays) * future).sum()

        draws = mcmc.get_samples()
        return draws | {"reserve": jax.vmap(reserve)(jax.random.split(jax.random.fold_in(key, 9), DRAWS), draws)}

    def run(triangles: slr.Triangles) -> Draws:
        arrays = zip(np.nan_to_num(triangles.incremental), triangles.known_incremental, triangles.premium, strict=True)
        with jax.enable_x64(True):
            chains = [
                chain(jax.random.key(CHAINS * index + number), own, triangles.future[index])
                for index, own in enumerate(arrays)
                for number in range(CHAINS)
            ]
        return jax.tree.map(lambda *parts: np.stack(parts).reshape(-1, CHAINS, *parts[0].shape), *chains)

    return run


def measured(run: Callable[[slr.Triangles], Draws], triangles: slr.Triangles, trial: int) -> tuple[dict, np.ndarray]:
    """Time a run after one on the first `trial` triangles has compiled it. Return its figures and reserve draws."""
    rehearsal = triangles.select(triangles.labels[:trial])
    draws, seconds, _, compilation = timed_after_compiling(lambda: run(triangles), lambda: run(rehearsal))
    flat = np.concatenate([values.reshape(*values.shape[:3], -1) for values in draws.values()], axis=-1)
    rhat, ess = diagnose(np.moveaxis(flat, -1, 1))
    figures = {
        "compile_s": compilation,
        "cpu_s": seconds,
        "worst_rhat": rhat.max(),
        "worst_ess": np.median(ess.min(axis=1)),
        "ess_per_s": np.median(ess.min(axis=1)) * len(triangles) / seconds,
    }
    return figures, draws["reserve"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triangles", type=int, default=16, help="how many, evenly spaced through the 1997 panel")
    count = parser.parse_args().triangles
    panel, function = slr.datasets.naic("panel"), documented_function()
    triangles = panel.select([panel.labels[index * len(panel) // count] for index in range(count)])

    results = {
        "slr.NumPyroModel": measured(with_slr(function), triangles, trial=min(count, 8)),
        "NUTS, diagonal mass": measured(with_nuts(function, dense_mass=False), triangles, trial=1),
        "NUTS, dense mass": measured(with_nuts(function, dense_mass=True), triangles, trial=1),
    }
    table = pd.DataFrame({name: figures for name, (figures, _) in results.items()}).T
    table["slr_ahead"] = table.ess_per_s.iloc[0] / table.ess_per_s
    Figure("NumPyroModel: ESS a CPU second", table["slr_ahead"].iloc[1], "× NUTS", 3).record()
    ours = results["slr.NumPyroModel"][1]
    table["mean_gap_in_sd"] = [
        (abs(theirs.mean(axis=(1, 2)) - ours.mean(axis=(1, 2))) / ours.std(axis=(1, 2))).max()
        for _, theirs in results.values()
    ]
    print(
        f"{count} triangles. worst_ess is the median over triangles of the least ESS of any parameter or the reserve."
    )
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
