"""The least time that a program's arithmetic needs: its operations, at the rates that plain long loops reach."""

import math
import timeit
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn
from jax.interpreters.partial_eval import dce_jaxpr

from slr_jax.engine.devices import on_cpu
from slr_jax.engine.programs import Program
from slr_kernels.numerics.special import lgamma

TRANSCENDENTAL = {"exp", "exp2", "expm1", "log", "log1p", "logistic", "tanh", "sin", "cos", "pow", "erf", "erf_inv"}
MOVES_DATA = {
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "copy", "iota", "pad", "concatenate", "stack"),
    *("slice", "split", "unstack", "dynamic_slice", "dynamic_update_slice", "gather", "scatter", "tile"),
    *("optimization_barrier", "stop_gradient", "convert_element_type", "bitcast_convert_type"),
    *("random_wrap", "random_unwrap", "random_split", "random_fold_in"),
}
OPERATIONS_FOR_RANDOM_BITS = 19
_REPEATS = 200


class Operations(NamedTuple):
    """In float64's worth: one in float32 counts a half."""

    plain: float
    transcendental: float


def operations(function: Callable[..., Any], *arguments: Any) -> Operations:
    """Those that the results need. A rejection loop counts once, and a branch at its cheaper side."""
    jaxpr = jax.make_jaxpr(function)(*arguments).jaxpr
    return Operations(*_count(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0]))


def prices() -> Operations:
    """Seconds for one of each, from loops of `lgamma`, which is a long mix of plain operations, and of `exp`."""
    x = np.random.default_rng(0).uniform(0.5, 1.5, 2048 if on_cpu() else 2**22)

    def seconds(function: Callable[[Any], Any]) -> float:
        loop = Program(lambda x: jax.lax.fori_loop(0, _REPEATS, lambda _, y: function(x + 1e-300 * y), x))
        return min(timeit.repeat(lambda: loop(x), number=1, repeat=500)) / _REPEATS

    return Operations(seconds(lgamma) / operations(lgamma, x).plain, seconds(jnp.exp) / len(x))


def _count(jaxpr: Jaxpr) -> np.ndarray:
    return sum(map(_of_equation, jaxpr.eqns), np.zeros(2))


def _of_equation(equation: JaxprEqn) -> np.ndarray:
    name, options = equation.primitive.name, equation.params
    if name == "cond":
        return min((_count(branch.jaxpr) for branch in options["branches"]), key=sum)
    inner = [getattr(part, "jaxpr", part) for part in options.values() if isinstance(part, Jaxpr | ClosedJaxpr)]
    if inner and not name.startswith("scatter"):
        return options.get("length", 1) * sum(map(_count, inner))
    if name in MOVES_DATA:
        return np.zeros(2)
    arrays = [variable.aval for variable in (*equation.invars, *equation.outvars)]
    size = max(array.size for array in arrays)
    if name == "dot_general":
        size = arrays[-1].size * math.prod(arrays[0].shape[axis] for axis in options["dimension_numbers"][0][0])
    elif name == "random_bits":
        size *= OPERATIONS_FOR_RANDOM_BITS
    width = max(min(array.dtype.itemsize, 8) for array in arrays) / 8
    return size * width * np.array([name not in TRANSCENDENTAL, name in TRANSCENDENTAL])
