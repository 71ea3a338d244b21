"""What tracing shows of a user's function, and the refusal of one that is not a model. Nothing is compiled."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import jax
from jaxtyping import Array
from numpyro import handlers
from numpyro.primitives import Messenger

from slr_jax.engine.devices import double_precision
from slr_jax.errors import InputError
from slr_jax.models.numpyro_model.inputs import ARRAYS, Inputs, arguments, title
from slr_jax.results.forecast import DRAWS, GRID
from slr_kernels.function import Function, UndrawableError
from slr_kernels.numpyro_model.layout import PARAMETER, Layout, layout

Sources = frozenset[str]
"""Names of arrays, and of parameters with `PARAMETER` before them."""


class Structure(NamedTuple):
    layout: Layout
    of_terms: dict[str, Sources]
    """What each site's density is computed from."""
    of_values: dict[str, Sources]
    """The same for its value, be it a parameter, deterministic or observed."""
    of_result: Sources
    is_noisy: bool
    """Whether the result is drawn with a key."""
    of_pool: tuple[str, ...]
    """The shared parameters, and the other sites that depend on nothing else."""

    @property
    def title(self) -> str:
        return title(self.layout.function.function)

    def readers(self, sites: Iterable[str]) -> tuple[str, ...]:
        """The sites whose densities are computed from these parameters."""
        wanted = {PARAMETER + name for name in sites}
        return tuple(name for name, sources in self.of_terms.items() if sources & wanted or PARAMETER + name in wanted)


@contextmanager
def tracing(function: Callable[..., object]) -> Iterator[None]:
    try:
        with double_precision():
            yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"{title(function)} needs the values of its arrays while it is compiled ({type(error).__name__}). Use "
            "jax.numpy, jnp.where and Distribution.mask in place of NumPy, `if` and indexing by a mask."
        ) from error
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError) or "shape" not in str(error):
            raise
        raise InputError(
            f"{title(function)} joins arrays whose shapes do not fit ({str(error).rstrip('.')}). It is given one "
            "triangle, by (origin, development), so an array by origin needs [:, None]."
        ) from error


@contextmanager
def drawing_priors(
    name: str, remedy: str = "An integer starts from its prior, so give it a proper one."
) -> Iterator[None]:
    try:
        yield
    except UndrawableError as error:
        raise InputError(f"{name} gives {str(error)!r} a prior that cannot be drawn from. {remedy}") from None


def inspected(function: Callable[..., Array], given: Inputs, grid: tuple[int, ...], pool: str | None) -> Structure:
    """`pool` is None if the user did not choose one."""
    with tracing(function):
        found = layout(Function(function, arguments(function, ARRAYS)), given.first, reserved_axes(grid))
        _check_layout(found, grid, title(function))
        structure = structure_of(found, given)
        marked = _shared_before_reparam(found, given, reserved_axes(grid))
    if not found.parameters:
        raise InputError(f"{structure.title} has no parameter. Give it at least one `numpyro.sample` without `obs`.")
    if not found.observed:
        raise InputError(f"{structure.title} observes nothing. Give the known cells to `numpyro.sample` as `obs`.")
    if pool != "none":
        _check_still_shared(structure, marked)
    return with_pool(structure, pool)


def reserved_axes(grid: tuple[int, ...]) -> dict[str, int]:
    return dict.fromkeys((*DRAWS, "pool"), 0) | dict(zip(GRID[1:], grid, strict=True))


def structure_of(found: Layout, given: Inputs) -> Structure:
    """With no pool as yet."""
    _check_sites(found, title(found.function.function))
    of_terms, of_values, of_result = found.sources(
        lambda run, _: (run.terms, run.values | {name: run.sites[name]["value"] for name in found.observed}, run[2]),
        given.first,
    )
    return Structure(found, of_terms, of_values, of_result, found.is_noisy(given.first), ())


def with_pool(structure: Structure, pool: str | None) -> Structure:
    return structure._replace(of_pool=_of_pool(structure, pool))


def _check_layout(found: Layout, grid: tuple[int, ...], name: str) -> None:
    if found.returned != grid:
        got = f"shape {found.returned}" if isinstance(found.returned, tuple) else found.returned
        raise InputError(
            f"{name} returned {got}, but it must return simulated increments of shape {grid}, by "
            "(origin, development). End it with, for example, `return cells.sample(numpyro.prng_key())`."
        )


def _check_sites(found: Layout, name: str) -> None:
    if found.optimised:
        raise InputError(
            f"{name} makes {found.optimised[0]!r} with `numpyro.param`, which sampling would leave at its "
            "first value. Give it a prior with `numpyro.sample`."
        )
    if found.nested:
        raise InputError(
            f"{name} samples {found.nested[0]!r} within NumPyro's `scan` or `cond`, where SLR cannot set it. Sample "
            "all its steps at once with `.expand`, and join them with `jnp.cumsum` or `jax.lax.scan`."
        )


def _shared_before_reparam(found: Layout, given: Inputs, reserved: dict[str, int]) -> list[str]:
    """A reparam handler drops a site's mark, so only the function that it wraps shows it."""
    function, is_reparametrised = found.function.function, False
    while isinstance(function, Messenger):
        function, is_reparametrised = function.fn, is_reparametrised or isinstance(function, handlers.reparam)
    if not is_reparametrised:
        return []
    bare = layout(replace(found.function, function=function), given.first, reserved)
    return [name for name, parameter in bare.parameters.items() if parameter.shared and name in found.dimensions]


def _check_still_shared(structure: Structure, marked: list[str]) -> None:
    common = {PARAMETER + name for name, parameter in structure.layout.parameters.items() if parameter.shared}
    for name in marked:
        if unmarked := structure.of_values[name] - common:
            raise InputError(
                f"{structure.title} shares {name!r}, but its reparam handler draws {named(unmarked)} for each "
                "triangle. Sample a shared standard score yourself, and scale it."
            )


def _of_pool(structure: Structure, pool: str | None) -> tuple[str, ...]:
    shared = [name for name, parameter in structure.layout.parameters.items() if parameter.shared]
    if shared and pool is None:
        raise InputError(
            f'{structure.title} marks {shared[0]!r} as shared, but no pool is given. Pass pool="line" or pool="all", '
            'or pool="none" to fit each triangle apart.'
        )
    if pool in (None, "none"):
        return ()
    if not shared:
        raise InputError(
            f'{structure.title} shares no site, so pool="{pool}" would pool nothing. Mark those of the pool with '
            '`numpyro.sample(..., infer={"shared": True})`.'
        )
    if "pool" in structure.layout.dimensions:
        raise InputError(f"{structure.title} has a site named 'pool', which names an axis of the posterior. Rename it.")
    common, sources = {PARAMETER + name for name in shared}, structure.of_values | structure.of_terms
    for name in shared:
        if foreign := sources[name] - common:
            raise InputError(
                f"{structure.title} shares {name!r}, but its prior depends on {named(foreign)}, which belongs to one "
                "triangle. Give it a prior of constants and other shared sites."
            )
    return tuple(name for name, read in sources.items() if read and read <= common)


def named(sources: Sources) -> str:
    return repr(min(sources).removeprefix(PARAMETER))
