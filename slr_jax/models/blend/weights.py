"""The weights that a user gives, by origin and method."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError
from slr_jax.models.chain_ladder.naming import extended

ByOrigin = dict[str, dict[str, float]]
"""The methods' weights at each origin, or range of origins such as "1988..1993", "1994.." or ".."."""
Weights = ByOrigin | Literal["learned"]
TO, TOLERANCE = "..", 1e-6
FORMS = 'give "learned", {"paid": 0.5, "bf": 0.5}, or the same by origin: {"..1995": {"paid": 1}, "1996..": {"bf": 1}}'


def normalised(given: object, methods: Sequence[str]) -> Weights:
    """For a validator: raises `ValueError` with the cause. Methods or origins may come first."""
    if isinstance(given, str) and given == "learned":
        return "learned"
    if given is None:
        given = dict.fromkeys(methods, 1 / len(methods))
    if isinstance(given, pd.DataFrame | pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"the weights cannot be {given!r}: {FORMS}")
    weights: ByOrigin = {}
    for outer, inner in given.items():
        inner = inner.to_dict() if isinstance(inner, pd.Series) else inner
        if not isinstance(inner, Mapping):
            entries = [(TO, outer, inner)]
        elif outer in methods:
            entries = [(origins, outer, weight) for origins, weight in inner.items()]
        else:
            entries = [(outer, method, weight) for method, weight in inner.items()]
        for origins, method, weight in entries:
            if method not in methods:
                named = repr(method) if method == outer else f"{outer!r} nor {method!r}"
                raise ValueError(f"the weights name no method {named}. The methods are {', '.join(methods)}")
            if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
                raise ValueError(f"a weight is a number from 0 to 1, but {method} has {weight!r}: {FORMS}")
            shares = weights.setdefault(str(origins).replace(" ", ""), {})
            if method in shares:
                raise ValueError(f"{method} has two weights for the origins {origins}. Keep one")
            shares[method] = float(weight)
    return weights


def on_origins(weights: ByOrigin, methods: Sequence[str], periods: Periods) -> Amounts:
    """By (origin, method). Where ranges overlap, their weights add."""
    table, labels = np.zeros((len(periods.origin_starts), len(methods))), list(map(_sortable, periods.origin_labels))
    for origins, shares in weights.items():
        first, last = _ends(origins)
        within = [
            (not first or _sortable(first) <= origin) and (not last or origin <= _sortable(last)) for origin in labels
        ]
        table[within] += [shares.get(method, 0) for method in methods]
    return table


def reached(weights: Weights, periods: Periods) -> Weights:
    """For an earlier valuation: a range stops at the last origin, and one that starts after it is dropped."""
    if isinstance(weights, str):
        return weights
    awaited = set(map(str, extended(periods).origin_labels[len(periods.origin_starts) :]))
    kept: ByOrigin = {}
    for origins, shares in weights.items():
        first, last = _ends(origins)
        if first not in awaited:
            merged = kept.setdefault(f"{first}{TO}" if last in awaited else origins, {})
            merged |= {method: merged.get(method, 0) + share for method, share in shares.items()}
    return kept


def check_origins(weights: ByOrigin, periods: Periods) -> None:
    labels = list(map(str, periods.origin_labels))
    for origins in weights:
        for end in filter(None, _ends(origins)):
            if end not in labels:
                raise InputError(
                    f"The weights name origin {end}, which no triangle has. Name origins from {labels[0]} to "
                    f"{labels[-1]}, or a range such as {labels[0]}..{labels[-1]}."
                )
        first, last = _ends(origins)
        if first and last and labels.index(first) > labels.index(last):
            raise InputError(f"The weights' range {origins} runs backwards. Write it as {last}{TO}{first}.")


def check_sums(table: Amounts, wanted: Mask, periods: Periods, label: str) -> None:
    for origin, total, is_wanted in zip(periods.origin_labels, table.sum(axis=1), wanted, strict=True):
        if is_wanted and not math.isclose(total, 1, abs_tol=TOLERANCE):
            raise InputError(f"The weights of {label} add up to {total:.7g} at origin {origin}. Make them add up to 1.")


def _ends(origins: str) -> tuple[str, str]:
    first, ranged, last = origins.partition(TO)
    return first, last if ranged else first


def _sortable(label: object) -> str:
    """Labels of one grain sort as text, once origins that are only numbered have one length."""
    return str(label).zfill(12)
