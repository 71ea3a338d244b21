"""For one power, the two polynomials that stand in for the Tweedie density's series.

While they suffice, the first terms of the series in j^(1/(p−1)) are used, and beyond that a fit to the remainder c_p
of `density`. They are found on the host in NumPy: that takes a millisecond, and compiling `density` several seconds.
"""

from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from slr_kernels.tweedie_family.density import HALF_LOG_2PI
from slr_kernels.tweedie_family.family import family_of

Floats = NDArray[np.float64]
Values = TypeVar("Values")

FIT_REACH = 4
"""The fit is in j^(−1/4)."""
NEAR_MEAN = 0.25
"""The |ln(x/t)| within which the deviance has a series of its own."""
_DEVIANCE_TERMS = 5
_SWITCHES = np.arange(-16, 3, 0.1)
_ASYMPTOTIC_FROM = np.log(2e4)
_TERMS = 128


class _Accuracy(NamedTuple):
    series_terms: int
    fit_terms: int
    error: float
    """Of the series, relative to its sum."""
    rounding: float


_ACCURACIES = {"float64": _Accuracy(22, 14, 1e-7, 1e-14), "float32": _Accuracy(10, 8, 1e-4, 1e-6)}


class Expansion(NamedTuple, Generic[Values]):
    switch: Values
    """The ln j at which the series gives way to the fit."""
    log_scale: Values
    series: Values
    fit: Values
    deviance: Values
    """The half deviance of x is t ρ² times this polynomial in ρ = ln(x/t)."""
    jump_rate: Values
    """1/(2 − p)."""
    scale_rate: Values
    """1/(p − 1)."""


def expandable(power: float) -> bool:
    """Nearer to 1 the density ripples for longer than the series lasts, and is summed in full instead."""
    return family_of(power) in ("compound", "stable") and power >= 1.04


@lru_cache(maxsize=256)
def expansion_at(p: float, precision: str = "float64") -> Expansion[Floats]:
    wanted = _ACCURACIES[precision]
    nodes = np.polynomial.chebyshev.chebpts1(wanted.fit_terms)
    log_sizes, signs = _series(p, 2 * wanted.series_terms)
    log_terms = log_sizes + np.arange(1, len(signs) + 1) * _SWITCHES[:, None] / (p - 1)
    terms = signs * np.exp(log_terms - log_terms.max(axis=1, keepdims=True))
    kept, dropped = np.split(terms, 2, axis=1)
    # What is dropped, and what rounding costs where the signs alternate.
    error = np.abs(dropped.sum(axis=1)) + wanted.rounding * np.abs(kept).sum(axis=1)
    last = np.argmin(np.append(error < wanted.error * kept.sum(axis=1), False)) - 1
    values = _remainder(_SWITCHES[last] - FIT_REACH * np.log((1 + nodes) / 2), p)
    fit = np.linalg.solve(np.vander(nodes, increasing=True), values)
    orders = np.arange(_DEVIANCE_TERMS)
    deviance = np.cumsum((2 - p) ** orders) / scipy.special.factorial(orders + 2)
    parts = _SWITCHES[last], log_terms[last].max(), kept[last], fit, deviance, 1 / (2 - p), 1 / (p - 1)
    return Expansion(*map(np.asarray, parts))


def expanded_remainder(log_index: Floats, p: float) -> Floats:
    """c_p(ln j) from the two polynomials."""
    switch, log_scale, series, fit, *_, scale_rate = expansion_at(p)
    early, values = log_index < switch, np.empty_like(log_index)
    log_w = (log_index[early] - switch) * scale_rate
    values[early] = log_scale + log_w + np.log(polyval(np.exp(log_w), series)) - _saddle(log_index[early], p)
    values[~early] = polyval(2 * np.exp((switch - log_index[~early]) / FIT_REACH) - 1, fit)
    return values


def _series(p: float, count: int) -> tuple[Floats, Floats]:
    """The coefficients of j^(n/(p−1)) from n = 1, each as a logarithm and a factor."""
    n, a = np.arange(1.0, count + 1), (2 - p) / (p - 1)
    common = -scipy.special.gammaln(n + 1) - n * (np.log(abs(2 - p)) + a * np.log(p - 1))
    if p < 2:
        return common - scipy.special.gammaln(a * n), np.ones(count)
    return common + scipy.special.gammaln(1 - a * n), (-1) ** n * np.sin(np.pi * a * n) / np.pi


def _saddle(log_index: Floats, p: float) -> Floats:
    """The log of the series, less c_p."""
    return np.exp(log_index) / ((p - 1) * (2 - p)) + 0.5 * log_index - HALF_LOG_2PI


def _remainder(log_index: Floats, p: float) -> Floats:
    """As `density.remainder`, from the switch on."""
    near = np.minimum(log_index, _ASYMPTOTIC_FROM)
    peak = (_compound_peak if p < 2 else _stable_peak)(near[:, None], p)
    asymptote = p * (p - 3) / 24 * np.exp(-log_index)
    return np.where(log_index < _ASYMPTOTIC_FROM, peak - 0.5 * near + HALF_LOG_2PI, asymptote)


def _compound_peak(log_index: Floats, p: float) -> Floats:
    """The sum over the number of jumps, in strides that are short beside its sd."""
    a, mode = (2 - p) / (p - 1), np.exp(log_index) / (2 - p)
    stride = np.ceil(np.sqrt(mode * (p - 1)) / 6)
    n = np.maximum(np.round(mode) - stride * (_TERMS // 2), 1) + stride * np.arange(_TERMS)
    log_gammas = scipy.special.gammaln(n + 1) + scipy.special.gammaln(a * n)
    return np.logaddexp.reduce((1 + a) * (n * np.log(mode) - mode) + a * n * np.log(a) - log_gammas + np.log(stride), 1)


def _stable_peak(log_index: Floats, p: float) -> Floats:
    """Zolotarev's integral by the midpoint rule in s, where u = π tanh s, as far as it is not negligible."""
    alpha, depth = (p - 2) / (p - 1), np.exp(log_index) / ((p - 1) * (p - 2))

    def log_rise(s: Floats) -> Floats:
        logs = [share * np.log(np.sinc(share * np.tanh(s))) for share in (alpha, 1 - alpha, 1)]
        return (logs[0] + logs[1] - logs[2]) / (1 - alpha)

    ends = np.geomspace(1e-4, 16, _TERMS)
    last = np.minimum((log_rise(ends) < np.log1p(50 / depth)).sum(axis=1, keepdims=True), _TERMS - 1)
    step = ends[last] / _TERMS
    s = step * (np.arange(_TERMS) + 0.5)
    rise = log_rise(s)
    terms = rise - depth * np.expm1(rise) + np.log(depth * step * alpha / (1 - alpha)) - 2 * np.log(np.cosh(s))
    return np.logaddexp.reduce(terms, axis=1)
