"""The multivariate Tweedie model of Avanzi, Taylor, Vu and Wong."""

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float
from numpy.typing import NDArray
from numpyro.distributions import Uniform

from slr_kernels.distributions import cell_effect
from slr_kernels.tweedie.data import SPREAD_FREEDOM, SPREAD_SQUARES, Insurer, Layout, Parameters, Prior
from slr_kernels.tweedie.distributions import Bounded, CommonShockCells, OriginEffects
from slr_kernels.tweedie.fast import columns
from slr_kernels.tweedie.fast.posterior import Posterior
from slr_kernels.tweedie_family.family import Family


def common_shock(
    ratios: Float[Array, "line origin dev"],
    premium: Float[Array, "line origin"],
    unit: Float[Array, " line"],
    insurer: Insurer,
    layout: Layout,
    family: Family,
    groups: NDArray[np.intp],
    joint: bool = True,
    flat: bool = False,
    spread: tuple[int, float] = (SPREAD_FREEDOM, SPREAD_SQUARES),
) -> Float[Array, "line origin dev"]:
    """For the loss ratios of one insurer, with a power p, a mean μ = η_i ν_j for each line, and u = γ μ^(p−1):

        (Y_ij + ξ) / u = S_ij + T_ij        S of size δ, common to the lines        T of size μ^(2−p) / γ

    S and T are standard Tweedie, and δ may have a factor for each of the cells' `groups`. The shift ξ is 1 + e times
    the least that lifts a line's negative cells to zero. The priors are on the logarithms of η, ν, γ, e and δ, with
    each line in its own `unit`, and the `insurer` holds their constants. That of ν is on its column's mean, shock
    included, unless it is `flat`. Returns a draw of every increment.
    """
    lines, power, line_prior = len(ratios), insurer.power, insurer.line_prior
    origin_prior = _part(line_prior, layout.origin)
    log_eta = _bounded("log_eta", origin_prior, OriginEffects(origin_prior, insurer.pooled, *spread))
    log_column = _bounded("log_column", _part(line_prior, layout.development))
    log_gamma = _bounded("log_gamma", _part(line_prior, np.s_[:, -2]))
    log_excess = _bounded("log_excess", _part(line_prior, np.s_[:, -1]))
    # A lone line has no shock.
    log_delta = _bounded("log_delta", _part(insurer.shock_prior, 0)) if lines > 1 else jnp.nan
    log_factor = (
        _bounded("log_factor", _part(insurer.shock_prior, np.s_[1:])) if lines > 1 else jnp.zeros(layout.groups)
    )

    logs = Parameters(jnp.column_stack([log_eta, log_column, log_gamma, log_excess]), jnp.append(log_delta, log_factor))
    log_nu = (logs if flat else columns.to_effects(layout, logs, insurer)).line_logs[layout.development]
    eta = numpyro.deterministic("eta", jnp.exp(log_eta - log_eta[:, :1]))
    nu = numpyro.deterministic("nu", jnp.exp(log_nu + log_eta[:, :1]) * unit[:, None])
    gamma = numpyro.deterministic("gamma", jnp.exp(log_gamma) * unit ** (2 - power))
    shift = numpyro.deterministic("shift", (1 + jnp.exp(log_excess)) * insurer.least_shift[:, 0] * unit)
    delta = numpyro.deterministic("delta", jnp.full(lines, jnp.exp(log_delta)))[:, None]
    delta = numpyro.deterministic("delta_by_group", delta * jnp.exp(log_factor)) if layout.groups else delta
    # A simulation is given δ line by line, and lines that differ in it have no joint distribution.
    shock = jnp.where((delta == delta[0]).all(), delta[0, groups], jnp.nan) if lines > 1 else jnp.zeros(groups.shape)

    posterior = Posterior(layout, family, joint and lines > 1, flat, insurer)
    offset = numpyro.sample("offset", Uniform().expand([len(layout.past)])) if posterior.latent else None
    mean = eta[:, :, None] * nu[:, None, :] * jnp.exp(cell_effect(ratios.shape))
    cells = CommonShockCells(mean, gamma, shock, shift, posterior, offset)
    numpyro.sample("cells", cells, obs=ratios)
    return premium[:, :, None] * cells.sample(numpyro.prng_key())


def _bounded(name: str, prior: Prior, distribution: Bounded | None = None) -> Array:
    return jnp.where(prior.high > prior.low, numpyro.sample(name, distribution or Bounded(prior)), prior.low)


def _part(prior: Prior, index: object) -> Prior:
    return Prior(*(constants[index] for constants in prior))
