"""The updates of an integer site that has none of the user's. Entries of one colour move together."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution, biject_to

from slr_kernels.backend.keys import Key
from slr_kernels.backend.platform import repeated
from slr_kernels.backend.variates import uniform
from slr_kernels.function import Arrays, Evaluation, base_distribution, of_each_entry
from slr_kernels.mcmc.adaptation import Adapting
from slr_kernels.mcmc.blocks import LocalBlock
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.metropolis import accepts_if_finite, random_step
from slr_kernels.numpyro_model.conditionals import LogConditional, Neighbourhood, Terms, entry_terms
from slr_kernels.numpyro_model.target import Member, NumPyroTarget

WINDOW, UNKNOWN_SD = 5, 30.0
CARRYING_STEPS = 0.03, 1.0


@dataclass(frozen=True)
class Redraw:
    """Each entry is drawn from its conditional among some candidates.

    With a small `support` they are all of it, and the draw is exact. For a count they are a window of evenly spaced
    values, in which the present one has a random place. Each of them would be as likely to give that window, so this is
    a Metropolis step with several proposals. The spacing is anything from 1 to the prior's sd.
    """

    site: str
    support: tuple[int, ...] = ()

    def __call__(self, rng_key: PRNGKeyArray, gibbs_sites: Arrays, log_conditional: LogConditional) -> Array:
        value, prior = gibbs_sites[self.site], log_conditional.prior
        colours = np.reshape(log_conditional.neighbourhood.colours, value.shape)
        allowed = of_each_entry(prior.support)

        def redrawn(colour: Array | int, value: Array) -> Array:
            window_key, choice_key = jax.random.split(jax.random.fold_in(rng_key, colour))
            candidates = self._candidates(window_key, value, prior)
            moving = (colours == colour) & allowed(candidates)
            candidates = jnp.where(moving, candidates, value)
            weights = log_conditional.of_each(candidates)
            weights = jnp.where(moving & (weights < jnp.inf), weights, -jnp.inf)
            # A chain that starts where the density is zero wanders until it is not.
            weights = jnp.where(moving & (weights == -jnp.inf).all(axis=0), 0, weights)
            scores = weights - jnp.log(-jnp.log(uniform(choice_key, weights.shape)))
            return jnp.where(scores == scores.max(axis=0), candidates, candidates.min(axis=0)).max(axis=0)

        if log_conditional.of_pool:
            # A sum over the pool cannot be taken within a loop.
            for colour in range(colours.max() + 1):
                value = redrawn(colour, value)
            return value
        return repeated(int(colours.max()) + 1, redrawn, value)

    def _candidates(self, key: PRNGKeyArray, value: Array, prior: Distribution) -> Array:
        if self.support:
            return jnp.add.outer(jnp.array(self.support, value.dtype), jnp.zeros_like(value))
        try:
            sd = jnp.where(jnp.isfinite(prior.variance), jnp.sqrt(prior.variance), UNKNOWN_SD)
        except NotImplementedError:
            sd = jnp.array(UNKNOWN_SD)
        for_spacing, for_place = uniform(key, (2, *value.shape))
        spacing, place = jnp.floor((2 + sd) ** for_spacing), jnp.floor(WINDOW * for_place)
        return value + (spacing * jnp.add.outer(jnp.arange(WINDOW), -place)).astype(value.dtype)


@dataclass(frozen=True)
class Carry(LocalBlock[Member, None]):
    """A random walk of a continuous site, in which some Poisson counts shift by as much as their rates do.

    Large counts pin their rates, so HMC, which holds them, could hardly move this site.
    """

    target: NumPyroTarget
    site: str
    counts: str
    readers: tuple[str, ...]
    neighbourhood: Neighbourhood = Neighbourhood()  # noqa: RUF009

    @property
    def sites(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.site, self.counts

    def start(self, key: Key, values: Values, data: Member) -> None:
        return None

    def update(self, key: Key, values: Values, data: Member, tuning: None, adapting: Adapting) -> tuple[Values, None]:
        shape = values[self.site].shape
        colours = np.reshape(self.neighbourhood.colours, shape)

        def stepped(colour: Array | int, moved: Values) -> Values:
            step_key, accept_key = jax.random.split(jax.random.fold_in(key, colour))  # type: ignore[arg-type]
            present, old = values | moved, moved[self.site]
            new = old + (colours == colour) * random_step(step_key, shape, *CARRYING_STEPS)
            before, after = jax.vmap(self.terms, (0, None, None))(jnp.stack([old, new]), present, data.arrays)
            accepted = accepts_if_finite(accept_key, self.neighbourhood.sums(after - before, shape))
            return self._carried(jnp.where(accepted, new, old), present, data.arrays)

        return repeated(int(colours.max()) + 1, stepped, {name: values[name] for name in self.sites}), None

    def terms(self, new: Array, values: Values, arrays: Arrays) -> Terms:
        """Those that change when the site moves to these unconstrained values."""
        moved = self._carried(new, values, arrays)
        found = self._evaluated(values | moved | {self.counts: jnp.maximum(moved[self.counts], 0)}, arrays)
        support = found.sites[self.site]["fn"].support
        transform = biject_to(of_each_entry(support))
        jacobian = transform.log_abs_det_jacobian(new, found.values[self.site])
        below_zero = jnp.where(moved[self.counts] < 0, -jnp.inf, 0)
        return jnp.concatenate([*entry_terms(found, self.readers), jacobian.ravel(), below_zero.ravel()])

    def _carried(self, new: Array, values: Values, arrays: Arrays) -> Values:
        """Rounding is odd, so the move back would shift the counts back."""
        before, after = (
            base_distribution(self._evaluated(values | {self.site: value}, arrays).sites[self.counts]).rate  # type: ignore[attr-defined]
            for value in (values[self.site], new)
        )
        counts = values[self.counts]
        return {self.site: new, self.counts: counts + jnp.round(after - before).astype(counts.dtype)}

    def _evaluated(self, values: Values, arrays: Arrays) -> Evaluation:
        return self.target.function.evaluate(values, {name: values[name] for name in self.target.gibbs_sites}, arrays)
