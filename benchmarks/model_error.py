"""Learn each built-in model's error on the 1997 panel, test it on later and other triangles, and rewrite both.

The sizes go to the file that `model_error="naic"` reads, and the scores to docs/model-error.md.
"""

import json
import sys
from pathlib import Path

import click
import pandas as pd

import slr_jax as slr
from benchmarks.books.bench import in_units, without
from benchmarks.books.real import annual_triangles
from benchmarks.common.pages import fixed, markdown, rewrite
from slr_jax.files import replacing
from slr_jax.models.base import options_of
from slr_jax.models.model_error import sizes
from slr_jax.models.registry import build_model, model_names

PAGE = Path(__file__).parents[1] / "docs/model-error.md"
MAIN_LINES = ("ppauto", "comauto", "wkcomp", "othliab")
FAR = 0.0025


def measured(name: str, outside: slr.Triangles | None) -> tuple[sizes.Record, dict[str, object]]:
    """A model's record, and its row of the table."""
    model, fits = build_model(name), dict[str, slr.Fit]()
    learned = slr.backtest(slr.datasets.naic("panel", valuation=sizes.LEARNED_AT), model, keep=fits)
    drift, totals = learned._model_error(name, options_of(model)).drift, _totals(fits[name], learned)
    later = slr.fit(slr.datasets.naic("panel", valuation=sizes.TESTED_AT), model)
    before, after = (_scores(later, error) for error in (None, learned))
    held = (round(learned.summary().coverage90.item(), 3), round(before.held.mean(), 3))
    by_line = after.groupby("line").held.mean()[list(MAIN_LINES)]
    row = {
        "model": f"`{name}`",
        "yearly step": f"{drift.size:.3f}",
        "shared": f"{drift.shared:.2f}",
        "90 % coverage": _change(before.held, after.held, 0),
        "CRPS, %": _change(before.crps, after.crps, 2),
        "above the 99.75 % point, %": _change(before.percentile > 1 - FAR, after.percentile > 1 - FAR, 1),
        "below the 0.25 % point, %": _change(before.percentile < FAR, after.percentile < FAR, 1),
        "main lines": " ".join(fixed(100 * by_line, 0)),
        "line totals held": " → ".join(map(str, (totals + _totals(later, learned)).tolist())),
    }
    if outside is not None:
        row["elsewhere"] = _elsewhere(outside, name, learned)
    return sizes.Record(round(drift.size, 4), round(drift.shared, 3), held), row


def _scores(fit: slr.Fit, error: slr.Backtest | None) -> pd.DataFrame:
    scores = in_units(slr.backtest(fit, model_error=error).summary("triangle"), fit.triangles).query("compared")
    return scores.assign(held=scores.actual.between(scores.q5, scores.q95))


def _totals(fit: slr.Fit, error: slr.Backtest) -> pd.Series:
    """How many lines' totals lie within their 90 % intervals, without model error and with it."""
    tables = (slr.backtest(fit, model_error=given).summary("total") for given in (None, error))
    return pd.Series([table.actual.between(table.q5, table.q95).sum() for table in tables])


def _elsewhere(triangles: slr.Triangles, name: str, error: slr.Backtest) -> str:
    model = build_model(name)
    try:
        fit = slr.fit(triangles, build_model(name, ["pool=none"]) if "pool" in type(model).model_fields else model)
    except slr.InputError:
        return "needs premium"
    before, after = (_scores(fit, given) for given in (None, error))
    return _change(before.held, after.held, 0) if len(before) else "unsupported"


def _change(before: pd.Series, after: pd.Series, decimals: int) -> str:
    return " → ".join(f"{100 * values.mean():.{decimals}f}" for values in (before, after))


@click.command(help=__doc__)
@click.option(
    "--outside", type=click.Path(exists=True, file_okay=False, path_type=Path), help="As in benchmarks.books."
)
def main(outside: Path | None) -> None:
    real, records, rows = outside and without(annual_triangles(outside), "reported"), {}, []
    for name in model_names():
        records[name], row = measured(name, real)
        print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
        rows.append(row)
    with replacing(sizes.RECORDS) as scratch:
        lines = (f" {json.dumps(name)}: {json.dumps(record._asdict())}" for name, record in records.items())
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    rewrite(PAGE, "scores", markdown(pd.DataFrame(rows).to_dict("list")))


if __name__ == "__main__":
    main()
