"""The triangle of link ratios, with its averages and a model's selections."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask, own_origins, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.chain_ladder.averages import average_factors, quotient
from slr_jax.models.chain_ladder.selecting import latest_links, select
from slr_jax.models.chain_ladder.selections import SelectionModel, Selections

SELECTED, TO_ULTIMATE = "selected", "to ultimate"
RECENT = (5, 3)


class LinkRatios(NamedTuple):
    """The last axis is the development that a ratio starts from. Its last place is the tail's."""

    ratios: Amounts
    """By (triangle, origin, development)."""
    left_out: NDArray[np.str_]
    """The option that leaves each ratio out, or ""."""
    averages: dict[str, Amounts]
    """By (triangle, development). They end with the selected factors and their products."""
    given: Mask
    """The selected factors that were given outright."""


def link_ratios(triangles: Triangles, model: SelectionModel | None = None) -> pd.DataFrame:
    """Each origin's link ratios, their averages, and the factors that a model selects.

    Args:
        triangles: One or more.
        model: A `Mack`, `OdpBootstrap`, `BornhuetterFerguson` or `CapeCod`, for its measure and selections. By default,
            paid losses with nothing left out.

    Returns:
        A table with the columns `1-2`, `2-3` and so on, and `tail`. Each triangle has a row for each origin, whose
        `note` names the ratios left out and why. Then come the averages of all ratios (`volume`, `simple`,
        `volume, last 5` and `volume, last 3`), the `selected` factors, and their products `to ultimate`.
    """
    links, names = link_ratios_of(triangles, checked(triangles, model)), link_names(triangles)
    origins, rows = triangles.periods.origin_labels, []
    for row, (label, has_origin) in enumerate(zip(triangles.labels, own_origins(triangles), strict=True)):
        for origin in np.flatnonzero(has_origin):
            reasons = zip(names, links.left_out[row, origin].tolist(), strict=True)
            note = ", ".join(f"{name} ({reason})" for name, reason in reasons if reason)
            rows.append([label, origins[origin], *links.ratios[row, origin], note and f"left out: {note}"])
        given = ", ".join(name for name, is_given in zip(names, links.given[row], strict=True) if is_given)
        for name, factors in links.averages.items():
            rows.append([label, name, *factors[row], f"given: {given}" if given and name == SELECTED else ""])
    return pd.DataFrame(rows, columns=["triangle", "origin", *names, "note"])


def link_names(triangles: Triangles) -> list[str]:
    return [*(f"{start}-{start + 1}" for start in range(1, triangles.periods.developments)), "tail"]


def link_ratios_of(triangles: Triangles, model: Selections) -> LinkRatios:
    selected = select(model, triangles)
    runoff = selected.chosen
    available = np.asarray(runoff.linked | runoff.left_out)
    ratios = np.where(available, 1 + quotient(runoff.incremental, runoff.opening), np.nan)
    reasons = [excluded & np.asarray(runoff.left_out) for excluded in selected.reasons.values()]

    def average(linked: Mask, simple: bool = False) -> Amounts:
        return average_factors(runoff._replace(linked=linked), simple)  # type: ignore[arg-type]

    averages = {
        "volume": average(available),
        "simple": average(available, simple=True),
        **{f"volume, last {n}": average(latest_links(available, n)) for n in RECENT},
    }
    simple = [getattr(selections, "average", "") == "simple" for selections in model.for_each(triangles)]
    factors = np.where(selected.is_given, selected.given.factor, np.nan_to_num(average_factors(runoff, simple), nan=1))
    reached = np.arange(triangles.periods.developments) < spans(triangles)[:, 2:]
    factors = _by_start(np.where(reached, factors, np.nan), selected.given.tail)
    products = np.nancumprod(factors[:, ::-1], axis=1)[:, ::-1]
    return LinkRatios(
        _by_start(ratios, np.nan),
        _by_start(np.select(reasons, list(selected.reasons), ""), ""),
        {name: _by_start(average, np.nan) for name, average in averages.items()}
        | {SELECTED: factors, TO_ULTIMATE: np.where(np.isnan(factors), np.nan, products)},
        _by_start(selected.is_given & reached, selected.tailed),
    )


def checked(triangles: Triangles, model: Selections | None) -> Selections:
    """The model, once it is known to suit the triangles."""
    if not isinstance(triangles, Triangles):
        raise InputError(f"This needs Triangles, not a {type(triangles).__name__}. Use slr.read, or a fit's triangles.")
    if not isinstance(model := Selections() if model is None else model, Selections):
        raise InputError(
            f"{getattr(model, 'name', repr(model))} has no selections. Pass slr.Mack(), slr.OdpBootstrap(), "
            "slr.BornhuetterFerguson() or slr.CapeCod(), with any options."
        )
    if isinstance(model, SelectionModel):
        model.check(triangles)
    if model.measure == "reported" and np.isnan(triangles.reported).all():
        raise InputError("These triangles have no reported losses. Add them to the data, or look at paid losses.")
    return model


def _by_start(values: np.ndarray, tail: object) -> np.ndarray:
    """From values by the development that a link leads into."""
    moved = np.roll(values, -1, axis=-1)
    moved[..., -1] = tail
    return moved
