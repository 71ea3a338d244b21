"""`slr.NumPyroModel` beside a loop of NumPyro's NUTS, on the example of docs/own-model.md.

python -m benchmarks.numpyro_model [--triangles N]

Both run 4 chains of 500 + 1,000 in float64 and simulate the future cells. The loop is given every advantage: it is
compiled once as a whole, and its time leaves out the diagnostics that SLR's includes. They are judged on the time to
accurate parameters and reserves.
"""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import MCMC, NUTS

import slr_jax as slr
from benchmarks.common.accuracy import compare, side_by_side
from benchmarks.common.measuring import Timed, timed_after_compiling, timed_sampler

CHAINS, WARMUP, DRAWS = 4, 500, 1000
Draws = dict[str, np.ndarray]
"""Each parameter and the reserve, by (triangle, chain, draw, ...)."""


def documented(name: str) -> Callable[..., jax.Array]:
    """A function from docs/own-model.md, without running the page's fits."""
    page = (Path(__file__).parent.parent / "docs/own-model.md").read_text(encoding="utf-8")
    names: dict[str, Callable[..., jax.Array]] = {}
    for definitions in re.findall(r"```python\n(.*?)\n(?:panel|model|fit) = ", page, re.DOTALL):
        exec(definitions, names)
    return names[name]


def with_slr(function: Callable[..., jax.Array], triangles: slr.Triangles, draws: int, seed: int = 0) -> np.ndarray:
    fit = slr.fit(triangles, slr.NumPyroModel(function), chains=CHAINS, warmup=WARMUP, draws=draws, seed=seed)
    named = fit.posterior.assign(reserve=fit.reserve.sum("origin")).transpose("triangle", "chain", "draw", ...)
    return flattened({str(name): values.to_numpy() for name, values in named.items()})


def flattened(draws: Draws) -> np.ndarray:
    return side_by_side(
        np.concatenate([draws[name].reshape(*draws[name].shape[:3], -1) for name in sorted(draws)], axis=3)
    )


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


def timed_nuts(run: Callable[[slr.Triangles], Draws], triangles: slr.Triangles) -> Timed[np.ndarray]:
    first = triangles.select(triangles.labels[:1])
    whole = timed_after_compiling(lambda: flattened(run(triangles)), lambda: run(first))
    return whole._replace(warmup=whole.cpu * WARMUP / (WARMUP + DRAWS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triangles", type=int, default=16, help="how many, evenly spaced through the 1997 panel")
    count = parser.parse_args().triangles
    panel, function = slr.datasets.naic("panel"), documented("loss_ratios")
    triangles = panel.select([panel.labels[index * len(panel) // count] for index in range(count)])

    ours = timed_sampler(partial(with_slr, function, triangles), DRAWS)
    peers = {
        name: timed_nuts(with_nuts(function, dense), triangles)
        for name, dense in (("NUTS", False), ("dense NUTS", True))
    }
    compare("NumPyroModel", ours, peers, with_slr(function, triangles, 20 * DRAWS, seed=1), {"NUTS": 3})


if __name__ == "__main__":
    main()
