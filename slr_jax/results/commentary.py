"""All that is said of each triangle of a fit: by the reader, by the model and by the check of sense."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.totals import counted_in_total
from slr_jax.results.forecast import Forecast
from slr_jax.results.notes import named_cells
from slr_jax.results.remarks import FITTED, Origin, Remark, Remarks, from_text, none_for, together
from slr_jax.results.sense import Reserves, Yardsticks, sense_remarks

READING, INFERENCE = "reading", "inference"
"""The kinds of what the reader found odd, and of what it inferred."""
NOT_IN_TOTAL = Remark("not_in_total", "not in the total, which would count it twice", "description")
SEVERITIES = ("failure", "attention", "default", "description")


def triangle_remarks(
    triangles: Triangles, status: Sequence[str], forecast: Forecast, reserves: Reserves
) -> list[Remarks]:
    """Each triangle's remarks, the gravest first, and those that need attention by the money at stake."""
    yardsticks, fitted = Yardsticks(triangles), np.isin(status, FITTED)
    each = together(
        forecast.remarks or none_for(len(triangles)),
        sense_remarks(yardsticks, reserves, fitted),
        [from_text(READING, note) for note in triangles.notes],
        [from_text(INFERENCE, note, "description") for note in triangles.inferences],
        NOT_IN_TOTAL.where(~counted_in_total(triangles)),
    )
    # A triangle without a reserve puts an unknown amount in doubt, so its paid to date stands for its size.
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where(fitted[:, None], [reserves.whole, yardsticks.usual_reserves], triangles.latest)
    places = {label: place for place, label in enumerate[Origin](triangles.periods.origin_labels)}
    return [
        ranked([_staked(remark, sizes[:, index], places) for remark in _distinct(remarks)])
        for index, remarks in enumerate(each)
    ]


def ranked(remarks: Sequence[Remark]) -> Remarks:
    def rank(remark: Remark) -> tuple[int, float]:
        return SEVERITIES.index(remark.severity), -remark.stake if remark.severity == "attention" else 0.0

    return tuple(sorted(remarks, key=rank))


def stake_of(remarks: Remarks) -> float:
    """The most that any of them puts in doubt. Their stakes overlap, so they are not added."""
    return max((remark.stake for remark in remarks if remark.needs_attention), default=0.0)


def said_once(triangles: Triangles, each: Sequence[Remarks]) -> list[Remarks]:
    """With what the reader said of every triangle of a file kept for the first of them alone."""
    files: dict[str, list[int]] = defaultdict(list)
    for index, source in enumerate(triangles.sources):
        files[source].append(index)
    kept = list(each)
    for first, *others in files.values():
        read = [remark for remark in each[first] if remark.kind in (READING, INFERENCE)]
        shared = [remark for remark in read if others and all(remark in each[index] for index in others)]
        if shared:
            lead = f"in all {len(others) + 1:,} triangles" + " of this file" * (len(files) > 1)
            kept[first] = tuple(
                remark.with_figures(text=f"{lead}, {remark.text}") if remark in shared else remark
                for remark in each[first]
            )
            for index in others:
                kept[index] = tuple(remark for remark in each[index] if remark not in shared)
    return kept


def on_row(remarks: Remarks, first: bool, origin: Origin | None = None) -> Remarks:
    """Those for one of a triangle's several rows. The reader's inferences stand on the first alone."""
    return tuple(
        remark
        for remark in remarks
        if (first or remark.kind != INFERENCE) and (origin is None or not remark.origins or origin in remark.origins)
    )


def remarks_table(triangles: Triangles, each: Sequence[Remarks], on_total: Remarks) -> pd.DataFrame:
    rows = [
        (
            label,
            remark.kind,
            remark.severity,
            remark.stake,
            " ".join(map(str, remark.origins)),
            named_cells(remark.cells),
            remark.text,
        )
        for label, remarks in zip((*triangles.labels, "total"), (*said_once(triangles, each), on_total), strict=True)
        for remark in remarks
    ]
    table = pd.DataFrame(rows, columns=["triangle", "kind", "severity", "at_stake", "origins", "cells", "text"])
    return table.astype({"at_stake": float}).sort_values("at_stake", ascending=False, kind="stable", ignore_index=True)


def _distinct(remarks: Remarks) -> list[Remark]:
    """The reader may have said already why a model cannot take the triangle."""
    texts: dict[str, Remark] = {}
    for remark in remarks:
        texts.setdefault(remark.text, remark)
    return list(texts.values())


def _staked(remark: Remark, reserves: Amounts, places: dict[Origin, int]) -> Remark:
    """One that cannot tell its own stake has the reserve of its origins, or else the whole reserve.

    `reserves` has the fit's by origin and then the usual ones, which count if the fault has shrunk the first.
    """
    if not remark.needs_attention or not math.isnan(remark.stake):
        return remark
    at_stake = reserves[:, [places[origin] for origin in remark.origins]] if remark.origins else reserves
    return replace(remark, stake=float(np.nan_to_num(np.abs(at_stake.sum(axis=1))).max()))
