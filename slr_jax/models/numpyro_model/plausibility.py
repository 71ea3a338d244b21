"""Noticing the mistakes in a function that would still give a reserve: no mask, no noise, or the wrong scale."""

import warnings

import numpy as np

from slr_jax.data.triangles.arrays import Mask, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.numpyro_model.inputs import LOSSES, MASKS
from slr_jax.models.numpyro_model.inspection import Structure
from slr_jax.results.forecast import Floats
from slr_jax.results.remarks import Remark, Remarks, none_for

NEARLY_ALL = 0.8
"""A next payment of this share of the paid to date looks like a cumulative."""
MATURE = 0.5
"""An origin whose last payment was over this share of its paid to date may well double again."""
NEXT_TO_NOTHING = 0.002
"""Next payments of this share of the same origins' last ones look like another unit."""
DRAWS_READ = 100
TOO_HIGH = Remark(
    "cumulatives",
    "the next payments are about as large as all paid to date: check that the function returns increments",
)
TOO_LOW = Remark(
    "loss_ratios_returned",
    "the next payments are next to nothing beside the last: check that the function returns the data's currency",
)
UNMASKED = Remark("unmasked", "the function observes the unknown cells too, as zeros: mask them")
NO_NOISE = Remark(
    "no_noise",
    "the function draws nothing with `numpyro.prng_key()`, so the range holds only its parameters' uncertainty",
)


class ImplausibleWarning(UserWarning):
    """A function's forecasts are probably wrong."""


def structure_remarks(structure: Structure, triangles: Triangles) -> Remarks:
    """A site that reads a mask in any way is trusted to leave the unknown cells out."""
    unmasked = [
        name
        for name, shape in structure.layout.unmasked.items()
        if shape == triangles.future.shape[1:] and triangles.future.any()
        if structure.of_values[name] & (LOSSES - {"latest"}) and not structure.of_terms[name] & MASKS
    ]
    if unmasked:
        message = (
            f"{structure.title} observes every cell at {unmasked[0]!r}, so it takes the unknown ones for zeros and its "
            "reserves are wrong. Take the argument `known`, and observe `distribution.mask(known)`."
        )
        warnings.warn(message, ImplausibleWarning, stacklevel=2)
    return (UNMASKED,) * bool(unmasked) + (NO_NOISE,) * (not structure.is_noisy)


def scale_remarks(future: Floats, triangles: Triangles, title: str) -> list[Remarks]:
    """A remark on each triangle that looks so, and a warning, if most do. A few may really move that fast."""
    origins, developments = future_cells(triangles)
    before = origins, np.maximum(developments - 1, 0)
    paid, last = triangles.latest[:, origins], np.abs(triangles.incremental[:, *before])
    is_next = triangles.future[:, origins, developments] & ~triangles.future[:, *before]
    mature, paying = is_next & (paid > 0) & (last <= MATURE * paid), is_next & (last > 0)
    high, low = np.zeros((2, len(triangles)), bool)
    for row, draws in enumerate(future[:, :, :DRAWS_READ]):
        if mature[row].any():
            typical = np.median(draws[..., mature[row]], axis=(0, 1))
            high[row] = np.median(typical / paid[row, mature[row]]) >= NEARLY_ALL
        low[row] = np.abs(draws[..., paying[row]]).sum(axis=2).mean() < NEXT_TO_NOTHING * last[row, paying[row]].sum()

    if _most(high, mature):
        return _warned(
            high,
            TOO_HIGH,
            f"{title} seems to return cumulatives: in {high.sum()} of {len(triangles)} triangles the next payments "
            "are about as large as all paid to date, so the reserves are far too high. Return increments, as with "
            "`jnp.diff(cumulatives, axis=1, prepend=0)`.",
        )
    if _most(low, paying):
        return _warned(
            low,
            TOO_LOW,
            f"{title} seems to return loss ratios: in {low.sum()} of {len(triangles)} triangles the next payments are "
            "next to nothing beside the last. Return the data's currency, as with `premium[:, None] * ratios`.",
        )
    return none_for(len(triangles))


def _most(suspect: Mask, judged: Mask) -> bool:
    return bool(2 * suspect.sum() > judged.any(axis=1).sum())


def _warned(suspect: Mask, remark: Remark, message: str) -> list[Remarks]:
    warnings.warn(message, ImplausibleWarning, stacklevel=3)
    return remark.where(suspect)
