"""The tricks that suit one kind of device and would slow the other. A kernel's equations do not mention them.

On a CPU, XLA does not vectorise a loop that holds a sum, a shift or a concatenation, and works out what feeds it again
for each use. Storing an array on either side keeps the costly arithmetic in a plain loop of its own. On a GPU each such
loop is a launch, so there the more that is fused the better. The choice is made as a program is traced.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import TypeVar

import jax
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

Tree = TypeVar("Tree")
Result = TypeVar("Result")
Row = TypeVar("Row")

# JAX keeps traces apart by this value, as it does by its default device.
_target = jax.make_user_context(default_value="")


def tracing_for(platform: str) -> AbstractContextManager[None]:
    """In this thread, make programs for "cpu" or "gpu", whatever the default device is."""
    return _target(platform)


def on_cpu() -> bool:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (_target.value or getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def stored(values: Tree) -> Tree:
    """The same values, which a CPU writes to memory. Their gradient is stored too."""
    return lax.optimization_barrier(values) if on_cpu() else values


def summed(values: Array, axis: int | tuple[int, ...]) -> Array:
    return stored(stored(values).sum(axis=axis))


def repeated(count: int, step: Callable[[Array | int, Tree], Tree], start: Tree) -> Tree:
    """A short loop. A CPU compiles its body once, and a GPU fuses across its turns and keeps no counter."""
    if on_cpu() and count > 1:
        return lax.fori_loop(0, count, step, start)
    for number in range(count):
        start = step(number, start)
    return start


def mapped(function: Callable[[Tree], Result], batch: Tree) -> Result:
    """The function of each entry along a leading axis: in turn on a CPU, whose LAPACK gains nothing from a batch."""
    return lax.map(function, batch) if on_cpu() else jax.vmap(function)(batch)


def in_turn(function: Callable[..., Array]) -> Callable[..., Array]:
    """A function that calls LAPACK, which a CPU runs entry by entry under `vmap`: a batch would keep it to one core."""
    one_by_one = sequential_vmap(function)
    return wraps(function)(lambda *arguments: (one_by_one if on_cpu() else function)(*arguments))


def scanned(
    step: Callable[[Tree, Row], tuple[Tree, Result]], start: Tree, rows: Row, reverse: bool = False
) -> tuple[Tree, Result]:
    """`lax.scan`, unrolled on a GPU so that its turns can fuse."""
    return lax.scan(step, start, rows, reverse=reverse, unroll=not on_cpu())


def product(left: Array, right: Array) -> Array:
    """`left @ right`, for a small vector or matrix on each side.

    On a GPU a matrix product is a launch of its own, whereas a sum of products fuses with its neighbours.
    """
    if on_cpu():
        return left @ right
    axes = left.ndim + right.ndim - 1
    terms = lax.expand_dims(left, range(left.ndim, axes)) * lax.expand_dims(right, range(left.ndim - 1))
    return terms.sum(axis=left.ndim - 1)


def branched(condition: Array, work: Callable[[], Tree], otherwise: Tree) -> Tree:
    """A CPU skips the work when it can. A GPU always does it, since it would wait for the host to choose."""
    if on_cpu():
        return lax.cond(condition, work, lambda: otherwise)
    return jax.tree.map(lambda done, skipped: jax.numpy.where(condition, done, skipped), work(), otherwise)


def in_vectors(function: Callable[[Array], Array], values: Array) -> Array:
    """An elementwise function. A CPU is given whole vectors, since it takes the end of each row one at a time."""
    if not on_cpu():
        return function(values)
    flat = values.ravel()
    whole = lax.pad(flat, 1.0, [(0, -len(flat) % 8, 0)])
    return stored(function(stored(whole)))[: len(flat)].reshape(values.shape)
