"""Risk figures as tables. Each function takes a `Fit` of any model, and a `Basis` to value its payments on."""

from slr_jax.risk.adequacy import confidence
from slr_jax.risk.amounts import cash_flows, ultimates
from slr_jax.risk.basis import Basis
from slr_jax.risk.capital import cost_of_capital
from slr_jax.risk.measures import allocation, correlations, diversification, margins
from slr_jax.risk.movements.table import movement
from slr_jax.risk.next_year import one_year

__all__ = [
    "Basis",
    "allocation",
    "cash_flows",
    "confidence",
    "correlations",
    "cost_of_capital",
    "diversification",
    "margins",
    "movement",
    "one_year",
    "ultimates",
]
