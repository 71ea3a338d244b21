"""The bootstrap of one triangle: estimation error from resampling, then process error in each future cell."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import random
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import Cells, for_keeping, positions, tail_cells
from slr_kernels.chain_ladder.development import levels, overridden, pattern
from slr_kernels.chain_ladder.inputs import Given, Runoff
from slr_kernels.odp_bootstrap import process
from slr_kernels.odp_bootstrap.resampling import OdpFit, Resamples, fit, resample

Process = Literal["gamma", "poisson"]
NOISES: dict[Process, noise.Noise] = {"gamma": process.gamma, "poisson": noise.poisson}


class Bootstrap(NamedTuple):
    """The tail is one more development."""

    fitted: OdpFit
    held: Float[Array, ""]
    faint: Bool[Array, " dev"]
    mean: Float[Array, "origin dev+1"]
    """The method's own figures, with no resampling."""
    factors: Float[Array, "draw dev+1"]
    future: Float[Array, "draw cell"]
    tail: Float[Array, "draw origin"]


@dataclass(frozen=True)
class BootstrapKernel:
    past: Cells
    future: Cells
    draws: int
    process: Process = "gamma"

    def __call__(self, key: PRNGKeyArray, data: tuple[Runoff, Given, Bool[Array, ""]]) -> Bootstrap:
        runoff, given, centred = data
        resample_key, process_key = random.split(key)
        fitted = fit(runoff)
        resamples = resample(resample_key, runoff, fitted, given, self.past, self.draws)

        def projected(factor: Float[Array, "dev draw"], latest: Float[Array, "origin draw"]) -> tuple[Array, Array]:
            within = pattern(factor)
            beyond = within.sum(axis=0, keepdims=True) * (given.tail - 1)
            return levels(runoff, latest, within), jnp.concatenate([within, beyond])

        size, share = projected(overridden(fitted.factor, given)[:, None], runoff.latest[:, None])
        drawn = projected(resamples.factor, resamples.latest)
        return self.paid_out(process_key, fitted, resamples, given, size * share.T, drawn, centred)

    def paid_out(
        self,
        key: PRNGKeyArray,
        fitted: OdpFit,
        resamples: Resamples,
        given: Given,
        mean: Float[Array, "origin dev+1"],
        drawn: tuple[Float[Array, "origin draw"], Float[Array, "dev+1 draw"]],
        centred: Bool[Array, ""] | bool,
    ) -> Bootstrap:
        """Cells with mean size_i × share_j, as `drawn`, and variance φ times that."""
        size, share = drawn
        origin, development = positions(self.future + tail_cells(*fitted.mean.shape))
        cells = NOISES[self.process](key, size[origin] * share[development], fitted.dispersion)
        # Resampling biases a ratio, and the method's own figure is the one that an actuary books.
        if self.draws > 1:
            cells += jnp.where(centred, mean[origin, development, None] - cells.mean(axis=1, keepdims=True), 0.0)
        factors = jnp.concatenate([resamples.factor, jnp.full((1, self.draws), given.tail)])
        kept = map(for_keeping, (factors, *jnp.split(cells, [len(self.future)])))
        return Bootstrap(fitted, resamples.held, resamples.faint, mean, *kept)
