"""The likelihood of one triangle, through its sufficient statistics.

    (Y_i1/φ_i, …, Y_in/φ_i, 1 − Σ_j Y_ij/φ_i) ~ Dirichlet(a_1, …, a_n, b)

Y is the incremental loss ratio. Below, s_i is its sum over the known cells of origin i, A_i the sum of their shapes,
a0 = Σ a_j and T = a0 + b. Cells seen only as a sum form one block, whose shape is the sum of theirs.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.special import exp_excess, lgamma_remainder, log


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
    """Σ_i ln(y/s_i) − ln(q/Q_i), where y is the amount of the block that holds cell (i, j)."""
    log_pattern: Float[Array, " dev+block+origin"]
    """A rough pattern, from which the shapes are measured: ln q of each development and merged block, then ln Q_i."""
    alone: Float[Array, " dev"]
    nil: Float[Array, " dev"]
    constant: Float[Array, ""]
    """−Σ ln y over the blocks that are not nil."""


def total(cells: Bool[Array, "row dev"], a: Float[Array, " dev"]) -> Float[Array, " row"]:
    """The sum of the shapes of each row's cells."""
    # As a masked sum, XLA would work out `a` and its gradient afresh for every row.
    return cells.astype(float) @ a


def summarise(
    blocks: Blocks,
    ratios: Float[Array, "origin dev"],
    pattern: Array | None = None,
    effect: Array | float | None = None,
) -> Evidence:
    """The evidence of these loss ratios. How a block's amount is spread over its cells does not matter.

    Any positive `pattern` gives the same likelihood. In float32 it must be near the true one to give it accurately.
    With an `effect`, the cells are first divided by its exponential.
    """
    ratios = jnp.where(blocks.known, ratios, 0)
    nil = blocks.alone & (ratios / _paid(blocks, ratios)[:, None] < blocks.threshold)
    if effect is not None:
        # The Jacobian of the division cancels its change to the constant.
        return _evidence(blocks, ratios * jnp.exp(-effect), nil, pattern)._replace(
            constant=_evidence(blocks, ratios, nil, pattern).constant
        )
    return _evidence(blocks, ratios, nil, pattern)


def _evidence(
    blocks: Blocks, ratios: Float[Array, "origin dev"], nil: Bool[Array, "origin dev"], pattern: Array | None
) -> Evidence:
    paid = _paid(blocks, ratios)
    shares = ratios / paid[:, None]
    # Nil cells are given their threshold out of the origin's total. Shares that summed to more than 1 would reward
    # ever larger shapes.
    shares = jnp.where(nil, blocks.threshold, shares * (1 - blocks.threshold * nil.sum(axis=1, keepdims=True)))
    log_alone = jnp.log(jnp.where(blocks.alone, shares, 1))
    present = blocks.merged.any(axis=1)
    merged_shares = jnp.where(blocks.merged, shares[blocks.merged_origin], 0).sum(axis=1)
    log_merged = jnp.where(present, jnp.log(jnp.maximum(merged_shares, blocks.threshold)), 0)
    log_paid = jnp.log(paid)
    pattern = jnp.ones(ratios.shape[1]) if pattern is None else pattern
    of_cells, of_merged, of_origins = map(jnp.log, (pattern, *_block_sums(pattern, blocks)))
    expected = (
        blocks.alone.sum(axis=0) * of_cells + total(blocks.merged.T, of_merged) - total(blocks.known.T, of_origins)
    )
    return Evidence(
        paid=paid,
        log_shares=log_alone.sum(axis=0) + total(blocks.merged.T, log_merged) - expected,
        log_pattern=jnp.concatenate([of_cells, of_merged, of_origins]),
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

    These terms grow with the shapes and all but cancel. So each ln Γ(x) is split into x ln x − x and a small remainder,
    and the large parts are gathered into deviances D(x, m) = x ln(x/m) + m − x, which vanish where the model fits:

        Σ_i [D(A_i, k Q_i) − D(A_i, T s_i/φ_i) − D(c_i, T − T s_i/φ_i)] − Σ_blocks D(α, k q)        for any k
    """
    a, origins = stored(jnp.exp(log_a)), len(odds)
    merged, seen = _block_sums(a, blocks)
    whole, unseen = summed(a, 0) + b, total(~blocks.known, a) + b
    paying, present = blocks.known.any(axis=1).astype(float), blocks.merged.any(axis=1).astype(float)
    # Each function is called once on all its arguments, since every call takes long to compile.
    sums = stored(jnp.concatenate([merged, seen, unseen, whole[None]]))
    sizes, logs = stored((jnp.concatenate([a, sums]), jnp.concatenate([log_a, stored(log(sums))])))
    counts = jnp.concatenate([evidence.alone, present, 0 * paying, paying, -paying.sum(keepdims=True)])
    remainders = summed(counts * stored(lgamma_remainder(sizes, logs)), 0)

    log_odds, log_scale = stored(log(stored(jnp.stack([odds, 1 + odds]))))
    of_seen = slice(-2 * origins - 1, -origins - 1)
    # With this k no deviance is much above the shapes' total, however wrong the pattern.
    log_k = lax.stop_gradient(
        log((paying @ seen + 1e-30) / (paying @ jnp.exp(evidence.log_pattern[-origins:]) + 1e-30))
    )
    log_means = jnp.concatenate([evidence.log_pattern + log_k, logs[-1] + log_odds - log_scale, logs[-1] - log_scale])
    log_ratios = stored(log_means - jnp.concatenate([logs[:-1], logs[of_seen]]))
    signs = jnp.concatenate([evidence.alone, present, -paying, paying, paying])
    deviances = summed(signs * jnp.concatenate([sizes[:-1], seen]) * stored(exp_excess(log_ratios)), 0)

    cells = a * evidence.log_shares - evidence.nil * log_a
    return evidence.constant + summed(cells, 0) + summed(paying * (log_scale - log_odds), 0) - remainders - deviances


def _paid(blocks: Blocks, ratios: Float[Array, "origin dev"]) -> Float[Array, " origin"]:
    return jnp.where(blocks.known.any(axis=1), ratios.sum(axis=1), 1)


def _block_sums(a: Float[Array, " dev"], blocks: Blocks) -> tuple[Float[Array, " block"], Float[Array, " origin"]]:
    """Over each merged block and over each origin's known cells, or 1 where there are none."""
    return total(blocks.merged, a) + ~blocks.merged.any(axis=1), total(blocks.known, a) + ~blocks.known.any(axis=1)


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
