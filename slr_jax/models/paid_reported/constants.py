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
    claim_mix: tuple[float, float, float, float]
    """The same predictors' weights in the volume that large claims arise from."""
    one_off_chance: float = 0.01
    """That a year is unlike its neighbours."""


class Adequacy(NamedTuple):
    """Shifts in the level of case reserves are logarithms."""

    share: float = 0.95
    """Of a rise, or of a sudden fall, that is taken for a change in practice."""
    sudden: float = 3.0
    """A fall in one period is sudden as far as it exceeds so many of the level's usual sds."""
    least_fall: float = 0.4
    """Smaller falls, against the last period or the years before, were mostly real on NAIC."""
    leeway: float = 0.1
    """How far a shift against payments may pass that against premium."""
    erratic: float = 0.8
    """The usual sd of the level at which the shares are halved."""
    largest: float = 0.5
    """Beyond this, a rise is taken to be real."""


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
    paid: Equation = Equation("paid", (0.5, 0.25, 0.25, 0.5), 0.2, 0.04, 1.5, 0.35, (1.0, 0.0, 0.0, 1.0))
    reported: Equation = Equation("reported", (0.5, 0.25, 0.25, 0.0), 0.5, 0.15, 2.0, 0.7, (0.0, 0.0, 1.0, 0.0), 0.0)
    paid_alone: Equation = Equation("paid", (0.3, 0.4, 0.3, 0.0), 0.3, 0.05, 1.0, 0.35, (0.0, 0.0, 1.0, 0.0))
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
    claim_shape: float = 0.1
    """Of the gamma prior on the rate of each class of large claims, and so its mean."""
    level_error: float = 4.0
    """The sd of the future's level in a book of few claims, times the square root of their number."""
    cap: float = 3.0
    """What a payment can count for as a predictor, as a multiple of the company's second largest."""
    adequacy: Adequacy = Adequacy()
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
