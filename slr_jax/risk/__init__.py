"""Risk figures as tables. Each function takes a `Fit` of any model, and a `Basis` to value its payments on."""

from slr_jax.risk.amounts import cash_flows, ultimates
from slr_jax.risk.basis import Basis
from slr_jax.risk.measures import allocation, diversification, margins
from slr_jax.risk.next_year import one_year

__all__ = ["Basis", "allocation", "cash_flows", "diversification", "margins", "one_year", "ultimates"]
