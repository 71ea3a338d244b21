"""How often a fit needs attention on the NAIC panel, and whether the check of sense picks the forecasts that miss.

python -m benchmarks.attention 2007 mack      a valuation and a model
"""

import sys

import numpy as np

import slr_jax as slr
from slr_jax.results.reserves import mean_reserves
from slr_jax.results.sense import Yardsticks, levels, sense_remarks


def main() -> None:
    year, model = sys.argv[1:]
    fit = slr.fit(slr.datasets.naic("panel", valuation=int(year)), model)
    table = fit.summary(outcomes=True)
    found = sense_remarks(
        Yardsticks(fit.triangles), mean_reserves(fit.triangles, fit._forecast), table["mean"].notna().to_numpy()
    )
    # These two hold the reserve against its sign and the case reserves, and not against other estimates.
    negatives = (levels.NEGATIVE_RESERVE.kind, levels.NEGATIVE_IBNR.kind)
    odd = np.array([any(remark.kind not in negatives for remark in own) for own in found])
    flagged = (table["attention"] != "").to_numpy()
    errors = (table["mean"] - table["actual"]).abs() / table["actual"].abs().clip(lower=1)
    print(f"{model} at {year}: {flagged.mean():.1%} of {len(table)} triangles need attention.")
    for name, rows in {"out of line": odd, "flagged otherwise": flagged & ~odd, "not flagged": ~flagged}.items():
        print(f"{name}: {rows.sum()} triangles, with a median error of {errors[rows].median():.0%}")


if __name__ == "__main__":
    main()
