"""Teams of devices, each of which shares one chunk's blocks, for when there are fewer chunks than devices."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled
from jaxtyping import PyTree

from slr_jax.engine.devices import current_device, local_devices, on_cpu
from slr_jax.engine.programs import compiler_options
from slr_kernels.mcmc.loop import Chunk
from slr_kernels.mcmc.portfolio import TEAM, Levels, Portfolio

WHOLE, BY_BLOCK = PartitionSpec(), PartitionSpec(TEAM)
STATE = Levels(BY_BLOCK, WHOLE)
CHUNK = Chunk(STATE, Portfolio._make((BY_BLOCK, WHOLE, WHOLE)), STATE, STATE, WHOLE)  # type: ignore[arg-type]


class Teams(NamedTuple):
    """Alike in all processes. A team lies within one process, or is made of whole processes."""

    size: int
    devices: int
    """In each process."""
    processes: int

    @classmethod
    def for_chunks(cls, chunks: int, blocks: int, devices: int, processes: int) -> "Teams":
        """The smallest that finish soonest, of those that leave a team for every chunk."""
        sizes = (size for size in range(1, devices * processes + 1) if size <= devices or size % devices == 0)
        enough = [own for size in sizes if (own := cls(size, devices, processes)).number >= chunks or size == 1]
        return min(enough, key=lambda own: own.share(blocks))

    def share(self, blocks: int) -> int:
        """The blocks of one device. XLA compiles a lone block differently, which would change a CPU's rounding."""
        return max(-(-blocks // self.size), 2 if on_cpu() else 1)

    @property
    def span(self) -> int:
        """The processes of one team."""
        return max(self.size // self.devices, 1)

    @property
    def number(self) -> int:
        return self.processes // self.span * max(self.devices // self.size, 1)

    def mesh(self, chunk: int) -> Mesh | None:
        """The team of a stage's chunk, if this process is in it. Chunks are dealt to the processes in turn."""
        turn, first = divmod(chunk * self.span, self.processes // self.span * self.span)
        if not first <= jax.process_index() < first + self.span:
            return None
        if self.span == 1:
            return Mesh(local_devices()[turn * self.size : (turn + 1) * self.size], (TEAM,))
        members = (jax.local_devices(first + process, current_device().platform) for process in range(self.span))
        return Mesh([device for own in members for device in own], (TEAM,))


class TeamProgram:
    """A function of sharded arrays, compiled for one team and one shape. It is not kept for later processes."""

    def __init__(
        self,
        function: Callable[..., PyTree],
        mesh: Mesh,
        given: PyTree,
        results: PyTree,
        *,
        donate: tuple[int, ...] = (),
        hasty: bool = False,
    ) -> None:
        sharded = jax.shard_map(function, mesh=mesh, in_specs=given, out_specs=results, check_vma=False)
        self.jitted = jax.jit(
            sharded,
            in_shardings=_shardings(mesh, given),
            donate_argnums=donate,
            compiler_options=compiler_options(hasty),
        )
        self._executable: Compiled | None = None
        self._compiling = threading.Lock()

    def __call__(self, *arguments: PyTree) -> PyTree:
        return jax.block_until_ready(self.enqueue(*arguments))

    def enqueue(self, *arguments: PyTree) -> PyTree:
        return self.build(*arguments)(*arguments)

    def outline(self, *arguments: PyTree) -> PyTree:
        shapes = self.jitted.eval_shape(*arguments)
        return jax.tree.map(lambda own: jax.ShapeDtypeStruct(own.shape, own.dtype), shapes)

    def build(self, *arguments: PyTree) -> Compiled:
        with self._compiling:
            self._executable = self._executable or self.jitted.lower(*arguments).compile()
            return self._executable


def placed(tree: PyTree, mesh: Mesh, specs: PyTree) -> PyTree:
    """Every process holds the whole of each array, and gives its own devices their parts."""

    def of_array(values: np.ndarray, sharding: NamedSharding) -> jax.Array:
        return jax.make_array_from_callback(values.shape, sharding, lambda part: values[part])

    return jax.tree.map(of_array, tree, jax.tree.broadcast(_shardings(mesh, specs), tree))


def gathered(levels: Levels[PyTree, PyTree], axis: int = 0) -> Levels[PyTree, PyTree]:
    """Within a team's program: the members' arrays of all its devices."""
    return levels._replace(members=jax.lax.all_gather(levels.members, TEAM, axis=axis, tiled=True))


def _shardings(mesh: Mesh, specs: PyTree) -> PyTree:
    return jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
