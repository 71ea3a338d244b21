"""The model's constants, chosen without the 2007 valuation. Correlations and decays are over one year."""

from typing import NamedTuple

from slr_kernels.paid_reported.scales import ScalePrior


class Equation(NamedTuple):
    """Standard deviations are shares of a cell's pilot estimate."""

    name: str
    mix: tuple[float, float, float, float]
    """The pilot's weights on the stock, recent payments, exposure and the change in reported losses."""
    pattern_sd: float
    """Of a company's lasting departure from its line."""
    calendar_sd: float
    """Of the line's calendar effect."""
    drift_per_noise: float
    drift_limit: float


class Adequacy(NamedTuple):
    """Shifts in the level of case reserves are logarithms."""

    shares: tuple[float, float] = (0.95, 0.3)
    """Of a rise, and of a fall, that are taken for a change in practice."""
    leeway: float = 0.1
    """How far a shift against payments may pass that against premium."""
    erratic: float = 0.8
    """The usual sd of the level at which the shares are halved."""
    largest: float = 0.5
    """Beyond this, a shift is taken to be real."""


class Tail(NamedTuple):
    case_share: tuple[float, float] = (6.0, 1.0)
    """The beta law of the weight on case reserves, against the decay of payments."""
    decay_credibility: float = 0.5
    """The weight of the line's own yearly decay, against `pattern_decay`."""
    decay_sd: float = 0.4
    """Of the logit of the yearly decay."""
    common_sd: float = 0.25
    """Of the logarithm of a factor on all origins' tails."""
    origin_sd: float = 0.5


class Constants(NamedTuple):
    paid: Equation = Equation("paid", (0.5, 0.25, 0.25, 0.5), 0.2, 0.04, 1.5, 0.35)
    reported: Equation = Equation("reported", (0.5, 0.25, 0.25, 0.0), 0.5, 0.15, 2.0, 0.7)
    paid_alone: Equation = Equation("paid", (0.3, 0.4, 0.3, 0.0), 0.3, 0.05, 1.0, 0.35)
    level_sd: float = 0.3
    """Of the line's level at each development, about the pilot."""
    slope_sd: float = 0.25
    """Of the line's weight on each predictor, about the pilot's."""
    slope_persistence: float = 0.88
    pattern_persistence: float = 0.75
    drift_persistence: float = 0.85
    calendar_persistence: float = 0.8
    volatility_sd: tuple[float, float, float] = (0.25, 0.25, 0.7)
    """Of the logarithms of the multiples of the sds of a company's pattern and drift, and a line's calendar effect."""
    largest_drift: float = 2.0
    """Bound on λ + b in a forecast, in prior sds of a noisy company's."""
    scales: ScalePrior = ScalePrior()
    concentration: float = 100.0
    """How many cells the prior of the noise's shape is worth."""
    load_persistence: float = 0.3
    """The weight of the next development in the load for large claims, where developments are years."""
    adequacy: Adequacy = Adequacy()
    lumpiness: float = 4.0
    """The variance of a path's factor, over that which the counts of claims alone would give."""
    many_claims: float = 0.04
    """The variance from those counts at which the regression's own noise covers half of it, in a small triangle."""
    tail: Tail = Tail()
    memory: float = 0.3
    """What a payment still counts for in recent payments."""
    loss_ratio_decay: float = 0.8
    """The weight of a neighbouring origin in an origin's expected loss ratio."""
    volume_decay: float = 0.5
    """The same where there is no premium, and the neighbours stand in for the volume too."""
    pattern_decay: float = 0.6
    """How a development with few cells is expected to compare with the one before."""


CONSTANTS = Constants()
