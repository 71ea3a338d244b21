"""The dependent gamma model beside JAGS, on the paper's model and ten companies: the time to accurate reserves.

The reference is a long run of SLR with another seed, which is checked against a recorded long run of JAGS. Each
sampler has four chains, and its warm-up is counted. Effective samples a CPU second follow, but mean little where R-hat
is high.
"""

import argparse

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.accuracy import TOLERANCES, print_times, statistics
from benchmarks.common.figures import Figure
from benchmarks.common.jags import run_jags
from benchmarks.common.measuring import Timed, timed, timed_after_compiling, worst
from benchmarks.papers.dependent_gamma import JAGS_RESERVES
from slr_jax.cli.output import as_text

MODEL = slr.DependentGamma(preset="paper")
JAGS_WARMUP, JUDGED_AT = 1000, 0.1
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
    return run_jags(JAGS_MODEL, data, QUANTITIES, warmup=JAGS_WARMUP, iterations=iterations, thin=thin)


def with_slr(triangles: slr.Triangles, draws: int) -> Timed[dict[str, np.ndarray]]:
    def run(draws: int, warmup: int | None) -> dict[str, np.ndarray]:
        fit = slr.fit(triangles, MODEL, draws=draws, warmup=warmup)
        parameters = {name: fit.posterior[name].dropna("development") for name in ("pi_star", "rho")}
        quantities = {"reserve": fit.reserve.sum("origin"), "alpha_star": fit.posterior["alpha_star"], **parameters}
        return {name: values.to_numpy() for name, values in quantities.items()}

    return timed_after_compiling(lambda: run(draws, None), lambda: run(4, 60))


def reference_for(triangles: slr.Triangles, draws: int) -> np.ndarray:
    reserves = slr.fit(triangles, MODEL, seed=1, draws=draws, warmup=2000).reserve.sum("origin").to_numpy()
    reference, (rhat, ess) = statistics(reserves), worst(reserves)
    recorded = np.transpose([JAGS_RESERVES[int(company)] for company in triangles.companies])
    means, sds = np.abs((recorded - reference[:2]) / reference[1]).max(axis=1)
    print(f"reference: R-hat {rhat:.3f}, ESS {ess:.0f}; long JAGS is within {means:.2f} sd in mean, {sds:.0%} in sd")
    return reference


def compare_times(triangles: slr.Triangles, runs: dict[str, Timed], iterations: int, reference: np.ndarray) -> None:
    warmups = {
        "slr": timed(lambda: slr.fit(triangles, MODEL, draws=4)).cpu,
        "jags": runs["jags"].cpu * JAGS_WARMUP / (JAGS_WARMUP + iterations),
    }
    reserves = {name: (run._replace(result=run.result["reserve"]), warmups[name]) for name, run in runs.items()}
    ours, theirs = (own[TOLERANCES.index(JUDGED_AT)] for own in print_times(reserves, reference).values())
    if ours.reached:
        bare = theirs.seconds / ours.seconds
        whole = (theirs.seconds + runs["jags"].compilation) / (ours.seconds + runs["slr"].compilation)
        bound = "" if theirs.reached else "at least "
        print(f"To {JUDGED_AT} sd SLR is {bound}{bare:.1f} times as fast, and {whole:.1f} with compilation.\n")
        Figure(f"dependent-gamma: reserves to {JUDGED_AT} sd", bare, "× JAGS", 50).record()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jags-iterations", type=int, default=20_000, help="for each chain, after the warm-up")
    parser.add_argument("--draws", type=int, default=5000, help="of SLR, for each chain")
    parser.add_argument("--reference-draws", type=int, default=25_000, help="for each chain")
    options = parser.parse_args()
    triangles = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    runs = {"slr": with_slr(triangles, options.draws), "jags": with_jags(triangles, options.jags_iterations)}
    compare_times(triangles, runs, options.jags_iterations, reference_for(triangles, options.reference_draws))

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
