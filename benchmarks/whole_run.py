"""One `slr fit` from process start to printed table, with nothing compiled beforehand: time, memory and convergence.

python -m benchmarks.whole_run naic:ppauto --model dependent-gamma      any arguments of `slr fit`
"""

import io
import sys
import tempfile

import pandas as pd

from benchmarks.common.measuring import peak_gigabytes, run_slr


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        run = run_slr(["fit", *sys.argv[1:], "--outcomes", "--format", "csv"], cache)
    table = pd.read_csv(io.StringIO(run.result))
    fitted = table[table["status"].isin(["ok", "not_converged"])]
    print(f"{run.wall:.0f} s elapsed, {run.cpu:.0f} CPU s, {peak_gigabytes():.2f} GB")
    print(", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items()))
    for bound in (1.01, 1.02):
        mixed = fitted["rhat"] <= bound
        print(f"R-hat ≤ {bound}: {mixed.mean():.1%}; and ESS ≥ 400 too: {(mixed & (fitted['ess'] >= 400)).mean():.1%}")
    causes = table.loc[table["status"] == "unsupported", "note"].str.split(":").str[0]
    print(causes.str.replace(r"\d+", "N", regex=True).value_counts().to_string(header=False) if len(causes) else "")
    print(f"Reserves sum to {fitted['mean'].sum():,.0f}, and {fitted['actual'].sum():,.0f} was later paid.")


if __name__ == "__main__":
    main()
