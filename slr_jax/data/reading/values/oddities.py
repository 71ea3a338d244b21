"""What is odd about a triangle, in words."""

from collections.abc import Callable, Sequence

import numpy as np

from slr_jax.data.reading.remarks import say
from slr_jax.data.triangles.arrays import Mask, held_cells, noted, own_origins, past_cells, up_to_last
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.cycles import off_cycle_notes
from slr_jax.data.triangles.exposure import elapsed_share
from slr_jax.data.triangles.periods import period_labels, valuation_label

SHOWN = 3
UNLIKE_UNITS = 1000


def with_oddities(triangles: Triangles) -> Triangles:
    """The triangles with notes on whatever may mean that the source is incomplete or was misread."""
    off_cycle, cumulative = off_cycle_notes(triangles), triangles.cumulative
    gaps = past_cells(triangles) & ~held_cells(triangles)
    uncounted = (gaps & ~up_to_last(triangles.known_cumulative)).any(axis=(1, 2))
    vanished = np.zeros_like(gaps)
    vanished[..., 1:] = (cumulative[..., 1:] == 0) & (np.abs(cumulative[..., :-1]) > 0)
    beside = ~np.isnan(triangles.reported + cumulative)
    reported, paid = (np.where(beside, values, 0).sum(axis=(1, 2)) for values in (triangles.reported, cumulative))
    newest = int(triangles.valuation.max())
    negative = (cumulative < 0).sum(axis=(1, 2)) > 9 * (cumulative > 0).sum(axis=(1, 2)) + 2
    priced = triangles.premium > 0
    premium, losses = (np.where(priced, values, 0).sum(axis=1) for values in (triangles.premium, triangles.latest))
    other_units = (losses > 0) & ((losses < premium / UNLIKE_UNITS) | (losses > premium * UNLIKE_UNITS / 10))
    return noted(
        triangles,
        off_cycle,
        np.where(negative, "paid is negative throughout: if these are a ledger's signs, reverse them", ""),
        np.where(other_units, "paid is so far from premium that they may not be in the same unit", ""),
        _absent_origins(triangles),
        about_cells(triangles, gaps, lambda cells: f"no amount at {cells}: unknown, not zero"),
        np.where(uncounted, "paid to date leaves out the unknown amounts, and so does the reserve", ""),
        about_cells(triangles, vanished, lambda cells: f"cumulative paid falls to zero at {cells}"),
        np.where((paid > 0) & (reported < 0.9 * paid), "reported is less than paid", ""),
        np.where(triangles.valuation < newest, f"valued before {valuation_label(newest)}, unlike the others", ""),
        np.where(
            ~triangles.future.any(axis=(1, 2)), "no cell lies in the future: --valuation cuts back to a triangle", ""
        ),
    )


def say_open_origins(triangles: Triangles) -> None:
    """Only to the log, since the check of sense says it of every fit."""
    for at, origin in np.argwhere(elapsed_share(triangles) < 1)[:1].tolist():
        say(
            triangles.labels[at],
            f"valued at {valuation_label(int(triangles.valuation[at]))}, inside origin "
            f"{triangles.periods.origin_labels[origin]}, whose reserve includes losses yet to occur.",
        )


def about_cells(triangles: Triangles, cells: Mask, wording: Callable[[str], str], shown: int = SHOWN) -> list[str]:
    """For each triangle with any of these cells, a remark that names the first few."""
    origins, remarks = triangles.periods.origin_labels, [""] * len(triangles)
    for at in np.flatnonzero(cells.any(axis=(1, 2))):
        found = np.argwhere(cells[at])
        names = [f"origin {origins[origin]} development {development + 1}" for origin, development in found[:shown]]
        remarks[at] = wording(_listed(names, len(found)))
    return remarks


def _absent_origins(triangles: Triangles) -> list[str]:
    """Those between a triangle's first origin and the last that could have a cell by its valuation."""
    periods, remarks = triangles.periods, [""] * len(triangles)
    starts, present = np.asarray(periods.origin_starts), own_origins(triangles)
    first = starts[present.argmax(axis=1)]
    expected = (triangles.valuation - periods.first_age - first) // periods.origin_months + 1
    for at in np.flatnonzero((expected > present.sum(axis=1)) & triangles.future.any(axis=(1, 2))):
        absent = np.setdiff1d(first[at] + periods.origin_months * np.arange(expected[at]), starts[present[at]])
        names = _listed(period_labels(absent[:SHOWN].tolist(), periods.origin_months), len(absent))
        remarks[at] = f"origin {names} is absent" if len(absent) == 1 else f"origins {names} are absent"
    return remarks


def _listed(names: Sequence[object], count: int) -> str:
    return ", ".join(map(str, names)) + (f" and {count - len(names):,} more" if count > len(names) else "")
