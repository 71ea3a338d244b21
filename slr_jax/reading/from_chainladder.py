"""A `chainladder.Triangle` to `Triangles`."""

from typing import Any

import numpy as np

from slr_jax.errors import InputError
from slr_jax.reading.layout.roles import missing_paid_error, rivals_error
from slr_jax.reading.options import Options, say
from slr_jax.reading.values.accumulation import infer_cumulative, last_known
from slr_jax.reading.values.labels import named, tidied
from slr_jax.reading.words.headings import role_of, same_name
from slr_jax.triangles.container import Amounts, Mask, Triangles, cropped, from_cells, up_to_last
from slr_jax.triangles.limits import check_size
from slr_jax.triangles.periods import Periods

PLACE = "chainladder.Triangle"
GRAINS = {"Y": 12, "S": 6, "Q": 3, "M": 1}


def read_chainladder(triangle: Any, label: str, options: Options) -> Triangles:
    if triangle.is_pattern or triangle.is_ultimate:
        raise InputError(f"This {PLACE} holds factors or ultimates. Give the triangle that they were fitted to.")
    check_size(PLACE, triangle.shape[0], *triangle.shape[2:])
    names = _columns([str(name) for name in triangle.columns], options)
    by_age = triangle.val_to_dev() if triangle.is_val_tri else triangle
    values = np.asarray(by_age.set_backend("numpy").values, dtype=float)
    if np.isinf(values).any():
        raise InputError(f"This {PLACE} holds an infinite amount. Correct it.")
    periods, values = _on_grid(by_age, values)
    cells = {measure: values[:, position] for measure, position in names.items()}
    valuation = 12 * triangle.valuation_date.year + triangle.valuation_date.month
    stated = triangle.is_cumulative if options.cumulative is None else options.cumulative
    cumulative = infer_cumulative(cells["paid"], PLACE, stated=stated)
    present = (~np.isnan(values)).max(axis=(1, 3))
    present |= ~present.any(axis=1, keepdims=True) & present.any(axis=0)
    past = present[:, :, None] & (periods.cell_ends <= valuation)
    paid = _with_zeros(cells["paid"], past, periods, cumulative)
    if (np.isnan(cells["paid"]) & (paid == 0)).any():
        say(PLACE, "chainladder stores a zero as an empty cell, so empty cells before the valuation are read as zero.")
    reported = None
    if "reported" in cells and not np.isnan(cells["reported"]).all():
        reported = _with_zeros(cells["reported"], past, periods, cumulative) - np.nan_to_num(cells.get("bulk", 0))
        reported = reported if cumulative else reported.cumsum(axis=2)
    labels, texts = _labels(triangle, label, options)
    premium = last_known(cells["premium"]) if "premium" in cells else None
    return cropped(
        from_cells(
            labels,
            periods,
            paid,
            cumulative=cumulative,
            valuation=valuation,
            reported=reported,
            premium=premium,
            **texts,
        )
    )


def _columns(names: list[str], options: Options) -> dict[str, int]:
    """The position of each measure. One other than paid is taken only if a single column can be it."""
    for name in options.columns.values():
        if not any(same_name(own, name) for own in names):
            raise InputError(f"This {PLACE} has no column {name!r}. Its columns are {', '.join(names)}.")
    roles = [role_of(name, options) for name in names]
    found = {
        role: [at for at, own in enumerate(roles) if own == role] for role in ("paid", "reported", "bulk", "premium")
    }
    found["paid"] = found["paid"] or [at for at, own in enumerate(roles) if own == "amount"]
    found["premium"] = [at for at in found["premium"] if "net" in names[at].casefold()] or found["premium"]
    if not found["paid"]:
        raise missing_paid_error(PLACE, names)
    if len(found["paid"]) > 1:
        raise rivals_error(PLACE, "paid", [names[at] for at in found["paid"]])
    return {role: positions[0] for role, positions in found.items() if len(positions) == 1}


def _on_grid(triangle: Any, values: Amounts) -> tuple[Periods, Amounts]:
    """Evenly spaced developments, up to the last that holds anything."""
    starts = np.asarray(triangle.odims).astype("datetime64[M]").astype(int) + 12 * 1970
    ages, step = np.asarray(triangle.ddims, dtype=int), GRAINS[triangle.development_grain]
    used = ~np.isnan(values).all(axis=(0, 1, 2))
    if not used.any():
        raise InputError(f"This {PLACE} holds no amount. Give one that has data.")
    step = int(np.gcd.reduce(np.diff(ages), initial=GRAINS[triangle.origin_grain])) if len(ages) > 1 else step
    first_age = int(ages[0] if ages[0] % step else step)
    positions = (ages[used] - first_age) // step
    spread = np.full((*values.shape[:3], positions.max() + 1), np.nan)
    spread[..., positions] = values[..., used]
    return Periods(tuple(starts.tolist()), spread.shape[3], GRAINS[triangle.origin_grain], step, first_age), spread


def _with_zeros(cells: Amounts, past: Mask, periods: Periods, cumulative: bool) -> Amounts:
    """Zeros for empty cells, but for cumulatives that lie between two amounts or before the records begin."""
    empty = np.isnan(cells) & past
    if cumulative:
        held = ~np.isnan(cells)
        empty &= ~(np.logical_or.accumulate(held, axis=2) & up_to_last(held))
        first_record = periods.cell_ends[held.any(axis=0)].min(initial=np.iinfo(np.int64).max)
        if held.any() and first_record > periods.cell_ends.min() + periods.origin_months:
            empty &= periods.cell_ends >= first_record
    return np.where(empty, 0.0, cells)


def _labels(triangle: Any, default: str, options: Options) -> tuple[list[str], dict[str, list[str]]]:
    keys = []
    if list(triangle.key_labels) != ["Total"]:
        for heading, values in triangle.index.items():
            role = role_of(str(heading), options) or "key"
            keys.append(("company" if role == "name" else role, [tidied(str(value)) for value in values]))
    return named(keys, default)
