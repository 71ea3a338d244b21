"""Which models may run in float32, and why the others may not."""

from slr_jax.errors import InputError
from slr_jax.modelling.base import Model

SAME_IN_FLOAT32 = ("auto", "csr", "paid-reported")
"""A name here is tested: its float32 posterior must match its float64 one."""

_CHAIN_LADDER = "its sums of amounts are exact figures that need more than seven digits"
_LOG_GAMMAS = "its acceptance tests take small differences of large log-gamma terms, which float32 loses"
_OPTIMISED = "it is fitted to a tolerance finer than float32 can hold"
REASONS = {
    **dict.fromkeys(("mack", "odp-bootstrap", "bornhuetter-ferguson", "cape-cod"), _CHAIN_LADDER),
    **dict.fromkeys(("dependent-gamma", "dirichlet", "tweedie"), _LOG_GAMMAS),
    **dict.fromkeys(("clark", "glm"), _OPTIMISED),
    "lognormal": "its variance can fall to 1e-8, which float32 loses beside the other terms of its precision matrix",
}
UNTESTED = "no test shows that it gives the same posterior"


def check_precision(model: Model, precision: str) -> None:
    if precision == "float32" and model.name not in SAME_IN_FLOAT32:
        raise InputError(
            f"{model.name} cannot run in float32: {REASONS.get(model.name, UNTESTED)}. Leave the precision at "
            f"float64, or choose one of {', '.join(SAME_IN_FLOAT32)}."
        )
