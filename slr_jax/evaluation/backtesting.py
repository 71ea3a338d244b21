"""Fitting on the known cells, and scoring against later ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from slr_jax.engine.run import DEFAULT_CHAINS, Precision
from slr_jax.errors import InputError
from slr_jax.evaluation.contest import Models, fit_each, held_out, labelled, later_cells
from slr_jax.evaluation.scoring import STATISTICS, line_totals, scored
from slr_jax.evaluation.standings import standings, standings_by_line, with_compared
from slr_jax.triangles.container import Triangles


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of some models against later payments. It holds no draws. Make one with `slr.backtest`."""

    triangles: Triangles
    """As the models saw them, with the outcomes that they were scored against."""
    settings: Mapping[str, Mapping[str, Any]]
    """Each model's name and options, by its label."""
    _run: Mapping[str, Any]
    """The seed, the size of the run and the versions, as in `Fit.settings`."""
    _seconds: Mapping[str, float]
    _scores: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Backtest: {', '.join(self.settings)} on {len(self.triangles)} triangles>"

    def summary(self, by: Literal["model", "line", "triangle", "origin", "total"] = "model") -> pd.DataFrame:
        """Scores by model, or by model and line, triangle or origin; "total" scores the sum of each line."""
        if by == "model":
            return standings(self._scores["triangle"], self._seconds)
        if by == "line":
            return standings_by_line(self._scores["triangle"])
        if by not in self._scores:
            raise InputError(f"Cannot summarise a backtest by {by!r}. Choose model, line, triangle, origin or total.")
        return self._scores[by].copy()

    def save(self, path: str | Path) -> None:
        """Write a netCDF file that `Backtest.load` and `slr report` open."""
        from slr_jax.evaluation.storage import save_backtest

        save_backtest(self, path)

    @staticmethod
    def load(path: str | Path) -> "Backtest":
        """Open a file that `save` or `slr backtest --out` wrote."""
        from slr_jax.evaluation.storage import load_backtest

        return load_backtest(path)


def backtest(
    triangles: Triangles,
    models: Models,
    *,
    holdout: int | None = None,
    seed: int = 0,
    chains: int = DEFAULT_CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    precision: Precision = "float64",
) -> Backtest:
    """Fit each model as `slr.fit` would, and score it against the payments after the valuation.

    `models` is a model, a list of them, or a mapping from labels to models; differences are from the first.
    `holdout` hides that many of the last diagonals and scores against them alone.
    """
    triangles, entries = held_out(triangles, holdout), labelled(models)
    if not later_cells(triangles).any():
        remedy = (
            "Hold out fewer diagonals, so that some lie within the developments that are left."
            if holdout
            else "Hold out the last diagonals with --holdout K (holdout=K), or give an earlier --valuation."
        )
        raise InputError(f"There is no later cell to score against. {remedy}")
    run = {"seed": seed, "chains": chains, "draws": draws, "warmup": warmup, "precision": precision}
    kept, seconds = fit_each(triangles, entries, scored, progress=progress, checkpoint=checkpoint, **run)

    by_triangle = with_compared(_stacked({label: own.by_triangle for label, own in kept.items()}))
    by_origin = _stacked({label: own.by_origin for label, own in kept.items()})
    by_origin = by_origin.merge(by_triangle[["model", "triangle", "compared"]])
    totals = [
        row
        for label, own in by_triangle.groupby("model", sort=False)
        for row in line_totals(triangles, own, kept[label].totals)
    ]
    scores = {
        "triangle": _note_last(by_triangle),
        "origin": _note_last(by_origin),
        "total": pd.DataFrame(totals, columns=["model", "line", "triangles", *STATISTICS, "note"]),
    }
    settings = {label: {"model": own.settings["model"], **own.settings["options"]} for label, own in kept.items()}
    shared = {
        key: value for key, value in next(iter(kept.values())).settings.items() if key not in ("model", "options")
    }
    return Backtest(triangles, settings, shared, seconds, scores)


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def _note_last(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*table.columns.drop(["note", "attention"]), "note", "attention"]]
