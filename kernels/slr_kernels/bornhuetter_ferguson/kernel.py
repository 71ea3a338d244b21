"""One triangle's reserve from expected losses: E X_ij = L_i P_i y_j, for a pattern y that adds up to 1.

The pattern has one more development than the triangle, whose share is the tail's: 1 - 1 / tail.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import random
from jaxtyping import Array, Float, PRNGKeyArray

from slr_kernels.bornhuetter_ferguson.loss_ratios import Basis, expected_loss_ratios, scatter
from slr_kernels.chain_ladder import noise
from slr_kernels.chain_ladder.cells import for_keeping
from slr_kernels.chain_ladder.development import overridden, pattern, ratio
from slr_kernels.chain_ladder.inputs import Given, Runoff
from slr_kernels.odp_bootstrap.kernel import Bootstrap, BootstrapKernel
from slr_kernels.odp_bootstrap.resampling import fit, resample


class Estimate(NamedTuple):
    """The method's figures for a triangle, or for each of its resamples."""

    shares: Float[Array, "dev+1 draw"]
    paid_share: Float[Array, "origin draw"]
    chain_ladder: Float[Array, "origin draw"]
    """The chain ladder's ultimates."""
    loss_ratio: Float[Array, "origin draw"]


class ExpectedLosses(NamedTuple):
    bootstrap: Bootstrap
    estimate: Estimate
    cv: Float[Array, ""]
    loss_ratios: Float[Array, "draw origin"]


@dataclass(frozen=True)
class ExpectedLossKernel:
    bootstrap: BootstrapKernel

    def __call__(self, key: PRNGKeyArray, data: tuple[Runoff, Given, Basis]) -> ExpectedLosses:
        runoff, given, basis = data
        resample_key, level_key, process_key = random.split(key, 3)
        fitted, draws = fit(runoff), self.bootstrap.draws
        central = _estimate(
            runoff, basis, given.tail, overridden(fitted.factor, given)[:, None], runoff.latest[:, None]
        )
        mean = _ultimate(basis, central) * central.shares.T

        resamples = resample(resample_key, runoff, fitted, given, self.bootstrap.past, draws)
        drawn = _estimate(runoff, basis, given.tail, resamples.factor, resamples.latest, central)
        expected = basis.premium * central.loss_ratio[:, 0]
        cv = scatter(expected, central.chain_ladder[:, 0], central.paid_share[:, 0])
        cv = jnp.where(jnp.isnan(basis.cv), cv, basis.cv)
        drawn = drawn._replace(loss_ratio=drawn.loss_ratio * noise.lognormal(level_key, jnp.ones(draws), cv**2))
        parts = _ultimate(basis, drawn), drawn.shares
        bootstrap = self.bootstrap.paid_out(process_key, fitted, resamples, given, mean, parts, centred=True)
        return ExpectedLosses(bootstrap, central, cv, for_keeping(drawn.loss_ratio))


def _estimate(
    runoff: Runoff, basis: Basis, tail: Array, factor: Array, latest: Array, central: Estimate | None = None
) -> Estimate:
    """A resample keeps the choice of mature origins that was made on the `central` estimate."""
    paid_pattern = pattern(factor)
    within = paid_pattern / (paid_pattern.sum(axis=0) * tail)
    shares = jnp.concatenate([within, jnp.full_like(within[:1], 1 - 1 / tail)])
    paid_share = runoff.counted.astype(float) @ within
    chain_ladder = ratio(latest, paid_share)
    reached = (basis.premium[:, None] > 0) * (paid_share if central is None else central.paid_share)
    mature = reached >= jnp.minimum(basis.maturity, reached.max())
    weight = jnp.where(jnp.isnan(basis.maturity), paid_share, mature)
    return Estimate(shares, paid_share, chain_ladder, expected_loss_ratios(basis, chain_ladder, weight))


def _ultimate(basis: Basis, estimate: Estimate) -> Float[Array, "origin draw"]:
    """What the unpaid share is taken of: L P, or for Benktander paid to date plus the unpaid share of L P."""
    expected = basis.premium[:, None] * estimate.loss_ratio
    return expected + basis.benktander * estimate.paid_share * (estimate.chain_ladder - expected)
