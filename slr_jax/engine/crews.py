"""Readying the teams that will share a batch's chunks. Chains and pools are shared out before any pool is split."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from slr_jax.engine.advancing import Programs, team_programs
from slr_jax.engine.batches import Batch
from slr_jax.engine.cluster import connecting
from slr_jax.engine.devices import current_device, local_devices, on_cpu, on_first_device
from slr_jax.engine.run import Run
from slr_jax.engine.teams import BY_BLOCK, Teams, placed


class Crew(NamedTuple):
    """What works on a chunk: the programs of a device or a team, and the batch as it is laid out for them."""

    batch: Batch
    programs: Programs


def crews_for(batch: Batch, run: Run) -> tuple[Teams, list[Crew | None]]:
    """The teams, and a crew for each chunk that is split: None where this process is not in its team."""
    layout, cluster = batch.layout, run.ledger.cluster
    chunks = len(layout.chunks(layout.every_slot)) if layout.blocks > 1 else 0
    blocks = -(-max(map(len, layout.pools)) // layout.width)
    teams = Teams.for_chunks(chunks, blocks, len(local_devices()), jax.process_count())
    if teams.span > 1 and len(local_devices()) < jax.local_device_count(current_device().platform):
        # The caller has chosen a device, and no process knows the others' choice.
        teams = teams._replace(size=1)
    if teams.size == 1:
        return teams, []
    padded = batch._replace(layout=replace(layout, blocks=teams.share(blocks) * teams.size))
    meshes = [teams.mesh(chunk) for chunk in range(chunks)]
    crews = [Crew(padded, team_programs(batch.sampler, not on_cpu(), mesh)) if mesh else None for mesh in meshes]
    on_first_device(
        [job for crew in crews if crew for job in crew.programs.compilations(padded.outline())], run.precision
    )
    if cluster is not None:
        cluster.agree({"step": "teams", "size": teams.size})
        for mesh in filter(None, meshes):
            with connecting():
                jax.jit(jax.numpy.sum)(placed(np.ones(teams.size, np.int32), mesh, BY_BLOCK)).block_until_ready()
    return teams, crews
