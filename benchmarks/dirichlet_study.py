"""Sriram and Shi's study across insurers, repeated on NAIC workers' compensation as known at the end of 2006.

python -m benchmarks.dirichlet_study [--origins 10|18]... [--least-premium THOUSANDS]

For each origin it prints the RMSE of the ultimate loss ratio, and the coverage and length of its 95 % interval.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import slr_jax as slr
from slr_jax.models.base import Model
from slr_jax.models.shared.premium import usable_premium
from slr_jax.results.remarks import FITTED

VALUATION, OPEN_ORIGINS = 2006, 9
DRAWS, REFITS = 1000, 250
"""For each of four chains. Every draw of `mle` is a refit, so it has fewer."""
RIVALS = {
    "Mack": slr.Mack(),
    "bootstrap chain ladder": slr.OdpBootstrap(),
    "Clark": slr.Clark(),
    "GLM, Poisson": slr.Glm(family="poisson"),
    "GLM, gamma": slr.Glm(family="gamma"),
    "GLM, Tweedie": slr.Glm(family="tweedie"),
}


def insurers() -> list[str]:
    """All that report 1997 to 2006, with a premium and a payment among those origins."""
    triangles = slr.datasets.naic("wkcomp", valuation=VALUATION)
    usable = (usable_premium(triangles).premium > 0).any(axis=1) & (triangles.latest > 0).any(axis=1)
    return np.array(triangles.labels)[usable].tolist()


def as_loss_ratios(triangles: slr.Triangles) -> slr.Triangles:
    """The slides run the other methods on these. An origin with no premium has no losses, and stays zero."""
    premium = usable_premium(triangles).premium
    unit = np.where(premium > 0, premium, 1)[:, :, None]
    amounts = {name: getattr(triangles, name) / unit for name in ("incremental", "cumulative", "reported", "outcomes")}
    return replace(triangles, premium=(premium > 0).astype(float), **amounts)


def oracle(ratios: slr.Triangles, width: float) -> Model:
    """The model with its bands about what was later paid. `loss_ratio` cannot differ from one insurer to the next."""
    later = pd.DataFrame(np.nansum(ratios.outcomes, axis=2).round(12).clip(0), ratios.labels)

    class Oracle(slr.Dirichlet):
        def _bands(self, triangles: slr.Triangles, premium: np.ndarray, *_: object) -> tuple[np.ndarray, list[str]]:
            return np.where(premium > 0, later.loc[list(triangles.labels)], 0), [""] * len(triangles)

    return Oracle(loss_ratio=1, width=width)


def contestants(triangles: slr.Triangles) -> Iterator[tuple[str, slr.Triangles, Model]]:
    ratios = as_loss_ratios(triangles)
    yield "mle", ratios, slr.Dirichlet(method="mle")
    yield "mle, constrained", ratios, slr.Dirichlet(method="mle", constrained=True)
    yield "bayes", ratios, slr.Dirichlet()
    if len(triangles.periods.origin_starts) > 10:
        yield "Mack", ratios, RIVALS["Mack"]
        return
    for width in (0.5, 0.1):
        yield f"actual ±{width:.0%}", ratios, oracle(ratios, width)
        for prior in ("industry", "clark"):
            yield f"{prior} ±{width:.0%}", ratios, slr.Dirichlet(prior=prior, width=width)
    for name, model in RIVALS.items():
        yield name, ratios, model


def forecasts(fit: slr.Fit, triangles: slr.Triangles) -> pd.DataFrame:
    """A row for each open origin that has a premium, of each insurer that was fitted. The fit is of loss ratios."""
    premium = usable_premium(triangles).premium
    draws = fit.reserve.values[..., -OPEN_ORIGINS:]
    actual = np.nansum(fit.triangles.outcomes, axis=2)[:, -OPEN_ORIGINS:]
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {
        "insurer": np.array(triangles.labels)[:, None],
        "mean_premium": premium[:, -10:].mean(axis=1, keepdims=True),
        "origin": np.array(triangles.periods.origin_labels[-OPEN_ORIGINS:]),
        "error": draws.mean(axis=(0, 1)) - actual,
        # Schedule P is in whole thousands, so an interval covers any outcome that it rounds to.
        "covered": np.maximum(low - actual, actual - high) * premium[:, -OPEN_ORIGINS:] < 0.5,
        "length": high - low,
    }
    scored = np.isin(fit.status, FITTED)[:, None] & (premium[:, -OPEN_ORIGINS:] > 0)
    return pd.DataFrame({name: np.broadcast_to(values, scored.shape)[scored] for name, values in columns.items()})


def study(origins: int) -> pd.DataFrame:
    """The `forecasts` of every method."""
    triangles = slr.datasets.naic("wkcomp", valuation=VALUATION, origins=origins).select(insurers())
    parts = []
    for name, shown, model in contestants(triangles):
        fit = slr.fit(shown, model, draws=REFITS if name.startswith("mle") else DRAWS)
        statuses = ", ".join(f"{count} {status}" for status, count in Counter(fit.status).items())
        print(f"{origins} origins, {name}: {statuses}", file=sys.stderr, flush=True)
        parts.append(forecasts(fit, triangles).assign(method=name, origins=origins))
    return pd.concat(parts, ignore_index=True)


def by_origin(rows: pd.DataFrame) -> pd.DataFrame:
    """One method's scores, and as in the slides their plain means over the origins."""
    groups = rows.assign(squared=rows.error**2).groupby("origin")
    scores = {"coverage": groups.covered.mean(), "length": groups.length.mean(), "RMSE": groups.squared.mean() ** 0.5}
    table = pd.DataFrame(scores)
    return pd.concat([table, table.mean().to_frame("overall").T])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--origins", type=int, choices=(10, 18), action="append")
    parser.add_argument("--least-premium", type=float, default=0, help="a year, on average over 1997 to 2006")
    options = parser.parse_args()
    for origins in options.origins or (10, 18):
        rows = study(origins)
        rows = rows[rows.mean_premium >= options.least_premium]
        print(f"\n{rows.insurer.nunique()} insurers, {origins} origins")
        scores = pd.concat({name: by_origin(own).T for name, own in rows.groupby("method", sort=False)})
        for score, table in scores.groupby(level=1, sort=False):
            print(f"\n{score}\n{table.droplevel(1).to_string(float_format='%.3f')}")


if __name__ == "__main__":
    main()
