"""Where a model lets itself be edited. A plain fit reads this too, so it does not import NumPyro."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxtyping import Array

Named = Mapping[str, Array]
EFFECT = "cell_effect"
"""The deterministic site of a model's function that holds an edit's effect."""


class Replaceable(NamedTuple):
    """The new prior is on the parameter as `fit.posterior` has it, which need not be a site of the model's function."""

    axes: tuple[str, ...]
    positive: bool
    sites: tuple[str, ...]
    """The model's sites that make up the old prior."""
    log_slope: Callable[[Named], Array] | None = None
    """Of each entry in its site, from the function's values. None if the parameter is that site."""
    spare: bool = False
    """Whether the first site holds every entry, even those that the model fixes and the data never see."""
    common: bool = False
    """Whether the lines that the function takes together have one value between them."""
    cut: str = ""
    """The range to which the model cuts any prior, if it does."""


def normal_effects(name: str, axis: str, *hyperparameters: str) -> Replaceable:
    """For what `distributions.effects` samples."""
    return Replaceable((axis,), False, (f"free_{name}", *hyperparameters), spare=True)
