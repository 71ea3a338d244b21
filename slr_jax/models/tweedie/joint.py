"""The model's function on a batch, whose insurers fall into cohorts, and the sites of `slr.target`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid, softplus
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.arrays import Amounts
from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.joint import Named, Scalar, Trace
from slr_jax.models.statement import Coordinates, StatedJoint, Statement
from slr_jax.models.tweedie.grid import Grid, Placed
from slr_jax.models.tweedie.inputs import Shock, shock_groups
from slr_kernels.tweedie.data import Prior

_SCATTER = {"log_eta": 0.1, "log_column": 0.1}


class Cohorts:
    """The function of one insurer, run on each cohort. Its sites are cut from the batch's grid, and put back on it."""

    def __init__(self, function: Callable[..., Array], grid: Grid, shock: Shock, alpha: float | None) -> None:
        self._grid, self._by_group, self._alpha = grid, f"delta_by_{shock}", alpha
        self._statements = [(placed, _statement(function, placed, shock)) for placed in grid.placed]

    def at(self, given: Named, key: PRNGKeyArray) -> Trace:
        return self._run(Statement.at, given, key)

    def forwards(self, given: Named, key: PRNGKeyArray) -> Trace:
        return self._run(Statement.forwards, given, key)

    def arguments(self) -> dict[str, object]:
        if len(self._statements) > 1:
            raise InputError("The function of tweedie takes one insurer's lines. Choose them with `select`.")
        return self._statements[0][1].arguments()

    def _run(self, method: Callable[[Statement, Named, PRNGKeyArray], Trace], given: Named, key: PRNGKeyArray) -> Trace:
        grid, terms = self._grid, dict[str, Scalar]()
        given = {"delta_by_group" if name == self._by_group else name: site for name, site in given.items()}
        values, incremental = grid.blank_parameters(), jnp.zeros(grid.modelled.shape)
        for number, (placed, statement) in enumerate(self._statements):
            part = {name: site[placed.places[name]] for name, site in given.items() if name in placed.places}
            found = method(statement, part, jax.random.fold_in(key, number))
            terms |= {f"{number}/{name}": term for name, term in found.terms.items()}
            values = {name: whole.at[placed.places[name]].set(found.values[name]) for name, whole in values.items()}
            incremental = incremental.at[placed.places["cells"]].set(found.incremental)
        values = {self._by_group if name == "delta_by_group" else name: site for name, site in values.items()}
        if self._alpha is not None:
            values["beta"] = jnp.power(self._alpha, 2 - grid.power) / values["delta"]
        return Trace(terms, values, incremental)


def joint_of(
    function: Callable[..., Array], triangles: Triangles, grid: Grid, shock: Shock, alpha: float | None, held_fixed: str
) -> StatedJoint:
    by_group: dict[str, tuple[str, ...]] = {f"delta_by_{shock}": ("triangle", shock)} if grid.group_labels else {}
    dimensions: dict[str, tuple[str, ...]] = {
        "eta": ("triangle", "origin"),
        "nu": ("triangle", "development"),
        "gamma": ("triangle",),
        **({"shift": ("triangle",)} if grid.least_shift.any() else {}),
        **((by_group or {"delta": ("triangle",)}) if grid.shocked.any() else {}),
    }
    return StatedJoint(
        triangles,
        Cohorts(function, grid, shock, alpha),
        Coordinates(partial(_initial, grid), partial(_constrained, grid)),
        dimensions,
        modelled=grid.modelled,
        derived=("shift", "delta", *by_group, *["beta"] * (alpha is not None)),
        labels={"calendar": grid.group_labels} if shock == "calendar" else {},
        held_fixed=held_fixed,
        has_conditionals=True,
    )


def _statement(function: Callable[..., Array], placed: Placed, shock: Shock) -> Statement:
    book, sampler, lines = placed.cohort.book, placed.cohort.sampler, placed.lines
    ratios, premium = lines.ratios * lines.unit[..., None, None], lines.exposure / lines.unit[..., None]
    arrays = {"ratios": ratios, "premium": premium, "unit": lines.unit, "insurer": placed.cohort.data}
    constants = {
        "layout": book.layout,
        "family": sampler.family,
        "groups": shock_groups(book.triangles.periods, shock)[0],
    }
    return Statement(function, arrays, constants=constants)


def _by_site(grid: Grid, line_logs: Array | Amounts, shock_logs: Array | Amounts) -> dict[str, Array]:
    layout, (line_logs, shock_logs) = grid.layout, map(jnp.asarray, (line_logs, shock_logs))
    sites = {"log_eta": line_logs[layout.origin], "log_column": line_logs[layout.development]}
    sites |= {"log_gamma": line_logs[:, -2], "log_excess": line_logs[:, -1], "log_delta": shock_logs[:, 0]}
    return sites | ({"log_factor": shock_logs[:, 1:]} if layout.groups else {})


def _initial(grid: Grid, key: PRNGKeyArray) -> Named:
    start = _by_site(grid, *map(_unbounded, grid.starts, grid.priors))
    start |= {"offset": jnp.zeros((len(grid.first_line), grid.latent_cells))} if grid.latent_cells else {}
    return {
        name: centre + _SCATTER.get(name, 0.5) * jax.random.uniform(key, centre.shape, minval=-1)
        for (name, centre), key in zip(start.items(), jax.random.split(key, len(start)), strict=True)
    }


def _constrained(grid: Grid, state: Named) -> tuple[Named, dict[str, Scalar]]:
    """A site is its logarithm itself well inside the prior's bounds, which it nears smoothly.

    Equal bounds leave it no effect, and its slope is then a logistic density.
    """
    lows, highs = (_by_site(grid, *(getattr(prior, end) for prior in grid.priors)) for end in ("low", "high"))
    values = {"log_factor": jnp.zeros((len(grid.first_line), 0))}
    values |= {
        name: low + softplus(state[name] - low) - softplus(state[name] - highs[name]) for name, low in lows.items()
    }
    slopes = {
        name: log_sigmoid(state[name] - low) + log_sigmoid(highs[name] - state[name]) for name, low in lows.items()
    }
    if "offset" in state:
        values["offset"], slopes["offset"] = (
            sigmoid(state["offset"]),
            log_sigmoid(state["offset"]) + log_sigmoid(-state["offset"]),
        )
    return values, {name: slope.sum() for name, slope in slopes.items()}


def _unbounded(values: Amounts, prior: Prior) -> Amounts:
    low, width = np.asarray(prior.low), np.maximum(np.asarray(prior.high - prior.low), 1e-9)
    above = np.clip(values - low, 0.01 * width, 0.99 * width)
    return low + np.log(np.expm1(above) / -np.expm1(above - width))
