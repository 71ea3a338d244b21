"""Sriram and Shi's study across insurers, repeated on NAIC workers' compensation as known at the end of 2006.

python -m benchmarks.dirichlet_study [--origins 10|18]... [--least-premium THOUSANDS]

For each origin it prints the RMSE of the ultimate loss ratio, and the coverage and length of its 95 % interval.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import slr_jax as slr
from slr_jax.modelling.base import Model
from slr_jax.modelling.premium import usable_premium

VALUATION, OPEN_ORIGINS = 2006, 9


def insurers(least_premium: float) -> list[str]:
    """Those that report all 18 origins, each of the last ten with that premium once the faulty 2001 is mended."""
    triangles = slr.datasets.naic("wkcomp", valuation=VALUATION, origins=18)
    large = (usable_premium(triangles).premium[:, -10:] >= least_premium).all(axis=1)
    return np.array(triangles.labels)[large].tolist()


def contestants(triangles: slr.Triangles) -> Iterator[tuple[str, slr.Triangles, Model]]:
    yield "mack", triangles, slr.Mack()
    for method in ("mle", "bayes"):
        yield method, triangles, slr.Dirichlet(method=method)
        yield f"{method}, constrained", triangles, slr.Dirichlet(method=method, constrained=True)
    if len(triangles.periods.origin_starts) > 10:
        return
    # With each origin's outcome in place of its premium, a loss ratio of 1 is the oracle's for every insurer at once.
    oracle = replace(triangles, premium=triangles.latest + np.nansum(triangles.outcomes, axis=2))
    for width in (0.5, 0.1):
        yield f"actual ±{width:.0%}", oracle, slr.Dirichlet(loss_ratio=1, width=width)
        for prior in ("industry", "clark"):
            yield f"{prior} ±{width:.0%}", triangles, slr.Dirichlet(prior=prior, width=width)


def by_origin(fit: slr.Fit, triangles: slr.Triangles) -> pd.DataFrame:
    """Scores over the insurers that were fitted. Loss ratios are on the mended premiums."""
    fitted = np.array(fit.status) != "unsupported"
    premium = usable_premium(triangles).premium[fitted, -OPEN_ORIGINS:]
    draws = fit.reserve.values[:, :, fitted, -OPEN_ORIGINS:] / premium
    actual = np.nansum(triangles.outcomes, axis=2)[fitted, -OPEN_ORIGINS:] / premium
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    scores = {
        "rmse": np.sqrt(((draws.mean(axis=(0, 1)) - actual) ** 2).mean(axis=0)),
        "coverage": ((low <= actual) & (actual <= high)).mean(axis=0),
        "length": (high - low).mean(axis=0),
    }
    table = pd.DataFrame(scores, index=triangles.periods.origin_labels[-OPEN_ORIGINS:]).T
    return table.assign(mean=table.mean(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--origins", type=int, choices=(10, 18), action="append")
    parser.add_argument("--least-premium", type=float, default=10_000)
    options = parser.parse_args()
    labels = insurers(options.least_premium)
    for origins in options.origins or (10, 18):
        triangles = slr.datasets.naic("wkcomp", valuation=VALUATION, origins=origins).select(labels)
        print(f"\n{len(labels)} insurers, {origins} origins")
        scores = {}
        for name, shown, model in contestants(triangles):
            fit = slr.fit(shown, model)
            print(f"  {name}: {', '.join(f'{count} {status}' for status, count in Counter(fit.status).items())}")
            scores[name] = by_origin(fit, triangles)
        for score, table in pd.concat(scores).groupby(level=1, sort=False):
            print(f"\n{score}\n{table.droplevel(1).to_string(float_format='%.3f')}")


if __name__ == "__main__":
    main()
