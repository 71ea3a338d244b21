"""The sampler's own density and prediction, on named arrays with the triangles first."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_jax.modelling.law import Cells, Conditional, Law, Named, Scalar, Squares
from slr_jax.models.dependent_gamma.outputs import AXES, own_entries
from slr_jax.models.dependent_gamma.pooling import Packed
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_jax.models.dependent_gamma.simulation import drawn_squares
from slr_jax.triangles.container import Triangles
from slr_kernels.dependent_gamma import model, prediction, starting
from slr_kernels.dependent_gamma.conditionals import PoolSums
from slr_kernels.dependent_gamma.model import Grid, Hyper, Parameters, Prior, Stacked, State
from slr_kernels.numerics import variates
from slr_kernels.numerics.special import lgamma

PARAMETERS = Parameters._fields
HYPERPARAMETERS = tuple(f"{name}_{part}" for name in PARAMETERS for part in ("shape", "rate"))
HYPER_SITES = tuple(f"log_{name}" for name in HYPERPARAMETERS)
START_JITTER = 0.1
LEAST_VARIATE = 1e-200


class DependentGammaLaw(Law):
    def __init__(self, triangles: Triangles, prepared: Prepared, packed: Packed, floored: bool) -> None:
        self.triangles, self._prepared, self._grid, self._future = triangles, prepared, packed.grid, packed.future
        self.dimensions = {name: ("triangle", *AXES[name]) for name in PARAMETERS}
        self.coordinates = {"pool": list(prepared.pools), "lag": list(packed.grid.lags.distances)}
        # The kernel has the triangles, or the pools, on the last axis.
        members, self._hyperprior = jax.tree.map(lambda values: np.moveaxis(values, 0, -1), packed.data)
        self._observed, self._outlook = members
        self._pool = np.empty(len(triangles), int)
        for number, rows in enumerate(prepared.pools.values()):
            self._pool[rows] = number
        held = {
            "each triangle's unit, its origins' weights and the centre of the prior on β": prepared.follows_size,
            "which triangles are pooled apart as mostly zeros": prepared.sparse.any(),
            "the floor, which alters the increments that fall below it": floored,
        }
        self.held_fixed = "; ".join(text for text, applies in held.items() if applies)

    @property
    def discrete(self) -> tuple[str, ...]:
        return ("z",)

    @property
    def conditionals(self) -> Mapping[str, Conditional]:
        increments, counts, depths = self._of_increments, self._of_counts, self._of_depths
        blankets = {
            "log_alpha": (self._of_parameters, counts, increments),
            "log_beta": (self._of_parameters, increments),
            "log_gamma": (self._of_parameters, counts, increments),
            **dict.fromkeys(HYPER_SITES, (self._of_hyperparameters, self._of_parameters)),
            "z": (counts, increments),
            **({"log_depth": (depths, increments)} if self._prepared.censored.any() else {}),
        }
        return {name: partial(_conditional, name, terms) for name, terms in blankets.items()}

    def initial(self, key: PRNGKeyArray) -> Named:
        """The sampler's own start, with a jitter on every continuous site."""
        (start_key, jitter_key), observed, hyperprior = jax.random.split(key), self._observed, self._hyperprior
        prior_mean = (hyperprior.of_rate[1] / hyperprior.of_shape[1])[:, self._pool]
        start = starting.triangle_state(start_key, observed, prior_mean, self._grid)
        logs = start.logs.stacked() - observed.log_weight
        terms = (jnp.where(observed.active, term, 0).T for term in (jnp.ones_like(logs), jnp.exp(logs), logs))
        sums = PoolSums(*(jax.ops.segment_sum(term, self._pool, len(self._prepared.pools)).T for term in terms))
        sites = _sites(start.logs)
        sites |= self._named(jnp.log(starting.hyperparameters(sums, hyperprior)))
        if self._prepared.censored.any():
            sites["log_depth"] = jnp.zeros(self._prepared.censored.sum())
        for own, name in zip(jax.random.split(jitter_key, len(sites)), sites, strict=True):
            sites[name] += START_JITTER * jax.random.normal(own, sites[name].shape)
        return sites | {"z": self._square(start.z, self._grid).astype(int)}

    def log_density(self, state: Named) -> Scalar:
        priors = self._of_hyperparameters(state) + self._of_parameters(state)
        return priors + self._of_counts(state) + self._of_depths(state) + self._of_increments(state)

    def parameters(self, state: Named) -> Named:
        values, lags = _logs(state).exp(), self._grid.lags
        own = own_entries(self._prepared, lags)
        means = jnp.where(own["beta"].T, prediction.column_means(values, lags), 0)
        reported = prediction.reported(values, means, lags)
        of_triangles = {name: jnp.where(entries, reported[name].T, jnp.nan) for name, entries in own.items()}
        return of_triangles | {name: jnp.exp(state[f"log_{name}"]) for name in HYPERPARAMETERS}

    def predict(self, key: PRNGKeyArray, state: Named) -> Cells:
        logs, z, _ = self._packed(state)
        drawn = prediction.predict(key, logs.exp(), z, self._outlook, self._grid, self._future, _differentiable_gamma)
        return self._square(drawn, self._future)

    def prior(self, key: PRNGKeyArray) -> Named:
        hyper_key, own_key = jax.random.split(key)
        shapes, rates = np.stack(self._hyperprior, axis=1)
        log_hyper = variates.log_gamma(hyper_key, shapes) - np.log(rates)
        shape, rate = self._given(log_hyper)
        logs = self._split(variates.log_gamma(own_key, shape) - jnp.log(rate))
        return self.parameters(_sites(logs) | self._named(log_hyper))

    def replicate(self, key: PRNGKeyArray, parameters: Named) -> Squares:
        prepared, given = self._prepared, Parameters(*(parameters[name].T for name in PARAMETERS))
        stacked = jnp.where(self._observed.active, given.stacked(), 1)
        x = drawn_squares(key, self._split(stacked), self._grid.lags, prepared.extent)
        valid = prepared.extent & (stacked >= 0).all(axis=0)[:, None, None]
        return Squares(jnp.where(valid, prepared.unit[:, :, None] * x ** (1 / prepared.power), jnp.nan))

    def _of_hyperparameters(self, state: Named) -> Scalar:
        return model.hyper_log_prior(_log_hyper(state), self._hyperprior).sum()

    def _of_parameters(self, state: Named) -> Scalar:
        return model.gamma_log_density(_logs(state).stacked(), *self._given(_log_hyper(state))).sum()

    def _of_counts(self, state: Named) -> Scalar:
        """A count outside a triangle's past is Po(1), apart from everything else."""
        (logs, z, _), every = self._packed(state), state["z"].astype(float)
        padding = jnp.where(self._prepared.past, 0, -lgamma(jnp.maximum(every, 0) + 1))
        total = model.count_log_prior(z, logs, self._observed, self._grid).sum() + padding.sum()
        return jnp.where(((every >= 0) & (every == jnp.floor(every))).all(), total, -jnp.inf)

    def _of_depths(self, state: Named) -> Scalar:
        """Only their Jacobian: the rest is in `_of_increments`."""
        return jnp.sum(state.get("log_depth", 0.0))

    def _of_increments(self, state: Named) -> Scalar:
        return model.increment_log_density(self._packed(state), self._observed, self._grid).sum()

    def _given(self, log_hyper: Hyper) -> Prior:
        return Prior.of(jnp.exp(log_hyper)[..., self._pool], self._observed)

    def _packed(self, state: Named) -> State:
        cells, observed = self._grid.cells, self._observed
        z = jnp.maximum(state["z"][:, cells.origin, cells.development].T, 0).astype(float)
        depth = jnp.zeros(observed.censored.T.shape)
        if "log_depth" in state:
            depth = depth.at[np.nonzero(observed.censored.T)].set(jnp.exp(state["log_depth"]))
        return State(_logs(state), jnp.where(observed.past, z, 0), depth.T)

    def _square(self, packed: Array, grid: Grid) -> Cells:
        return jnp.zeros(self._prepared.past.shape).at[:, grid.cells.origin, grid.cells.development].set(packed.T)

    def _split(self, stacked: Stacked) -> Parameters:
        return Parameters.of(stacked, self._grid.cells.developments)

    def _named(self, hyper: Hyper) -> dict[str, Array]:
        return dict(zip(HYPER_SITES, (part.T for both in self._split(hyper) for part in both), strict=True))


def _logs(state: Named) -> Parameters:
    return Parameters(*(state[f"log_{name}"].T for name in PARAMETERS))


def _sites(logs: Parameters) -> dict[str, Array]:
    return {f"log_{name}": values.T for name, values in logs._asdict().items()}


def _log_hyper(state: Named) -> Hyper:
    return Parameters(
        *(jnp.stack([state[f"log_{name}_shape"].T, state[f"log_{name}_rate"].T]) for name in PARAMETERS)
    ).stacked()


def _conditional(name: str, terms: tuple[Callable[[Named], Scalar], ...], state: Named) -> Callable[[Array], Scalar]:
    return lambda value: sum((term({**state, name: value}) for term in terms), jnp.zeros(()))


def _differentiable_gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """The kernel's faster variates have no gradient, and nor has the logarithm of one that underflows."""
    return jnp.maximum(jax.random.gamma(key, shape), LEAST_VARIATE)
