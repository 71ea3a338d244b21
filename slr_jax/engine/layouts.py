"""Dealing chains into chunks of one shape, with the padding and unpadding that this takes.

A chunk holds whole chains of pools. Those are numbered pool by pool, and the lanes triangle by triangle. On the host
every array has its lanes, or its pools' chains, first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from slr_jax.data.triangles.arrays import Rows
from slr_jax.engine import lanes
from slr_jax.engine.devices import on_cpu
from slr_kernels.mcmc.tiling import Local, LocalGlobal, Shared, Tiling

NARROWEST = 4
"""Lanes in a CPU's tile."""
STANDARD_LANES, STANDARD_POOL_CHAINS = 256, 4
"""A CPU's chunk has room for a pool this large, and for this many chains of pools. Unused tiles cost next to nothing,
so all batches of a grid share one program, unless they are small or are made of many small pools."""
FEW_POOLS = 16


@dataclass(frozen=True, eq=False)
class Layout:
    pools: Sequence[Rows]
    """Each one's triangles."""
    chains: int
    width: int
    """Lanes in a tile."""
    tiles: int = 1
    pool_chains: int = 1
    """The most in a chunk."""

    @classmethod
    def of_lanes(cls, units: int, chains: int, widest: int) -> "Layout":
        """For units that share nothing: each is a pool of one."""
        width = lanes.chunk_width(units * chains, widest, NARROWEST)
        return cls(list(np.arange(units)[:, None]), chains, width, pool_chains=width)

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
        if total <= widest or sum(size * STANDARD_POOL_CHAINS < widest for size in sizes) > FEW_POOLS or largest == 1:
            return fitted
        return replace(fitted, tiles=max(fitted.tiles, -(-STANDARD_LANES // widest)), pool_chains=STANDARD_POOL_CHAINS)

    def at_width(self, width: int) -> "Layout":
        """With as many tiles as the largest pool needs."""
        sizes = np.array([len(rows) for rows in self.pools])
        if sizes.max() == 1:
            return replace(self, width=width, tiles=1, pool_chains=width)
        tiles, wanted = -(-int(sizes.max()) // width), min(len(sizes) * self.chains, max(width // int(sizes.min()), 1))
        pool_chains = lanes.bucket(wanted) if on_cpu() else lanes.gpu_width(max(wanted, FEW_POOLS))
        # As many pools as lanes would tell the `Tiling` that every pool is lone.
        pool_chains = min(pool_chains, max(width - 1, 1))
        return replace(self, width=width, tiles=lanes.bucket(tiles) if on_cpu() else tiles, pool_chains=pool_chains)

    @property
    def every_pool_chain(self) -> Rows:
        return np.arange(len(self.pools) * self.chains)

    def chunks(self, pool_chains: Rows) -> list[Rows]:
        """The largest pools come first, and smaller ones fill what they leave of a tile."""
        chunks, room = list[list[int]](), list[int]()
        first_open = 0
        for pool_chain in sorted(
            pool_chains.tolist(), key=lambda pool_chain: -len(self.pools[pool_chain // self.chains])
        ):
            size = len(self.pools[pool_chain // self.chains])
            fitting = (
                at for at in range(first_open, len(chunks)) if room[at] >= size and len(chunks[at]) < self.pool_chains
            )
            if (at := next(fitting, len(chunks))) == len(chunks):
                chunks.append([])
                room.append(-(-size // self.width) * self.width)
            chunks[at].append(pool_chain)
            room[at] -= size
            while first_open < len(chunks) and not (room[first_open] and len(chunks[first_open]) < self.pool_chains):
                first_open += 1
        return [np.array(chunk) for chunk in chunks]

    def rows(self, pool_chains: Rows) -> LocalGlobal[Rows, Rows]:
        """The lanes of these chains of pools, and those chains."""
        pools, chains = np.divmod(pool_chains, self.chains)
        lane_numbers = [self.pools[pool] * self.chains + chain for pool, chain in zip(pools, chains, strict=True)]
        return LocalGlobal(np.concatenate(lane_numbers), pool_chains)

    def tiling(self, pool_chains: Rows) -> Tiling:
        sizes = [len(self.pools[pool_chain // self.chains]) for pool_chain in pool_chains.tolist()]
        pool_chain = np.full(self.tiles * self.width, self.pool_chains, np.int32)
        pool_chain[: sum(sizes)] = np.repeat(np.arange(len(pool_chains)), sizes)
        arrays = (
            pool_chain.reshape(self.tiles, -1),
            np.arange(self.pool_chains) < len(pool_chains),
            np.int32(-(-sum(sizes) // self.width)),
        )
        return Tiling._make(arrays)

    def packed(self, tree: LocalGlobal[Local, Shared], rows: LocalGlobal[Rows, Rows]) -> LocalGlobal[Local, Shared]:
        """These rows as a chunk's arrays. Padding repeats them, so that it computes nothing strange."""
        members = lanes.padded(tree.local, rows.local, self.tiles * self.width)
        members = jax.tree.map(
            lambda array: np.moveaxis(array.reshape(self.tiles, self.width, *array.shape[1:]), 1, -1), members
        )
        pools = jax.tree.map(
            lambda array: np.moveaxis(array, 0, -1), lanes.padded(tree.shared, rows.shared, self.pool_chains)
        )
        return LocalGlobal(members, pools)

    def unpacked(self, tree: LocalGlobal[Local, Shared]) -> LocalGlobal[Local, Shared]:
        """A chunk's arrays with their lanes or pools first, padding included."""
        tree = jax.tree.map(np.asarray, tree)
        count = self.tiles * self.width
        members = jax.tree.map(lambda array: np.moveaxis(array, -1, 1).reshape(count, *array.shape[1:-1]), tree.local)
        return LocalGlobal(members, jax.tree.map(lambda array: np.moveaxis(array, -1, 0), tree.shared))
