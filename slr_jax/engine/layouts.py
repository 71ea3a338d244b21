"""Dealing chains into chunks of one shape, with the padding and unpadding that this takes.

A slot is one chain of one pool, numbered pool by pool, and a lane is one chain of one triangle, numbered likewise. A
chunk holds whole slots. On the host every array has its lanes or slots first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PyTree

from slr_jax.engine import lanes
from slr_jax.engine.devices import on_cpu
from slr_jax.engine.lanes import Rows
from slr_kernels.mcmc.portfolio import Levels, Portfolio

NARROWEST = 4
"""Lanes in a CPU's block."""
STANDARD_LANES, STANDARD_SLOTS = 256, 4
"""A CPU's chunk has room for a pool this large, and for this many slots. Unused blocks cost next to nothing, so all
batches of a grid share one program, unless they are small or are made of many small pools."""
FEW_POOLS = 16


@dataclass(frozen=True, eq=False)
class Layout:
    pools: Sequence[Rows]
    """Each one's triangles."""
    chains: int
    width: int
    """Lanes in a block."""
    blocks: int = 1
    slots: int = 1
    """The most in a chunk."""

    @classmethod
    def of_lanes(cls, units: int, chains: int, widest: int) -> "Layout":
        """For units that share nothing: each is a pool of one."""
        width = lanes.chunk_width(units * chains, widest, NARROWEST)
        return cls(list(np.arange(units)[:, None]), chains, width, slots=width)

    @classmethod
    def of_pools(cls, pools: Sequence[Rows], chains: int, widest: int) -> "Layout":
        """A CPU's chunks follow from the data alone, so that a checkpoint suits any number of cores."""
        sizes = [len(rows) for rows in pools]
        largest, total = max(sizes), chains * sum(sizes)
        if not on_cpu():
            devices = lanes.device_count()
            share = -(-total // devices) + (largest if devices > 1 else 0)
            return cls(pools, chains, total).at_width(lanes.gpu_width(share))
        # A small job is cut in two, so that it has work for two cores.
        width = widest if total > widest else min(max(lanes.bucket(max(largest, total // 2)), NARROWEST), widest)
        fitted = cls(pools, chains, width).at_width(width)
        if total <= widest or sum(size * STANDARD_SLOTS < widest for size in sizes) > FEW_POOLS or largest == 1:
            return fitted
        return replace(fitted, blocks=max(fitted.blocks, -(-STANDARD_LANES // widest)), slots=STANDARD_SLOTS)

    def at_width(self, width: int) -> "Layout":
        """With as many blocks as the largest pool needs."""
        sizes = np.array([len(rows) for rows in self.pools])
        if sizes.max() == 1:
            return replace(self, width=width, blocks=1, slots=width)
        blocks, wanted = -(-int(sizes.max()) // width), min(len(sizes) * self.chains, max(width // int(sizes.min()), 1))
        slots = lanes.bucket(wanted) if on_cpu() else lanes.gpu_width(max(wanted, FEW_POOLS))
        # As many slots as lanes would tell the `Portfolio` that every pool is lone.
        slots = min(slots, max(width - 1, 1))
        return replace(self, width=width, blocks=lanes.bucket(blocks) if on_cpu() else blocks, slots=slots)

    @property
    def every_slot(self) -> Rows:
        return np.arange(len(self.pools) * self.chains)

    def chunks(self, slots: Rows) -> list[Rows]:
        """The largest pools come first, and smaller ones fill what they leave of a block."""
        chunks, room = list[list[int]](), list[int]()
        first_open = 0
        for slot in sorted(slots.tolist(), key=lambda slot: -len(self.pools[slot // self.chains])):
            size = len(self.pools[slot // self.chains])
            fitting = (at for at in range(first_open, len(chunks)) if room[at] >= size and len(chunks[at]) < self.slots)
            if (at := next(fitting, len(chunks))) == len(chunks):
                chunks.append([])
                room.append(-(-size // self.width) * self.width)
            chunks[at].append(slot)
            room[at] -= size
            while first_open < len(chunks) and not (room[first_open] and len(chunks[first_open]) < self.slots):
                first_open += 1
        return [np.array(chunk) for chunk in chunks]

    def rows(self, slots: Rows) -> Levels[Rows, Rows]:
        """The lanes of these slots, and the slots."""
        pools, chains = np.divmod(slots, self.chains)
        own = [self.pools[pool] * self.chains + chain for pool, chain in zip(pools, chains, strict=True)]
        return Levels(np.concatenate(own), slots)

    def portfolio(self, slots: Rows) -> Portfolio:
        sizes = [len(self.pools[slot // self.chains]) for slot in slots.tolist()]
        slot = np.full(self.blocks * self.width, self.slots, np.int32)
        slot[: sum(sizes)] = np.repeat(np.arange(len(slots)), sizes)
        arrays: PyTree = (
            slot.reshape(self.blocks, -1),
            np.arange(self.slots) < len(slots),
            np.int32(-(-sum(sizes) // self.width)),
        )
        return Portfolio(*arrays)

    def packed(self, tree: Levels[PyTree, PyTree], rows: Levels[Rows, Rows]) -> Levels[PyTree, PyTree]:
        """These rows as a chunk's arrays. Padding repeats them, so that it computes nothing strange."""
        members = lanes.padded(tree.members, rows.members, self.blocks * self.width)
        members = jax.tree.map(
            lambda own: np.moveaxis(own.reshape(self.blocks, self.width, *own.shape[1:]), 1, -1), members
        )
        pools = jax.tree.map(lambda own: np.moveaxis(own, 0, -1), lanes.padded(tree.pools, rows.pools, self.slots))
        return Levels(members, pools)

    def unpacked(self, tree: Levels[PyTree, PyTree]) -> Levels[PyTree, PyTree]:
        """A chunk's arrays with their lanes or slots first, padding included."""
        tree = jax.tree.map(np.asarray, tree)
        count = self.blocks * self.width
        members = jax.tree.map(lambda own: np.moveaxis(own, -1, 1).reshape(count, *own.shape[1:-1]), tree.members)
        return Levels(members, jax.tree.map(lambda own: np.moveaxis(own, -1, 0), tree.pools))
