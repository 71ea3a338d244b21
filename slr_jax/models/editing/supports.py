"""Whether a new prior suits its parameter."""

import math
from collections.abc import Mapping

import jax
import numpy as np
from numpyro.distributions import Distribution, constraints

from slr_jax.errors import InputError
from slr_kernels.editing.replaceable import Replaceable
from slr_kernels.function import of_each_entry


def listed(model: str, replaceable: Mapping[str, Replaceable]) -> str:
    each = (
        f"{name} ({_kind(prior)}{''.join(f', by {axis}' for axis in prior.axes)})"
        for name, prior in replaceable.items()
    )
    return f"The priors of {model} that can be replaced are those of {', '.join(each)}."


def check_support(name: str, prior: Distribution, model: str, replaceable: Mapping[str, Replaceable]) -> None:
    """HMC cannot follow a wall that its coordinates know nothing of, so a narrower support will not do either."""
    support = of_each_entry(prior.support)
    wanted = 0 if replaceable[name].positive else -math.inf
    is_interval = support is constraints.real or hasattr(support, "lower_bound")
    try:
        low, high = (
            np.asarray(getattr(support, end, far))
            for end, far in (("lower_bound", -math.inf), ("upper_bound", math.inf))
        )
        fits = is_interval and not support.is_discrete and (low == wanted).all() and (high == math.inf).all()
    except jax.errors.TracerArrayConversionError:
        fits = False
    if not fits:
        example = "dist.LogNormal or dist.Gamma" if replaceable[name].positive else "dist.Normal or dist.StudentT"
        raise InputError(
            f"{name} may be any {_kind(replaceable[name])} number, but its new prior has the support {support}. "
            f"Give it one such as {example}. {listed(model, replaceable)}"
        )


def _kind(prior: Replaceable) -> str:
    return "positive" if prior.positive else "real"
