"""Several valuations of the same triangles as one batch, in which no pool holds two of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import cropped, held_cells, later_cells, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.periods import valuation_label
from slr_jax.data.triangles.reshaping import combined, valued_at
from slr_jax.data.triangles.spellings import parse_valuation
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.shared.pools import AT
from slr_jax.results.fit import Fit

Valuation = int | str | date


class Share(NamedTuple):
    """Rows of the batch, as one fit takes them."""

    rows: NDArray[np.intp]
    triangles: Triangles
    model: Model | Fit


def rolled(triangles: Triangles, valuations: Valuation | Iterable[Valuation]) -> Triangles:
    """Each triangle as known at each valuation that it has reached, earliest first, labelled as in "motor@1994"."""
    given = [valuations] if isinstance(valuations, str) or not isinstance(valuations, Iterable) else list(valuations)
    if not given:
        raise InputError("No valuation was given. Give at least one, as in valuations=[1994, 1995], or leave it out.")
    views: dict[int, Triangles] = {}
    for valuation in given:
        view = _known_at(triangles, valuation)
        if (instant := int(view.valuation[0])) in views:
            raise InputError(
                f"The valuation {valuation} is given twice: another has the same last diagonal, "
                f"{valuation_label(instant)}. Give each once."
            )
        views[instant] = view
    instants = sorted(views)
    names = valuation_names(np.array(instants))
    return combined([_relabelled(views[instant], name) for instant, name in zip(instants, names, strict=True)])


def valuation_names(instants: NDArray[np.int64]) -> Sequence[int | str]:
    """Years if all are year ends, and otherwise months such as 1997-06."""
    if (instants % 12 == 0).all():
        return [int(instant) // 12 - 1 for instant in instants]
    return [valuation_label(int(instant)) for instant in instants]


def shares(batch: Triangles, model: Model | Fit, is_rolled: bool) -> list[Share]:
    """The fits in which no pool mixes valuations: one of the whole batch, where the model is known to allow it."""
    rows, instants = np.arange(len(batch)), np.unique(batch.valuation)
    if isinstance(model, Fit):
        return [Share(rows, batch, model)]
    copies: dict[str, list[str]] = {}
    for label in batch.labels:
        copies.setdefault(plain(label) if is_rolled else label, []).append(label)
    if len(instants) == 1 and not is_rolled:
        return [Share(rows, batch, model.as_of(batch, copies))]
    if together := model.kept_apart(batch, list(map(str, valuation_names(batch.valuation)))):
        return [Share(rows, together[0], together[1].as_of(batch, copies))]
    found = []
    for valued_rows in (rows[batch.valuation == instant] for instant in instants):
        view = cropped(take(batch, valued_rows))
        view = replace(view, labels=tuple(map(plain, view.labels))) if is_rolled else view
        present = {label: [label] if label in view.labels else [] for label in copies}
        found.append(Share(valued_rows, view, model.as_of(view, present)))
    return found


def plain(label: str) -> str:
    """A rolled triangle's label without its valuation."""
    return label.rpartition(AT)[0]


def with_valuations(scores: pd.DataFrame, batch: Triangles) -> pd.DataFrame:
    """Scores of a batch's triangles, with the valuation of each in the next column."""
    names = dict(zip(batch.labels, valuation_names(batch.valuation), strict=True))
    table = scores.copy()
    table.insert(list(table).index("triangle") + 1, "valuation", table.triangle.map(names))
    return table


def by_batch_label(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores whose triangles are labelled as in `Backtest.triangles`, so that one model has each label once."""
    if "valuation" not in scores or "triangle" not in scores:
        return scores
    return scores.assign(triangle=scores.triangle + AT + scores.valuation.astype(str))


def _known_at(triangles: Triangles, valuation: Valuation) -> Triangles:
    view = valued_at(triangles, parse_valuation(valuation))
    reached = (view.valuation == view.valuation.max()) & held_cells(view).any(axis=(1, 2))
    if reached.any():
        view = cropped(take(view, np.flatnonzero(reached)))
    if not reached.any() or not later_cells(view).any():
        raise InputError(
            f"At the valuation {valuation} there is no later cell to score against, within the origins and "
            "developments known by then. Leave it out."
        )
    return view


def _relabelled(view: Triangles, name: int | str) -> Triangles:
    def dated(labels: Iterable[str]) -> tuple[str, ...]:
        return tuple(f"{label}{AT}{name}" for label in labels)

    summands = tuple("\n".join(dated(text.splitlines())) for text in view.summands)
    return replace(view, labels=dated(view.labels), summands=summands)
