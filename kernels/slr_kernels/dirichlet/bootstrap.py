"""Maximum likelihood, and the parametric bootstrap of its predictions.

Given a and b, the likelihood is greatest at φ_i = s_i (T − 1)/A_i. What is left falls as b grows, so b sits on its
bound: 1, below which the likelihood has no maximum, or a0 when constrained. Only a is searched for.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from slr_kernels.backend.variates import gamma
from slr_kernels.dirichlet.likelihood import Blocks, Evidence, freedom, log_likelihood, summarise, total
from slr_kernels.dirichlet.prediction import Book, Cells, Parameters, draw_future, with_borrowed_scales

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


class Fitted(NamedTuple):
    estimate: Estimate
    completed: Parameters
    """The estimate, with a scale for the origins that have none of their own."""
    sound: Bool[Array, ""]
    """Whether a maximum was found that the bootstrap can start from."""


class Refits(NamedTuple):
    """Each has a leading axis of refits."""

    parameters: Parameters
    controls: Float[Array, "... control"]
    future: Float[Array, "... cell"]
    settled: Bool[Array, "..."]
    """A refit whose search failed stands at the parameters that it was simulated from."""


class _Search(NamedTuple):
    steps: Array | int
    offset: Array
    state: optax.OptState
    loss: Array | float
    slope: Array | float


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
    last = lax.while_loop(
        lambda search: (search.steps < _MOST_STEPS) & jnp.greater(search.slope, tolerance), improve, first
    )
    a = jnp.exp(log_shapes(last.offset))
    b, odds = profile(a, blocks.known, constrained)
    return Estimate(Parameters(a, b, evidence.paid * (1 + odds)), -jnp.asarray(last.loss), jnp.asarray(last.slope))


def fit(_: PRNGKeyArray, data: Data) -> Fitted:
    blocks, evidence, book, start, constrained = data
    estimate = maximise(blocks, evidence, start, constrained, ESTIMATE_TOLERANCE)
    sound = (freedom(blocks, evidence) >= LEAST_FREEDOM) & (estimate.slope < REPLICATE_TOLERANCE)
    sound &= estimate.parameters.a.sum() < LARGEST_PRECISION
    return Fitted(estimate, _completed(estimate.parameters, book), sound)


def simulate(
    key: PRNGKeyArray, parameters: Parameters, known: Bool[Array, "origin dev"]
) -> tuple[Float[Array, "origin dev"], Float[Array, " control"]]:
    """A whole square of loss ratios, and control variates: sums with mean zero that explain most of a refit's error.

    Totals of the gamma parts by origin explain φ, those by development the pattern, and their scatter the precision.
    """
    a, b, phi = parameters
    shapes = jnp.tile(jnp.append(a, b), (len(phi), 1))
    parts = gamma(key, shapes) + _TINY
    excess = parts - shapes
    seen = known * excess[:, :-1]
    scatter = (known * (seen**2 - a) / (a + 1)).sum()
    controls = jnp.concatenate([excess.sum(axis=1), seen.sum(axis=1), seen.sum(axis=0), scatter[None]])
    return phi[:, None] * parts[:, :-1] / parts.sum(axis=1, keepdims=True), controls


@dataclass(frozen=True)
class Bootstrap:
    """Refit `count` triangles simulated from some parameters, and draw one future from each refit."""

    cells: Cells
    count: int

    def __call__(self, key: PRNGKeyArray, inputs: tuple[Data, Parameters, Bool[Array, ""]]) -> Refits:
        (blocks, _, book, _, constrained), source, sound = inputs

        def refit(key: PRNGKeyArray) -> Refits:
            square_key, future_key = jax.random.split(key)
            square, controls = simulate(square_key, source, blocks.known)
            tolerance = jnp.where(sound, REPLICATE_TOLERANCE, jnp.inf)
            found = maximise(blocks, summarise(blocks, square), source.a, constrained, tolerance)
            settled = found.slope <= REPLICATE_TOLERANCE
            # A rare search that fails must not spoil the mean of the others.
            parameters = _completed(jax.tree.map(partial(jnp.where, settled), found.parameters, source), book)
            future = draw_future(future_key, parameters, blocks.known, book, self.cells)
            return Refits._make((*jax.tree.map(jnp.float32, (parameters, controls, future)), settled))

        return jax.vmap(refit)(jax.random.split(key, self.count))


def _completed(parameters: Parameters, book: Book) -> Parameters:
    return with_borrowed_scales(parameters, book.paid > 0, book)
