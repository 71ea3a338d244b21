"""The model's joint law in named arrays. The variance of a line's origin effects is integrated out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid, softplus
from jaxtyping import Array, PRNGKeyArray

from slr_jax.modelling.law import Cells, Conditional, Law, Named, Scalar, Squares
from slr_jax.models.tweedie.cohorts import Cohort
from slr_jax.models.tweedie.grid import Grid
from slr_jax.triangles.container import Amounts, Triangles
from slr_kernels.tweedie import columns
from slr_kernels.tweedie.differentiable import log_likelihood
from slr_kernels.tweedie.family import family_of
from slr_kernels.tweedie.model import DISPERSION, EXCESS, Insurer, Parameters, Prior
from slr_kernels.tweedie.sampler import CommonShock
from slr_kernels.tweedie.variates import standard_tweedie

if TYPE_CHECKING:
    from slr_jax.models.tweedie.model import Tweedie

_SCATTER = {"log_eta": 0.1, "log_column": 0.1}
_TRIES = 32
"""Under the widest prior of η that the model takes, half of the tries or more fall within its bounds."""


class TweedieLaw(Law):
    def __init__(self, triangles: Triangles, model: "Tweedie", cohorts: Sequence[Cohort]) -> None:
        self.triangles, self._model, self._grid = triangles, model, Grid(triangles, model.shock, cohorts)
        shocked, labels = self._grid.shocked.any(), self._grid.group_labels
        self._shock = f"delta_by_{model.shock}" if labels else "delta"
        self.dimensions = {
            "eta": ("triangle", "origin"),
            "nu": ("triangle", "development"),
            "gamma": ("triangle",),
            **({"shift": ("triangle",)} if self._grid.least_shift.any() else {}),
            **({self._shock: ("triangle", model.shock)[: 1 + bool(labels)]} if shocked else {}),
        }
        self.coordinates = {"calendar": labels} if model.shock == "calendar" else {}
        self.held_fixed = _held_fixed(model, self._grid)
        latent = [own.book.layout for own in cohorts if own.sampler.posterior(own.data).latent]
        self._latent_cells = max((len(layout.past) for layout in latent), default=0)

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        return {name: partial(self._conditional, name) for name in self._start()}

    def initial(self, key: PRNGKeyArray) -> Named:
        start = self._start()
        return {
            name: centre + _SCATTER.get(name, 0.5) * jax.random.uniform(own, centre.shape, minval=-1)
            for (name, centre), own in zip(start.items(), jax.random.split(key, len(start)), strict=True)
        }

    def log_density(self, state: Named) -> Scalar:
        return sum(self._log_priors(state).values(), self._log_likelihood(state))

    def parameters(self, state: Named) -> Named:
        return self._named(self._position(state))

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        return jnp.where(self._grid.modelled, self.replicate(key, self.parameters(state)).incremental, 0)

    def prior(self, key: PRNGKeyArray) -> Named:
        grid, (*keys, spread_key, origin_key) = self._grid, jax.random.split(key, 4)
        own, shared = map(_drawn, keys, grid.priors)
        # The bounds cut the joint law of a line's effects and their variance, so a line that strays is drawn again.
        (freedom, squares), count, origin = self._model.origin_prior, len(own), grid.layout.origin
        variances = squares / jax.random.chisquare(spread_key, freedom, (_TRIES, count, 1))
        effects = jnp.sqrt(variances) * jax.random.normal(origin_key, (_TRIES, *grid.pooled.shape))
        inside = ((jnp.abs(effects) <= grid.priors[0].high[origin]) | ~grid.pooled).all(axis=2)
        first = effects[inside.argmax(axis=0), np.arange(count)]
        return self._named(Parameters(own.at[origin].set(jnp.where(grid.pooled, first, own[origin])), shared))

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        grid, (own_key, shock_key) = self._grid, jax.random.split(key)
        log_mean = jnp.log(parameters["eta"])[:, :, None] + jnp.log(parameters["nu"])[:, None, :]
        log_unit = jnp.log(parameters["gamma"])[:, None, None] + (grid.power[:, None, None] - 1) * log_mean
        parts = _variates(own_key, jnp.exp(log_mean - log_unit), grid.power)
        if grid.shocked.any():
            delta = parameters[self._shock].reshape(len(parts), -1)[:, grid.groups]
            common = jnp.where(grid.shocked[:, None, None], delta, 0)[grid.first_line]
            shocks = _variates(shock_key, common, grid.power[grid.first_line])[grid.insurer]
            # Lines of one insurer that are given different δ have no law.
            parts += jnp.where((delta == common[grid.insurer]) | ~grid.shocked[:, None, None], shocks, jnp.nan)
        ratios = jnp.exp(log_unit) * parts - jnp.reshape(parameters.get("shift", 0.0), (-1, 1, 1))
        # One cell left as NaN would be read as a cell that pays nothing.
        invalid = jnp.isnan(ratios).any(axis=(1, 2), where=grid.modelled, keepdims=True)
        return Squares(jnp.where(grid.modelled & ~invalid, grid.premium[:, :, None] * ratios, jnp.nan))

    def _conditional(self, name: str, state: Named) -> Callable[[Array], Scalar]:
        def log_density(value: Array) -> Scalar:
            moved = {**state, name: value}
            return self._log_priors(moved)[name] + self._log_likelihood(moved)

        return log_density

    def _sites(self, own: Array, shared: Array) -> dict[str, Array]:
        layout = self._grid.layout
        sites = {"log_eta": own[layout.origin], "log_column": own[layout.development]}
        sites |= {"log_gamma": own[DISPERSION][:, 0], "log_excess": own[EXCESS][:, 0], "log_delta": shared[:, 0]}
        return sites | ({"log_factor": shared[:, 1:]} if layout.groups else {})

    def _start(self) -> dict[str, Array]:
        sites = self._sites(*map(jnp.asarray, map(_unbounded, self._grid.starts, self._grid.priors)))
        shape = len(self._grid.first_line), self._latent_cells
        return sites | ({"offset": jnp.zeros(shape)} if self._latent_cells else {})

    def _packed(self, state: Named) -> tuple[Array, Array]:
        own = jnp.column_stack([state[name] for name in ("log_eta", "log_column", "log_gamma", "log_excess")])
        return own, jnp.column_stack([state[name] for name in ("log_delta", "log_factor") if name in state])

    def _position(self, state: Named) -> Parameters:
        """In the coordinates that the priors are on."""
        return Parameters(*map(_bounded, self._packed(state), self._grid.priors))

    def _log_priors(self, state: Named) -> dict[str, Scalar]:
        grid, position, (freedom, squares) = self._grid, self._position(state), self._model.origin_prior
        normal = [
            -0.5 * prior.precision * (own - prior.centre) ** 2 for own, prior in zip(position, grid.priors, strict=True)
        ]
        terms, jacobians = self._sites(*normal), self._sites(*map(_log_slope, self._packed(state), grid.priors))
        total = squares + jnp.sum(position.own[grid.layout.origin] ** 2, axis=1, where=grid.pooled)
        student = -0.5 * (freedom + grid.pooled.sum(axis=1)) * jnp.log(total)
        terms["log_eta"] = student + terms["log_eta"].sum(axis=1, where=~grid.pooled)
        priors = {name: own.sum() + jacobians[name].sum() for name, own in terms.items()}
        if "offset" in state:
            priors["offset"] = (log_sigmoid(state["offset"]) + log_sigmoid(-state["offset"])).sum()
        return priors

    def _log_likelihood(self, state: Named) -> Scalar:
        def of_insurer(sampler: CommonShock, data: Insurer, position: Parameters, offset: Array) -> Scalar:
            return log_likelihood(sampler.posterior(data), _effects(sampler, data, position), offset)

        total, (own, shared) = jnp.zeros(()), self._position(state)
        for cohort, insurers, *index in self._grid.placed:
            offsets = sigmoid(state.get("offset", shared[:, :0])[insurers, : len(cohort.book.layout.past)])
            position = Parameters(own[index[0]], shared[index[1]])
            data = jax.tree.map(jnp.asarray, cohort.data)
            total += jax.vmap(partial(of_insurer, cohort.sampler))(data, position, offsets).sum()
        return total

    def _named(self, position: Parameters) -> Named:
        grid, logs = self._grid, jnp.full_like(position.own, jnp.nan)
        for cohort, _, own, common in grid.placed:
            part = Parameters(position.own[own], position.shared[common])
            logs = logs.at[own].set(jax.vmap(partial(_effects, cohort.sampler))(cohort.data, part).own)
        level = logs[np.arange(len(logs)), grid.first_origin][:, None]
        shared = jnp.where(grid.factors, jnp.exp(position.shared), jnp.nan)[grid.insurer]
        named = {
            "eta": jnp.exp(logs[grid.layout.origin] - level),
            "nu": jnp.exp(logs[grid.layout.development] + level) * grid.unit[:, None],
            "gamma": jnp.exp(logs[DISPERSION][:, 0]) * grid.unit ** (2 - grid.power),
            "shift": (1 + jnp.exp(logs[EXCESS][:, 0])) * grid.least_shift * grid.unit,
            "delta": shared[:, 0],
        }
        if grid.layout.groups:
            named[self._shock] = shared[:, :1] * shared[:, 1:]
        if self._model.alpha is not None:
            named["beta"] = jnp.power(self._model.alpha, 2 - grid.power) / shared[:, 0]
        return named


def _effects(sampler: CommonShock, data: Insurer, position: Parameters) -> Parameters:
    """A flat prior is on ln ν itself, and a normal one on the column's mean."""
    return position if sampler.flat else columns.to_effects(sampler.layout, position, data)


def _bounded(site: Array, prior: Prior) -> Array:
    """The site itself well inside the prior's bounds, which it nears smoothly. Equal bounds leave it no effect."""
    return prior.low + softplus(site - prior.low) - softplus(site - prior.high)


def _log_slope(site: Array, prior: Prior) -> Array:
    """Of `_bounded`, up to a constant. With equal bounds it is a logistic density."""
    return log_sigmoid(site - prior.low) + log_sigmoid(prior.high - site)


def _unbounded(values: Amounts, prior: Prior) -> Amounts:
    low, width = np.asarray(prior.low), np.maximum(np.asarray(prior.high - prior.low), 1e-9)
    above = np.clip(values - low, 0.01 * width, 0.99 * width)
    return low + np.log(np.expm1(above) / -np.expm1(above - width))


def _drawn(key: PRNGKeyArray, prior: Prior) -> Array:
    flat, (centre, precision, low, high) = prior.precision == 0, prior
    sd = np.where(flat, 1, precision) ** -0.5
    normal = centre + sd * jax.random.truncated_normal(key, (low - centre) / sd, (high - centre) / sd)
    return jnp.where(flat, jax.random.uniform(key, low.shape, minval=low, maxval=high), normal)


def _variates(key: PRNGKeyArray, size: Cells, powers: Amounts) -> Cells:
    """Standard Tweedie draws, with a power for each row."""
    draws, families = jnp.zeros_like(size), [family_of(power) for power in powers]
    for number, family in enumerate(dict.fromkeys(families)):
        rows = np.flatnonzero(np.array(families) == family)
        own = standard_tweedie(jax.random.fold_in(key, number), size[rows], powers[rows, None, None], family)
        draws = draws.at[rows].set(own)
    return jnp.where(size == 0, 0, draws)


def _held_fixed(model: "Tweedie", grid: Grid) -> str:
    """What the fit takes from the losses, and any likelihood that is not that of the simulated cells."""
    inexact = grid.shocked & ((model.likelihood == "margins") | ((grid.power > 1) & (grid.power < 2)))
    held = {
        "the power": model.power is None,
        "the priors' centres and each line's unit": model.pattern is None,
        "the least shift": grid.least_shift.any(),
        "an approximate likelihood": (inexact | (grid.power == 1)).any(),
    }
    return ", and ".join(name for name, applies in held.items() if applies)
