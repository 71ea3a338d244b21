"""The latent shock S of each cell.

For p > 1 the lines' joint density has no closed form. With m the least of the x_n, the shock is 0, or m, or between:

    P(S = 0) Π f(x_n)  +  ∫₀ᵐ f(s) Π f(x_n − s) ds  +  f(m) P(T = 0) Π_others f(x_n − m)

so the sampler keeps z = logit(S/m) for each cell, which is −∞ and +∞ at the two ends. A fourth part of the law, where
two lines are both all shock and so exactly in proportion, is taken not to have happened in any known cell.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from slr_kernels.backend.platform import stored
from slr_kernels.backend.special import log
from slr_kernels.tweedie.fast.likelihood import Observed, least_line
from slr_kernels.tweedie_family.elementary import exp, positive_log
from slr_kernels.tweedie_family.standard import StandardTweedie

NODES = 2
_TIGHT = 0.02
_FAINT = 1000
"""An S under so many roundings of T is always held, since it would be lost in x − T."""


class Held(NamedTuple):
    """What stays fixed in each cell while the lines' parameters move.

    That is S, which leaves the lines independent. But a line that is all shock, or nearly, could not move at all
    under a fixed S. It owns the cell: its T is held instead, and S follows its x.
    """

    shock: Float[Array, " cell"]
    left: Float[Array, " cell"]
    """The least line's T."""
    owner: Bool[Array, "line cell"]
    owned: Bool[Array, " cell"]

    @classmethod
    def at(cls, cells: Observed, z: Float[Array, " cell"]) -> "Held":
        shock, left = _divided(cells, z)
        owned, lowest = left < _owning_bound(shock), cells.known & (_above_least(cells) == 0)
        return cls(shock, left, owned & lowest & (jnp.cumsum(lowest, axis=0) == 1), owned)

    def log_density(self, cells: Observed, law: StandardTweedie) -> Float[Array, "line cell"]:
        """The terms that can change. A move may not change who owns a cell, or it could not be undone."""
        shock = self._following(cells)
        rest = jnp.where(self.owner, self.left, cells.x - shock)
        least_own = jnp.where(self.owned, self.left, _owning_bound(self.shock))
        room = jnp.where(self.owner, self.left < _owning_bound(shock), rest >= least_own)
        of_lines, of_shock = _log_densities(jnp.vstack([stored(rest), shock]), cells, law)
        terms = of_lines + cells.log_jacobian + jnp.where(self.owner, of_shock, 0.0)
        return stored(jnp.where(cells.known, jnp.where(room, terms, -jnp.inf), 0.0))

    def z(self, cells: Observed) -> Float[Array, " cell"]:
        shock = self._following(cells)
        return jnp.where(shock > 0, log(shock / jnp.where(self.owned, self.left, least_line(cells) - shock)), -jnp.inf)

    def _following(self, cells: Observed) -> Float[Array, " cell"]:
        return stored(jnp.where(self.owned, sum(jnp.where(self.owner, cells.x, 0.0)) - self.left, self.shock))


class Guide(NamedTuple):
    """A logistic law that is near that of z given the lines. How near affects the speed of mixing, not the target."""

    centre: Float[Array, " cell"]
    scale: Float[Array, " cell"]

    def offset_of(self, z: Float[Array, " cell"]) -> Float[Array, " cell"]:
        """The offset that puts a node on z."""
        return NODES / (1 + exp((self.centre - z) / self.scale)) % 1


def guide(cells: Observed, law: StandardTweedie, widening: Float[Array, " cell"]) -> Guide:
    """One step of Fisher scoring on z, with the positive parts of S and the T_n taken to be gamma."""
    one_jump = jnp.maximum(2 - law.power, 0.05)
    shock, size = cells.shock + one_jump, cells.size + one_jump
    least = least_line(cells)
    least_size = stored(reduce(jnp.maximum, jnp.where(cells.known & (_above_least(cells) == 0), size, one_jump)))
    share = shock / (shock + least_size)
    stretch = least * share * (1 - share)
    reach = jnp.where(cells.known, stretch / (cells.x - least * share), 0.0)
    score = shock * (1 - share) - stretch + sum(jnp.where(cells.known, stretch - size * reach, 0.0))
    variance = 1 / (shock * (1 - share) ** 2 + sum(size * reach**2))
    centre = positive_log(shock / least_size) + jnp.clip(score * variance, -1.5, 1.5)
    scale = 0.6 * widening * jnp.sqrt(variance + variance**2)
    return stored(Guide(jnp.where(least > 0, centre, 0.0), jnp.where(least > 0, scale, 1.0)))


class Nodes(NamedTuple):
    z: Float[Array, "node cell"]
    weight: Float[Array, "node cell"]
    """Relative within each cell."""

    def chosen(self, u: Float[Array, " cell"]) -> Float[Array, " cell"]:
        """The z on which a uniform u falls."""
        z, left = self.z[0], u * sum(self.weight)
        for node, weight in zip(self.z[1:], self.weight[:-1], strict=True):
            left -= weight
            z = jnp.where(left > 0, node, z)
        return z


def over_shock(
    cells: Observed, near: Guide, offset: Float[Array, " cell"], law: StandardTweedie, nodes: int = NODES
) -> tuple[Float[Array, " cell"], Nodes]:
    """The log joint density by a sum over z: at its two ends, and at evenly spaced quantiles of the guide.

    Over a uniform offset the sum's mean is the joint density, so a chain that keeps the offset in its state is exact.
    A cell with a zero, or that no line knows, has only z = −∞.
    """
    least, ends = least_line(cells), ((1, 1), (0, 0))
    level = jnp.clip((np.arange(nodes)[:, None] + offset) / nodes, _rounding(least), 1 - _rounding(least))
    inner = stored(near.centre + near.scale * positive_log(level / (1 - level)))
    shock, left = stored(_divided(cells, inner))
    width = stored(jnp.where(least > 0, near.scale / (nodes * level * (1 - level)) * shock * left / least, 1.0))
    none, endless = jnp.zeros_like(least), jnp.full_like(least, jnp.inf)
    shock, left = (stored(jnp.vstack(stored(rows)))[:, None] for rows in ([none, shock, least], [least, left, none]))
    above = stored(jnp.vstack([stored(_above_least(cells)), none]))
    is_shock = (np.arange(len(above)) == len(cells.x))[:, None]
    of_lines, of_shock = _log_densities(jnp.where(is_shock, shock, above + left), cells, law)
    terms = jnp.where(cells.known.any(axis=0), of_shock, 0.0)
    for line, known in enumerate(cells.known):
        terms += jnp.where(known, of_lines[:, line], 0.0)
    possible = (least > 0) | (np.arange(nodes + 2) == 0)[:, None]
    terms = stored(jnp.where(possible & ~jnp.isnan(terms), terms, -jnp.inf))
    top = stored(reduce(jnp.maximum, terms))
    weight = stored(exp(terms - top) * jnp.pad(width, ends, constant_values=1))
    total = top + log(stored(sum(weight))) + stored(sum(cells.log_jacobian))
    return stored(total), Nodes(jnp.vstack([-endless, inner, endless]), weight)


def _log_densities(
    values: Float[Array, "*node line+1 cell"], cells: Observed, law: StandardTweedie
) -> tuple[Float[Array, "*node line cell"], Float[Array, "*node cell"]]:
    """Of each T_n and of S, in one call, since the density is slow to compile."""
    sizes = jnp.vstack(stored([cells.size, cells.shock])), jnp.vstack(stored([cells.log_size, cells.log_shock]))
    terms = stored(law.log_density(*stored((values, *sizes))))
    return terms[..., :-1, :], terms[..., -1, :]


def _owning_bound(shock: Array) -> Array:
    """The T below which the least line logs its cell."""
    return jnp.minimum(_TIGHT, shock / (_FAINT * _rounding(shock)))


def _rounding(values: Array) -> float:
    return float(jnp.finfo(values.dtype).eps)


def _divided(cells: Observed, z: Array) -> tuple[Array, Array]:
    """S and m − S, the second without the rounding of a difference."""
    least, odds = least_line(cells), exp(z)
    return least / (1 + 1 / odds), least / (1 + odds)


def _above_least(cells: Observed) -> Float[Array, "line cell"]:
    """Exactly zero for the least line, even where the compiler has rounded its x in two ways."""
    gap = cells.x - least_line(cells)
    return jnp.where(gap > 4 * _rounding(gap) * cells.x, gap, 0.0)
