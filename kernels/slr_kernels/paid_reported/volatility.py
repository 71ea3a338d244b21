"""How far a company's pattern and drift range, and its line's calendar effect: multiples v of their usual sds."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from slr_kernels.backend.keys import Key, split
from slr_kernels.backend.platform import stored
from slr_kernels.paid_reported.regression import Company, Grid, Line, Prior, Tridiagonal, drift_precision
from slr_kernels.paid_reported.scales import judged, random_stride


def scaled(prior: Prior, company: Company) -> Prior:
    """The prior of this company's a and b."""
    of_pattern, of_drift = stored(jnp.exp(company.log_volatility))
    return prior._replace(
        pattern=Tridiagonal(*(stored(bands / of_pattern**2) for bands in prior.pattern)),
        drift_per_noise=prior.drift_per_noise * of_drift,
        drift_limit=prior.drift_limit * of_drift,
    )


def update_company(key: Key, company: Company, prior: Prior, grid: Grid) -> Company:
    of_drift = prior.drift.form(company.drift) * drift_precision(company.log_scale, prior)
    forms = jnp.stack([prior.pattern.form(company.pattern), of_drift])
    lengths = np.array([grid.developments, grid.periods])[:, None, None]
    return company._replace(log_volatility=_step(key, company.log_volatility, forms, lengths, prior.volatility_sd[:2]))


def update_line(key: Key, line: Line, prior: Prior, grid: Grid) -> Line:
    form = prior.calendar.form(line.calendar)
    return line._replace(log_volatility=_step(key, line.log_volatility, form, grid.periods, prior.volatility_sd[2]))


def _step(key: Key, now: Array, form: Array, length: np.ndarray | int, sd: Array) -> Array:
    """A Metropolis step on ln v ~ N(0, sd²), given a series' quadratic form in its precision at v = 1."""
    stride_key, accept_key = split(key)
    form, stride = stored(form), random_stride(stride_key, now, 2 * length + sd**-2)

    def log_density(log_volatility: Array) -> Array:
        return -length * log_volatility - 0.5 * (form * jnp.exp(-2 * log_volatility) + (log_volatility / sd) ** 2)

    return judged(accept_key, now, now + stride, log_density)
