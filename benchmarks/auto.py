"""The default forecast beside Mack's: on the panel, with less data, and on the triangles outside the panel."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.common.measuring import peak_gigabytes, timed
from slr_jax.engine.run import Run
from slr_jax.evaluation.scores import distance_from_uniform
from slr_jax.results.forecast import Forecast
from slr_jax.triangles.container import Triangles


class WithoutPremium(slr.PaidReported):
    """The premium is hidden from the model, but still scales the scores."""

    def forecast(self, triangles: Triangles, run: Run) -> Forecast:
        return super().forecast(replace(triangles, premium=np.full_like(triangles.premium, np.nan)), run)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def against_mack(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """CRPS in per cent, and how much lower it is than Mack's, whose rows come first."""
    mack = table.groupby(list(keys) or (lambda _: 0)).crps.transform("first")
    table = table.assign(crps=100 * table.crps, lower=1 - table.crps / mack)
    return table[["model", *keys, "triangles", "crps", "lower", "coverage90", "ks", "not_converged"]]


def on_panel(valuation: int, run: dict[str, int]) -> None:
    panel = slr.datasets.naic("panel", valuation=valuation)
    result, cpu, wall, _ = timed(lambda: slr.backtest(panel, [slr.Mack(), slr.Auto()], **run))
    show("The panel", against_mack(result.summary()))
    show("By line", against_mack(result.summary(by="line"), "line"))
    totals = result.summary(by="total").eval("crps = 100 * crps").eval("cv = sd / mean")
    show("Each line's total", totals[["model", "line", "actual", "mean", "cv", "percentile", "crps"]])
    print(f"\nBoth models, compilation included: {wall:.0f} s, {cpu:.0f} CPU s, {peak_gigabytes():.1f} GB")


def from_payments(valuation: int, run: dict[str, int]) -> None:
    models = {"payments, premium": slr.PaidReported(reported=False), "payments": WithoutPremium(reported=False)}
    result = slr.backtest(slr.datasets.naic("panel", valuation=valuation), {"mack": slr.Mack(), **models}, **run)
    show("Pooled, without case reserves", against_mack(result.summary()))


def alone(valuation: int, run: dict[str, int]) -> None:
    models = {
        "payments, case reserves, premium": slr.PaidReported(pool="none"),
        "payments": WithoutPremium(pool="none", reported=False),
    }
    result = slr.backtest(slr.datasets.naic("panel", valuation=valuation), {"mack": slr.Mack(), **models}, **run)
    show("Each triangle alone", against_mack(result.summary()))


def outside(valuation: int, run: dict[str, int]) -> None:
    """Tiny premiums would swamp a mean of ratios, so CRPS is summed and set against the summed outcomes."""
    every, panel = (slr.datasets.naic(line, valuation=valuation) for line in ("all", "panel"))
    scores = slr.backtest(every, [slr.Mack(), slr.Auto()], **run).summary(by="triangle")
    own = scores[scores.model == "auto"]
    fitted = own[own.status.isin(["ok", "not_converged"])]
    print(f"\nauto on all {len(every)}: {own.status.value_counts().to_dict()}, {peak_gigabytes():.1f} GB")
    print(f"Finite means {np.isfinite(fitted['mean']).sum()}, negative means {(fitted['mean'] < 0).sum()}")

    def standing(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(
            {
                "triangles": len(rows),
                "crps_of_outcomes": (rows.crps * rows.scale).sum() / rows.actual.abs().sum(),
                "mean_over_actual": rows["mean"].sum() / rows.actual.sum(),
                "coverage90": rows.actual.between(rows["q5"], rows["q95"]).mean(),
                "ks": distance_from_uniform(rows.percentile),
            }
        )

    compared = scores[scores.compared]
    groups = [compared.triangle.isin(panel.labels).rename("in_panel"), "model"]
    show("Triangles that both models fit", compared.groupby(groups).apply(standing).reset_index())


def main() -> None:
    parts = {"panel": on_panel, "payments": from_payments, "alone": alone, "outside": outside}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}")
    parser.add_argument("--valuation", type=int, nargs="+", default=[1997, 2007])
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, help="of each chain; by default 1,000 and on until converged")
    options = parser.parse_args()
    for part in options.parts:
        for valuation in options.valuation:
            print(f"\n== {part} at {valuation}", flush=True)
            parts[part](valuation, {"chains": options.chains, "draws": options.draws})


if __name__ == "__main__":
    main()
