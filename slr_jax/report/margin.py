"""The risk margin that a report leads with."""

from slr_jax.errors import InputError
from slr_jax.risk.rates import number

APRA, COST_OF_CAPITAL = "apra", "cost-of-capital"


def check_margin(margin: float | str | None) -> float | str:
    """A level, or the name of a rule. The command line gives a level as text."""
    if margin is None or (isinstance(margin, str) and margin in (APRA, COST_OF_CAPITAL)):
        return margin or APRA
    level = number(margin)
    if not 0 < level < 1:
        raise InputError(
            f"The margin is {margin!r}. Give a level between 0 and 1, such as 0.75, or {APRA} or {COST_OF_CAPITAL}."
        )
    return level
