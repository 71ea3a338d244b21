"""Maximum likelihood, and the bias-corrected parametric bootstrap of its predictions.

Given a and b, the likelihood is greatest at φ_i = s_i (T − 1)/A_i. What is left falls as b grows, so b sits on its
bound: 1, below which the likelihood has no maximum, or a0 when constrained. Only a is searched for.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from slr_kernels.dirichlet.likelihood import Blocks, Evidence, freedom, log_likelihood, summarise, total
from slr_kernels.dirichlet.prediction import Book, Cells, Parameters, draw_future, with_borrowed_scales
from slr_kernels.numerics.variates import gamma

_TINY = 1e-100
_MOST_STEPS, _LONGEST_STEP = 100, 3.0
ESTIMATE_TOLERANCE, REPLICATE_TOLERANCE = 1e-5, 3e-2
"""On the length of the gradient, in coordinates where a standard error is about 1."""
LEAST_FREEDOM = 5
"""Below this the estimate of a0, which behaves like 1/χ², has no variance, and its bias cannot be measured."""
LARGEST_PRECISION = 1e8


class Data(NamedTuple):
    blocks: Blocks
    evidence: Evidence
    book: Book
    start: Float[Array, " dev"]
    """Rough shapes."""
    constrained: Bool[Array, ""]


class Estimate(NamedTuple):
    parameters: Parameters
    log_likelihood: Float[Array, ""]
    slope: Float[Array, ""]
    """The length of the gradient where the search stopped."""


class Outcome(NamedTuple):
    estimate: Estimate
    sound: Bool[Array, ""]
    """Whether a maximum was found that the bootstrap can start from."""
    unsettled: Float[Array, ""]
    """The share of the refits whose search failed. Each stands at the parameters that it was simulated from."""
    replicates: Parameters
    future: Float[Array, "draw cell"]


class _Search(NamedTuple):
    steps: Any
    offset: Array
    state: optax.OptState
    loss: Any
    slope: Any


def profile(a: Float[Array, " dev"], known: Bool[Array, "origin dev"], constrained: Array) -> tuple[Array, Array]:
    """The b and the odds (φ_i − s_i)/s_i that are most likely given a."""
    b = jnp.maximum(constrained * a.sum(), 1)
    paying = known.any(axis=1)
    return b, jnp.where(paying, total(~known, a) + (b - 1) + _TINY, 1) / jnp.where(paying, total(known, a), 1)


def maximise(blocks: Blocks, evidence: Evidence, start: Array, constrained: Array, tolerance: ArrayLike) -> Estimate:
    """L-BFGS on ln a. The pattern is known far better than the precision a0, so each has its own scaled coordinates."""
    pattern_scale = (jnp.maximum(blocks.known.sum(axis=0), 1) * (start + 0.5)) ** -0.5
    precision_scale = jnp.sqrt(2 / jnp.maximum(freedom(blocks, evidence), 2))

    def log_shapes(offset: Array) -> Array:
        return jnp.log(start) + pattern_scale * offset[1:] + precision_scale * offset[0]

    def loss(offset: Array) -> Array:
        log_a = log_shapes(offset)
        b, odds = profile(jnp.exp(log_a), blocks.known, constrained)
        return -log_likelihood(log_a, b, odds, blocks, evidence)

    linesearch = optax.scale_by_backtracking_linesearch(8, decrease_factor=0.3, increase_factor=4, atol=1e-8)
    # The likelihood is flat in a shape that is near zero, where an unclipped step could be endless.
    solver = optax.chain(optax.scale_by_lbfgs(5), optax.scale(-1), optax.clip(_LONGEST_STEP), linesearch)

    def improve(search: _Search) -> _Search:
        value, gradient = jax.value_and_grad(loss)(search.offset)
        update, state = solver.update(gradient, search.state, search.offset, value=value, grad=gradient, value_fn=loss)
        return _Search(search.steps + 1, search.offset + update, state, value, jnp.linalg.norm(gradient))

    origin = jnp.zeros(len(start) + 1)
    first = _Search(0, origin, solver.init(origin), jnp.inf, jnp.inf)
    last = lax.while_loop(lambda search: (search.steps < _MOST_STEPS) & (search.slope > tolerance), improve, first)
    a = jnp.exp(log_shapes(last.offset))
    b, odds = profile(a, blocks.known, constrained)
    return Estimate(Parameters(a, b, evidence.paid * (1 + odds)), -last.loss, last.slope)


def simulate(key: PRNGKeyArray, parameters: Parameters) -> Float[Array, "origin dev"]:
    """A whole square of loss ratios."""
    a, b, phi = parameters
    parts = gamma(key, jnp.tile(jnp.append(a, b), (len(phi), 1))) + _TINY
    return phi[:, None] * parts[:, :-1] / parts.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Bootstrap:
    """Refit triangles simulated from θ̂²/θ̄, where θ̄ is the mean refit of a first round simulated from θ̂."""

    cells: Cells
    replicates: int
    draws: int

    def __call__(self, key: PRNGKeyArray, data: Data) -> Outcome:
        blocks, evidence, book, start, constrained = data
        estimate = maximise(blocks, evidence, start, constrained, ESTIMATE_TOLERANCE)
        sound = (freedom(blocks, evidence) >= LEAST_FREEDOM) & (estimate.slope < REPLICATE_TOLERANCE)
        sound &= estimate.parameters.a.sum() < LARGEST_PRECISION

        def refit(source: Parameters, key: PRNGKeyArray) -> Estimate:
            simulated = summarise(blocks, simulate(key, source))
            found = maximise(blocks, simulated, source.a, constrained, jnp.where(sound, REPLICATE_TOLERANCE, jnp.inf))
            # A rare search that fails must not spoil the mean of the others.
            kept = jax.tree.map(partial(jnp.where, found.slope <= REPLICATE_TOLERANCE), found.parameters, source)
            return found._replace(parameters=kept)

        def one_round(source: Parameters, key: PRNGKeyArray) -> tuple[Parameters, Estimate]:
            refits = jax.vmap(partial(refit, source))(jax.random.split(key, self.replicates))
            return jax.tree.map(lambda theta, draws: theta**2 / draws.mean(axis=0), source, refits.parameters), refits

        def completed(parameters: Parameters) -> Parameters:
            return with_borrowed_scales(parameters, book.paid > 0, book)

        def predict(key: PRNGKeyArray, number: Array) -> Array:
            parameters = jax.tree.map(lambda draws: draws[number % self.replicates], replicates)
            return draw_future(key, parameters, blocks.known, book, self.cells).astype(jnp.float32)

        refit_key, future_key = jax.random.split(key)
        _, rounds = lax.scan(one_round, estimate.parameters, jax.random.split(refit_key))
        replicates = jax.vmap(completed)(jax.tree.map(lambda draws: draws[1], rounds.parameters))
        future = jax.vmap(predict)(jax.random.split(future_key, self.draws), jnp.arange(self.draws))
        unsettled = jnp.mean(~(rounds.slope <= REPLICATE_TOLERANCE))
        estimate = estimate._replace(parameters=completed(estimate.parameters))
        return Outcome(estimate, sound, unsettled, jax.tree.map(jnp.float32, replicates), future)
