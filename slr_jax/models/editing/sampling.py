"""Sampling an edited model in its coordinates."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from slr_jax.data.triangles.arrays import Mask, Rows
from slr_jax.engine.batches import Batch
from slr_jax.engine.convergence import Plan
from slr_jax.engine.devices import double_precision
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import Samples, sample_pools
from slr_jax.errors import InputError
from slr_jax.models.editing.edit import Edit
from slr_jax.models.numpyro_model.sampling import members_of, tile_width
from slr_jax.models.shared.pools import grouped, pool_names, pools_of
from slr_jax.models.statement import Statement
from slr_jax.results.remarks import Remark, Remarks, none_for, together
from slr_kernels.backend import keys
from slr_kernels.editing.sampler import EditedSampler
from slr_kernels.editing.target import EditedTarget, Form, Unit
from slr_kernels.function import Function
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.numpyro_model.target import size

PLAN = Plan(warmup=300, thin=1 / 2, quorum=0.97)
UNUSED_PRIOR = Remark("unused_prior", "it has no {parameter}, so that new prior is not used")


class Stated(NamedTuple):
    """A model on a batch, with a first axis of triangles, or of the sets of `lines` that one call takes."""

    statement: Statement
    form: Form
    data: object
    used: Mapping[str, Mask]
    """By triangle, the entries that the model has of each parameter that may lack some."""
    steps: int
    lines: Sequence[Rows] | None = None


def sampled(edit: Edit, stated: Stated, run: Run) -> tuple[Samples, list[Remarks]]:
    """By triangle, but that the draws of a shared site are by pool."""
    triangles, statement, additions = edit.triangles, stated.statement, edit.additions
    used = _used(edit, stated.used)
    rows = np.arange(len(triangles)) if stated.lines is None else np.array(stated.lines)
    given, counted = jax.tree.map(lambda array: array[rows], (edit.given.arrays, used))
    for name in [name for name, prior in edit.replaced.items() if prior.common]:
        counted[name][:, 1:] = False
    units, firsts = Unit(dict(statement.arrays), stated.data, given, counted), rows.reshape(len(rows), -1)[:, 0]
    with double_precision():
        first = jax.tree.map(lambda array: array[0], stated.data)
        state = jax.eval_shape(lambda data: stated.form.initial(keys.key(0), data), first)
    function = Function(partial(statement.function, **statement.constants), tuple(statement.arrays))
    coordinates = tuple((name, site.shape) for name, site in state.items())
    target = EditedTarget(function, stated.form, additions, edit.replaced, coordinates, rows.shape[1:])

    by_triangle = pools_of(triangles, edit.pool)
    names = np.array(pool_names(by_triangle))[rows].reshape(len(rows), -1)
    if additions.shared and (names != names[:, :1]).any():
        raise InputError(
            'An insurer\'s lines are sampled together, so they cannot lie in different pools. Take pool="all", or '
            "fit each line alone with shock=none."
        )
    of_units = grouped(names[:, 0].tolist())
    pools = {name: of_units[name] for name in by_triangle if name in of_units}
    sampler = EditedSampler(target, tuple(np.flatnonzero(triangles.future.any(axis=0)).tolist()), stated.steps)
    data = LocalGlobal(members_of(units, None, pools), np.zeros((len(pools), size(additions.shared))))
    labels = [triangles.labels[row] for row in firsts]
    batch = Batch.of_pools(sampler, data, labels, pools, run.chains, tile_width(pools))
    samples, shared = sample_pools(batch.in_even_halves(), run, PLAN)
    if stated.lines is not None:
        samples, shared = _by_line(samples, rows), {name: values[:, :, :, 0] for name, values in shared.items()}
    remarks = (
        UNUSED_PRIOR.with_figures(parameter=name).where(~entries.reshape(len(entries), -1).any(axis=1))
        for name, entries in used.items()
    )
    return Samples(samples.draws | shared, samples.convergence), together(none_for(len(triangles)), *remarks)


def _used(edit: Edit, some: Mapping[str, Mask]) -> dict[str, Mask]:
    used = {
        name: np.broadcast_to(some.get(name, True), (len(edit.triangles), *shape))
        for name, shape in edit.additions.replaced.items()
    }
    for name in edit.on_vectors:
        if not edit.replaced[name].spare and not used[name].all():
            raise InputError(
                f"The model fixes some entries of {name}, so its new prior cannot be on them all together. Give it "
                "one for each entry, whose parameters may be sites of a NumPyro function."
            )
    return used


def _by_line(samples: Samples, rows: Rows) -> Samples:
    """From (unit, chain, draw, line, ...). The statistics of a trajectory belong to all its lines."""
    unit, line = np.divmod(np.argsort(rows.ravel()), rows.shape[1])
    draws = {
        name: values[unit, :, :, line] if values.ndim > 3 else values[unit] for name, values in samples.draws.items()
    }
    return Samples(draws, samples.convergence.at((unit, line)))
