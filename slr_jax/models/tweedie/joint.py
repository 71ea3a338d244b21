"""The model's function on a batch, whose insurers fall into cohorts, and the sites of `slr.target`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.container import Triangles
from slr_jax.errors import InputError
from slr_jax.models.joint import Named, Scalar, Trace
from slr_jax.models.statement import Coordinates, StatedJoint, Statement
from slr_jax.models.tweedie.cohorts import Cohort
from slr_jax.models.tweedie.grid import Grid, Placed
from slr_jax.models.tweedie.inputs import Shock, shock_groups
from slr_kernels.tweedie import coordinates
from slr_kernels.tweedie_family.family import family_of


class Cohorts:
    """The function of one insurer, run on each cohort. Its sites are cut from the batch's grid, and put back on it."""

    def __init__(self, function: Callable[..., Array], grid: Grid, shock: Shock, alpha: float | None) -> None:
        self._grid, self._by_group, self._alpha = grid, f"delta_by_{shock}", alpha
        self._statements = [(placed, statement_of(function, placed.cohort, shock)) for placed in grid.placed]

    def at(self, given: Named, key: PRNGKeyArray) -> Trace:
        return self._run(Statement.at, given, key)

    def forwards(self, given: Named, key: PRNGKeyArray) -> Trace:
        return self._run(Statement.forwards, given, key)

    def observed_terms(self, given: Named, key: PRNGKeyArray) -> Array:
        """Each line has its insurer's."""
        terms = jnp.zeros(len(self._grid.power))
        for placed, statement in self._statements:
            terms = terms.at[placed.places["gamma"]].set(
                statement.observed_terms(self._part(given, placed), key)[:, None]
            )
        return terms

    def arguments(self) -> dict[str, object]:
        if len(self._statements) > 1:
            raise InputError("The function of tweedie takes one insurer's lines. Choose them with `select`.")
        return self._statements[0][1].arguments()

    def _part(self, given: Named, placed: Placed) -> Named:
        given = {"delta_by_group" if name == self._by_group else name: site for name, site in given.items()}
        return {name: site[placed.places[name]] for name, site in given.items() if name in placed.places}

    def _run(self, method: Callable[[Statement, Named, PRNGKeyArray], Trace], given: Named, key: PRNGKeyArray) -> Trace:
        grid, terms = self._grid, dict[str, Scalar]()
        values, incremental = grid.blank_parameters(), jnp.zeros(grid.modelled.shape)
        for number, (placed, statement) in enumerate(self._statements):
            found = method(statement, self._part(given, placed), jax.random.fold_in(key, number))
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


def statement_of(function: Callable[..., Array], cohort: Cohort, shock: Shock) -> Statement:
    book = cohort.book
    lines = book.lines.at(np.array([book.insurers[member] for member in cohort.members]))
    ratios, premium = lines.ratios * lines.unit[..., None, None], lines.exposure / lines.unit[..., None]
    arrays = {"ratios": ratios, "premium": premium, "unit": lines.unit, "insurer": cohort.data}
    constants = {
        "layout": book.layout,
        "family": family_of(cohort.data.power.max()),
        "groups": shock_groups(book.triangles.periods, shock)[0],
    }
    return Statement(function, arrays, constants=constants)


def _initial(grid: Grid, key: PRNGKeyArray) -> Named:
    offsets = (len(grid.first_line), grid.latent_cells) if grid.latent_cells else None
    return coordinates.initial(key, grid.layout, grid.priors, grid.starts, offsets)


def _constrained(grid: Grid, state: Named) -> tuple[Named, dict[str, Scalar]]:
    return coordinates.constrained(grid.layout, grid.priors, dict(state))
