"""The dependent gamma model beside JAGS: the paper's model and ten companies, in effective samples a CPU second.

Warm-up is counted and compilation is shown apart. ESS is the bulk ESS of four chains, for both.
"""

import argparse

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed_after_compiling, worst
from benchmarks.papers.dependent_gamma import JAGS_RESERVES
from slr_jax.cli.output import as_text

QUANTITIES = ["reserve", "alpha_star", "pi_star", "rho"]
# Future cells have no observed descendant, so JAGS simulates them forward, as SLR does. Z[i, 1, k] stands for j = 0.
JAGS_MODEL = """
model {
  for (k in 1:K) {
    for (i in 1:n) {
      alpha[i, k] ~ dgamma(a_alpha[i], b_alpha[i])
      alpha_star[i, k] <- alpha[i, k] * sum(pi[, k])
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
      pi[j, k] <- (1 + G[j, k]) / (beta[j, k] + G[j, k])
      pi_star[j, k] <- pi[j, k] / sum(pi[, k])
    }
    for (j in 1:(n - 1)) {
      rho[j, k] <- gamma[j + 1, k] / sqrt((1 + 2 * G[j, k]) * (1 + 2 * G[j + 1, k]))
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


def with_jags(triangles: slr.Triangles, iterations: int) -> Timed[dict[str, np.ndarray]]:
    x = np.sqrt(np.maximum(triangles.incremental, 1) / 1000).transpose(1, 2, 0)
    data = {"X": x, "n": len(x), "K": len(triangles)}
    thin = max(iterations // 2000, 1)
    return run_jags(JAGS_MODEL, data, QUANTITIES, warmup=iterations // 4, iterations=iterations, thin=thin)


def with_slr(triangles: slr.Triangles, draws: int) -> Timed[dict[str, np.ndarray]]:
    def run(draws: int, warmup: int | None) -> dict[str, np.ndarray]:
        fit = slr.fit(triangles, slr.DependentGamma(preset="paper"), draws=draws, warmup=warmup)
        parameters = {name: fit.posterior[name].dropna("development") for name in ("pi_star", "rho")}
        quantities = {"reserve": fit.reserve.sum("origin"), "alpha_star": fit.posterior["alpha_star"], **parameters}
        return {name: values.to_numpy() for name, values in quantities.items()}

    return timed_after_compiling(lambda: run(draws, None), lambda: run(4, 60))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jags-iterations", type=int, default=20_000, help="for each chain, after a quarter as many")
    parser.add_argument("--draws", type=int, default=5000, help="of SLR, for each chain")
    options = parser.parse_args()
    triangles = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    runs = {"slr": with_slr(triangles, options.draws), "jags": with_jags(triangles, options.jags_iterations)}

    table = pd.DataFrame({"quantity": QUANTITIES})
    reserves = pd.DataFrame({"triangle": triangles.labels})
    for name, run in runs.items():
        print(f"{name}: {run.cpu:.1f} CPU s, and {run.compilation:.1f} to compile")
        rhat, ess = np.array([worst(run.result[quantity]) for quantity in QUANTITIES]).T
        table[[f"{name} R-hat", f"{name} ESS", f"{name} ESS/s"]] = np.column_stack([rhat, ess, ess / run.cpu])
        draws = run.result["reserve"]
        reserves[[f"{name} mean", f"{name} sd"]] = np.column_stack([draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))])
    table["ratio"] = table["slr ESS/s"] / table["jags ESS/s"]
    Figure("dependent-gamma: the worst reserve", table["ratio"][0], "× JAGS", 50).record()
    slowest = table["slr ESS/s"][1:].min() / table["jags ESS/s"][1:].min()
    Figure("dependent-gamma: the worst parameter", slowest, "× JAGS", 300).record()
    print(as_text(table), as_text(reserves), sep="\n\n")


if __name__ == "__main__":
    main()
