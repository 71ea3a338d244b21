"""Which entries of a function's result are computed from which entries of its argument.

It is read off the traced program, and so holds whatever the data. Trying some values would miss what a mask hides. An
operation that has no rule is taken to join all its inputs to all its outputs, which can only slow a sampler.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var
from jaxtyping import Array
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, vstack

from slr_kernels.backend.lanes_last import ELEMENTWISE

_MOVES = {"broadcast_in_dim", "concatenate", "pad", "reshape", "rev", "slice", "split", "squeeze", "stack", "transpose"}
_LOOK_UPS = {"gather", "dynamic_slice"}
_ALONG_AN_AXIS = {"cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp"}
_REDUCTIONS = {f"reduce_{name}" for name in ("sum", "prod", "max", "min", "and", "or")}
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}


class _Node(NamedTuple):
    shape: tuple[int, ...]
    reads: csr_array | None = None
    """By (own entry, the argument's entry), or None if it reads none."""
    constant: Callable[[], Array] | None = None
    """Works out its value, if no input has a part in that."""

    @property
    def places(self) -> NDArray[np.int64]:
        return np.arange(math.prod(self.shape)).reshape(self.shape)


def dependence(function: Callable[..., Array], argument: object, *others: object) -> csr_array:
    """By (entry of the result, entry of the first argument). The arguments may be abstract."""
    program = jax.make_jaxpr(function)(argument, *others)
    first, *rest = (_Node(_shape(variable)) for variable in program.jaxpr.invars)
    count = math.prod(first.shape)
    [result] = _followed(program, [first._replace(reads=eye_array(count, format="csr", dtype=bool)), *rest])
    return csr_array((math.prod(result.shape), count), dtype=bool) if result.reads is None else result.reads


def _followed(program: ClosedJaxpr, inputs: Sequence[_Node]) -> list[_Node]:
    nodes = dict(zip(program.jaxpr.constvars, map(_constant, program.consts), strict=True))
    nodes.update(zip(program.jaxpr.invars, inputs, strict=True))

    def read(variable: Var | Literal) -> _Node:
        return _constant(variable.val) if isinstance(variable, Literal) else nodes[variable]

    for equation in program.jaxpr.eqns:
        nodes.update(zip(equation.outvars, _results(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, program.jaxpr.outvars))


def _results(equation: JaxprEqn, operands: list[_Node]) -> list[_Node]:
    name, shapes = equation.primitive.name, list(map(_shape, equation.outvars))
    if all(operand.constant for operand in operands):
        values = cache(lambda: _bound(equation, [operand.constant() for operand in operands]))  # type: ignore[misc]
        return [_Node(shape, None, lambda place=place: values()[place]) for place, shape in enumerate(shapes)]  # type: ignore[misc]
    read = [operand for operand in operands if operand.reads is not None]
    if not read:
        return list(map(_Node, shapes))
    if name in _CALLS:
        return _followed(equation.params.get("jaxpr") or equation.params["call_jaxpr"], operands)
    if name in _MOVES or (name in _LOOK_UPS and all(operand.constant for operand in operands[1:])):
        return _moved(equation, operands, len(operands) if name in _MOVES else 1)
    if name in ELEMENTWISE:
        return [_joined(shapes[0], [(node, node.places, _Node(shapes[0]).places) for node in read])]
    if name in _REDUCTIONS or name in _ALONG_AN_AXIS:
        axes = equation.params["axes"] if name in _REDUCTIONS else (equation.params["axis"],)
        kept = _Node(tuple(1 if axis in axes else size for axis, size in enumerate(read[0].shape)))
        reduced = _joined(kept.shape, [(read[0], read[0].places, kept.places)])
        if name in _REDUCTIONS:
            return [reduced._replace(shape=shapes[0])]
        return [_joined(shapes[0], [(reduced, reduced.places, read[0].places)])]
    if name == "dot_general":
        return [_product(equation, operands)]
    everything = _joined((), [(node, node.places, np.zeros((), int)) for node in read])
    return [_joined(shape, [(everything, everything.places, _Node(shape).places)]) for shape in shapes]


def _joined(shape: tuple[int, ...], links: Sequence[tuple[_Node, np.ndarray, np.ndarray]]) -> _Node:
    """A link is a node, some of its places, and the places that read those. The two broadcast together."""
    parts = []
    for node, *ends in links:
        sources, readers = (places.ravel() for places in np.broadcast_arrays(*ends))
        size = math.prod(shape), math.prod(node.shape)
        parts.append(csr_array((np.ones(len(sources), bool), (readers, sources)), size) @ node.reads)
    return _Node(shape, sum(parts[1:], parts[0]))


def _moved(equation: JaxprEqn, operands: list[_Node], count: int) -> list[_Node]:
    """The operation itself is run on the numbers of the entries of its first `count` operands."""
    width = next(node.reads.shape[1] for node in operands if node.reads is not None)
    rows, numbers = [csr_array((1, width), dtype=bool)], []
    for node in operands[:count]:
        first = sum(part.shape[0] for part in rows)
        numbers.append(((node.places + first) * (node.reads is not None)).astype(np.int32))
        rows += [] if node.reads is None else [node.reads]
    table, indices = vstack(rows, format="csr"), [node.constant() for node in operands[count:]]  # type: ignore[misc]
    results = map(np.asarray, _bound(equation, [*numbers, *indices]))
    return [
        _Node(result.shape, table[np.where((result > 0) & (result < table.shape[0]), result, 0).ravel()])
        for result in results
    ]


def _product(equation: JaxprEqn, operands: list[_Node]) -> _Node:
    """A constant zero carries nothing across."""
    summed, paired = equation.params["dimension_numbers"]

    def arranged(side: int, values: np.ndarray) -> np.ndarray:
        """By (batch, free, summed)."""
        free = [axis for axis in range(values.ndim) if axis not in (*paired[side], *summed[side])]
        groups = paired[side], free, summed[side]
        turned = values.transpose([axis for group in groups for axis in group])
        return turned.reshape([math.prod(values.shape[axis] for axis in group) for group in groups])

    left, right = (arranged(side, node.places) for side, node in enumerate(operands))
    results, links = _Node((len(left), left.shape[1], right.shape[1])).places, []
    for side, (places, readers) in enumerate([(left, results), (right, results.swapaxes(1, 2))]):
        other = operands[1 - side]
        if operands[side].reads is not None:
            present = np.asarray(other.constant()) != 0 if other.constant else np.ones(other.shape, bool)
            batch, free, term = np.nonzero(arranged(1 - side, present))
            links.append((operands[side], places[batch, :, term], readers[batch, :, free]))
    return _joined(_shape(equation.outvars[0]), links)


def _constant(value: Array) -> _Node:
    return _Node(np.shape(value), None, lambda: value)


def _bound(equation: JaxprEqn, arrays: Sequence[object]) -> list[Array]:
    with jax.ensure_compile_time_eval():
        results = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(equation.params))
    return list(results) if equation.primitive.multiple_results else [results]


def _shape(variable: Var | Literal) -> tuple[int, ...]:
    return variable.aval.shape  # type: ignore[attr-defined]
