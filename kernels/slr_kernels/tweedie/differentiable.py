"""One insurer's likelihood as a function with gradients, for samplers other than ours."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.tweedie import likelihood, shock
from slr_kernels.tweedie.elementwise import forwards
from slr_kernels.tweedie.expansion import Expansion
from slr_kernels.tweedie.likelihood import Observed
from slr_kernels.tweedie.model import Parameters, cells_at
from slr_kernels.tweedie.posterior import Posterior
from slr_kernels.tweedie.standard import StandardLaw

NODES = 16
"""Enough that the offsets hardly move the density. Any number gives the same posterior of the parameters."""


class _DifferentiableLaw(StandardLaw):
    def log_density(self, x: Array, size: Array, log_size: Array) -> Array:
        def of_arrays(x: Array, log_size: Array, power: Array, *expansion: Array) -> Array:
            law = StandardLaw(self.family, power, Expansion(*expansion) if expansion else None)
            return law.log_density(x, jnp.exp(log_size), log_size)

        return forwards(of_arrays)(x, log_size, self.power, *(self.expansion or ()))


def log_likelihood(posterior: Posterior, parameters: Parameters, offset: Float[Array, " cell"]) -> Float[Array, ""]:
    """Where it has no closed form, a sum over each cell's shock whose mean over uniform offsets is the likelihood."""
    layout, data = posterior.layout, posterior.data
    law = _DifferentiableLaw(posterior.family, data.power, data.expansion)
    cells = likelihood.observe(cells_at(layout, layout.past, parameters, data), data, law)
    return (_over_shock(cells, offset, law) if posterior.latent else posterior.closed_form(cells, law)).sum()


def _over_shock(cells: Observed, offset: Float[Array, " cell"], law: StandardLaw) -> Float[Array, " cell"]:
    """A cell with a zero has no shock. The nodes would divide by that zero, so they are given ones in its place."""
    shockless = likelihood.least_line(cells) == 0
    own = jnp.where(cells.known, law.log_density(cells.x, cells.size, cells.log_size), 0.0) + cells.log_jacobian
    atom = law.log_density(jnp.zeros_like(cells.shock), cells.shock, cells.log_shock)
    closed = own.sum(axis=0) + jnp.where(cells.known.any(axis=0), atom, 0.0)
    safe = cells._replace(x=jnp.where(shockless | ~cells.known, 1.0, cells.x), known=cells.known | shockless)
    summed, _ = shock.over_shock(safe, shock.guide(safe, law, jnp.ones_like(offset)), offset, law, NODES)
    return jnp.where(shockless, closed, summed)
