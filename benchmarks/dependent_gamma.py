"""The dependent gamma model beside JAGS, on the paper's model and ten companies, in their reserves.

The reference is a long run of SLR with another seed, which is checked against a recorded long run of JAGS. Each
sampler has four chains, and its warm-up is counted.
"""

import argparse
from functools import partial

import numpy as np

import slr_jax as slr
from benchmarks.common.accuracy import compare, statistics
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed_sampler
from benchmarks.papers.dependent_gamma import JAGS_RESERVES

MODEL = slr.DependentGamma(preset="paper", pool_steps=0)
"""The pool's own trajectory is for γ and ρ, and only reserves are compared here."""
JAGS_WARMUP = 10_000
# Future cells have no observed descendant, so JAGS simulates them forward, as SLR does. Z[i, 1, k] stands for j = 0.
JAGS_MODEL = """
model {
  for (k in 1:K) {
    for (i in 1:n) {
      alpha[i, k] ~ dgamma(a_alpha[i], b_alpha[i])
      Z[i, 1, k] <- 0
      for (j in 1:n) {
        Z[i, j + 1, k] ~ dpois(alpha[i, k] * gamma[j + 1, k])
        X[i, j, k] ~ dgamma(alpha[i, k] + Z[i, j, k] + Z[i, j + 1, k], beta[j, k] + G[j, k])
      }
    }
    gamma[1, k] <- 0
    for (j in 1:n) {
      beta[j, k] ~ dgamma(a_beta[j], b_beta[j])
      gamma[j + 1, k] ~ dgamma(a_gamma[j], b_gamma[j])
      G[j, k] <- gamma[j, k] + gamma[j + 1, k]
    }
    for (j in 1:(n - 1)) {
      unpaid[j, k] <- inprod(X[j + 1, (n - j + 1):n, k], X[j + 1, (n - j + 1):n, k])
    }
    reserve[k] <- 1000 * sum(unpaid[, k])
  }
  for (j in 1:n) {
    a_alpha[j] ~ dgamma(1, 1)
    b_alpha[j] ~ dgamma(1, 1)
    a_beta[j] ~ dgamma(1, 1)
    b_beta[j] ~ dgamma(1, 1)
    a_gamma[j] ~ dgamma(10, 10)
    b_gamma[j] ~ dgamma(10, 10)
  }
}
"""


def with_jags(triangles: slr.Triangles, iterations: int) -> Timed[np.ndarray]:
    x = np.sqrt(np.maximum(triangles.incremental, 1) / 1000).transpose(1, 2, 0)
    data, thin = {"X": x, "n": len(x), "K": len(triangles)}, max(iterations // 4000, 1)
    run = run_jags(JAGS_MODEL, data, ["reserve"], warmup=JAGS_WARMUP, iterations=iterations, thin=thin)
    return run._replace(result=run.result["reserve"])


def reserves(triangles: slr.Triangles, draws: int, seed: int = 0, warmup: int | None = None) -> np.ndarray:
    return slr.fit(triangles, MODEL, seed=seed, draws=draws, warmup=warmup).reserve.sum("origin").to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jags-iterations", type=int, default=40_000, help="for each chain, after the warm-up")
    parser.add_argument("--draws", type=int, default=4000, help="of SLR, for each chain")
    parser.add_argument("--reference-draws", type=int, default=25_000, help="for each chain")
    options = parser.parse_args()
    triangles = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    ours = timed_sampler(partial(reserves, triangles), options.draws)
    long_run = reserves(triangles, options.reference_draws, seed=1, warmup=2000)
    recorded = np.transpose([JAGS_RESERVES[int(company)] for company in triangles.companies])
    reference = statistics(long_run)
    means, sds = np.abs((recorded - reference[:2]) / reference[1]).max(axis=1)
    print(f"The long run of JAGS is within {means:.2f} sd of the reference in mean, and {sds:.0%} in sd.")
    compare(
        "dependent-gamma: reserves",
        ours,
        {"JAGS": with_jags(triangles, options.jags_iterations)},
        long_run,
        {"JAGS": 50},
    )


if __name__ == "__main__":
    main()
