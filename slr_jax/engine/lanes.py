"""Cutting a batch into chunks of one width, and giving each lane its own key."""

import hashlib
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Rows
from slr_jax.engine.checkpoints import Snapshot
from slr_jax.engine.devices import local_devices, on_cpu
from slr_kernels.backend.platform import Tree

FILLS_A_GPU = 1024
"""Lanes. With fewer, a sweep's time goes to its launches."""


def key_data(seed: int, labels: Sequence[str], chains: int, stream: str = "") -> NDArray[np.uint32]:
    """Raw keys by (unit, chain). They follow a unit's label, not its place, so its neighbours cannot change them."""
    digests = (hashlib.shake_128(repr((seed, stream, label)).encode()).digest(16 * chains) for label in labels)
    return np.frombuffer(b"".join(digests), "<u4").reshape(len(labels), chains, 4)


def device_count() -> int:
    """In all processes, which are alike."""
    return len(local_devices()) * jax.process_count()


def chunk_width(lanes: int, widest: int, narrowest: int) -> int:
    """One of two widths, so that a small fit wastes little and a second fit seldom compiles.

    An accelerator takes all its share at once, since a launch costs about the same however little it does.
    """
    if not on_cpu():
        return gpu_width(-(-lanes // device_count()))
    return min(narrowest, widest) if lanes <= widest // 2 else widest


def gpu_width(count: int) -> int:
    """A power of four while a GPU has threads to spare for the padding, so that a few programs serve all batches."""
    return 4 ** (((count - 1).bit_length() + 1) // 2) if count <= FILLS_A_GPU else bucket(count)


def bucket(count: int) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, 16, 24, ...: sizes to pad to, so that similar batches share a program."""
    step = max(1 << max((count - 1).bit_length() - 2, 0), 1)
    return -(-count // step) * step


def chunks(rows: Rows, width: int) -> list[Rows]:
    return [rows[first : first + width] for first in range(0, len(rows), width)]


def stacked(units: Sequence[Tree]) -> Tree:
    """One tree of arrays with a leading unit axis, from a tree for each unit."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *units)


def padded(tree: Tree, rows: Rows, width: int) -> Tree:
    """These rows of each array, repeated until there are `width` of them."""
    places = np.resize(rows, width)
    return jax.tree.map(lambda array: np.asarray(array).take(places, axis=0), tree)


def abstract(tree: Tree, width: int) -> Tree:
    """The shapes and types of a chunk of these arrays."""
    return jax.tree.map(
        lambda array: jax.ShapeDtypeStruct((width, *np.shape(array)[1:]), np.asarray(array).dtype), tree
    )


def unpadded(tree: Tree, count: int) -> Tree:
    return jax.tree.map(lambda array: np.asarray(array)[:count], tree)


def allocate(like: Tree, rows: int) -> Tree:
    return jax.tree.map(lambda array: np.zeros((rows, *array.shape[1:]), array.dtype), like)


def store(tree: object, rows: Rows, values: object) -> None:
    jax.tree.map(lambda array, part: array.__setitem__(rows, part), tree, values)


def snapshot(tree: object, rows: Rows) -> Snapshot:
    return [array[rows] for array in jax.tree.leaves(tree)]


def restore(tree: object, rows: Rows, saved: Snapshot) -> None:
    store(jax.tree.leaves(tree), rows, saved)
