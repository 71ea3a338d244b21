"""HMC on every parameter at once, in non-centred coordinates."""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from slr_kernels.dirichlet import noncentred
from slr_kernels.dirichlet.data import Data
from slr_kernels.dirichlet.fast import Posterior, parameters_of
from slr_kernels.dirichlet.prediction import Cells, draw_future
from slr_kernels.mcmc.chunk import Values
from slr_kernels.mcmc.hmc import Hmc
from slr_kernels.mcmc.sweep import Blocks, ChainSampler, Draw


@dataclass(frozen=True)
class DirichletSampler(ChainSampler[Data, None]):
    posterior: Posterior
    cells: Cells

    @property
    def blocks(self) -> Blocks[Data, None]:
        return [Hmc(noncentred.SITES, partial(noncentred.log_density, self.posterior), steps=4, scale=0.5)]

    def initial(self, key: PRNGKeyArray, data: Data) -> Values:
        return noncentred.initial(self.posterior, key, data)

    def draw(self, key: PRNGKeyArray, values: Values, data: Data) -> Draw:
        unpacked = self.posterior.unpack(noncentred.centred(values, data)[0], data)
        parameters = parameters_of(unpacked, data)
        return {
            "future": draw_future(key, parameters, data.blocks.known, data.book, self.cells),
            "monitored": jnp.concatenate([unpacked.log_a, jnp.array([jnp.log(unpacked.b), jnp.log(unpacked.cap)])]),
            "phi": parameters.phi,
        }
