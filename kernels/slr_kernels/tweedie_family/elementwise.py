"""Gradients of an elementwise log density, taken forwards.

The densities choose among formulas with `where`. Taken backwards, a NaN in a formula that was not chosen, or in a cell
that is masked later, would reach the gradient. Taken forwards it is dropped with its formula.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array


def forwards(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same elementwise function of arrays that broadcast. Where its value is not finite, its gradient is zero."""
    wrapped = jax.custom_jvp(function)

    def slope(place: int, *arguments: Array) -> Array:
        def of_one(argument: Array) -> Array:
            return function(*arguments[:place], argument, *arguments[place + 1 :])

        value, tangent = jax.jvp(of_one, (arguments[place],), (jnp.ones_like(arguments[place]),))
        return jnp.where(jnp.isfinite(value), tangent, 0)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    def _(arguments: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        terms = [
            forwards(partial(slope, place))(*arguments) * tangent
            for place, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        ]
        return wrapped(*arguments), sum(terms[1:], terms[0])

    return wrapped
