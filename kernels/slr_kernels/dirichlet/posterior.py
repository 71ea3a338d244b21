"""The hierarchical model, in coordinates that Hamiltonian Monte Carlo finds easy.

    ln a_1 ~ N(2, 3²)        ln a_j+1 ~ N(ln a_j − 4/n, 1)        or, if flat, a_j ~ Exponential(mean 10⁵)
    b = 1 + a0 r, or 1 + a0 (1 + r) when constrained        ln r ~ N(0, 1.5²)
    cap · a0/T ~ Exponential        φ_i ~ U(0, cap)

An origin with a band has instead its expected unpaid loss ratio, (φ_i − s_i) F_i/(T − A_i), uniform on that band,
where F_i is the sum of the shapes of its future cells.

The likelihood ties φ_i to s_i T/A_i, more tightly as a0 grows, and the prior puts walls round it. So the sampler moves
a standard score for each φ_i, which is bent smoothly to stay inside the walls.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.dirichlet.likelihood import Blocks, Evidence, log_likelihood, total
from slr_kernels.dirichlet.prediction import Book, Cells, Parameters, draw_future, with_borrowed_scales
from slr_kernels.mcmc.loop import Draw
from slr_kernels.numerics.platform import stored, summed
from slr_kernels.numerics.special import log, softplus
from slr_kernels.numerics.variates import normal

FIRST_SHAPE_MEAN, FIRST_SHAPE_SD = 2.0, 3.0
DECAY, STEP_SD = 4.0, 1.0
FLAT_MEAN = 1e5
SLACK_SD = 1.5
LARGEST_TOTAL = 1e12
"""Beyond this T the log-gamma terms cancel to rounding error, whose false peaks would trap a chain."""
_CAP_SHARPNESS = 10
_ENDLESS = 100.0


class Prior(NamedTuple):
    constrained: Bool[Array, ""]
    flat: Bool[Array, ""]
    """Whether the shapes are independent exponentials with a vast mean, rather than a random walk."""
    cap_mean: Float[Array, ""]
    """The prior mean of the cap on the expected ultimate loss ratios."""
    unpaid: Float[Array, " origin"]
    """The middle of each origin's band, or 0 where it has none."""
    width: Float[Array, ""]
    """How far a band reaches on each side, as a share of its middle."""


class Data(NamedTuple):
    blocks: Blocks
    evidence: Evidence
    book: Book
    prior: Prior
    start: Float[Array, " dev"]
    """Rough shapes."""


class Unpacked(NamedTuple):
    log_a: Float[Array, " dev"]
    b: Float[Array, ""]
    cap: Float[Array, ""]
    room: Float[Array, " origin"]
    """φ_i − s_i."""
    log_prior: Float[Array, ""]
    """The prior density of the position, Jacobian included."""


@dataclass(frozen=True)
class Posterior:
    """A `Target` on the position (ln a, ln r, the cap's coordinate, a score for each origin)."""

    cells: Cells
    banded: bool
    """Whether any origin may have a band."""

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, " dim"]:
        a = jnp.clip(data.start, 0.05, 1e5)
        expected = data.book.paid * a.sum() / jnp.maximum(total(data.blocks.known, a), 1)
        log_cap = jnp.log(1.2 * jnp.maximum(expected.max(), data.book.paid.max()))
        centre = jnp.concatenate([jnp.log(a), jnp.array([0, log_cap]), jnp.zeros_like(expected)])
        spread = jnp.concatenate([0.5 * (1 + a) ** -0.5, jnp.array([1, 0.1]), jnp.full_like(expected, 0.5)])
        return centre + spread * normal(key, centre.shape)

    def log_density(self, position: Float[Array, " dim"], data: Data) -> Float[Array, ""]:
        log_a, b, _, room, log_prior = self.unpack(position, data)
        density = log_prior + log_likelihood(log_a, b, room / data.evidence.paid, data.blocks, data.evidence)
        return jnp.where(jnp.exp(log_a).sum() + b < LARGEST_TOTAL, density, -jnp.inf)

    def record(self, key: PRNGKeyArray, position: Float[Array, " dim"], data: Data) -> Draw:
        log_a, b, cap, room, _ = self.unpack(position, data)
        parameters = Parameters(jnp.exp(log_a), b, data.book.paid + room)
        parameters = with_borrowed_scales(parameters, _sampled(data), data.book)
        return {
            "future": draw_future(key, parameters, data.blocks.known, data.book, self.cells),
            "monitored": jnp.concatenate([log_a, jnp.array([jnp.log(b), jnp.log(cap)])]),
            "phi": parameters.phi,
        }

    def unpack(self, position: Float[Array, " dim"], data: Data) -> Unpacked:
        developments = len(data.start)
        log_a, (log_slack, level), scores = jnp.split(stored(position), [developments, developments + 2])
        a = jnp.exp(log_a)
        b = 1 + a.sum() * (data.prior.constrained + jnp.exp(log_slack))
        cap, of_cap = _cap(level, 1 + b / a.sum(), data)
        room, of_rooms = self._rooms(scores, a, b, cap, data)
        of_shapes = jnp.where(data.prior.flat, jnp.sum(log_a - a / FLAT_MEAN), _random_walk(log_a))
        return Unpacked(log_a, b, cap, room, of_shapes - (log_slack / SLACK_SD) ** 2 / 2 + of_cap + of_rooms)

    def _rooms(self, scores: Array, a: Array, b: Array, cap: Array, data: Data) -> tuple[Array, Array]:
        """φ_i − s_i from the scores, and the scores' log prior density."""
        unseen = total(~data.blocks.known, a) + b
        seen = a.sum() + b - unseen
        # With no walls, (φ_i − s_i)/s_i would be the ratio of gamma variables with shapes T − A_i and A_i − 1.
        shape = seen**2 / (seen + 1.5) + 0.01
        precision = stored(jnp.sqrt((shape + 1) * unseen / (shape + 1 + unseen)))

        most, length, extent = cap - _capped_paid(data), cap, None
        if self.banded:
            band, width = data.prior.unpaid > 0, data.prior.width
            middle = data.prior.unpaid * unseen / jnp.where(band, total(data.book.future, a), 1)
            most, length = jnp.where(band, (1 + width) * middle, most), jnp.where(band, 2 * width * middle, length)
            extent = precision * jnp.where(band, jnp.log((1 + width) / (1 - width)), _ENDLESS)

        # Depths are standard deviations of ln(φ_i − s_i) below its upper wall.
        typical_depth, _ = _bend(precision * stored(log(stored(most * shape / (data.evidence.paid * unseen)))), extent)
        depth, log_slope = _bend(typical_depth - scores, extent)
        room = stored(most * jnp.exp(-depth / precision))
        density = log_slope + stored(log(room / (precision * length)))
        return room, summed(jnp.where(_sampled(data), density, -(scores**2) / 2), 0)


def _random_walk(log_a: Float[Array, " dev"]) -> Float[Array, ""]:
    steps = (jnp.diff(log_a) + DECAY / len(log_a)) / STEP_SD
    return -(((log_a[0] - FIRST_SHAPE_MEAN) / FIRST_SHAPE_SD) ** 2 + jnp.sum(steps**2)) / 2


def _sampled(data: Data) -> Bool[Array, " origin"]:
    """The origins with a scale of their own: those that have paid something or have a band."""
    return (data.book.paid > 0) | (data.prior.unpaid > 0)


def _capped_paid(data: Data) -> Float[Array, " origin"]:
    return jnp.where(data.prior.unpaid > 0, 0, data.book.paid)


def _cap(level: Array, headroom: Array, data: Data) -> tuple[Array, Array]:
    """The cap, which is e^level · T/a0 unless that nears a paid loss ratio, and the level's log prior density."""
    floor = jnp.maximum(_capped_paid(data).max(), 1e-9 * data.prior.cap_mean)
    offset = jnp.log(headroom / floor)
    height, log_slope = _bend(_CAP_SHARPNESS * (level + offset), None)
    log_expected = height / _CAP_SHARPNESS - offset
    expected = jnp.exp(log_expected)
    return expected * headroom, log_expected - expected / data.prior.cap_mean + log_slope


def _bend(x: Array, end: Array | None) -> tuple[Array, Array]:
    """A smooth, increasing clip of x to (0, end), and the logarithm of its slope."""
    x = stored(x)
    above = stored(softplus(x))
    if end is None:
        return above, x - above
    beyond = softplus(x - end)
    return above - beyond, x - above - beyond + jnp.log(1 - jnp.exp(-end))
