"""Verrall's over-dispersed negative binomial chain ladder and its normal approximation, as chains of links."""

from dataclasses import dataclass

import jax.numpy as jnp

from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.development import factors, ratio
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.mack.estimation import Estimates, averaging
from slr_kernels.mack.kernel import MackKernel
from slr_kernels.mack.paths import PathNoise
from slr_kernels.mack.recursion import Links


@dataclass(frozen=True)
class NegativeBinomialKernel(MackKernel):
    """E X_ij = (f_j - 1) C_i,j-1 and Var X_ij = φ f_j |f_j - 1| |C_i,j-1|, with Pearson's φ."""

    def estimate(self, runoff: Runoff) -> Estimates:
        weights = runoff.linked.astype(float)
        factor, defined = factors(runoff, weights)
        spread, size = factor * jnp.abs(factor - 1), weights * runoff.opening
        informative = spread * size > 0
        freedom = informative.sum() - informative.any(axis=0).sum()
        pearson = ratio((runoff.incremental - (factor - 1) * runoff.opening) ** 2, spread * size).sum()
        sigma_squared = ratio(pearson, freedom) * spread
        factor_variance = sigma_squared * averaging(runoff, weights, size)
        return Estimates(Links(factor, factor_variance, sigma_squared), defined, freedom)

    def path_noise(self) -> PathNoise:
        return PathNoise(noise.gamma, of_increments=True)


@dataclass(frozen=True)
class NormalKernel(MackKernel):
    """X_ij ~ N((f_j - 1) C_i,j-1, φ_j |C_i,j-1|), whose estimates are Mack's."""

    def path_noise(self) -> PathNoise:
        return PathNoise(noise.normal, of_increments=False)
