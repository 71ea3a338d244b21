"""One insurer's posterior, at a position in the coordinates of `columns`."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.platform import stored
from slr_kernels.tweedie.data import Insurer, Layout, Parameters, cells_at
from slr_kernels.tweedie.fast import columns, likelihood
from slr_kernels.tweedie.fast.likelihood import Observed
from slr_kernels.tweedie_family.family import Family
from slr_kernels.tweedie_family.standard import StandardTweedie


class Point(NamedTuple):
    parameters: Parameters
    cells: Observed
    log_prior: Float[Array, "line log"]
    """The terms of the lines' rows."""


class Posterior(NamedTuple):
    """The data, with the choices that `sampler.CommonShock` describes."""

    layout: Layout
    family: Family
    joint: bool
    flat: bool
    data: Insurer

    @property
    def latent(self) -> bool:
        """Whether the likelihood has no closed form, so that the chain keeps each cell's shock."""
        return self.joint and self.family not in ("normal", "poisson")

    @property
    def law(self) -> StandardTweedie:
        return StandardTweedie(self.family, self.data.power, self.data.expansion)

    def at(self, position: Parameters) -> Point:
        layout, data = self.layout, self.data
        parameters = columns.to_effects(layout, position, data)
        cells = likelihood.observe(cells_at(layout, layout.past, parameters, data), data, self.law)
        if not self.flat:
            return Point(parameters, cells, data.line_prior.log_density(position.line_logs))
        log_prior = data.line_prior.log_density(parameters.line_logs) + columns.log_jacobian(position, parameters, data)
        return Point(parameters, cells, stored(log_prior))

    def closed_form(self, cells: Observed, law: StandardTweedie) -> Float[Array, "line cell"]:
        """The log likelihood. A joint density is shared equally among the lines, which are tied in every block."""
        if not self.joint:
            return likelihood.margins(cells, law)
        joint = likelihood.normal_joint(cells) if self.family == "normal" else likelihood.lattice_joint(cells, law)
        return jnp.broadcast_to(joint / len(cells.x), cells.x.shape)
