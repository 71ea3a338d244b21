"""One triangle's reserve from expected losses: E X_ij = L_i P_i y_j, for a pattern y that adds up to 1."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import random
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.bornhuetter_ferguson.loss_ratios import Basis, expected_loss_ratios, scatter
from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import for_keeping, positions
from slr_kernels.chain_ladder.development import Runoff, pattern, ratio
from slr_kernels.odp_bootstrap.kernel import Bootstrap, BootstrapKernel
from slr_kernels.odp_bootstrap.resampling import fit, resample


class Estimate(NamedTuple):
    """The method's figures for a triangle, or for each of its resamples."""

    shares: Float[Array, "dev draw"]
    paid_share: Float[Array, "origin draw"]
    chain_ladder: Float[Array, "origin draw"]
    """The chain ladder's ultimates."""
    loss_ratio: Float[Array, "origin draw"]


class ExpectedLosses(NamedTuple):
    bootstrap: Bootstrap
    estimate: Estimate
    cv: Float[Array, ""]
    mean: Float[Array, "origin dev"]
    loss_ratios: Float[Array, "draw origin"]


@dataclass(frozen=True)
class ExpectedLossKernel:
    bootstrap: BootstrapKernel

    def __call__(self, key: PRNGKeyArray, data: tuple[Runoff, Basis]) -> ExpectedLosses:
        runoff, basis = data
        resample_key, level_key, process_key = random.split(key, 3)
        fitted, draws = fit(runoff), self.bootstrap.draws
        central = _estimate(runoff, basis, fitted.factor[:, None], runoff.latest[:, None])
        mean = _ultimate(basis, central) * central.shares.T

        factor, latest, held = resample(resample_key, runoff, fitted, self.bootstrap.past, draws)
        drawn = _estimate(runoff, basis, factor, latest, central)
        expected = basis.premium * central.loss_ratio[:, 0]
        cv = scatter(expected, central.chain_ladder[:, 0], central.paid_share[:, 0])
        cv = jnp.where(jnp.isnan(basis.cv), cv, basis.cv)
        drawn = drawn._replace(loss_ratio=drawn.loss_ratio * noise.lognormal(level_key, jnp.ones(draws), cv**2))
        future = self.bootstrap.payments(process_key, _ultimate(basis, drawn), drawn.shares, fitted.dispersion)

        # Resampling biases a ratio, and the method's own figure is the one that an actuary books.
        if draws > 1:
            future += mean[*positions(self.bootstrap.future), None] - future.mean(axis=1, keepdims=True)
        bootstrap = Bootstrap(fitted, held, for_keeping(factor), for_keeping(future))
        return ExpectedLosses(bootstrap, central, cv, mean, for_keeping(drawn.loss_ratio))


def _estimate(runoff: Runoff, basis: Basis, factor: Array, latest: Array, central: Estimate | None = None) -> Estimate:
    """A resample keeps the choice of mature origins that was made on the `central` estimate."""
    paid_pattern = pattern(factor)
    shares = paid_pattern / paid_pattern.sum(axis=0)
    paid_share = runoff.counted.astype(float) @ shares
    chain_ladder = ratio(latest, paid_share)
    reached = (basis.premium[:, None] > 0) * (paid_share if central is None else central.paid_share)
    mature = reached >= jnp.minimum(basis.maturity, reached.max())
    weight = jnp.where(jnp.isnan(basis.maturity), paid_share, mature)
    return Estimate(shares, paid_share, chain_ladder, expected_loss_ratios(basis, chain_ladder, weight))


def _ultimate(basis: Basis, estimate: Estimate) -> Float[Array, "origin draw"]:
    """What the unpaid share is taken of: L P, or for Benktander paid to date plus the unpaid share of L P."""
    expected = basis.premium[:, None] * estimate.loss_ratio
    return expected + basis.benktander * estimate.paid_share * (estimate.chain_ladder - expected)
