"""From the forecast of the projected losses to that of payments, with what there is to say of the selections."""

from dataclasses import replace

import numpy as np

from slr_jax.data.triangles.arrays import Amounts, Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.models.chain_ladder.remarks import NO_FREEDOM, for_measure
from slr_jax.models.chain_ladder.reported import paid_out
from slr_jax.models.chain_ladder.selecting import Selected
from slr_jax.models.chain_ladder.selections import SelectionModel
from slr_jax.results.forecast import Forecast, remarked
from slr_jax.results.remarks import Remark, Remarks, none_for

EMPTIED = Remark(
    "emptied",
    "the selections leave no link ratio from development {developments}, so its factor is 1: give one in factors",
)
CERTAIN = Remark(
    "certain_factor",
    "the factor given from development {developments} is taken as certain, since its link ratios give it no error",
)
BEYOND = Remark("factor_unused", "the factors given from development {last} on are not used, since it is the last")
DISPLACED = Remark(
    "factor_displaced",
    "this triangle's own factors replace all of the model's, so that from development {developments} is from the data: "
    "repeat it among them to keep it",
)
IDLE = Remark("idle_selection", "{option}={value} leaves out no link ratio, so it changes nothing")
EXCLUDED = Remark("excluded", "link ratio excluded at {cells}", "description")
TOO_SELECTIVE = "the selections leave too few link ratios to estimate a variance: leave fewer out"
GIVEN = Remark("factor_given", "factor given from development {developments}", "description")


def finished(
    model: SelectionModel, triangles: Triangles, selected: Selected, forecast: Forecast, mean: Amounts, certain: Mask
) -> Forecast:
    """`mean` is by (triangle, origin, development and tail), and `certain` marks the factors that have no error."""
    periods, each = triangles.periods, model.for_each(triangles)
    needed = np.asarray(selected.runoff.ahead).any(axis=1)
    beyond = [any(development >= periods.developments for development, _ in selections.factors) for selections in each]
    shared = np.isin(np.arange(periods.developments), [development for development, _ in model.factors])
    with_own = np.array([bool(selections.factors) for selections in each])[:, None]
    excluded = np.roll(selected.reasons["exclude"] & np.asarray(selected.chosen.left_out), -1, axis=2)
    trimmed = np.asarray(selected.runoff.left_out).max(axis=(1, 2))
    causes = [
        TOO_SELECTIVE if cause == NO_FREEDOM and cut else cause
        for cause, cut in zip(forecast.unsupported, trimmed, strict=True)
    ]
    forecast = remarked(
        replace(forecast, remarks=for_measure(forecast.remarks, selected.reported), unsupported=causes),
        EMPTIED.at_developments((selected.emptied & needed)[:, 1:]),
        CERTAIN.at_developments((selected.is_given & certain & needed)[:, 1:]),
        BEYOND.with_figures(last=periods.developments).where(beyond),
        DISPLACED.at_developments((shared & with_own & ~selected.is_given)[:, 1:]),
        _idle_selections(model, triangles, selected),
        EXCLUDED.at_cells(excluded, periods),
        GIVEN.at_developments(selected.is_given[:, 1:]),
    )
    if "reported" in (model.measure, *(options.get("measure") for options in model.by_triangle.values())):
        forecast = paid_out(
            triangles, selected.triangles, selected.reported, forecast, mean, np.asarray(selected.given.tail)
        )
    return forecast if (selected.tailed | selected.reported).any() else replace(forecast, tail=None)


def _idle_selections(model: SelectionModel, triangles: Triangles, selected: Selected) -> list[Remarks]:
    """A count too large for the triangle. The selections that name cells are refused if they name none."""
    found, each = none_for(len(triangles)), model.for_each(triangles)
    for option in ("last", "drop_high", "drop_low"):
        for row in np.flatnonzero(~selected.reasons[option].any(axis=(1, 2))).tolist():
            if value := getattr(each[row], option):
                found[row] += (IDLE.with_figures(option=option, value=value),)
    return found
