"""Metropolis-within-Gibbs updates of one block at a time, on its full conditional."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.dependent_gamma import conditionals
from slr_kernels.dependent_gamma.model import Cells, Lags, Pool, State, cell_shape, column_rate
from slr_kernels.numerics import variates
from slr_kernels.numerics.platform import stored
from slr_kernels.numerics.special import log

_LOGISTIC_SCALE_PER_SD = 0.58


def accepts(key: PRNGKeyArray, log_ratio: Array) -> Array:
    """Metropolis' test. A ratio that is not finite comes of overflow, and is refused."""
    log_ratio = stored(log_ratio)
    return jnp.isfinite(log_ratio) & (variates.uniform(key, log_ratio.shape) < jnp.exp(log_ratio))


def random_step(key: PRNGKeyArray, shape: tuple[int, ...], least: float | Array, most: float | Array) -> Array:
    """Symmetric, with a length that is log-uniform: a conditional here can be a spike or a long tail by turns."""
    place = 2 * variates.uniform(key, shape) - 1
    return jnp.sign(place) * least * jnp.exp(jnp.abs(place) * log(most / least))


def _walk(
    key: PRNGKeyArray,
    value: Array,
    log_density: conditionals.Conditional,
    steps: int,
    lengths: tuple[float | Array, float | Array],
    lags: Lags | None = None,
) -> Array:
    """Random-walk steps on every entry at once or, given `lags`, on each colour of developments in turn."""

    def step(number: Array, value: Array) -> Array:
        step_key, accept_key = jax.random.split(jax.random.fold_in(key, number))
        proposal = value + stored(random_step(step_key, value.shape, *lengths))
        if lags is not None:
            proposal = jnp.where((lags.colours(len(value)) == number % (lags.order + 1))[:, None], proposal, value)
        return jnp.where(accepts(accept_key, log_density(proposal) - log_density(value)), proposal, value)

    return lax.fori_loop(0, steps * (1 if lags is None else lags.order + 1), step, value)


def update_alpha(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    alpha = _walk(key, state.logs.alpha, conditionals.alpha_conditional(state, pool, lags), 1, (0.3, 8.0))
    return state._replace(logs=state.logs._replace(alpha=alpha))


def update_beta(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    beta = _walk(key, state.logs.beta, conditionals.beta_conditional(state, pool, lags), 3, (0.3, 12.0))
    return state._replace(logs=state.logs._replace(beta=beta))


def update_gamma(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    gamma = _walk(key, state.logs.gamma, conditionals.gamma_conditional(state, pool, lags), 2, (0.3, 12.0), lags)
    return state._replace(logs=state.logs._replace(gamma=gamma))


def update_hyperparameters(key: PRNGKeyArray, state: State, pool: Pool) -> State:
    shape_key, rate_key = jax.random.split(key)
    spread = (pool.shape_prior[0] + pool.active.sum(axis=1).astype(float)) ** -0.5
    conditional = conditionals.hyper_shape_conditional(state, pool)
    shape = jnp.exp(_walk(shape_key, log(state.hyper[0]), conditional, 3, (0.7 * spread, 3 * spread)))
    rate_shape, rate_rate = conditionals.hyper_rate_conditional(shape, state, pool)
    return state._replace(hyper=jnp.stack([shape, variates.gamma(rate_key, rate_shape) / rate_rate]))


def update_depths(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    conditional = conditionals.depth_conditional(state, pool, lags)
    start = log(jnp.where(pool.censored, state.depth, 1))
    moved = _walk(key, start, lambda log_depth: conditional(jnp.exp(log_depth)) + log_depth, 1, (0.4, 3.0))
    return state._replace(depth=jnp.where(pool.censored, jnp.exp(moved), 0))


def update_counts(key: PRNGKeyArray, state: State, pool: Pool, lags: Lags) -> State:
    """Redraw the latent counts, a colour at a time, from rounded logistics fitted to their conditionals."""
    conditional = conditionals.count_conditional(state, pool, lags)

    def update_colour(colour: Array, z: Cells) -> Cells:
        draw_key, accept_key = jax.random.split(jax.random.fold_in(key, colour))
        moving = pool.past & (lags.colours(len(z)) == colour)[:, None, None]
        centre, scale = stored(_count_proposal(state._replace(z=jnp.where(moving, 0, z)), pool, lags))
        place = variates.uniform(draw_key, z.shape)
        proposal = jnp.where(moving, jnp.maximum(jnp.floor(centre + scale * log(place / (1 - place)) + 0.5), 0), z)
        proposal = stored(proposal)
        back_over_forth = _rounded_logistic_mass(z, centre, scale) / _rounded_logistic_mass(proposal, centre, scale)
        log_ratio = conditional(proposal) - conditional(z) + log(back_over_forth)
        return jnp.where(moving & accepts(accept_key, log_ratio), proposal, z)

    return state._replace(z=lax.fori_loop(0, lags.order + 1, update_colour, state.z))


def _count_proposal(without: State, pool: Pool, lags: Lags) -> tuple[Cells, Cells]:
    """The centre and scale for each count that is zeroed in `without`, by Newton's method from its prior mean.

    With y = Z + ½ and ψ(s) ≈ ln(s − ½), the mode solves ln(αγ) + Σ_l ln(r X) = ln y + Σ_l ln(rest − 1 + y), where
    `rest` is the shape of each cell that the count reaches, less the count.
    """
    alpha, beta, gamma = without.logs.exp()
    offset = jnp.maximum(cell_shape(alpha, without.z, lags) - 1, 0)
    mean, log_mean = alpha[None] * gamma[:, None], without.logs.alpha[None] + without.logs.gamma[:, None]
    pull = jnp.where(pool.known, stored(log(column_rate(beta, gamma, lags)))[:, None] + pool.log_x, 0)
    # A threshold far above a cell's likely values says nothing of its shape.
    heard = pool.known & ~(pool.censored & (pull > log(offset + 1 + lags.trailing_sum(mean))))
    heard = stored(heard)
    goal = (log_mean + lags.leading_sum(jnp.where(heard, pull, 0))).astype(jnp.float32)
    offset, y, goal = stored((offset.astype(jnp.float32), mean.astype(jnp.float32) + 0.5, goal))
    reached = [(lags.earlier(heard, -lag), lags.earlier(offset, -lag)) for lag in range(lags.order + 1)]
    for _ in range(2):
        level = jnp.log(y) + sum(jnp.where(counts, jnp.log(rest + y), 0) for counts, rest in reached)
        slope = 1 + sum(jnp.where(counts, y / (rest + y), 0) for counts, rest in reached)
        y = jnp.maximum(y * jnp.exp((goal - level) / slope), 1e-3)
    return (y - 0.5).astype(float), (_LOGISTIC_SCALE_PER_SD * jnp.sqrt(y / slope + 0.12)).astype(float)


def _rounded_logistic_mass(z: Cells, centre: Cells, scale: Cells) -> Cells:
    """P(max(round(L), 0) = z) for a logistic L, written so that neither tail cancels or overflows."""
    half_step, distance = stored((jnp.exp(0.5 / scale), jnp.exp(-jnp.minimum(jnp.abs(z - centre) / scale, 600))))
    inner, outer = distance * half_step, half_step + distance
    between = distance * (half_step**2 - 1) / ((1 + inner) * outer)
    return jnp.where(z > 0, between, jnp.where(centre > 0, inner / (1 + inner), half_step / outer))
