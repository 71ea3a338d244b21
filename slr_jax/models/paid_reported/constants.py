"""The model's constants, all chosen on the 1997 valuation. Correlations and decays are over one year."""

from typing import NamedTuple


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


class Constants(NamedTuple):
    paid: Equation = Equation("paid", (0.5, 0.25, 0.25, 0.5), 0.2, 0.04, 1.5, 0.35)
    reported: Equation = Equation("reported", (0.5, 0.25, 0.25, 0.0), 0.5, 0.15, 2.0, 0.7)
    paid_alone: Equation = Equation("paid", (0.3, 0.4, 0.3, 0.0), 0.3, 0.06, 1.5, 0.35)
    level_sd: float = 0.3
    """Of the line's level at each development, about the pilot."""
    slope_sd: float = 0.25
    """Of the line's weight on each predictor, about the pilot's."""
    slope_persistence: float = 0.88
    pattern_persistence: float = 0.75
    drift_persistence: float = 0.85
    calendar_persistence: float = 0.8
    memory: float = 0.3
    """What a payment still counts for in recent payments."""
    loss_ratio_decay: float = 0.8
    """The weight of a neighbouring origin in an origin's expected loss ratio."""
    volume_decay: float = 0.5
    """The same where there is no premium, and the neighbours stand in for the volume too."""
    pattern_decay: float = 0.6
    """How a development with few cells is expected to compare with the one before."""


CONSTANTS = Constants()
