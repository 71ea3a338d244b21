"""Deterministic reserves that take in, one at a time, what `auto` uses and the chain ladder does not.

They have the shape of `paid-reported`, with fixed weights on its predictors and credibility in place of sampling.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.models.auto.book import Book, ratio
from slr_jax.models.auto.cape_cod import expected_losses
from slr_jax.models.auto.credibility import Spread, departures
from slr_jax.models.paid_reported.adequacy import restated
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.paid_reported.design import LARGEST_MULTIPLE
from slr_jax.models.shared.premium import usable_premium


class Method(NamedTuple):
    """The weight of each predictor, and what else a projection allows for."""

    stock: float
    """Paid to date, or the case reserve."""
    recent: float
    exposure: float
    drifting: bool = False
    skew: float = 0.0


PAID_TO_DATE, WITH_EXPOSURE = Method(1, 0, 0), Method(0.5, 0, 0.5)
WITH_RECENT, WITH_CASE = (
    Method._make((*equation.mix[:3], False, 0.0)) for equation in (CONSTANTS.paid_alone, CONSTANTS.paid)
)
SKEW = 0.15
"""Chosen to match the model's means on the 1997 valuation."""
PAID_ALONE, PAID, REPORTED = (
    Spread(equation.pattern_sd, equation.drift_limit)
    for equation in (CONSTANTS.paid_alone, CONSTANTS.paid, CONSTANTS.reported)
)


class Past(NamedTuple):
    """By (triangle, origin, development), in units of each triangle's mean exposure. Only amounts can be NaN."""

    unit: Amounts
    exposure: Amounts
    paid: Amounts
    change: Amounts | None
    """In reported losses, where they are used."""
    stock: Amounts
    recent: Amounts


def projections(book: Book) -> dict[str, Amounts]:
    """The reserve by (triangle, origin) after each step."""
    premium = usable_premium(book.triangles).premium
    past = _past(book, premium, reported=False)
    steps = {"pattern": PAID_TO_DATE, "expected_losses": WITH_EXPOSURE, "recent_payments": WITH_RECENT}
    reserves = {name: _reserve(book, past, method) for name, method in steps.items()}
    reserves["case_reserves"] = reserves["case_adequacy"] = reserves["recent_payments"]
    method = WITH_CASE if book.reported else WITH_RECENT
    if book.reported:
        reserves["case_reserves"] = _reserve(book, _past(book, premium, reported=True), method)
        book = replace(book, triangles=restated(book.triangles, premium, CONSTANTS.adequacy).triangles)
        past = _past(book, premium, reported=True)
        reserves["case_adequacy"] = _reserve(book, past, method)
    reserves["drift"] = _reserve(book, past, method._replace(drifting=True))
    reserves["large_claims"] = _reserve(book, past, method._replace(drifting=True, skew=SKEW))
    return reserves


def _past(book: Book, premium: Amounts, reported: bool) -> Past:
    """The states are carried across a gap on the pool's pattern."""
    triangles = book.triangles
    case = triangles.reported - triangles.cumulative if reported else np.full_like(triangles.reported, np.nan)
    exposure = expected_losses(book, premium, case)
    unit = ratio(exposure.sum(axis=1), (exposure > 0).sum(axis=1))[:, None]
    exposure = ratio(exposure, unit)
    paid, stock = (
        np.where(exposure[..., None] > 0, ratio(cells, unit[..., None]), np.nan)
        for cells in (triangles.incremental, case if reported else triangles.cumulative)
    )
    change = paid + np.diff(stock, axis=2, prepend=0.0) if reported else None
    filled = np.where(np.isnan(paid), exposure[..., None] * book.rates(paid, exposure)[:, None], paid)
    typical, recent = book.rates(np.abs(stock), exposure)[:, None], filled.copy()
    for dev in range(paid.shape[2]):
        if not dev:
            guess = exposure * typical[..., 0]
        elif reported:
            guess = stock[..., dev - 1] * ratio(typical[..., dev], typical[..., dev - 1])
        else:
            guess = stock[..., dev - 1] + filled[..., dev]
        stock[..., dev] = np.where(np.isnan(stock[..., dev]), guess, stock[..., dev])
        recent[..., dev] += CONSTANTS.memory**book.years * recent[..., dev - 1] if dev else 0
    return Past(unit, exposure, paid, change, stock, recent)


def _reserve(book: Book, past: Past, method: Method) -> Amounts:
    to_change = None if past.change is None else _multiples(book, past, past.change, None, method, REPORTED)
    to_paid = _multiples(book, past, past.paid, past.change, method, PAID_ALONE if past.change is None else PAID)
    future = book.triangles.future & (past.exposure > 0)[..., None]
    stock, recent, reserve = past.stock[..., 0], past.recent[..., 0], np.zeros_like(past.exposure)
    for dev in range(1, future.shape[2]):
        change = 0.0 if to_change is None else (to_change[..., dev - 1] * (stock, recent, past.exposure)).sum(axis=0)
        paid = (to_paid[..., dev - 1] * (stock + change, recent, past.exposure)).sum(axis=0)
        moved = paid if to_change is None else change - paid
        stock = np.where(future[..., dev], stock + moved, past.stock[..., dev])
        recent = np.where(future[..., dev], CONSTANTS.memory**book.years * recent + paid, past.recent[..., dev])
        reserve += np.where(future[..., dev], paid, 0.0)
    return reserve * past.unit


def _multiples(
    book: Book, past: Past, response: Amounts, change: Amounts | None, method: Method, spread: Spread
) -> Amounts:
    """The response per unit of each predictor, by (predictor, triangle, origin, development after the first).

    The stock is taken after any `change` in the same cell.
    """
    known = np.where(np.isnan(past.paid), np.nan, 1.0)
    target = book.rates(np.abs(response), past.exposure)[:, 1:]
    stock, recent = (book.rates(np.abs(state) * known, past.exposure)[:, :-1] for state in (past.stock, past.recent))
    opening = past.stock[..., :-1]
    if change is not None:
        stock = np.maximum(stock + book.rates(change, past.exposure)[:, 1:], 0.0)
        opening = opening + np.nan_to_num(change[..., 1:])
    most = LARGEST_MULTIPLE if past.change is None else 1.0
    of_stock = method.stock * (np.minimum(ratio(target, stock), most) if method.exposure else ratio(target, stock))
    of_recent = method.recent * np.minimum(ratio(target, recent), LARGEST_MULTIPLE)
    of_exposure = (target - of_stock * stock - of_recent * recent) * bool(method.exposure)
    gross = np.stack([of_stock, of_recent, of_exposure])[:, :, None]
    parts = gross * np.stack(np.broadcast_arrays(opening, past.recent[..., :-1], past.exposure[..., None]))
    net = ratio(book.rates(response, past.exposure)[:, 1:], target)[:, None]
    # The smallest payment shows how lumpy a triangle is, and no cell is taken to be quieter than that.
    floor = 0.5 * np.where(np.abs(past.paid) > 0, np.abs(past.paid), 1.0).min(axis=(1, 2), keepdims=True)
    expected = parts.sum(axis=0)
    surprise = response[..., 1:] - net * expected
    spread = spread if method.drifting else spread._replace(drift=0.0)
    return gross * (net + departures(book, surprise, expected, np.abs(parts).sum(axis=0) + floor, spread, method.skew))
