"""HMC on δ and the variances. Each draw takes μ, α and β from their normal posterior given those."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from slr_kernels.backend.platform import stored
from slr_kernels.backend.variates import normal
from slr_kernels.lognormal import fast, marginal
from slr_kernels.lognormal.data import Data
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import Hmc, flattened
from slr_kernels.mcmc.sweep import Blocks, ChainSampler, Draw


@dataclass(frozen=True)
class LogNormalSampler(ChainSampler[Data, None]):
    cells: tuple[int, ...]
    """The flat positions of the future cells."""
    lambda_shape: int = 2

    @property
    def blocks(self) -> Blocks[Data, None]:
        return [Hmc(fast.SITES, partial(fast.log_density, self.lambda_shape), steps=3, scale=0.3)]

    def initial(self, key: PRNGKeyArray, data: Data) -> Values:
        return fast.initial(key)

    def draw(self, key: PRNGKeyArray, values: Values, data: Data) -> Draw:
        (origin_key, development_key, cell_key), position = jax.random.split(key, 3), flattened(values, fast.SITES)
        delta, y, variances = fast.parameters(position, data)
        noise = normal(origin_key, y.shape[:1]), normal(development_key, y.shape[1:])
        effects = marginal.effects(*stored(noise), y, data.design, variances)
        origin, development = np.unravel_index(np.array(self.cells, int), y.shape)
        mean = effects.mu + effects.alpha[origin] + effects.beta[development]
        sigma = stored(jnp.sqrt(variances.noise))
        increments = jnp.exp(mean + sigma * normal(cell_key, mean.shape)) - delta
        future = jnp.where(data.unit > 0, data.unit * increments, 0)
        return {"future": future, "monitored": position, "delta": delta, "sigma": sigma, **effects._asdict()}
