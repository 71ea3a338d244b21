"""Print the reserves of runs made with `slr fit --outcomes --out DIR` beside each other and what was later paid.

python examples/side_by_side.py DIR...
"""

import sys
from pathlib import Path

import pandas as pd

import slr_jax as slr


def main(folders: list[Path]) -> None:
    summaries = {
        folder.name: pd.read_csv(folder / "summary.csv", index_col="triangle", encoding="utf-8") for folder in folders
    }
    first = next(iter(summaries.values()))
    columns = {("", "paid to date"): first["latest"], ("", "paid later"): first["actual"]}
    for name, summary in summaries.items():
        for heading, column in {"reserve": "mean", "5 %": "q5", "95 %": "q95"}.items():
            columns[name, heading] = summary[column]
        columns[name, "status"] = summary["status"]
    print(pd.DataFrame(columns).to_string(float_format="{:z,.0f}".format, na_rep="", index_names=False))

    print("\nAmounts are in thousands of dollars. Each summary.csv names the cells that a model altered.")
    for folder, (name, summary) in zip(folders, summaries.items(), strict=True):
        fitted = summary[summary["status"].isin(["ok", "not_converged"])]
        covered = fitted["actual"].between(fitted["q5"], fitted["q95"]).sum()
        # Adding up the rows would count a sum of other triangles twice, or add gross to net.
        total = slr.load(folder / "fit.nc").summary("total", outcomes=True).iloc[0]
        amounts = f"reserves of {total['mean']:,.0f} against {total['actual']:,.0f} paid later"
        print(
            f"{name}: {total['attention'] if pd.isna(total['mean']) else amounts}; "
            f"{covered} of its {len(fitted)} intervals hold the outcome."
        )
    print("The reports are", " and ".join(str(folder / "report.html") for folder in folders))


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
