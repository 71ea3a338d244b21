"""Backtest every model on the published sets, and rewrite the tables of docs/leaderboard.md.

python -m benchmarks.leaderboard [MEYERS_CSV] [--model NAME]... [--on 1997|2007|meyers]... [--redo]
"""

import argparse
import json
import sys
from pathlib import Path

import pandas as pd

import slr_jax as slr
from benchmarks.common.measuring import peak_gigabytes, timed
from benchmarks.common.pages import LEADERBOARD, fixed, markdown, rewrite
from slr_jax.evaluation.standings import standings, standings_by, with_compared
from slr_jax.files import replacing
from slr_jax.models.base import Model
from slr_jax.models.registry import build_model, model_names
from slr_jax.results.scores import distance_from_uniform

ROOT = Path(__file__).parent.parent
SETS = ("1997", "2007", "meyers")
REFERENCE = "mack"


class Shelf:
    """The finished scores by triangle, one file for each set and model."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, set_name: str, model: Model) -> pd.DataFrame | None:
        """None if there are none, or the model's defaults have changed since."""
        path = self._path(set_name, model)
        kept = json.loads(path.read_text()) if path.exists() else {}
        return pd.DataFrame(kept["scores"]) if kept.get("options") == repr(model) else None

    def put(self, set_name: str, model: Model, scores: pd.DataFrame) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._path(set_name, model)) as scratch:
            scratch.write_text(json.dumps({"options": repr(model), "scores": scores.to_dict("list")}))

    def drop(self, set_name: str, model: Model) -> None:
        self._path(set_name, model).unlink(missing_ok=True)

    def _path(self, set_name: str, model: Model) -> Path:
        return self.folder / f"{set_name}-{model.name}.json"


def triangles_of(set_name: str, meyers: pd.DataFrame) -> slr.Triangles:
    if set_name != "meyers":
        return slr.datasets.naic("panel", valuation=int(set_name))
    return slr.datasets.naic("all").select((meyers.line + "/" + meyers.group_code.astype(str)).unique().tolist())


def scores_of(triangles: slr.Triangles, model: Model, earlier: pd.DataFrame | None) -> pd.DataFrame:
    """Scores by triangle. A model that fits triangles apart takes those that it can from `earlier`."""
    parts = [] if earlier is None or model.pooled else [earlier[earlier.triangle.isin(triangles.labels)]]
    left = [label for label in triangles.labels if not any(label in part.triangle.values for part in parts)]
    if left:
        run = timed(lambda: slr.backtest(triangles.select(left), model, progress=True))
        parts.append(run.result.summary("triangle").assign(cpu_seconds=run.cpu / len(left)))
    return pd.concat(parts, ignore_index=True)


def tables(scores: pd.DataFrame) -> str:
    """The standings of one set, best first, and its CRPS and coverage by line."""
    scores = with_compared(scores)
    ranked = standings(scores, scores.groupby("model").cpu_seconds.sum().to_dict()).sort_values("crps")
    overall = {
        "model": ranked.model.map("`{}`".format),
        "CRPS, %": fixed(100 * ranked.crps, 2),
        f"less `{scores.model[0]}`": fixed(100 * ranked.crps_difference, 2)
        + " ± "
        + fixed(100 * ranked.crps_difference_se, 2),
        "RMSE, %": fixed(100 * ranked.rmse, 1),
        "90 % coverage": fixed(ranked.coverage90, 2),
        "95 % coverage": fixed(ranked.coverage95, 2),
        "95 % length, %": fixed(100 * ranked.length95, 1),
        "KS": fixed(ranked.ks, 2),
        "unfitted": ranked.unfitted,
        "not converged": ranked.not_converged,
        "CPU seconds": fixed(ranked.seconds, 0),
    }
    by_line = {"model": overall["model"]}
    for line, own in standings_by(scores, "line").groupby("line", sort=False):
        cells = fixed(100 * own.crps, 2) + " (" + fixed(own.coverage90, 2) + ")"
        by_line[f"{line}, {own.triangles.max()}"] = ranked.model.map(dict(zip(own.model, cells, strict=True)))
    return (
        f"Compared on {ranked.triangles.max()} of {scores.triangle.nunique()} triangles.\n\n{markdown(overall)}\n\n"
        f"CRPS in % (and 90 % coverage) by line, with its number of triangles:\n\n{markdown(by_line)}"
    )


def published(meyers: pd.DataFrame) -> str:
    percentiles = (meyers.percentile / 100).groupby(meyers.model, sort=False)
    distance = percentiles.agg(distance_from_uniform)
    coverage = percentiles.agg(lambda own: own.between(0.05, 0.95).mean())
    columns = {"his model": distance.index.to_series(), "90 % coverage": fixed(coverage, 2), "KS": fixed(distance, 2)}
    return f"From the percentiles that Meyers published:\n\n{markdown(columns)}"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("meyers", nargs="?", type=Path, help="Meyers' results: model, line, group_code, percentile")
    parser.add_argument("--model", action="append", choices=model_names(), help="fit only these models")
    parser.add_argument("--on", action="append", choices=SETS, help="fit only these sets")
    parser.add_argument("--redo", action="store_true", help="discard the kept scores of these models and sets")
    parser.add_argument("--scores", type=Path, default=ROOT / "runs/leaderboard", help="where scores are kept")
    parser.add_argument("--page", type=Path, default=LEADERBOARD, help="the page to rewrite")
    options = parser.parse_args(arguments)
    sets = [name for name in SETS if name in (options.on or SETS[: 3 if options.meyers else 2])]
    if "meyers" in sets and not (options.meyers and options.meyers.is_file()):
        parser.error("Meyers' 200 need the path of the CSV file of his results")
    meyers = pd.read_csv(options.meyers) if "meyers" in sets else pd.DataFrame()
    models = [build_model(name) for name in sorted(model_names(), key=lambda name: name != REFERENCE)]
    chosen = [model for model in models if model.name in (options.model or [model.name])]

    shelf = Shelf(options.scores)
    for model in chosen if options.redo else []:
        for set_name in sets:
            shelf.drop(set_name, model)
    for set_name in sets:
        triangles = triangles_of(set_name, meyers)
        for model in chosen:
            if shelf.get(set_name, model) is None:
                print(f"{set_name}: {model.name}", file=sys.stderr, flush=True)
                earlier = shelf.get("1997", model) if set_name == "meyers" else None
                shelf.put(set_name, model, scores_of(triangles, model, earlier))
        kept = {model.name: shelf.get(set_name, model) for model in models}
        missing = ", ".join(f"`{name}`" for name, scores in kept.items() if scores is None)
        parts = [tables(pd.concat(kept, ignore_index=True)), f"Not run: {missing}." if missing else ""]
        text = "\n\n".join(filter(None, [*parts, published(meyers) if set_name == "meyers" else ""]))
        rewrite(options.page, set_name, text)
        print(f"\n{set_name}\n\n{text}")
    print(f"\nPeak memory: {peak_gigabytes():.1f} GB")


if __name__ == "__main__":
    main()
