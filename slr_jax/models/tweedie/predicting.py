"""From draws of the parameters, by (insurer, chain, draw, ...), to the future cells and their moments."""

from collections.abc import Sequence

import numpy as np

from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.results.forecast import Floats
from slr_kernels.tweedie.family import Family
from slr_kernels.tweedie.model import Insurer, Layout, Parameters
from slr_kernels.tweedie.prediction import BLOCK, Line, Moments, Predict


def predicted(
    layout: Layout, family: Family, data: Insurer, draws: Parameters, labels: Sequence[str], run: Run
) -> tuple[Floats, Floats]:
    """The future cells by (triangle, chain, draw, cell), and the reserves' moments by (insurer, chain, draw, ...)."""
    count, (insurers, lines) = run.chains * run.draws, data.known.shape[:2]
    order = np.resize(np.arange(count), (-(-count // BLOCK), BLOCK))
    own, shared = in_blocks = Parameters(*(part[:, *np.divmod(order, run.draws)] for part in draws))

    def by_chain(values: Floats) -> Floats:
        in_order = values.reshape(len(values), order.size, *values.shape[3:])[:, :count]
        return in_order.reshape(len(values), run.chains, run.draws, *values.shape[3:])

    own_by_line = np.moveaxis(np.asarray(own), 3, 1).reshape(insurers * lines, *order.shape, 1, -1)
    parts = (
        Parameters._make((own_by_line, shared.repeat(lines, axis=0))),
        np.concatenate(data.exposure),
        data.least_shift.reshape(-1, 1, 1),
        data.power.repeat(lines),
        np.full(insurers * lines, lines),
        np.tile(np.arange(lines), insurers),
    )
    future = each(Predict(layout, family), Line._make(parts), np.repeat(labels, lines).tolist(), run, width=1)
    return by_chain(future), by_chain(each(Moments(layout), (data, in_blocks), labels, run, width=1))
