"""From the log densities of what a function observes to those of the known increments, in the user's currency.

If each observed y is a function of one increment x and the earlier ones of its origin, the Jacobian is triangular, and
ln p(x | earlier) = ln p(y | earlier) + ln |∂y/∂x|. Derivatives show whether that is so, and which cell each y is.
"""

import warnings

import numpy as np

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batching import each
from slr_jax.engine.run import Run
from slr_jax.models.fitting import NoLikelihoodWarning
from slr_jax.models.numpyro_model.inputs import PAID
from slr_jax.models.numpyro_model.inspection import Structure, named
from slr_jax.results.forecast import Floats, known_cells
from slr_kernels.numpyro_model.layout import PARAMETER
from slr_kernels.numpyro_model.responses import Probe, Responses, origin_weights
from slr_kernels.numpyro_model.target import NumPyroTarget, Triangle

NUDGE = 1e-7
"""Of the smallest amount. Slopes are taken so far to either side, since at a floor or a cap the two differ."""


class _NoDensityError(Exception):
    """Holds the cause."""


def sites_of_payments(structure: Structure) -> tuple[str, ...]:
    """The observed sites that hold the payments. If their densities cannot be those of cells: none, and a warning."""
    layout = structure.layout
    sites = tuple(name for name in layout.observed if structure.of_values[name] & PAID)
    causes = [f"{name!r} is {kind}" for name, kind in layout.without_density.items() if name in sites]
    causes += [f"{name!r} is a factor" for name in layout.factors if structure.of_terms[name] & PAID]
    for name in sites:
        if parameters := frozenset(source for source in structure.of_values[name] if source.startswith(PARAMETER)):
            causes.append(f"what {name!r} observes depends on the parameter {named(parameters)}")
    if causes or not sites:
        _warn(structure, causes[0] if causes else "no site observes the payments")
    return () if causes else sites


def in_currency(
    terms: Floats, structure: Structure, target: NumPyroTarget, data: Triangle, triangles: Triangles, run: Run
) -> Floats | None:
    """By (triangle, chain, draw, known cell), from the terms of the observations."""
    amounts = np.abs(np.concatenate([triangles.incremental, triangles.cumulative], axis=1))
    nudge = NUDGE * np.where(amounts > 0, amounts, np.inf).min(axis=(1, 2))
    given = data, triangles.known_incremental, triangles.known_cumulative, nudge
    responses = each(Probe(target), given, triangles.labels, run, stream="likelihood")
    cells = known_cells(triangles)
    places = np.zeros(triangles.incremental.shape[1:], int)
    places[cells] = np.arange(len(cells[0]))
    pointwise = np.full((*terms.shape[:3], len(cells[0])), np.nan, np.float32)
    for row, of_triangle in enumerate(terms):
        try:
            # A masked observation's term is exactly zero.
            found = _cells(
                Responses(*(part[row] for part in responses)), (of_triangle != 0).any(axis=(0, 1)), len(places)
            )
        except _NoDensityError as cause:
            _warn(structure, f"in {triangles.labels[row]}, {cause}")
            return None
        observations, origins, developments, jacobians = found
        pointwise[row][..., places[origins, developments]] = of_triangle[..., observations] + jacobians
    return pointwise


def _cells(responses: Responses, active: Mask, origins: int) -> tuple[np.ndarray, ...]:
    """The observations that have a term, with the origin, development and log Jacobian of each."""
    (below, above), inside = np.asarray(responses.values), np.asarray(responses.inside)
    with np.errstate(invalid="ignore"):
        smooth = np.abs(below - above).max(axis=(0, 1)) <= 1e-3 * np.abs(above).max(axis=(0, 1))
    # A value on the edge of its support may have a probability there, and no density.
    observations = np.flatnonzero(active & smooth & inside.all(axis=0) & (above != 0).any(axis=(0, 1)))
    values, laws = (
        (below[..., observations] + above[..., observations]) / 2,
        np.asarray(responses.laws)[1][..., observations],
    )
    steps, weights = np.arange(values.shape[1])[:, None], origin_weights(origins)
    development = np.where((values != 0).any(axis=0), steps, 0).max(axis=0)
    slope, weighted = values[:, development, np.arange(len(observations))]
    origin = np.abs(weighted - weights[:, None] * slope).argmin(axis=0)

    def within_origin(changes: Floats) -> bool:
        return bool(
            (np.abs(changes[1] - weights[origin] * changes[0]) <= 1e-9 * np.abs(changes).max(axis=(0, 1))).all()
        )

    if not within_origin(values):
        raise _NoDensityError("an observed value depends on the payments of several origins")
    if len(set(zip(origin, development, strict=True))) < len(observations):
        raise _NoDensityError("a cell is observed twice, or scaled by later payments")
    if not within_origin(laws) or np.where(steps >= development, laws, 0).any():
        raise _NoDensityError("a cell's distribution depends on payments other than the earlier ones of its origin")
    return observations, origin, development, np.log(np.abs(slope))


def _warn(structure: Structure, cause: str) -> None:
    message = (
        f"{structure.title} gives no density of each known increment that compares with other models': {cause}. "
        "Observe each cell once, with a continuous distribution, scaled only by premiums or earlier payments."
    )
    warnings.warn(message, NoLikelihoodWarning, stacklevel=2)
