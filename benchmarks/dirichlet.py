"""The Dirichlet sampler beside JAGS and NumPyro's NUTS, in worst ESS a CPU second on a batch of NAIC triangles.

python -m benchmarks.dirichlet [--triangles N] [--peer jags|nuts]...

All three sample one posterior, with warm-up counted and compilation apart. The worst ESS is over a, b, the cap and
the φ_i. Only SLR's time includes drawing the future cells, diagnostics and tables. The slow peers take
every second or fourth triangle, and each ratio is on the triangles that both fitted.
"""

import argparse
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed, timed_after_compiling, worst
from slr_jax.engine.programs import CPU_OPTIONS
from slr_jax.modelling.premium import usable_premium
from slr_kernels.dirichlet import plain, posterior

PARAMETERS = ("a", "b", "cap", "phi")
AIMS = {"jags": 30, "nuts": 5}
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
    return np.concatenate([np.atleast_3d(draws[name]) for name in PARAMETERS], axis=2)


def ours(triangles: slr.Triangles) -> Timed[list[np.ndarray]]:
    run = timed_after_compiling(
        lambda: slr.fit(triangles, slr.Dirichlet()), lambda: slr.fit(triangles, slr.Dirichlet(), draws=4, warmup=60)
    )
    return run._replace(result=[stacked(run.result.posterior.sel(triangle=label)) for label in triangles.labels])


def jags(ratios: np.ndarray) -> Timed[list[np.ndarray]]:
    priors = {"first_mean": posterior.FIRST_SHAPE_MEAN, "first_sd": posterior.FIRST_SHAPE_SD, "decay": posterior.DECAY}
    priors |= {"step_sd": posterior.STEP_SD, "slack_sd": posterior.SLACK_SD}
    runs = []
    for own in ratios:
        paid = np.nansum(own, axis=1)
        data = {"n": len(own), "paid": paid, "shares": own / paid[:, None], "zero": np.zeros(len(own)), **priors}
        runs.append(run_jags(JAGS_MODEL, data, PARAMETERS, warmup=200, iterations=800, initial=starting_values(own)))
    cpu, wall, compilation = np.sum([run[1:] for run in runs], axis=0)
    return Timed([stacked(run.result) for run in runs], cpu, wall, compilation)


def nuts(ratios: np.ndarray) -> Timed[list[np.ndarray]]:
    future = np.isnan(ratios[0])
    origin, development = np.nonzero(~future)

    def chain(key: jax.Array, own: jax.Array, start: dict[str, jax.Array]) -> dict[str, jax.Array]:
        cells = np.eye(future.shape[1])[development]
        payments = plain.Payments(origin, cells, own[origin, development], np.zeros(len(origin), bool))
        prior = posterior.Prior(False, False, jax.numpy.nansum(own, axis=1).max(), np.zeros(len(future)), 0.5)
        values = start | {"first": start["step"][0], "steps": start["step"][1:]}
        kernel = NUTS(plain.model, dense_mass=True, init_strategy=init_to_value(values=values))
        sampler = MCMC(kernel, num_warmup=200, num_samples=500, progress_bar=False)
        sampler.run(key, payments, future.astype(float), prior)
        return sampler.get_samples()

    def chains(own: jax.Array, start: dict[str, jax.Array]) -> dict[str, jax.Array]:
        # One after another, so that no chain waits for a neighbour's longer tree.
        return jax.lax.map(lambda key: chain(key, own, start), jax.random.split(jax.random.key(0), 2))

    with jax.enable_x64(True):
        program = timed(lambda: jax.jit(chains).lower(ratios[0], starting_values(ratios[0])).compile(CPU_OPTIONS))
        run = timed(lambda: [stacked(program.result(own, starting_values(own))) for own in ratios])
    return run._replace(compilation=program.cpu)


PEERS = {"jags": (jags, 2), "nuts": (nuts, 4)}
"""Each peer, and the stride at which it takes the batch's triangles."""


def beside_peers(count: int, peers: list[str]) -> None:
    triangles = batch(count)
    ratios = triangles.incremental / usable_premium(triangles).premium[:, :, None]
    own, rows = ours(triangles), {}
    for name, (sampler, every) in {"slr": (lambda _: own, 1), **{peer: PEERS[peer] for peer in peers}}.items():
        run = sampler(ratios[::every])
        rhat, ess = np.transpose([worst(draws) for draws in run.result])
        own_speed = np.mean([worst(draws)[1] for draws in own.result[::every]]) * count / own.cpu
        reference = np.log(own.result[::every])
        gap = (np.log(run.result).mean(axis=(1, 2)) - reference.mean(axis=(1, 2))) / reference.std(axis=(1, 2))
        rows[name] = {
            "triangles": len(ess),
            "CPU s": run.cpu,
            "compiling": run.compilation,
            "worst R-hat": rhat.max(),
            "mean worst ESS": ess.mean(),
            "ESS a CPU s": ess.sum() / run.cpu,
            "SLR's ratio on the same triangles": own_speed * run.cpu / ess.sum(),
            "RMS gap from SLR's means, in sds": np.sqrt(np.mean(gap**2)),
        }
    for peer in peers:
        lead = rows[peer]["SLR's ratio on the same triangles"]
        Figure("dirichlet: ESS a CPU second", lead, f"× {peer.upper()}", AIMS[peer]).record()
    print(pd.DataFrame(rows).to_string(float_format="%.3f"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triangles", type=int, default=16)
    parser.add_argument("--peer", choices=PEERS, action="append")
    options = parser.parse_args()
    beside_peers(options.triangles, options.peer or list(PEERS))


if __name__ == "__main__":
    main()
