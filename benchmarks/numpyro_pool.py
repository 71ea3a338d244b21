"""A pooled `slr.NumPyroModel` beside NumPyro's NUTS, on the hierarchy of docs/own-model.md and all of `naic:ppauto`.

python -m benchmarks.numpyro_pool [--every N] [--nuts-warmup N] [--nuts-draws N]

Both run 4 chains in float64 and simulate the future cells. SLR has its defaults. NUTS has the model vectorised over the
triangles and their known cells alone, starts at the prior's medians, and has a dense metric for the shared parameters
and a short warm-up with shallow trees. Its time leaves out the diagnostics that SLR's includes. They are judged on the
time to accurate parameters and reserves, and on the time to accurate shared parameters alone.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import PyTree
from numpyro import handlers
from numpyro.infer import NUTS, init_to_median

import slr_jax as slr
from benchmarks.common.accuracy import compare
from benchmarks.common.measuring import Timed, timed_on_device, timed_sampler
from benchmarks.numpyro_model import CHAINS, documented
from slr_jax.engine.hardware import cores
from slr_jax.models.numpyro_model.inputs import inputs
from slr_jax.models.screening import screened

DRAWS, REFERENCE_DRAWS, AIM = 1000, 5000, 5
SHARED = ("line_level", "line_noise", "spread", "line_pattern")
OWN = ("level", "log_noise", "log_ratio", "tilt", "reserve")


def whole_line(incremental: np.ndarray, known: np.ndarray, future: np.ndarray, premium: np.ndarray) -> jax.Array:
    """The page's `companies` for all the triangles at once. It returns their reserves."""
    count, origins, developments = incremental.shape
    line_level = numpyro.sample("line_level", dist.Normal(jnp.log(0.7), 0.5))
    line_noise = numpyro.sample("line_noise", dist.Normal(-3.0, 1.0))
    spread = numpyro.sample("spread", dist.LogNormal(-1.0, 0.7).expand([4]))
    line_pattern = numpyro.sample("line_pattern", dist.Normal(0.0, 2.0).expand([developments]))
    tilt = numpyro.sample("tilt", dist.Normal().expand([count, developments]))
    level = numpyro.sample("level", dist.Normal(line_level, spread[0]).expand([count]))
    log_noise = numpyro.sample("log_noise", dist.Normal(line_noise, spread[1]).expand([count]))
    log_ratio = numpyro.sample("log_ratio", dist.Normal(level[:, None], spread[2]).expand([count, origins]))
    pattern = jax.nn.softmax(line_pattern + spread[3] * tilt)

    def cells(rows: np.ndarray, columns: np.ndarray) -> dist.Normal:
        share = jnp.exp(log_ratio)[:, rows] * pattern[:, columns]
        return dist.Normal(share, jnp.exp(log_noise)[:, None] * jnp.sqrt(share + 0.005))

    past, ahead = np.nonzero(known.any(axis=0)), np.nonzero(future.any(axis=0))
    numpyro.sample("paid", cells(*past).mask(known[:, *past]), obs=(incremental / premium[..., None])[:, *past])
    key = numpyro.prng_key()
    return 0 if key is None else (cells(*ahead).sample(key) * (premium[..., None] * future)[:, *ahead]).sum(axis=1)


def plain_model(triangles: slr.Triangles) -> Callable[[], jax.Array]:
    return partial(whole_line, **inputs(triangles, ("incremental", "known", "future", "premium")).arrays)


def flattened(draws: dict[str, np.ndarray]) -> np.ndarray:
    """By (chain, draw, quantity), with the shared parameters first."""
    return np.concatenate([draws[name].reshape(*draws[name].shape[:2], -1) for name in (*SHARED, *OWN)], axis=2)


def with_slr(model: slr.NumPyroModel, triangles: slr.Triangles, draws: int, seed: int = 0) -> np.ndarray:
    fit = slr.fit(triangles, model, chains=CHAINS, draws=draws, seed=seed)
    named = fit.posterior.assign(reserve=fit.reserve.sum("origin")).transpose("chain", "draw", "triangle", ...)
    return flattened({str(name): values.to_numpy() for name, values in named.items()})


def timed_nuts(triangles: slr.Triangles, warmup: int, draws: int, chains: int = CHAINS) -> Timed[np.ndarray]:
    model = plain_model(triangles)
    kernel = NUTS(model, dense_mass=[SHARED], max_tree_depth=(7, 10), init_strategy=init_to_median)
    start = jax.jit(lambda key: kernel.init(key, warmup, None, (), {}))

    @jax.jit
    def step(state: PyTree) -> tuple[PyTree, dict[str, jax.Array]]:
        state = kernel.sample(state, (), {})
        draw = kernel.postprocess_fn((), {})(state.z)
        return state, draw | {"reserve": handlers.substitute(handlers.seed(model, state.rng_key), draw)()}

    @jax.enable_x64(True)
    def run(length: int, state: PyTree) -> tuple[PyTree, np.ndarray]:
        state, kept = start(jax.random.key(state)) if isinstance(state, int) else state, []
        for _ in range(length):
            state, draw = step(state)
            kept.append(flattened({name: np.asarray(value)[None, None] for name, value in draw.items()}))
        return state, np.concatenate(kept, axis=1)

    cold, warm = (timed_on_device(lambda: run(2, 0)) for _ in range(2))
    with ThreadPoolExecutor(cores()) as threads:
        tuned = timed_on_device(lambda: [state for state, _ in threads.map(partial(run, warmup), range(chains))])
        sampled = timed_on_device(lambda: list(threads.map(partial(run, draws), tuned.result)))
    print("NUTS' last trajectories have", *(int(state.num_steps) for state, _ in sampled.result), "steps")
    result = np.concatenate([kept for _, kept in sampled.result])
    return Timed(result, tuned.cpu + sampled.cpu, tuned.wall + sampled.wall, cold.cpu - warm.cpu, tuned.cpu)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=1, help="take only every so many triangles")
    parser.add_argument("--nuts-warmup", type=int, default=200)
    parser.add_argument("--nuts-draws", type=int, default=400)
    options, line = parser.parse_args(), slr.datasets.naic("ppauto")
    model = slr.NumPyroModel(documented("companies"), pool="line")
    usable = [label for batch in screened(line, model).batches for label in batch.labels]
    triangles = line.select(usable[:: options.every])

    ours = timed_sampler(partial(with_slr, model, triangles), DRAWS)
    nuts = timed_nuts(triangles, options.nuts_warmup, options.nuts_draws)
    reference = with_slr(model, triangles, REFERENCE_DRAWS, seed=1)
    compare(f"{len(triangles)} pooled triangles", ours, {"NUTS": nuts}, reference, {"NUTS": AIM})
    shared = 6 + triangles.periods.developments
    ours, nuts = (own._replace(result=own.result[..., :shared]) for own in (ours, nuts))
    compare("Their shared parameters", ours, {"NUTS": nuts}, reference[..., :shared], {})


if __name__ == "__main__":
    main()
