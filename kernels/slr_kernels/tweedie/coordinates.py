"""The sites of `slr.target`, and the model's sites at them. Arrays may have any first axes.

A site is its logarithm itself well inside the prior's bounds, which it nears smoothly.
"""

import jax
import jax.numpy as jnp
from jax.nn import log_sigmoid, sigmoid, softplus
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from slr_kernels.mcmc.chunk import Values
from slr_kernels.tweedie.data import Layout, Prior

_SCATTER = {"log_eta": 0.1, "log_column": 0.1}
Priors = tuple[Prior, ...]
"""Of the lines' rows, and of the shock."""


def initial(
    key: PRNGKeyArray, layout: Layout, priors: Priors, starts: tuple[ArrayLike, ...], offsets: tuple[int, ...] | None
) -> Values:
    """`offsets` is the shape of the likelihood's latent offsets, if it has any."""
    start = _by_site(layout, *map(_unbounded, starts, priors))
    start |= {} if offsets is None else {"offset": jnp.zeros(offsets)}
    return {
        name: centre + _SCATTER.get(name, 0.5) * jax.random.uniform(key, centre.shape, minval=-1)
        for (name, centre), key in zip(start.items(), jax.random.split(key, len(start)), strict=True)
    }


def constrained(layout: Layout, priors: Priors, state: Values) -> tuple[Values, Values]:
    """With each site's log Jacobian. Equal bounds leave a site no effect, and its slope is then a logistic density."""
    lows, highs = (_by_site(layout, *(getattr(prior, end) for prior in priors)) for end in ("low", "high"))
    values = {"log_factor": jnp.zeros((*lows["log_delta"].shape, 0))}
    values |= {
        name: low + softplus(state[name] - low) - softplus(state[name] - highs[name]) for name, low in lows.items()
    }
    slopes = {
        name: log_sigmoid(state[name] - low) + log_sigmoid(highs[name] - state[name]) for name, low in lows.items()
    }
    if "offset" in state:
        values["offset"] = sigmoid(state["offset"])
        slopes["offset"] = log_sigmoid(state["offset"]) + log_sigmoid(-state["offset"])
    return values, {name: slope.sum() for name, slope in slopes.items()}


def _by_site(layout: Layout, line_logs: ArrayLike, shock_logs: ArrayLike) -> Values:
    lines, shock = jnp.asarray(line_logs), jnp.asarray(shock_logs)
    sites = {"log_eta": lines[layout.origin], "log_column": lines[layout.development]}
    sites |= {"log_gamma": lines[..., -2], "log_excess": lines[..., -1], "log_delta": shock[..., 0]}
    return sites | ({"log_factor": shock[..., 1:]} if layout.groups else {})


def _unbounded(values: ArrayLike, prior: Prior) -> Array:
    width = jnp.maximum(prior.high - prior.low, 1e-9)
    above = jnp.clip(values - prior.low, 0.01 * width, 0.99 * width)
    return prior.low + jnp.log(jnp.expm1(above) / -jnp.expm1(above - width))
