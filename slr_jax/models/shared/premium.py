"""The one rule for bad premiums, shared by every model that uses them.

An origin with no premium and no losses is dormant, and has no reserve. A premium is replaced when it is missing or
not positive on an origin with losses, or when it jumps away from its neighbours and the losses do not follow.
Growth and run-off move the losses too, so they stand. Only ratios within one triangle are used. A user can turn the
rule off, and an origin period that is not yet over is judged by the premium of the whole of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Amounts, Mask, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.exposure import AS_GIVEN, EARNED, WHOLE, WholePeriods, premium_is, whole_period_premium
from slr_jax.errors import InputError
from slr_jax.results.notes import amount_text
from slr_jax.results.remarks import Origin, Remark, Remarks, none_for

JUMP = 2.0
"""A premium this many times above, or below, both of its neighbours is suspect."""
END_JUMP = 3.0
"""The same for the first and last origins, which have only one neighbour."""
LEAP = 10.0
"""A jump so large that it needs less evidence from the losses."""
MARGIN = 2.0
"""How many times a loss ratio must differ from the other origins' to contradict a premium."""
LEAST_PEERS = 3
CLEAR_GUESS, PLAUSIBLE_WORD = 1.2, 1.75
"""How many times an open period's whole premium may differ from the one expected: if guessed, and if said."""

REPLACED = Remark("premium_replaced", "premium replaced for origin {changes}: pass --keep-premium to use it as given")
FILLED = Remark("premium_replaced", "premium replaced for origin {changes}")
BLANK = Remark("premium_blank", "no premium and no losses, so no reserve, for origin {origins}")
UNPRICED = Remark(
    "premium_unused",
    "origin {origins} has losses but no positive premium, so premium cannot be used: supply it, or leave out "
    "--keep-premium to have it filled in",
)
TAKEN_AS_EARNED = Remark(
    "premium_earned",
    "the premium of origin {origins}, {given:amount}, is taken as earned to date, which makes {whole:amount} for its "
    "whole period",
    "description",
)
TAKEN_AS_WHOLE = Remark(
    "premium_whole",
    "the premium of origin {origins}, {given:amount}, is taken as that of its whole period",
    "description",
)


class UsablePremium(NamedTuple):
    premium: Amounts
    """By (triangle, origin): zero where the origin is dormant or the triangle has a reason, and otherwise positive."""
    dormant: Mask
    """By (triangle, origin): no premium and no losses, so no reserve. An origin that holds no cell is dormant."""
    remarks: list[Remarks]
    """What was replaced or assumed in each triangle."""
    reasons: tuple[str, ...]
    """Why a triangle has no usable premium, or ""."""


def require_premium(triangles: Triangles, model_name: str) -> None:
    """Raise InputError when no triangle has a positive premium."""
    if not (triangles.premium > 0).any():
        raise InputError(
            f"The {model_name} model needs each origin's premium, and no triangle has a positive one. "
            "Add a premium column to the data, or choose a model that needs none, such as mack."
        )


def usable_premium(triangles: Triangles) -> UsablePremium:
    """Each triangle's premiums, with those that cannot be right replaced."""
    present = np.asarray(past_cells(triangles).any(axis=2))
    amounts = np.stack([triangles.cumulative, triangles.incremental, triangles.reported])
    has_losses = (np.abs(amounts) > 0).any(axis=(0, 3))
    funded = present & np.isfinite(triangles.premium) & (triangles.premium > 0)
    dormant = ~present | ~(funded | has_losses)
    starts = np.asarray(triangles.periods.origin_starts)
    origins: Sequence[Origin] = triangles.periods.origin_labels
    whole, kept = whole_period_premium(triangles), premium_is(triangles, AS_GIVEN)
    said = premium_is(triangles, EARNED) | premium_is(triangles, WHOLE)

    premium = np.zeros_like(triangles.premium)
    remarks, reasons = none_for(len(triangles)), [""] * len(triangles)
    for row, losses in enumerate(_loss_measure(triangles)):
        held, given = present[row], whole.premium[row]
        if not funded[row].any():
            reasons[row] = "no origin has a positive premium: supply one, or choose a model that needs none"
        elif kept[row] and (unpriced := ~funded[row] & ~dormant[row]).any():
            remarks[row] = UNPRICED.at_origins(unpriced[None], triangles.periods)[0]
            reasons[row] = remarks[row][0].text
        else:
            premium[row] = np.where(funded[row], given, 0.0)
            if not kept[row]:
                premium[row, held] = _repaired(
                    given[held], losses[held], starts[held], funded[row, held], dormant[row, held]
                )
            remarks[row] = _changes(origins, held, given, premium[row])
            for origin in np.flatnonzero((whole.elapsed[row] < 1) & funded[row]).tolist():
                remarks[row] += (_basis(whole, (row, origin), said[row]).about(origins[origin]),)
    return UsablePremium(premium, dormant, remarks, tuple(reasons))


def _loss_measure(triangles: Triangles) -> Amounts:
    """Reported losses where a triangle has them throughout, since they show an origin's size sooner; else paid."""
    throughout = (~np.isnan(triangles.reported) | ~triangles.known_cumulative).all(axis=(1, 2), keepdims=True)
    return np.where(throughout, np.fmax(triangles.reported, triangles.cumulative), triangles.cumulative)


def _repaired(given: Amounts, losses: Amounts, starts: NDArray[np.int64], funded: Mask, dormant: Mask) -> Amounts:
    """One triangle's premiums, with each wrong one interpolated from the sound ones."""
    premium = np.where(funded, given, 0.0)
    jumps = _jumps(premium, funded | dormant)
    steady = funded & (jumps == 1)
    sound = funded.copy()
    for origin in np.flatnonzero(funded & ~steady).tolist():
        inner = 0 < origin < len(premium) - 1
        sound[origin] = not _contradicted(origin, jumps[origin], inner, premium, losses, steady)

    repaired = premium.copy()
    for origin in np.flatnonzero(~sound & ~dormant).tolist():
        stand_in = _stand_in(origin, premium, losses, starts, sound)
        # A stray premium after a book has closed is not mended by one from the years when it was open.
        if not funded[origin] or (stand_in < premium[origin]) == (jumps[origin] > 1):
            repaired[origin] = stand_in
    return repaired


def _stand_in(origin: int, premium: Amounts, losses: Amounts, starts: NDArray[np.int64], sound: Mask) -> float:
    """The geometric interpolation of the sound premiums, held near the losses where it is not between two of them."""
    interpolated = float(np.exp(np.interp(starts[origin], starts[sound], np.log(premium[sound]))))
    if 0 < origin < len(premium) - 1 and sound[origin - 1] and sound[origin + 1]:
        return interpolated
    level, ratios = _against_peers(origin, premium, losses, sound)
    size = abs(level) or np.nanmax(np.abs(losses[origin]), initial=0.0)
    if not size or not (ratios > 0).any():
        return interpolated
    implied = size / np.median(ratios[ratios > 0])
    return float(np.clip(interpolated, implied / MARGIN, implied * MARGIN))


def _jumps(premium: Amounts, stated: Mask) -> Amounts:
    """Each stated premium over its nearer neighbour's where it lies a JUMP beyond both, and otherwise 1."""
    jumps = np.ones_like(premium)
    if stated.sum() > 1:
        padded = np.pad(premium[stated], 1, mode="reflect")
        level, before, after = padded[1:-1], padded[:-2], padded[2:]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = level / np.clip(level, np.minimum(before, after), np.maximum(before, after))
        least = np.pad(np.full(len(level) - 2, JUMP), 1, constant_values=END_JUMP)
        jumps[stated] = np.where((ratio > least) | (ratio < 1 / least), ratio, 1.0)
    return jumps


def _contradicted(origin: int, jump: float, inner: bool, premium: Amounts, losses: Amounts, peers: Mask) -> bool:
    """Whether the origin's losses stayed behind when its premium jumped."""
    level, ratios = _against_peers(origin, premium, losses, peers)
    if len(ratios) < LEAST_PEERS or not (ratios > 0).any():
        return False
    ratio, typical = level / premium[origin], np.median(ratios[ratios > 0])
    leapt = inner and not 1 / LEAP < jump < LEAP
    if jump < 1:
        # Beyond typical / √jump, the neighbours' premium explains the losses better than the origin's own.
        return ratio > max(MARGIN * (typical if leapt else ratios.max()), typical / np.sqrt(jump))
    return ratio < min((typical if leapt else ratios.min()) / MARGIN, typical / np.sqrt(min(jump, LEAP**2)))


def _against_peers(origin: int, premium: Amounts, losses: Amounts, peers: Mask) -> tuple[float, Amounts]:
    """The origin's losses and its peers' loss ratios, at the latest development that enough of them share."""
    known = ~np.isnan(losses)
    shared = np.minimum((known[peers] & known[origin]).sum(axis=0), LEAST_PEERS)
    if not shared.any():
        return 0.0, np.empty(0)
    development = np.flatnonzero(shared == shared.max())[-1]
    seen = peers & known[:, development]
    return float(losses[origin, development]), np.maximum(losses[seen, development], 0.0) / premium[seen]


def _changes(origins: Sequence[Origin], present: Mask, given: Amounts, used: Amounts) -> Remarks:
    remarks: Remarks = ()
    if replaced := np.flatnonzero((used > 0) & (used != given)).tolist():
        changes = ", ".join(
            f"{origins[at]} ({'missing' if np.isnan(given[at]) else amount_text(given[at])} to {amount_text(used[at])})"
            for at in replaced
        )
        remark = REPLACED if (given[replaced] > 0).all() else FILLED
        remarks += (remark.with_figures(changes=changes).about(*(origins[at] for at in replaced)),)
    # A zero says that nothing was written, but a blank may be an oversight.
    if blank := np.flatnonzero(present & np.isnan(given) & (used == 0)).tolist():
        remarks += (BLANK.about(*(origins[at] for at in blank)),)
    return remarks


def _basis(whole: WholePeriods, at: tuple[int, int], said: bool) -> Remark:
    """What the premium of an origin period that is not yet over was taken to be."""
    premium, earned = whole.premium[at], whole.earned[at]
    remark = TAKEN_AS_EARNED if earned else TAKEN_AS_WHOLE
    apart = max(premium / whole.expected[at], whole.expected[at] / premium)
    if not said or apart > PLAUSIBLE_WORD:
        # Late in the period the two readings are close, so a guess must be well on its own side.
        clear = apart < min(CLEAR_GUESS, whole.elapsed[at] ** -0.25)
        wording = f"{remark.wording}: if it is not, pass --premium {WHOLE if earned else EARNED}"
        remark = replace(remark, wording=wording, severity="default" if clear else "attention")
    return remark.with_figures(given=premium * whole.elapsed[at] if earned else premium, whole=premium)
