"""Fitting on the known cells, and scoring against later ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from slr_jax.data.triangles.arrays import later_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.display import as_html
from slr_jax.engine.memory import check_memory
from slr_jax.engine.run import DEFAULT_CHAINS, DEFAULT_DRAWS, Device, Precision, Run
from slr_jax.errors import InputError
from slr_jax.evaluation.contest import (
    Fits,
    Models,
    check_fit,
    check_model_error,
    contestants,
    described,
    held_out,
    in_turn,
    labelled,
    timed_fit,
)
from slr_jax.evaluation.rolling import (
    Share,
    Valuation,
    by_batch_label,
    plain,
    rolled,
    shares,
    valuation_names,
    with_valuations,
)
from slr_jax.evaluation.scoring import STATISTICS, TOTAL_KEYS, Scored, joined_scores, line_totals, scored
from slr_jax.evaluation.standings import standings, standings_by, with_compared
from slr_jax.models.base import Model
from slr_jax.models.model_error.sizes import ModelError, Size
from slr_jax.models.names import blended_methods
from slr_jax.models.shared.pools import AT

By = Literal["model", "line", "valuation", "triangle", "origin", "total", "pair"]
WITHOUT_YEARS = "without_years"
"""The scores with each calendar year left out, which only the comparison of pairs reads."""


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The scores of some models against later payments. It holds no draws. Make one with `slr.backtest`."""

    triangles: Triangles
    """As the models saw them, with the outcomes that they were scored against.

    With `valuations`, each triangle is here once for each, labelled as in `motor@1994`.
    """
    settings: Mapping[str, Mapping[str, Any]]
    """Each model's name and options, by its label."""
    _run: Mapping[str, Any]
    """The seed, the size of the run and the versions, as in `Fit.settings`."""
    _seconds: Mapping[str, float]
    _scores: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        scores = self._scores["triangle"]
        valuations = f" at {scores.valuation.nunique()} valuations" if "valuation" in scores else ""
        return f"<Backtest: {', '.join(self.settings)} on {scores.triangle.nunique()} triangles{valuations}>"

    def _repr_html_(self) -> str:
        return as_html(self.summary(), repr(self)[1:-1])

    def summary(self, by: By = "model") -> pd.DataFrame:
        """The scores as a table.

        Args:
            by: `"model"` for a row a model. `"line"`, `"valuation"`, `"triangle"` and `"origin"` divide each model's
                scores, and `"total"` scores the sum of each line. `"pair"` tests each model against each earlier one.

        Returns:
            For a model, line or valuation, the CRPS, RMSE, coverage and paired differences. For the others, each
            outcome with its forecast's statistics. For a pair, the difference in CRPS with a 95 % interval and a
            p-value, which allow for shared companies and calendar years.
        """
        scores = self._scores["triangle"]
        if by == "model":
            return standings(scores, self._seconds)
        if by == "valuation" and "valuation" not in scores:
            scores = with_valuations(scores, self.triangles)
        if by in ("line", "valuation"):
            return standings_by(scores, by)
        if by == "pair":
            from slr_jax.evaluation.pairs import pairs

            labels = pd.Series(self.triangles.labels, self.triangles.labels)
            unnamed = labels.map(plain) if "valuation" in scores else labels
            companies = pd.Series(self.triangles.companies, labels).replace("", None).fillna(unnamed)
            return pairs(by_batch_label(scores), self._scores.get(WITHOUT_YEARS), companies)
        if by not in self._scores or by == WITHOUT_YEARS:
            raise InputError(
                f"Cannot summarise a backtest by {by!r}. Choose model, line, valuation, triangle, origin, total or "
                "pair."
            )
        return self._scores[by].copy()

    def save(self, path: str | Path) -> None:
        """Write a netCDF file that `Backtest.load` and `slr report` open.

        Args:
            path: The file. An old one stays until the new one is complete.
        """
        from slr_jax.evaluation.storage import SavedBacktest, save_backtest

        save_backtest(SavedBacktest(self.triangles, self.settings, self._run, self._seconds, self._scores), path)

    @staticmethod
    def load(path: str | Path) -> "Backtest":
        """Open a saved backtest, as `slr.Backtest.load(path)`.

        Args:
            path: A file that `save` or `slr backtest --out` wrote.

        Returns:
            The backtest, with every table that it had.
        """
        from slr_jax.evaluation.storage import load_backtest

        return Backtest(*load_backtest(path))

    def _model_error(self, model: str, options: Mapping[str, object]) -> Size:
        """From the scores of the model with these options, or else of the only one of that name and methods."""
        from slr_jax.evaluation.model_error import learned_size

        if self._run.get("model_error") is not None:
            raise InputError("This backtest has model error already. Learn it from one that was run without.")

        def kind(settings: Mapping[str, object]) -> list[object]:
            return [settings["model"], *(each["model"] for each in blended_methods(model, settings).values())]

        wanted = {"model": model, **options}
        namesakes = [label for label, settings in self.settings.items() if kind(settings) == kind(wanted)]
        found = [label for label in namesakes if self.settings[label] == wanted][:1] or namesakes
        if len(found) != 1:
            raise InputError(
                f"The backtest cannot give the model error of {model}{' with these options' * bool(found)}: it has "
                f"{', '.join(self.settings)}. Backtest the model that you are fitting."
            )
        scores = by_batch_label(self._scores["triangle"])
        size = learned_size(scores[scores.model == found[0]], self.triangles)
        return size if self.settings[found[0]] == wanted else size._replace(source=f"{size.source} with other options")


def backtest(
    triangles: Triangles | Models,
    models: Models | None = None,
    *,
    holdout: int | None = None,
    valuations: Iterable[Valuation] | None = None,
    seed: int = 0,
    chains: int = DEFAULT_CHAINS,
    draws: int | None = None,
    warmup: int | None = None,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    precision: Precision | None = None,
    device: Device | None = None,
    keep: Fits | None = None,
    model_error: ModelError = None,
) -> Backtest:
    """Fit each model as `slr.fit` would, and score it against the payments after the valuation.

    Args:
        triangles: The data. Without `holdout` or `valuations`, they are scored against their own `outcomes`. Fits
            may be given here in place of both this and `models`.
        models: A model, its name or a `Fit` of these triangles; a list of them; or a mapping from labels to them.
            Differences are from the first.
        holdout: Hide this many of the last diagonals, and score against them alone.
        valuations: Fit and score at each of these, such as `[1994, 1995, 1996]` or `["2021Q2"]`, in one batch. No
            pool sees past its own valuation.
        seed: As in `slr.fit`.
        chains: As in `slr.fit`.
        draws: As in `slr.fit`.
        warmup: As in `slr.fit`.
        progress: As in `slr.fit`.
        checkpoint: As in `slr.fit`.
        precision: As in `slr.fit`.
        device: As in `slr.fit`.
        keep: A dict, into which each fit is put under its label. A model that is fitted at each valuation apart has
            labels such as `auto@1994`.
        model_error: As in `slr.fit`. It is added to fits that exist too.

    Returns:
        The scores, and no draws.
    """
    if holdout is not None and valuations is not None:
        raise InputError("holdout and valuations both say where the known cells end. Give one of them.")
    triangles, models = contestants(triangles, models, keep)
    triangles, entries, is_rolled = (
        held_out(triangles, holdout),
        labelled(() if models is None else models),
        valuations is not None,
    )
    triangles = triangles if valuations is None else rolled(triangles, valuations)
    if not later_cells(triangles).any():
        remedy = (
            "Hold out fewer diagonals, so that some lie within the developments that are left."
            if holdout
            else "Hold out the last diagonals with --holdout K (holdout=K), or give an earlier --valuation."
        )
        raise InputError(f"There is no later cell to score against. {remedy}")
    fits = {label: shares(triangles, model, is_rolled) for label, model in entries.items()}
    size = Run(seed, chains, DEFAULT_DRAWS if draws is None else draws, warmup)
    for label, share in ((label, share) for label, model_shares in fits.items() for share in model_shares):
        check_fit(share.triangles, share.model, precision, label)
        if isinstance(share.model, Model):
            check_memory(share.triangles, size, share.model.extra_copies)
    for label, entry in entries.items():
        check_model_error(entry, model_error, label)
    run = {"seed": seed, "chains": chains, "draws": draws, "warmup": warmup, "precision": precision, "device": device}
    options, kept, seconds = {**run, "progress": progress, "model_error": model_error}, {}, {}
    for label, folder in in_turn(list(entries), progress, checkpoint):
        kept[label], seconds[label] = _fitted_and_scored(triangles, label, fits[label], folder, keep, options)
    settings = {label: described(entry) for label, entry in entries.items()}
    return Backtest(triangles, settings, _run_settings(kept), seconds, _tables(triangles, kept, is_rolled))


def _run_settings(kept: Mapping[str, Scored]) -> dict[str, object]:
    """Models may differ in their precision or device, and then each one's is given."""
    shared = {}
    for key in dict.fromkeys(key for scores in kept.values() for key in scores.settings):
        each = {label: scores.settings.get(key) for label, scores in kept.items()}
        first = next(iter(each.values()))
        if key not in ("model", "options"):
            alike = all(value == first for value in each.values())
            # Of a table, such as the versions, the first fit's stands for all.
            shared[key] = (
                first
                if alike or isinstance(first, Mapping)
                else ", ".join(f"{value} for {label}" for label, value in each.items())
            )
    return shared


def _fitted_and_scored(
    batch: Triangles, label: str, fits: list[Share], checkpoint: Path | None, keep: Fits | None, run: Mapping[str, Any]
) -> tuple[Scored, float]:
    """One model's scores, and the seconds of its fits. Unless they are kept, one is in memory at a time."""
    parts, seconds = [], 0.0
    for number, (rows, shown, model) in enumerate(fits, 1):
        folder = checkpoint / f"valuation-{number}" if checkpoint and len(fits) > 1 else checkpoint
        result, taken = timed_fit(shown, model, checkpoint=folder, **run)
        seconds += taken
        if keep is not None:
            keep[label if len(fits) == 1 else f"{label}{AT}{valuation_names(batch.valuation)[rows[0]]}"] = result
        originals = take(batch, rows)
        parts.append(scored(replace(result, triangles=replace(shown, labels=originals.labels, lines=originals.lines))))
        del result
    return joined_scores(parts, batch.labels), seconds


def _tables(batch: Triangles, kept: Mapping[str, Scored], is_rolled: bool) -> dict[str, pd.DataFrame]:
    by_triangle = with_compared(_stacked({label: scores.by_triangle for label, scores in kept.items()}))
    by_origin = _stacked({label: scores.by_origin for label, scores in kept.items()})
    by_origin = by_origin.merge(by_triangle[["model", "triangle", "compared"]])
    if is_rolled:
        by_triangle, by_origin = (
            with_valuations(table, batch).assign(triangle=table.triangle.map(plain))
            for table in (by_triangle, by_origin)
        )
    totals = [
        row
        for label, scores in by_triangle.groupby("model", sort=False)
        for row in line_totals(batch, scores, kept[str(label)].totals)
    ]
    keys = [name for name in TOTAL_KEYS if name in by_triangle]
    return {
        "triangle": _note_last(by_triangle),
        "origin": _note_last(by_origin),
        "total": pd.DataFrame(totals, columns=[*keys, "triangles", *STATISTICS, "note"]),
        WITHOUT_YEARS: _stacked({label: scores.without_years for label, scores in kept.items()}),
    }


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def _note_last(table: pd.DataFrame) -> pd.DataFrame:
    return table[[*table.columns.drop(["note", "attention"]), "note", "attention"]]
