"""The Tweedie density and variates where the power is an array, or is traced, so that its family is not known.

Both work in float64 whatever JAX's setting, and round only the result: the series takes differences of large terms.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.scipy.special import polygamma
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.backend import keys
from slr_kernels.backend.special import digamma, lgamma, log
from slr_kernels.backend.variates import normal
from slr_kernels.tweedie_family import density, variates
from slr_kernels.tweedie_family.elementwise import forwards
from slr_kernels.tweedie_family.family import LARGEST_POWER, Family, half_deviance

_TYPICAL: dict[Family, float] = {"normal": 0.0, "poisson": 1.0, "compound": 1.5, "gamma": 2.0, "stable": 3.0}
FAMILIES = tuple(_TYPICAL)
_NEAR_TWO = 1e-4
"""Nearer to 2 than this the series loses its digits, and the density's expansion about the gamma law takes over."""


def members(power: Array, near_two: float = _NEAR_TWO) -> dict[Family, Array]:
    """The elements of each family. A power that has no distribution is in none."""
    gamma = abs(power - 2) <= near_two
    return {
        "normal": power == 0,
        "poisson": power == 1,
        "compound": (power > 1) & (power < 2) & ~gamma,
        "gamma": gamma,
        "stable": (power > 2) & (power <= LARGEST_POWER) & ~gamma,
    }


@partial(jax.jit, static_argnums=4)
def log_density(y: Array, mean: Array, dispersion: Array, power: Array, families: tuple[Family, ...]) -> Array:
    """As `density.log_density`, for powers of these families. An invalid parameter gives NaN."""

    def in_float64(*arguments: Array) -> Array:
        with jax.enable_x64(True):
            y, mean, dispersion, power = (array.astype(jnp.float64) for array in arguments)

            def of(family: Family, power: Array) -> Array:
                if family == "gamma":
                    return _near_gamma(y, mean, dispersion, power)
                one = partial(density.log_density, family=family)
                # The integral for a power above 2 takes one power at a time.
                return (jnp.vectorize(one) if power.ndim else one)(y, mean, dispersion, power)

            shape = jnp.broadcast_shapes(*(array.shape for array in arguments))
            value = _by_family(of, power, members(power), families, shape)
            value = jnp.where(jnp.isinf(y), -jnp.inf, value)
            return jnp.where(_is_valid(mean, dispersion, power), value, jnp.nan).astype(arguments[0].dtype)

    return forwards(in_float64)(y, mean, dispersion, power)


@partial(jax.jit, static_argnums=(4, 5))
def tweedie(
    key: PRNGKeyArray,
    mean: Array,
    dispersion: Array,
    power: Array,
    families: tuple[Family, ...],
    shape: tuple[int, ...],
) -> Array:
    """As `variates.tweedie`, for powers of these families. An invalid parameter gives NaN."""
    # A power that is only near 2 is drawn from its own family.
    exact = tuple(dict.fromkeys(families + ("compound", "stable") * ("gamma" in families)))

    def drawn(key_data: Array, *parameters: Array) -> Array:
        # JAX's own keys cannot give 64 bits inside a float32 program.
        key, dtype = keys.wrap(key_data), parameters[0].dtype
        mean, dispersion, power = (array.astype(jnp.float64) for array in parameters)
        mean = jnp.broadcast_to(mean, shape)

        def of(family: Family, power: Array) -> Array:
            if family == "normal":
                return mean + jnp.sqrt(dispersion) * normal(key, shape)
            return variates.tweedie(key, mean, dispersion, power, family)

        draws = _by_family(of, power, members(power, 0), exact, shape)
        # A draw that underflows would have no density.
        draws = jnp.where(power >= 2, jnp.maximum(draws, jnp.finfo(dtype).tiny), draws)
        return jnp.where(_is_valid(mean, dispersion, power), draws, jnp.nan).astype(dtype)

    return _mapped_in_float64(drawn)(jax.random.bits(key, (4,), jnp.uint32), mean, dispersion, power)


def _mapped_in_float64(function: Callable[..., Array]) -> Callable[..., Array]:
    """The function with float64 on, even when a caller's `vmap` comes to it after it has been traced."""
    wrapped = custom_vmap(jax.enable_x64(True)(jax.jit(function)))

    @wrapped.def_vmap
    def _(_size: int, batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
        axes = tuple(0 if is_batched else None for is_batched in batched)
        return _mapped_in_float64(jax.vmap(function, axes))(*arguments), True

    return wrapped


def _is_valid(mean: Array, dispersion: Array, power: Array) -> Array:
    return ((mean > 0) | (power == 0)) & (abs(mean) < jnp.inf) & (dispersion > 0) & (dispersion < jnp.inf)


def _by_family(
    of: Callable[[Family, Array], Array],
    power: Array,
    chosen: dict[Family, Array],
    families: tuple[Family, ...],
    shape: tuple[int, ...],
) -> Array:
    """Each family is worked out only if it has an element, and is given a power of its own in place of the others'."""
    result = jnp.full(shape, jnp.nan)
    for family in families:
        # The powers 0 and 1 have no neighbours on one side, and so no derivative.
        safe_power = jnp.where(chosen[family] & (_TYPICAL[family] > 1), power, _TYPICAL[family])
        work = partial(of, family, safe_power)
        values = work() if len(families) == 1 else lax.cond(chosen[family].any(), work, partial(jnp.zeros, shape))
        result = jnp.where(chosen[family], values, result)
    return result


def _near_gamma(y: Array, mean: Array, dispersion: Array, p: Array) -> Array:
    """To first order in a = (2 − p)/(p − 1), so that the derivative in p holds at 2 itself.

    The series is the mean of g(s) = J^s e^(−J)/Γ(s) over a shape s with mean J = j/(p − 1) and variance a J.
    """
    positive = jnp.where(y > 0, y, 1.0)
    log_y, log_ratio = log(positive), log(mean / positive)
    log_shape = (2 - p) * log_y - log(dispersion * (p - 1))
    shape, step = jnp.exp(log_shape), (2 - p) * log_ratio
    slope = log_shape - digamma(shape + 1)
    bend = shape * (slope**2 - polygamma(1, shape + 1)) + 2 * slope
    peak = shape * (log_shape - 1) + log_shape - lgamma(shape + 1) + (2 - p) / (p - 1) * bend / 2
    halves = log_ratio * (1 + step / 2 + step**2 / 6 + step**3 / 24) - jnp.expm1((1 - p) * log_ratio) / (1 - p)
    atom = -half_deviance(jnp.zeros_like(y), mean, p, "compound") / dispersion
    elsewhere = jnp.where((y == 0) & (p < 2), atom, jnp.where(y <= 0, -jnp.inf, jnp.nan))
    return jnp.where(y > 0, peak - log_y - shape * (p - 1) * halves, elsewhere)
