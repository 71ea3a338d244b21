"""A `chainladder.Triangle` to `Triangles`."""

from typing import TYPE_CHECKING

import numpy as np

from slr_jax.data.reading.layout.roles import (
    could_be_reported,
    missing_paid_error,
    on_one_basis,
    rivals_error,
    several_could_be,
)
from slr_jax.data.reading.options import Options
from slr_jax.data.reading.remarks import Remarks, say
from slr_jax.data.reading.values.accumulation import infer_cumulative, last_known
from slr_jax.data.reading.values.labels import key_bases, named, tidied
from slr_jax.data.reading.words.bases import basis_of
from slr_jax.data.reading.words.headings import role_of, same_name
from slr_jax.data.triangles.arrays import Amounts, Mask, cropped, up_to_last
from slr_jax.data.triangles.container import Triangles, from_cells
from slr_jax.data.triangles.limits import check_size
from slr_jax.data.triangles.periods import Periods
from slr_jax.errors import InputError

if TYPE_CHECKING:
    import chainladder

PLACE = "chainladder.Triangle"
GRAINS = {"Y": 12, "S": 6, "Q": 3, "M": 1}


def read_chainladder(triangle: "chainladder.Triangle", label: str, options: Options) -> Triangles:
    if triangle.is_pattern or triangle.is_ultimate:
        raise InputError(f"This {PLACE} holds factors or ultimates. Give the triangle that they were fitted to.")
    check_size(PLACE, triangle.shape[0], *triangle.shape[2:])
    remarks, headings = Remarks(PLACE), [str(name) for name in triangle.columns]
    by_age = triangle.val_to_dev() if triangle.is_val_tri else triangle
    values = np.asarray(by_age.set_backend("numpy").values, dtype=float)
    if np.isinf(values).any():
        raise InputError(f"This {PLACE} holds an infinite amount. Correct it.")
    periods, values = _on_grid(by_age, values)
    names = _columns(headings, values, remarks, options)
    cells = {measure: values[:, position] for measure, position in names.items()}
    valuation = 12 * triangle.valuation_date.year + triangle.valuation_date.month
    stated = triangle.is_cumulative if options.cumulative is None else options.cumulative
    cumulative = infer_cumulative(cells["paid"], remarks, stated=stated)
    present = (~np.isnan(values)).max(axis=(1, 3))
    present |= ~present.any(axis=1, keepdims=True) & present.any(axis=0)
    past = present[:, :, None] & (periods.cell_ends <= valuation)
    paid = _with_zeros(cells["paid"], past, periods, cumulative)
    if (np.isnan(cells["paid"]) & (paid == 0)).any():
        remarks.infer(
            "chainladder stores a zero as an empty cell, so empty cells before the valuation are read as zero"
        )
    reported = None
    if "reported" in cells and not np.isnan(cells["reported"]).all():
        reported = _with_zeros(cells["reported"], past, periods, cumulative) - np.nan_to_num(cells.get("bulk", 0))
        reported = reported if cumulative else reported.cumsum(axis=2)
    elif "case" in cells and not np.isnan(cells["case"]).all() and cumulative:
        reported = paid + np.nan_to_num(cells["case"])
    keys = _keys(triangle, options)
    labels, texts = named([(role, key_values) for role, _, key_values in keys], label)
    bases = [basis_of(headings[names["paid"]]) | key_basis for key_basis in key_bases(keys, len(labels))]
    texts["bases"] = [", ".join(basis.values()) for basis in bases]
    premium = last_known(cells["premium"]) if "premium" in cells else None
    triangles = from_cells(
        labels, periods, paid, cumulative=cumulative, valuation=valuation, reported=reported, premium=premium, **texts
    )
    return remarks.attached_to(cropped(triangles))


def _columns(names: list[str], values: Amounts, remarks: Remarks, options: Options) -> dict[str, int]:
    """The position of each measure. One other than paid is taken only if a single column can be it."""
    for name in options.columns.values():
        if not any(same_name(heading, name) for heading in names):
            raise InputError(f"This {PLACE} has no column {name!r}. Its columns are {', '.join(names)}.")

    def with_role(role: str) -> list[str]:
        return [name for name in names if role_of(name, options) == role]

    paid = with_role("paid") or with_role("amount")
    if len(paid) != 1:
        raise rivals_error(PLACE, "paid", paid) if paid else missing_paid_error(PLACE, names)
    found = {"paid": names.index(paid[0])}
    for measure in ("reported", "case", "bulk", "premium"):
        candidates = [
            names.index(name) for name in on_one_basis(with_role(measure), measure, basis_of(paid[0]), remarks, options)
        ]
        if len(candidates) > 1 and measure == "reported":
            candidates = [
                at for at in candidates if could_be_reported(values[:, at], values[:, found["paid"]])
            ] or candidates
        if len(candidates) > 1:
            remarks.doubt(several_could_be(measure, [names[at] for at in candidates]))
        elif candidates:
            found[measure] = candidates[0]
    if unused := [name for at, name in enumerate(names) if at not in found.values()]:
        say(PLACE, f"not used: {', '.join(unused)}.")
    return found


def _on_grid(triangle: "chainladder.Triangle", values: Amounts) -> tuple[Periods, Amounts]:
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


def _keys(triangle: "chainladder.Triangle", options: Options) -> list[tuple[str, str, list[str]]]:
    """Each key's role, heading and value for each triangle."""
    keys = []
    if list(triangle.key_labels) != ["Total"]:
        for heading, values in triangle.index.items():
            role = role_of(str(heading), options) or "key"
            keys.append(("company" if role == "name" else role, str(heading), [tidied(str(key)) for key in values]))
    return keys
