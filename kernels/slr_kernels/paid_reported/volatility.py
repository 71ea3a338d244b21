"""How far a company's pattern and drift range, and its line's calendar effect: multiples v of their usual sds."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from slr_kernels.mcmc.metropolis import accepts
from slr_kernels.numerics.keys import Key, split
from slr_kernels.numerics.platform import stored, summed
from slr_kernels.numerics.variates import uniform
from slr_kernels.paid_reported.regression import Company, Grid, Line, Prior, Tridiagonal, drift_precision
from slr_kernels.paid_reported.scales import STRIDE


def scaled(prior: Prior, company: Company) -> Prior:
    """The prior of this company's a and b."""
    of_pattern, of_drift = stored(jnp.exp(company.log_volatility))
    return prior._replace(
        pattern=Tridiagonal(*(stored(own / of_pattern**2) for own in prior.pattern)),
        drift_per_noise=prior.drift_per_noise * of_drift,
        drift_limit=prior.drift_limit * of_drift,
    )


def update_company(key: Key, company: Company, prior: Prior, grid: Grid) -> Company:
    of_drift = _form(company.drift, prior.drift) * drift_precision(company.log_scale, prior)
    forms = jnp.stack([_form(company.pattern, prior.pattern), of_drift])
    lengths = np.array([grid.developments, grid.periods])[:, None, None]
    return company._replace(log_volatility=_step(key, company.log_volatility, forms, lengths, prior.volatility_sd[:2]))


def update_line(key: Key, line: Line, prior: Prior, grid: Grid) -> Line:
    form = _form(line.calendar, prior.calendar)
    return line._replace(log_volatility=_step(key, line.log_volatility, form, grid.periods, prior.volatility_sd[2]))


def _step(key: Key, now: Array, form: Array, length: np.ndarray | int, sd: Array) -> Array:
    """A Metropolis step on ln v ~ N(0, sd²), given a series' quadratic form in its precision at v = 1."""
    stride_key, accept_key = split(key)
    stride = STRIDE * (2 * uniform(stride_key, now.shape) - 1) / jnp.sqrt(2 * length + sd**-2)
    form, proposed = stored((form, now + stride))

    def log_density(own: Array) -> Array:
        return -length * own - 0.5 * (form * jnp.exp(-2 * own) + (own / sd) ** 2)

    return stored(jnp.where(accepts(accept_key, log_density(proposed) - log_density(now)), proposed, now))


def _form(series: Float[Array, "n ..."], precision: Tridiagonal) -> Float[Array, "..."]:
    return summed(series * precision.times(series), 0)
