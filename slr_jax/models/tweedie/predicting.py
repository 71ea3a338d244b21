"""From draws of the parameters, by (insurer, chain, draw, ...), to the future cells and their moments."""

from collections.abc import Sequence

import numpy as np

from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.models.tweedie.outputs import by_triangle
from slr_jax.results.forecast import Floats
from slr_kernels.tweedie.data import Insurer, Layout, Parameters
from slr_kernels.tweedie.prediction import BLOCK, Line, Moments, Predict
from slr_kernels.tweedie_family.family import Family


def future_cells(
    layout: Layout,
    family: Family,
    data: Insurer,
    draws: Parameters,
    labels: Sequence[str],
    run: Run,
    effect: Floats | None = None,
) -> Floats:
    """By (triangle, chain, draw, cell), as is any `effect` of an edit."""
    insurers, lines = data.known.shape[:2]
    line_logs, shared = (
        by_triangle(np.asarray(draws.line_logs))[..., None, :],
        np.repeat(draws.shock_logs, lines, axis=0),
    )
    parts = (
        Parameters._make((_in_blocks(line_logs), _in_blocks(shared))),
        np.concatenate(data.exposure),
        data.least_shift.reshape(-1, 1, 1),
        data.power.repeat(lines),
        np.full(insurers * lines, lines),
        np.tile(np.arange(lines), insurers),
        None if effect is None else _in_blocks(effect),
    )
    future = each(Predict(layout, family), Line._make(parts), np.repeat(labels, lines).tolist(), run, width=1)
    return _by_chain(np.asarray(future), run)


def moments_at(layout: Layout, data: Insurer, draws: Parameters, labels: Sequence[str], run: Run) -> Floats:
    """`reserve_moments` by (insurer, chain, draw, line, moment), for draws that the sampler did not record."""
    blocks = Parameters._make(_in_blocks(np.asarray(part)) for part in draws)
    return _by_chain(np.asarray(each(Moments(layout), (data, blocks), labels, run, width=1)), run).swapaxes(-1, -2)


def _in_blocks(values: Floats) -> Floats:
    """With (block, draw) for (chain, draw). The first draws fill the last block."""
    units, chains, draws, *others = values.shape
    in_order = values.reshape(units, chains * draws, *others)
    if spare := -chains * draws % BLOCK:
        in_order = in_order.take(range(chains * draws + spare), axis=1, mode="wrap")
    return in_order.reshape(units, in_order.shape[1] // BLOCK, BLOCK, *others)


def _by_chain(values: Floats, run: Run) -> Floats:
    units, blocks, _, *others = values.shape
    in_order = values.reshape(units, blocks * BLOCK, *others)[:, : run.chains * run.draws]
    return in_order.reshape(units, run.chains, run.draws, *others)
