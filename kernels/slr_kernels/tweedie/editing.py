"""The model under `slr.edit`. An effect multiplies μ, the mean of a line's own part of each cell."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from slr_kernels.editing.replaceable import Named, Replaceable
from slr_kernels.editing.target import Form, Steering
from slr_kernels.function import Arguments, Evaluation
from slr_kernels.mcmc.chunk import Values
from slr_kernels.tweedie import coordinates
from slr_kernels.tweedie.data import Insurer, Layout, Parameters
from slr_kernels.tweedie.fast import columns

_BOUNDED = "the bounds that keep its cells within floating point, or those of prior_width"
LEVEL_SD = 0.16
"""Of ln η_1 in the function's own sites, once η has a new prior. It is typical of the old one."""


def _slope_of_nu(values: Named) -> Array:
    """Its site is the column's mean."""
    log_nu = jnp.log(values["nu"] / values["unit"][:, None]) - values["log_eta"][:, :1]
    position, parameters = (Parameters(logs, values["delta"]) for logs in (values["log_column"], log_nu))
    return log_nu + values["log_eta"][:, :1] + columns.log_jacobian(position, parameters, values["insurer"])  # type: ignore[arg-type]


REPLACEABLE = {
    "eta": Replaceable(("origin",), True, ("log_eta",), lambda values: jnp.log(values["eta"]), cut=_BOUNDED),
    "nu": Replaceable(("development",), True, ("log_column",), _slope_of_nu, cut=_BOUNDED),
    "gamma": Replaceable((), True, ("log_gamma",), lambda values: jnp.log(values["gamma"]), cut=_BOUNDED),
    "shift": Replaceable((), True, ("log_excess",), lambda values: values["log_excess"], cut="shifts above the least"),
    "delta": Replaceable((), True, ("log_delta",), lambda values: jnp.log(values["delta"]), common=True, cut=_BOUNDED),
}


@dataclass(frozen=True)
class TweedieForm(Form[Insurer]):
    layout: Layout
    latent: bool
    reported = (*REPLACEABLE, "delta_by_group", "log_gamma", "log_excess")

    def initial(self, key: PRNGKeyArray, data: Insurer) -> Values:
        offsets = (len(self.layout.past),) if self.latent else None
        return coordinates.initial(key, self.layout, _priors(data), data.start, offsets)

    def constrained(self, state: Values, data: Insurer, steering: Steering) -> tuple[Values, Array]:
        values, slopes = coordinates.constrained(self.layout, _priors(data), state)
        level = jnp.sum((values["log_eta"][:, 0] / LEVEL_SD) ** 2) / 2 if "eta" in steering.moments else 0
        return values, sum(slopes.values(), -jnp.asarray(level, float))

    def future(self, found: Evaluation, arguments: Arguments) -> Array:
        """The means, as in a plain fit. The cells are drawn afterwards, many draws at a time, which is far quicker."""
        return jnp.asarray(arguments["premium"])[:, :, None] * found.sites["cells"]["fn"].mean


def _priors(data: Insurer) -> coordinates.Priors:
    """A lone line has no shock, so equal bounds leave those sites idle."""
    shock = data.shock_prior
    return data.line_prior, shock if len(data.known) > 1 else shock._replace(low=0 * shock.low, high=0 * shock.high)
