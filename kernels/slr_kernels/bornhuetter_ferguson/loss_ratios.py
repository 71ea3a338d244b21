"""Expected loss ratios, as weighted averages of the chain ladder's."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from slr_kernels.chain_ladder.development import ratio


class Basis(NamedTuple):
    """A triangle's premiums, and the assumptions that turn them into expected losses."""

    premium: Float[Array, " origin"]
    given: Float[Array, " origin"]
    """The user's expected loss ratios, or NaN where the data are to give one."""
    cv: Float[Array, ""]
    """The coefficient of variation of the true loss ratios about the expected, or NaN likewise."""
    closeness: Float[Array, "origin origin"]
    """How much each origin (column) counts in the loss ratio of each (row)."""
    trend: Float[Array, " origin"]
    """An index of the level of loss ratios."""
    maturity: Float[Array, ""]
    """The share paid from which an origin counts in the loss ratio, or NaN to weight each by its share (Cape Cod)."""
    benktander: Bool[Array, ""]


def expected_loss_ratios(
    basis: Basis, ultimate: Float[Array, "origin draw"], weight: Float[Array, "origin draw"]
) -> Float[Array, "origin draw"]:
    """L_i = t_i Σ_k c_ik w_k U_k / t_k / Σ_k c_ik w_k P_k, where none is given.

    When w is the share paid so far, w U is paid to date and w P the used-up premium: the Cape Cod estimate.
    """
    premium, trend, given = (column[:, None] for column in (basis.premium, basis.trend, basis.given))
    losses = basis.closeness @ ((premium > 0) * weight * ultimate / trend)
    return jnp.where(jnp.isnan(given), trend * ratio(losses, basis.closeness @ (weight * premium)), given)


def scatter(
    expected: Float[Array, " origin"], ultimate: Float[Array, " origin"], share: Float[Array, " origin"]
) -> Float[Array, ""]:
    """cv² = Σ s_i E_i (U_i / E_i - 1)² / Σ s_i E_i: how far the chain ladder's ultimates lie from the expected."""
    weight = jnp.abs(share * expected)
    return jnp.sqrt(ratio((weight * (ratio(ultimate, expected) - 1) ** 2).sum(), weight.sum()))
