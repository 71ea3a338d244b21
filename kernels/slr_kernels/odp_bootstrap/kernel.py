"""The bootstrap of one triangle: estimation error from resampling, then process error in each future cell."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from jax import random
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import Cells, for_keeping, positions
from slr_kernels.chain_ladder.development import Runoff, levels, pattern
from slr_kernels.odp_bootstrap import process
from slr_kernels.odp_bootstrap.resampling import OdpFit, fit, resample

Process = Literal["gamma", "poisson"]
NOISES: dict[Process, noise.Noise] = {"gamma": process.gamma, "poisson": noise.poisson}


class Bootstrap(NamedTuple):
    fitted: OdpFit
    held: Float[Array, ""]
    faint: Bool[Array, " dev"]
    factors: Float[Array, "draw dev"]
    future: Float[Array, "draw cell"]


@dataclass(frozen=True)
class BootstrapKernel:
    past: Cells
    future: Cells
    draws: int
    process: Process = "gamma"
    steep: bool = False
    """Whether any triangle may have a factor above `STEEP_FACTOR`."""

    def __call__(self, key: PRNGKeyArray, runoff: Runoff) -> Bootstrap:
        resample_key, process_key = random.split(key)
        fitted = fit(runoff)
        factor, latest, held, faint = resample(resample_key, runoff, fitted, self.past, self.draws, self.steep)
        paid_pattern = pattern(factor)
        future = self.payments(process_key, levels(runoff, latest, paid_pattern), paid_pattern, fitted.dispersion)
        return Bootstrap(fitted, held, faint, for_keeping(factor), for_keeping(future))

    def payments(
        self, key: PRNGKeyArray, size: Float[Array, "origin draw"], share: Float[Array, "dev draw"], dispersion: Array
    ) -> Float[Array, "cell draw"]:
        """Future cells with mean size_i × share_j and variance φ times that."""
        origin, development = positions(self.future)
        return NOISES[self.process](key, size[origin] * share[development], dispersion)
