"""One line's own GLM, ln μ = ln η_i + ln ν_j, and its likelihood along a grid of powers."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.numerics.platform import mapped, product
from slr_kernels.tweedie.density import log_density
from slr_kernels.tweedie.family import Family, half_deviance, raised

LEAST_DISPERSION = 1e-8
_ROUNDS = 40
_LEAST_EFFECT = 1e-30


class Line(NamedTuple):
    ratios: Float[Array, "origin development"]
    known: Bool[Array, "origin development"]
    powers: Float[Array, " power"]
    dispersions: Float[Array, " power"]
    """NaN for the line's own: its deviance over `freedom`."""
    freedom: Float[Array, ""]


class Glm(NamedTuple):
    origin: Float[Array, "power origin"]
    development: Float[Array, "power development"]
    deviance: Float[Array, " power"]
    log_likelihood: Float[Array, " power"]


@dataclass(frozen=True)
class Profile:
    """The kernel that fits a line at each of its powers, which are of one family."""

    family: Family

    def __call__(self, _: PRNGKeyArray | None, line: Line) -> Glm:
        def at(point: tuple[Array, Array, Array, Array]) -> Glm:
            power, dispersion, origin, development = point
            mean = origin[:, None] * development
            deviance = 2 * half_deviance(line.ratios, mean, power, self.family).sum(where=line.known)
            own = jnp.maximum(deviance / line.freedom, LEAST_DISPERSION)
            terms = log_density(
                line.ratios, mean, jnp.where(jnp.isnan(dispersion), own, dispersion), power, self.family
            )
            return Glm(origin, development, deviance, terms.sum(where=line.known))

        origins, developments = effects(line.ratios, line.known, line.powers)
        return mapped(at, (line.powers, line.dispersions, origins.T, developments.T))


def effects(
    ratios: Array, known: Array, powers: Float[Array, " power"]
) -> tuple[Float[Array, "origin power"], Float[Array, "development power"]]:
    """Solve the score equations by turns: η_i = Σ_j y ν^(1−p) / Σ_j ν^(2−p), and likewise ν_j."""
    ratios, weight = jnp.where(known, ratios, 0.0), known.astype(float)

    def solve(ratios: Array, weight: Array, other: Array) -> Array:
        # An effect whose cells are all zero tends to zero, and says nothing about the others.
        tilt = jnp.where(other > _LEAST_EFFECT, raised(other, 1 - powers[None]), 0.0)
        effect = product(ratios, tilt) / product(weight, tilt * other)
        return jnp.where(effect > _LEAST_EFFECT, effect, _LEAST_EFFECT)

    def both(_: Array, current: tuple[Array, Array]) -> tuple[Array, Array]:
        development = solve(ratios.T, weight.T, current[0])
        return solve(ratios, weight, development), development

    return lax.fori_loop(0, _ROUNDS, both, (jnp.ones((len(known), len(powers))), jnp.ones((len(known.T), len(powers)))))
