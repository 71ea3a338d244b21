"""A user's density with our logarithm in place of XLA's, which a CPU does not vectorise in float64."""

from collections.abc import Callable

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Var, jaxpr_as_fun
from jaxtyping import Array

from slr_kernels.backend.special import log


def with_fast_logs(function: Callable[[], Array]) -> Array:
    """What the function returns, up to rounding. Logarithms within its loops and compiled calls stay as they are."""

    def replaced(equation: JaxprEqn) -> JaxprEqn:
        if equation.primitive is not jax.lax.log_p or equation.outvars[0].aval.weak_type:  # type: ignore[attr-defined]
            return equation
        (ours,) = jax.make_jaxpr(log)(equation.invars[0].aval).eqns
        return ours.replace(invars=equation.invars, outvars=equation.outvars)

    program = jax.make_jaxpr(function)()
    rewritten = program.jaxpr.replace(eqns=[replaced(equation) for equation in _needed(program.jaxpr)])
    return jaxpr_as_fun(ClosedJaxpr(rewritten, program.consts))()[0]


def _needed(program: Jaxpr) -> list[JaxprEqn]:
    """A density does not need the function's simulated cells, which would otherwise be differentiated and lowered."""
    wanted, kept = {output for output in program.outvars if isinstance(output, Var)}, []
    for equation in reversed(program.eqns):
        if equation.effects or wanted.intersection(equation.outvars):
            wanted.update(operand for operand in equation.invars if isinstance(operand, Var))
            kept.append(equation)
    return kept[::-1]
