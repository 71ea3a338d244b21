"""The likelihood of one triangle, through its sufficient statistics.

    (Y_i1/φ_i, …, Y_in/φ_i, 1 − Σ_j Y_ij/φ_i) ~ Dirichlet(a_1, …, a_n, b)

Y is the incremental loss ratio. Below, s_i is its sum over the known cells of origin i, A_i the sum of their shapes,
a0 = Σ a_j and T = a0 + b. Cells seen only as a sum form one block, whose shape is the sum of theirs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.numerics.platform import stored, summed
from slr_kernels.numerics.special import lgamma, log


class Blocks(NamedTuple):
    """How the cells of a triangle were seen."""

    known: Bool[Array, "origin dev"]
    """The cells in the likelihood. An origin with nothing paid has none."""
    alone: Bool[Array, "origin dev"]
    """The known cells that are blocks by themselves."""
    merged: Bool[Array, "block dev"]
    """The developments of each block of several cells, padded with empty ones."""
    merged_origin: Int[Array, " block"]
    threshold: Float[Array, ""]
    """A cell below this share of its origin's paid to date is nil: it is known only to be that small."""


class Evidence(NamedTuple):
    """All that the likelihood needs of the amounts."""

    paid: Float[Array, " origin"]
    """s_i, or 1 for an origin with no known cell."""
    log_shares: Float[Array, " dev"]
    """Σ_i ln(y/s_i), where y is the amount of the block that holds cell (i, j)."""
    alone: Float[Array, " dev"]
    nil: Float[Array, " dev"]
    constant: Float[Array, ""]
    """−Σ ln y over the blocks that are not nil."""


def total(cells: Bool[Array, "row dev"], a: Float[Array, " dev"]) -> Float[Array, " row"]:
    """The sum of the shapes of each row's cells."""
    # As a masked sum, XLA would work out `a` and its gradient afresh for every row.
    return cells.astype(float) @ a


def summarise(blocks: Blocks, ratios: Float[Array, "origin dev"]) -> Evidence:
    """The evidence of these loss ratios. How a block's amount is spread over its cells does not matter."""
    ratios = jnp.where(blocks.known, ratios, 0)
    paid = jnp.where(blocks.known.any(axis=1), ratios.sum(axis=1), 1)
    shares = ratios / paid[:, None]
    nil = blocks.alone & (shares < blocks.threshold)
    # Nil cells are given their threshold out of the origin's total. Shares that summed to more than 1 would reward
    # ever larger shapes.
    shares = jnp.where(nil, blocks.threshold, shares * (1 - blocks.threshold * nil.sum(axis=1, keepdims=True)))
    log_alone = jnp.where(blocks.alone, jnp.log(shares), 0)
    present = blocks.merged.any(axis=1)
    merged_shares = jnp.where(blocks.merged, shares[blocks.merged_origin], 0).sum(axis=1)
    log_merged = jnp.where(present, jnp.log(jnp.maximum(merged_shares, blocks.threshold)), 0)
    log_paid = jnp.log(paid)
    return Evidence(
        paid=paid,
        log_shares=log_alone.sum(axis=0) + total(blocks.merged.T, log_merged),
        alone=blocks.alone.sum(axis=0, dtype=float),
        nil=nil.sum(axis=0, dtype=float),
        constant=-jnp.where(blocks.alone & ~nil, log_alone + log_paid[:, None], 0).sum()
        - jnp.where(present, log_merged + log_paid[blocks.merged_origin], 0).sum(),
    )


def log_likelihood(
    log_a: Float[Array, " dev"],
    b: Float[Array, ""],
    odds: Float[Array, " origin"],
    blocks: Blocks,
    evidence: Evidence,
) -> Float[Array, ""]:
    """The log-density of the known loss ratios, where `odds` is (φ_i − s_i)/s_i and c_i = T − A_i:

        Σ_blocks [α ln(y/s_i) − ln y − ln Γ(α)]
            + Σ_i [ln Γ(T) − ln Γ(c_i) + A_i ln(s_i/φ_i) + (c_i − 1) ln(1 − s_i/φ_i)]

    A nil cell is censored: ∫ y^(α−1) dy up to its threshold δ is δ^α/α, which takes the place of y^(α−1).
    """
    a = stored(jnp.exp(log_a))
    whole, unseen = summed(a, 0) + b, total(~blocks.known, a) + b
    merged = total(blocks.merged, a) + ~blocks.merged.any(axis=1)
    paying = blocks.known.any(axis=1).astype(float)
    # One call, since each call of lgamma takes long to compile.
    log_gammas = stored(lgamma(stored(jnp.concatenate([a, merged, unseen, whole[None]]))))
    powers = jnp.concatenate([-evidence.alone, -jnp.ones_like(merged), -paying, paying.sum(keepdims=True)])
    cells = a * evidence.log_shares - evidence.nil * log_a
    log_odds, log_whole = stored(log(stored(jnp.stack([odds, 1 + odds]))))
    origins = paying * ((unseen - 1) * log_odds - (whole - 1) * log_whole)
    return evidence.constant + summed(powers * log_gammas, 0) + summed(cells, 0) + summed(origins, 0)


def freedom(blocks: Blocks, evidence: Evidence) -> Float[Array, ""]:
    """The blocks with an amount, less one for each origin's scale and each free share of the pattern."""
    amounts = jnp.sum(evidence.alone - evidence.nil) + blocks.merged.any(axis=1).sum()
    paying = (evidence.alone > evidence.nil) | blocks.merged.any(axis=0)
    return amounts - blocks.known.any(axis=1).sum() - (paying.sum() - 1)


def rough_shapes(blocks: Blocks, ratios: Float[Array, "origin dev"]) -> Float[Array, " dev"]:
    """Moment estimates of a: the chain ladder's pattern, and the precision that its Pearson statistic implies."""
    ratios = jnp.where(blocks.known, ratios, 0)
    shares = ratios / jnp.maximum(ratios.sum(axis=1, keepdims=True), 1e-300)
    origins = jnp.maximum(blocks.known.sum(axis=0), 1)

    def on_ultimate(pattern: Array) -> Array:
        return shares * total(blocks.known, pattern)[:, None] / pattern.sum()

    pattern = lax.fori_loop(
        0, 30, lambda _, pattern: on_ultimate(pattern).sum(axis=0) / origins + 1e-9, jnp.ones(len(origins))
    )
    pearson = jnp.where(blocks.known, (on_ultimate(pattern) - pattern[None, :]) ** 2 / pattern[None, :], 0).sum()
    return pattern * (jnp.maximum(freedom(blocks, summarise(blocks, ratios)), 0) + 1) / (pearson + 1e-4)
