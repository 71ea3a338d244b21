"""The distribution of an insurer's cells, with gradients, and the priors of its parameters."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from slr_kernels.tweedie.data import Cells, Prior, indices
from slr_kernels.tweedie.fast import likelihood, shock
from slr_kernels.tweedie.fast.likelihood import Observed
from slr_kernels.tweedie.fast.posterior import Posterior
from slr_kernels.tweedie_family.elementwise import forwards
from slr_kernels.tweedie_family.expansion import Expansion
from slr_kernels.tweedie_family.standard import StandardTweedie
from slr_kernels.tweedie_family.variates import standard_tweedie

NODES = 16
"""Enough that the offsets hardly move the density. Any number gives the same posterior of the parameters."""
_TRIES = 32
"""Under the widest prior of η that the model takes, half of the tries or more fall within its bounds."""


class _Differentiable(StandardTweedie):
    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        def of_arrays(x: Array, log_size: Array, power: Array, *expansion: Array) -> Array:
            law = StandardTweedie(self.family, power, Expansion(*expansion) if expansion else None)
            return law.log_density(x, jnp.exp(log_size), log_size)

        return forwards(of_arrays)(x, log_size, self.power, *(self.expansion or ()))


class CommonShockCells(Distribution):
    """An insurer's loss ratios by (line, origin, development). In units of u = γ μ^(p−1), with ξ the shift,

        (Y + ξ) / u = S + T        S of size δ, common to the lines        T of size μ^(2−p) / γ

    where S and T are standard Tweedie. The density is that of the known cells. Where it has no closed form it is a sum
    over each cell's S, whose mean over uniform `offset`s is the density.
    """

    support = constraints.independent(constraints.real, 3)

    def __init__(
        self,
        mean: Float[Array, "line origin dev"],
        gamma: Float[Array, " line"],
        delta: Float[Array, "origin dev"],
        shift: Float[Array, " line"],
        posterior: Posterior,
        offset: Float[Array, " cell"] | None,
    ) -> None:
        self.log_unit = jnp.log(gamma)[:, None, None] + (posterior.data.power - 1) * jnp.log(mean)
        self.log_size, self.delta, self.shift = jnp.log(mean) - self.log_unit, delta, shift[:, None]
        self.posterior, self.offset = posterior, offset
        super().__init__(event_shape=mean.shape)

    @property
    def mean(self) -> Array:
        return jnp.exp(self.log_unit) * (jnp.exp(self.log_size) + self.delta) - self.shift[..., None]

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        posterior, data, (origin, development, _) = (
            self.posterior,
            self.posterior.data,
            indices(self.posterior.layout.past),
        )
        law, past = _Differentiable(posterior.family, data.power, data.expansion), (..., origin, development)
        log_delta = jnp.log(self.delta[past]) if len(value) > 1 else jnp.full(len(origin), -jnp.inf)
        cells = Cells(self.log_unit[past], self.log_size[past], log_delta, self.shift)
        seen = likelihood.observe(cells, data._replace(ratios=value[past]), law)
        return (posterior.closed_form(seen, law) if self.offset is None else _over_shock(seen, self.offset, law)).sum()

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        sizes = jnp.concatenate([self.delta[None], jnp.exp(self.log_size)])
        drawn = standard_tweedie(
            key,
            jnp.broadcast_to(sizes, (*sample_shape, *sizes.shape)),
            self.posterior.data.power,
            self.posterior.family,
        )
        shock, rest = jnp.split(jnp.where(sizes == 0, 0, drawn), [1], axis=-3)
        return jnp.exp(self.log_unit) * (shock + rest) - self.shift[..., None]


class Bounded(Distribution):
    """A `Prior`. A value that equal bounds fix is drawn between them and 1 more, and is then not used."""

    def __init__(self, prior: Prior) -> None:
        self.prior = prior._replace(high=jnp.where(prior.high > prior.low, prior.high, prior.low + 1))
        super().__init__(event_shape=prior.low.shape)

    @property
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.independent(constraints.interval(self.prior.low, self.prior.high), len(self.event_shape))

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        """Up to a constant."""
        return -0.5 * jnp.sum(self.prior.precision * (value - self.prior.centre) ** 2)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        (centre, precision, low, high), shape = self.prior, self.shape(sample_shape)
        sd = jnp.where(precision == 0, 1, precision) ** -0.5
        normal = centre + sd * jax.random.truncated_normal(key, (low - centre) / sd, (high - centre) / sd, shape)
        return jnp.where(precision == 0, jax.random.uniform(key, shape, minval=low, maxval=high), normal)


class OriginEffects(Bounded):
    """The same, but a line's `pooled` effects are N(0, τ²), where τ² is `squares` over a χ² with that `freedom`."""

    def __init__(self, prior: Prior, pooled: Bool[Array, "line origin"], freedom: int, squares: float) -> None:
        self.pooled, self.freedom, self.squares = pooled, freedom, squares
        super().__init__(prior._replace(precision=jnp.where(pooled, 0, prior.precision)))

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        total = self.squares + jnp.sum(value**2, axis=1, where=self.pooled)
        return super().log_prob(value) - 0.5 * (self.freedom + self.pooled.sum(axis=1)) @ jnp.log(total)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        """The bounds cut the joint law of a line's effects and their variance, so a line that strays is drawn again."""
        (key, spread_key, effect_key), shape = jax.random.split(key, 3), (_TRIES, *self.shape(sample_shape))
        variances = self.squares / jax.random.chisquare(spread_key, self.freedom, (*shape[:-1], 1))
        effects = jnp.sqrt(variances) * jax.random.normal(effect_key, shape)
        inside = ((jnp.abs(effects) <= self.prior.high) | ~self.pooled).all(axis=-1, keepdims=True)
        first = jnp.take_along_axis(effects, inside.argmax(axis=0, keepdims=True), axis=0)[0]
        return jnp.where(self.pooled, first, super().sample(key, sample_shape))


def _over_shock(cells: Observed, offset: Float[Array, " cell"], law: StandardTweedie) -> Float[Array, " cell"]:
    """A cell with a zero has no shock. The nodes would divide by that zero, so they are given ones in its place."""
    shockless = likelihood.least_line(cells) == 0
    of_lines = jnp.where(cells.known, law.log_density(cells.x, cells.size, cells.log_size), 0.0) + cells.log_jacobian
    atom = law.log_density(jnp.zeros_like(cells.shock), cells.shock, cells.log_shock)
    closed = of_lines.sum(axis=0) + jnp.where(cells.known.any(axis=0), atom, 0.0)
    safe = cells._replace(x=jnp.where(shockless | ~cells.known, 1.0, cells.x), known=cells.known | shockless)
    summed, _ = shock.over_shock(safe, shock.guide(safe, law, jnp.ones_like(offset)), offset, law, NODES)
    return jnp.where(shockless, closed, summed)
