"""What the chain ladder had to assume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import Mask, held_cells, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.results.remarks import Remark, Remarks, together
from slr_kernels.chain_ladder.inputs import Runoff

NO_FREEDOM = "too few payments to estimate a variance: add origins, or use a model that pools triangles, such as auto"

NEGATIVE_START = Remark("negative_start", "link ratio left out, since it starts below zero, at {cells}")
NO_FACTOR = Remark("no_factor", "no usable factor from development {developments}, so it is 1")
BRIDGED = Remark("bridged", "payments estimated, but not reserved for, at {cells}")
UNPAID = Remark("unpaid", "nothing paid to date, so no reserve, for origin {origins}")
NEGATIVE_TO_DATE = Remark("negative_to_date", "projected from a negative paid to date for origin {origins}")
FROM_ZERO = Remark("from_zero", "no link ratio, since the payment follows a zero, at {cells}")
FALLING = Remark("falling", "negative payments are projected in development {developments}")
NO_RESIDUAL = Remark("no_residual", "no residual, since the fitted payment is zero, at {cells}")
FAINT = Remark(
    "faint",
    "unstable: too little is paid by development {developments} to resample, so its total is held, narrowing the range",
)
ON_REPORTED = {
    remark.kind: replace(remark, wording=wording)
    for remark, wording in (
        (UNPAID, "nothing reported to date, so no IBNR, for origin {origins}"),
        (NEGATIVE_TO_DATE, "projected from a negative reported to date for origin {origins}"),
        (FROM_ZERO, "no link ratio, since the reported loss follows a zero, at {cells}"),
        (NO_RESIDUAL, "no residual, since the fitted change in reported losses is zero, at {cells}"),
        (FAINT, FAINT.wording.replace("paid", "reported")),
        # Case reserves are often released, so a fall calls for no action.
        (
            replace(FALLING, severity="description"),
            "falling reported losses are projected in development {developments}",
        ),
    )
}
"""By kind, how a remark reads where reported losses are projected."""


def factor_remarks(triangles: Triangles, runoff: Runoff, defined: Mask) -> list[Remarks]:
    """The factors that a reserve needs and the data do not give, the links left out, and the gaps that were bridged."""
    unknown = past_cells(triangles) & ~held_cells(triangles)
    lacking = (np.asarray(runoff.ahead).any(axis=1) & ~defined)[:, 1:]
    negative = (triangles.cumulative < 0) & np.roll(runoff.observed & ~runoff.linked, -1, axis=2)
    negative[..., -1] = False
    return together(
        NEGATIVE_START.at_cells(negative, triangles.periods),
        NO_FACTOR.at_developments(lacking),
        BRIDGED.at_cells(unknown & ~np.asarray(runoff.counted), triangles.periods),
    )


def unpaid_origin_remarks(triangles: Triangles, runoff: Runoff) -> list[Remarks]:
    """The origins whose paid to date is no base for a projection."""
    unsettled, latest = triangles.future.any(axis=2), np.asarray(runoff.latest)
    return together(
        UNPAID.at_origins(unsettled & (latest == 0), triangles.periods),
        NEGATIVE_TO_DATE.at_origins(unsettled & (latest < 0), triangles.periods),
    )


def for_measure(each: Sequence[Remarks], reported: Mask) -> list[Remarks]:
    """In the words of reported losses, for the triangles whose reported losses are projected."""

    def reworded(remark: Remark) -> Remark:
        other = ON_REPORTED.get(remark.kind, remark)
        return replace(remark, wording=other.wording, severity=other.severity)

    return [
        tuple(map(reworded, remarks)) if chosen else remarks
        for remarks, chosen in zip(each, reported.tolist(), strict=True)
    ]
