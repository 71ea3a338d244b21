"""The hierarchical Dirichlet model of Sriram and Shi."""

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float
from numpyro.distributions import Exponential, LogNormal, Uniform

from slr_kernels.dirichlet.data import Hyperparameters, band_middle
from slr_kernels.dirichlet.distributions import ScaledDirichlet, log_random_walk
from slr_kernels.dirichlet.likelihood import Blocks, total
from slr_kernels.dirichlet.prediction import Book, Parameters, draw_future, with_borrowed_scales
from slr_kernels.distributions import cell_effect


def dirichlet(
    ratios: Float[Array, "origin dev"] | None,
    blocks: Blocks,
    book: Book,
    cap_mean: Float[Array, ""],
    unpaid: Float[Array, " origin"],
    hyper: Hyperparameters,
    flat: bool = False,
    constrained: bool = False,
    width: float = 0.5,
) -> Float[Array, "origin dev"]:
    """For the incremental loss ratios Y_ij of origin i in development j, with a0 = Σ a_j and T = a0 + b:

        (Y_i1/φ_i, …, Y_in/φ_i, 1 − Σ_j Y_ij/φ_i) ~ Dirichlet(a_1, …, a_n, b)
        ln a_j is a falling random walk, or if `flat` each a_j is exponential with a vast mean
        b = 1 + a0 r, or 1 + a0 (1 + r) if `constrained`        r is log-normal
        φ_i ~ U(0, cap)        cap · a0/T ~ Exponential

    An origin with a band instead has its expected unpaid loss ratio uniform within a share `width` of `unpaid`. With
    `ratios` None, the past is drawn too. Returns increments.
    """
    n, effect = book.future.shape[1], cell_effect(book.future.shape)
    book = book if ratios is None else book.without(effect, ratios)
    walk = log_random_walk((hyper.first_mean, hyper.first_sd), (-hyper.decay / n, hyper.step_sd), n)
    a = numpyro.sample("a", Exponential(1 / hyper.flat_mean).expand([n]) if flat else walk)
    slack = numpyro.sample("slack", LogNormal(hyper.slack_mean, hyper.slack_sd))
    b = numpyro.deterministic("b", 1 + a.sum() * (constrained + slack))
    cap = numpyro.deterministic("cap", numpyro.sample("ceiling", Exponential(1 / cap_mean)) * (1 + b / a.sum()))

    # An origin that has paid nothing and has no band takes the others' average, and its own φ is a spare U(0, 1).
    banded, room = unpaid > 0, band_middle(a, total(~blocks.known, a) + b, unpaid, book.future)
    has_scale = book.premium > 0 if ratios is None else (book.paid > 0) | banded
    low = jnp.where(banded, book.paid + (1 - width) * room, 0)
    high = jnp.where(banded, book.paid + (1 + width) * room, jnp.where(has_scale, cap, 1))
    free_phi = numpyro.sample("free_phi", Uniform(low, high))
    phi = numpyro.deterministic("phi", with_borrowed_scales(Parameters(a, b, free_phi), has_scale, book).phi)

    cells = numpyro.sample("cells", ScaledDirichlet(a, b, phi, blocks, effect), obs=ratios)
    if ratios is None:
        return book.premium[:, None] * cells
    origins, developments = (tuple(places.ravel()) for places in np.indices(cells.shape))
    future = draw_future(numpyro.prng_key(), Parameters(a, b, phi), blocks.known, book, (origins, developments))
    return jnp.where(book.future, future.reshape(cells.shape) * jnp.exp(effect), book.premium[:, None] * cells)
