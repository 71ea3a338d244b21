"""The Dirichlet sampler beside JAGS and NumPyro's NUTS, in the time to accurate parameters of NAIC triangles.

python -m benchmarks.dirichlet [--triangles N] [--peer JAGS|NUTS]...

All three sample one posterior, and are judged on the logarithms of a, b, the cap and the φ_i. Only SLR's time includes
drawing the future cells, diagnostics and tables. The slow peers take every fourth triangle, and their times are scaled.
"""

import argparse
from collections.abc import Mapping

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_value

import slr_jax as slr
from benchmarks.common.accuracy import compare, scaled, side_by_side
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed_on_device, timed_sampler
from slr_jax.engine.programs import CPU_OPTIONS
from slr_jax.models.shared.premium import usable_premium
from slr_kernels.dirichlet import data as constants
from tests.kernels.dirichlet import plain

PARAMETERS = ("a", "b", "cap", "phi")
AIMS = {"JAGS": 30, "NUTS": 5}
EVERY, NUTS_WARMUP, NUTS_DRAWS = 4, 1000, 1000
JAGS_RUN = {"warmup": 2000, "iterations": 8000}
# Like the plain statement, this samples steps of ln a and expected loss ratios, which mix far better than a and φ.
JAGS_MODEL = """model {
  step[1] ~ dnorm(first_mean, pow(first_sd, -2))
  for (j in 2:n) { step[j] ~ dnorm(-decay / n, pow(step_sd, -2)) }
  for (j in 1:n) { a[j] <- exp(sum(step[1:j])) }
  slack ~ dlnorm(0, pow(slack_sd, -2))
  b <- 1 + sum(a) * slack
  whole <- sum(a) + b
  ceiling ~ dexp(1 / max(paid))
  cap <- ceiling * whole / sum(a)
  for (i in 1:(n - 1)) { shares[i, 1:(n + 1 - i)] ~ ddirch(a[1:(n + 1 - i)]) }
  for (i in 1:n) {
    expected[i] ~ dunif(0, ceiling)
    phi[i] <- expected[i] * whole / sum(a)
    seen[i] <- sum(a[1:(n + 1 - i)])
    zero[i] ~ dpois(1000 - logdensity.beta(min(paid[i] / phi[i], 1 - 1e-15), seen[i], whole - seen[i]) + log(phi[i])
                    + 1e6 * (phi[i] <= paid[i]))
  }
}"""


def batch(count: int) -> slr.Triangles:
    """Evenly spaced triangles of the panel among those whose increments are all positive, as JAGS needs."""
    panel = slr.datasets.naic("panel")
    positive = np.array(panel.labels)[~(panel.incremental <= 0).any(axis=(1, 2))]
    return panel.select(positive[np.linspace(0, len(positive) - 1, count).astype(int)].tolist())


def starting_values(ratios: np.ndarray) -> dict[str, np.ndarray]:
    """The peers start from the mean pattern."""
    pattern = np.nanmean(ratios, axis=0)
    a = 100 * pattern / pattern.sum()
    expected = np.nansum(ratios, axis=1) * 100 / a.cumsum()[::-1]
    steps = np.diff(np.log(a), prepend=0)
    return {"step": steps, "slack": 1.0, "expected": expected, "ceiling": 1.1 * expected.max()}


def stacked(draws: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.log(np.concatenate([np.atleast_3d(draws[name]) for name in PARAMETERS], axis=2))


def ours(triangles: slr.Triangles, draws: int, seed: int = 0) -> np.ndarray:
    fitted = slr.fit(triangles, slr.Dirichlet(), draws=draws, seed=seed).posterior
    return side_by_side([stacked(fitted.sel(triangle=label)) for label in triangles.labels[::EVERY]])


def jags(ratios: np.ndarray) -> Timed[np.ndarray]:
    priors = {"first_mean": constants.FIRST_SHAPE_MEAN, "first_sd": constants.FIRST_SHAPE_SD, "decay": constants.DECAY}
    priors |= {"step_sd": constants.STEP_SD, "slack_sd": constants.SLACK_SD}
    runs = []
    for own in ratios:
        paid = np.nansum(own, axis=1)
        data = {"n": len(own), "paid": paid, "shares": own / paid[:, None], "zero": np.zeros(len(own)), **priors}
        runs.append(run_jags(JAGS_MODEL, data, PARAMETERS, **JAGS_RUN, initial=starting_values(own)))
    return Timed(side_by_side([stacked(run.result) for run in runs]), *np.sum([run[1:] for run in runs], axis=0))


def nuts(ratios: np.ndarray) -> Timed[np.ndarray]:
    future = np.isnan(ratios[0])
    origin, development = np.nonzero(~future)

    def chain(key: jax.Array, own: jax.Array, start: dict[str, jax.Array]) -> dict[str, jax.Array]:
        cells = np.eye(future.shape[1])[development]
        payments = plain.Payments(origin, cells, own[origin, development], np.zeros(len(origin), bool))
        prior = constants.Prior(False, False, jax.numpy.nansum(own, axis=1).max(), np.zeros(len(future)), 0.5)
        values = start | {"first": start["step"][0], "steps": start["step"][1:]}
        kernel = NUTS(plain.model, dense_mass=True, init_strategy=init_to_value(values=values))
        sampler = MCMC(kernel, num_warmup=NUTS_WARMUP, num_samples=NUTS_DRAWS, progress_bar=False)
        sampler.run(key, payments, future.astype(float), prior)
        return sampler.get_samples()

    def chains(own: jax.Array, start: dict[str, jax.Array]) -> dict[str, jax.Array]:
        # One after another, so that no chain waits for a neighbour's longer tree.
        return jax.lax.map(lambda key: chain(key, own, start), jax.random.split(jax.random.key(0), 4))

    with jax.enable_x64(True):
        program = timed_on_device(
            lambda: jax.jit(chains).lower(ratios[0], starting_values(ratios[0])).compile(CPU_OPTIONS)
        )
        run = timed_on_device(lambda: [stacked(program.result(own, starting_values(own))) for own in ratios])
    warmup = run.cpu * NUTS_WARMUP / (NUTS_WARMUP + NUTS_DRAWS)
    return Timed(side_by_side(run.result), run.cpu, run.wall, program.cpu, warmup)


PEERS = {"JAGS": jags, "NUTS": nuts}


def beside_peers(count: int, peers: list[str]) -> None:
    triangles = batch(count)
    ratios = (triangles.incremental / usable_premium(triangles).premium[:, :, None])[::EVERY]
    runs = {name: scaled(PEERS[name](ratios), count / len(ratios)) for name in peers}
    own = timed_sampler(lambda draws: ours(triangles, draws), 1000)
    compare("dirichlet: parameters", own, runs, ours(triangles, 20_000, seed=1), AIMS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triangles", type=int, default=12)
    parser.add_argument("--peer", choices=PEERS, action="append")
    options = parser.parse_args()
    beside_peers(options.triangles, options.peer or list(PEERS))


if __name__ == "__main__":
    main()
