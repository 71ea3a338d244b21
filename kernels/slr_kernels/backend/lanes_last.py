"""`vmap` over a last axis that stays last in every intermediate array.

JAX's own `vmap` moves the mapped axis to the front at most reshapes, products and broadcasts. A CPU's inner loops then
run along a triangle's rows of about ten numbers, too short for its vectors. Here the function of one lane is traced,
and each operation is replayed with the lanes innermost. An operation that has no rule is left to `vmap`.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var
from jaxtyping import Array

from slr_kernels.backend.keys import is_ours, raw_bits
from slr_kernels.backend.platform import Result, stored

LONGEST_WRITTEN_OUT = 15
"""A sum of so few terms is written out, since XLA vectorises it then. It would not fuse a longer one."""
MOST_PRODUCTS = 4096
"""In a matrix product of one lane. A larger one is left to the library."""


class Value(NamedTuple):
    array: Array
    mapped: bool
    """Whether it has the lanes as one more axis. If not, it is the same for all."""


Rule = Callable[[JaxprEqn, list[Value], int], Sequence[Array | Value]]


def lanes_last(function: Callable[..., Result], *arguments: object) -> Result:
    """As `jax.vmap(function, -1, -1)(*arguments)`, up to rounding. It cannot be differentiated afterwards."""
    leaves = jax.tree.leaves(arguments)
    one = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[:-1], array.dtype), arguments)
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*one)
    results = _called(program, [Value(leaf, True) for leaf in leaves], leaves[0].shape[-1])
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _called(program: ClosedJaxpr, inputs: list[Value], lanes: int) -> list[Array]:
    return [_in_lanes(result, lanes) for result in _replayed(program, inputs, lanes)]


def _replayed(program: ClosedJaxpr, inputs: list[Value], lanes: int) -> list[Value]:
    jaxpr = program.jaxpr
    values = {
        variable: Value(constant, False) for variable, constant in zip(jaxpr.constvars, program.consts, strict=True)
    }
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(variable: Var | Literal) -> Value:
        return Value(variable.val, False) if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        operands = [read(operand) for operand in equation.invars]
        mapped = any(operand.mapped for operand in operands)
        rule = RULES.get(equation.primitive.name, _by_vmap) if mapped else _unmapped
        # Types are settled by now, and even a float32 program's keys use 64-bit integers.
        with equation.ctx.manager, jax.enable_x64(True):
            results = [
                result if isinstance(result, Value) else Value(result, mapped)
                for result in rule(equation, operands, lanes)
            ]
        values.update(zip(equation.outvars, results, strict=True))
    return [read(output) for output in jaxpr.outvars]


def _in_lanes(value: Value, lanes: int) -> Array:
    shape = jnp.shape(value.array)
    return value.array if value.mapped else lax.broadcast_in_dim(value.array, (*shape, lanes), range(len(shape)))


def _shape(variable: Var | Literal) -> tuple[int, ...]:
    return variable.aval.shape  # type: ignore[attr-defined]


def _bound(equation: JaxprEqn, *arrays: Array) -> list[Array]:
    results = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(equation.params))
    return list(results) if equation.primitive.multiple_results else [results]


def _unmapped(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    return _bound(equation, *(operand.array for operand in operands))


def _by_vmap(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    axes = [-1 if operand.mapped else None for operand in operands]
    return jax.vmap(partial(_bound, equation), axes, -1)(*(operand.array for operand in operands))


def _as_it_is(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    """For an operation that names its axes from the front, and leaves any others alone."""
    return _bound(equation, *(_in_lanes(operand, lanes) for operand in operands))


def _elementwise(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    shape = (*_shape(equation.outvars[0]), lanes)

    def widened(value: Value) -> Array:
        rank = jnp.ndim(value.array)
        axes = [*range(rank - 1), len(shape) - 1] if value.mapped else range(rank)
        return lax.broadcast_in_dim(value.array, shape, axes)

    return _bound(equation, *map(widened, operands))


def _bitcast(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    same_width = _shape(equation.invars[0]) == _shape(equation.outvars[0])
    return (_as_it_is if same_width else _by_vmap)(equation, operands, lanes)


def _barrier(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Value]:
    return list(map(Value, _unmapped(equation, operands, lanes), [operand.mapped for operand in operands]))


def _broadcast(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    shape, axes = equation.params["shape"], equation.params["broadcast_dimensions"]
    return [lax.broadcast_in_dim(operands[0].array, (*shape, lanes), (*axes, len(shape)))]


def _reshape(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    order = equation.params["dimensions"]
    return [lax.reshape(operands[0].array, (*equation.params["new_sizes"], lanes), order and (*order, len(order)))]


def _transpose(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    order = equation.params["permutation"]
    return [lax.transpose(operands[0].array, (*order, len(order)))]


def _slice(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    starts, limits, strides = (equation.params[name] for name in ("start_indices", "limit_indices", "strides"))
    return [lax.slice(operands[0].array, (*starts, 0), (*limits, lanes), strides and (*strides, 1))]


def _pad(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    if operands[1].mapped:
        return _by_vmap(equation, operands, lanes)
    return [lax.pad(operands[0].array, operands[1].array, (*equation.params["padding_config"], (0, 0, 0)))]


def _gather(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    """Where all lanes take the same places, each place is a slice that holds every lane."""
    (source, _), (places, by_lane) = operands
    numbers, rank = equation.params["dimension_numbers"], len(_shape(equation.outvars[0]))
    if by_lane:
        return _by_vmap(equation, operands, lanes)
    numbers = numbers._replace(offset_dims=(*numbers.offset_dims, rank))
    options = {name: equation.params[name] for name in ("unique_indices", "indices_are_sorted", "mode", "fill_value")}
    return [stored(lax.gather(stored(source), places, numbers, (*equation.params["slice_sizes"], lanes), **options))]


def _summed(terms: Array, axes: Sequence[int]) -> Array:
    for axis in sorted(axes, reverse=True):
        if 0 < terms.shape[axis] <= LONGEST_WRITTEN_OUT:
            terms = reduce(lax.add, lax.split(terms, [1] * terms.shape[axis], axis)).squeeze(axis)
        else:
            terms = terms.sum(axis, terms.dtype)
    return stored(terms)


def _sum(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    return [_summed(operands[0].array, equation.params["axes"])]


def _product(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    """A sum of elementwise products, unless the matrices are large enough for a library to do better."""
    summed, paired = equation.params["dimension_numbers"]
    lengths, result = [_shape(equation.invars[0])[axis] for axis in summed[0]], equation.outvars[0].aval
    dtype, shape = result.dtype, (*lengths, *result.shape, lanes)  # type: ignore[attr-defined]
    if math.prod(shape[:-1]) > MOST_PRODUCTS or not jnp.issubdtype(dtype, jnp.floating):
        return _by_vmap(equation, operands, lanes)
    factors, first_free = [], len(summed[0]) + len(paired[0])
    for (array, mapped), variable, *own_axes in zip(operands, equation.invars, summed, paired, strict=True):
        shared, rank = [*own_axes[0], *own_axes[1]], len(_shape(variable))
        free = [axis for axis in range(rank) if axis not in shared]
        turned = lax.transpose(stored(array) if mapped else array, [*shared, *free] + [rank] * mapped)
        places = [*range(len(shared)), *range(first_free, first_free + len(free))] + [len(shape) - 1] * mapped
        factors.append(lax.broadcast_in_dim(turned.astype(dtype), shape, places))
        first_free += len(free)
    return [_summed(lax.mul(*factors), range(len(lengths)))]


@lru_cache(maxsize=1024)
def _jitted(program: ClosedJaxpr, mapped: tuple[bool, ...], lanes: int) -> Callable[..., list[Array]]:
    """A function that is called many times, such as a logarithm, is replayed and lowered once."""
    return jax.jit(lambda *arrays: _called(program, list(map(Value, arrays, mapped)), lanes))


def _call(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    arrays, mapped = zip(*operands, strict=True)
    return _jitted(equation.params.get("jaxpr") or equation.params["call_jaxpr"], mapped, lanes)(*arrays)


def _cond(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    (choice, by_lane), *given = operands
    branches = [
        _jitted(branch_program, tuple(operand.mapped for operand in given), lanes)
        for branch_program in equation.params["branches"]
    ]
    arrays = [operand.array for operand in given]
    if not by_lane:
        return lax.switch(choice, branches, *arrays)
    if equation.effects:
        return _by_vmap(equation, operands, lanes)
    outcomes = zip(*(branch(*arrays) for branch in branches), strict=True)
    return [lax.select_n(jnp.broadcast_to(choice, cases[0].shape), *cases) for cases in outcomes]


def _carried(body: ClosedJaxpr, constants: list[Value], start: list[Value], rows: list[Value]) -> list[bool]:
    """Which of a loop's carried values come to differ between lanes. A counter does not, so it can still index."""
    flags = [operand.mapped for operand in start]
    while True:
        given = [operand.mapped for operand in constants] + flags + [row.mapped for row in rows]
        differing = {variable for variable, flag in zip(body.jaxpr.invars, given, strict=True) if flag}
        for equation in body.jaxpr.eqns:
            if any(isinstance(operand, Var) and operand in differing for operand in equation.invars):
                differing.update(equation.outvars)
        after = [isinstance(output, Var) and output in differing for output in body.jaxpr.outvars[: len(flags)]]
        if all(old or not new for old, new in zip(flags, after, strict=True)):
            return flags
        flags = [old or new for old, new in zip(flags, after, strict=True)]


def _as_carried(values: list[Value], flags: list[bool], lanes: int) -> list[Array]:
    return [_in_lanes(value, lanes) if flag else value.array for value, flag in zip(values, flags, strict=True)]


def _constants_and_carried(scan: JaxprEqn) -> tuple[int, int]:
    """How many of each a scan has. JAX 0.12 states them in another way."""
    if "num_consts" in scan.params:
        return scan.params["num_consts"], scan.params["num_carry"]
    constants, carried, _ = scan.params["ft_in"].unpack()
    return len(constants), len(carried)


def _scan(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array | Value]:
    body, (first, count) = equation.params["jaxpr"], _constants_and_carried(equation)
    constants, start, rows = operands[:first], operands[first : first + count], operands[first + count :]
    flags = _carried(body, constants, start, rows)

    def step(carry: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
        inputs = [*constants, *map(Value, carry, flags), *map(Value, row, [row.mapped for row in rows])]
        results = _replayed(body, inputs, lanes)
        return _as_carried(results[:count], flags, lanes), [_in_lanes(result, lanes) for result in results[count:]]

    options = {name: equation.params[name] for name in ("length", "reverse", "unroll")}
    carry, stacked = lax.scan(step, _as_carried(start, flags, lanes), [row.array for row in rows], **options)
    return [*map(Value, carry, flags), *stacked]


def _while(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    """It runs until every lane has ended, and a lane that has ended keeps its values."""
    first, count = equation.params["cond_nconsts"], equation.params["body_nconsts"]
    test, body = equation.params["cond_jaxpr"], equation.params["body_jaxpr"]
    if equation.effects:
        return _by_vmap(equation, operands, lanes)

    def called(program: ClosedJaxpr, constants: list[Value], carry: list[Array]) -> list[Array]:
        return _called(program, [*constants, *(Value(array, True) for array in carry)], lanes)

    def step(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        going, carry = state
        moved = zip(called(body, operands[first : first + count], carry), carry, strict=True)
        carry = [lax.select(jnp.broadcast_to(going, old.shape), new, old) for new, old in moved]
        return called(test, operands[:first], carry)[0], carry

    start = [_in_lanes(operand, lanes) for operand in operands[first + count :]]
    return lax.while_loop(lambda state: state[0].any(), step, (called(test, operands[:first], start)[0], start))[1]


def _random_bits(equation: JaxprEqn, operands: list[Value], lanes: int) -> list[Array]:
    key, width, shape = operands[0].array, equation.params["bit_width"], equation.params["shape"]
    if key.ndim > 1 or not is_ours(key):
        return _by_vmap(equation, operands, lanes)
    return [stored(lanes_last(lambda words: raw_bits(words, width, shape), stored(jax.random.key_data(key).T)))]


ELEMENTWISE = """
abs add add_any and atan2 ceil clamp convert_element_type copy cos digamma div eq erf erf_inv erfc exp exp2 expm1 floor
ge gt integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg not or pow rem round rsqrt select_n
shift_left shift_right_arithmetic shift_right_logical sign sin sqrt square stop_gradient sub tanh xor
""".split()  # noqa: SIM905
_BY_NAMED_AXES = "concatenate cumsum reduce_and reduce_max reduce_min reduce_or rev split squeeze stack unstack"
RULES: dict[str, Rule] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(_BY_NAMED_AXES.split(), _as_it_is),
    "bitcast_convert_type": _bitcast,
    "broadcast_in_dim": _broadcast,
    "cond": _cond,
    "custom_jvp_call": _call,
    "dot_general": _product,
    "gather": _gather,
    "jit": _call,
    "optimization_barrier": _barrier,
    "pad": _pad,
    "random_bits": _random_bits,
    "reduce_sum": _sum,
    "reshape": _reshape,
    "scan": _scan,
    "slice": _slice,
    "transpose": _transpose,
    "while": _while,
}
