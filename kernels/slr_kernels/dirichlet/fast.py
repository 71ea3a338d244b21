"""The posterior in coordinates that Hamiltonian Monte Carlo finds easy. The tests hold it to `model`.

The likelihood ties φ_i to s_i T/A_i, more tightly as a0 grows, and the prior puts walls round it. So the sampler moves
a standard score for each φ_i, which is bent smoothly to stay inside the walls.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from slr_kernels.backend.platform import stored, summed
from slr_kernels.backend.special import log, softplus
from slr_kernels.backend.variates import normal
from slr_kernels.dirichlet.data import LARGEST_TOTAL, Data, Hyperparameters, band_middle
from slr_kernels.dirichlet.likelihood import log_likelihood, total
from slr_kernels.dirichlet.prediction import Parameters, with_borrowed_scales

_CAP_SHARPNESS = 10
_ENDLESS = 100.0


class Unpacked(NamedTuple):
    log_a: Float[Array, " dev"]
    b: Float[Array, ""]
    cap: Float[Array, ""]
    room: Float[Array, " origin"]
    """φ_i − s_i."""
    log_prior: Float[Array, ""]
    """The prior density of the position, Jacobian included."""
    log_jacobian: Float[Array, ""]
    """Of a, r, the cap's ceiling and the φ_i. A score that sets no φ_i has its standard normal density here."""


@dataclass(frozen=True)
class Posterior:
    """On the position (ln a, ln r, the cap's coordinate, a score for each origin)."""

    banded: bool
    """Whether any origin may have a band."""
    hyper: Hyperparameters = field(default_factory=Hyperparameters)

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, " dim"]:
        a = jnp.clip(data.start, 0.05, 1e5)
        expected = data.book.paid * a.sum() / jnp.maximum(total(data.blocks.known, a), 1)
        log_cap = jnp.log(1.2 * jnp.maximum(expected.max(), data.book.paid.max()))
        centre = jnp.concatenate([jnp.log(a), jnp.array([self.hyper.slack_mean, log_cap]), jnp.zeros_like(expected)])
        spread = jnp.concatenate([0.5 * (1 + a) ** -0.5, jnp.array([1, 0.1]), jnp.full_like(expected, 0.5)])
        return centre + spread * normal(key, centre.shape)

    def log_density(self, position: Float[Array, " dim"], data: Data) -> Float[Array, ""]:
        log_a, b, _, room, log_prior, _ = self.unpack(position, data)
        density = log_prior + log_likelihood(log_a, b, room / data.evidence.paid, data.blocks, data.evidence)
        return jnp.where(jnp.exp(log_a).sum() + b < LARGEST_TOTAL, density, -jnp.inf)

    def unpack(self, position: Float[Array, " dim"], data: Data) -> Unpacked:
        developments = len(data.start)
        log_a, (log_slack, level), scores = jnp.split(stored(position), [developments, developments + 2])
        a = jnp.exp(log_a)
        b = 1 + a.sum() * (data.prior.constrained + jnp.exp(log_slack))
        cap, ceiling, of_cap = _cap(level, 1 + b / a.sum(), data)
        room, of_rooms, lengths = self._rooms(scores, a, b, cap, data)
        hyper = self.hyper
        of_shapes = jnp.where(data.prior.flat, jnp.sum(log_a - a / hyper.flat_mean), _random_walk(log_a, hyper))
        of_slack = -(((log_slack - hyper.slack_mean) / hyper.slack_sd) ** 2) / 2
        log_prior = of_shapes + of_slack + of_cap - ceiling / data.prior.cap_mean + of_rooms
        log_jacobian = log_a.sum() + log_slack + of_cap + of_rooms + jnp.log(lengths).sum(where=sampled(data))
        return Unpacked(log_a, b, cap, room, log_prior, log_jacobian)

    def _rooms(self, scores: Array, a: Array, b: Array, cap: Array, data: Data) -> tuple[Array, Array, Array]:
        """φ_i − s_i from the scores, the scores' log prior density, and the length of each φ_i's uniform prior."""
        unseen = total(~data.blocks.known, a) + b
        seen = a.sum() + b - unseen
        # With no walls, (φ_i − s_i)/s_i would be the ratio of gamma variables with shapes T − A_i and A_i − 1.
        shape = seen**2 / (seen + 1.5) + 0.01
        precision = stored(jnp.sqrt((shape + 1) * unseen / (shape + 1 + unseen)))

        most, length, extent = cap - capped_paid(data), cap, None
        if self.banded:
            band, width = data.prior.unpaid > 0, data.prior.width
            middle = band_middle(a, unseen, data.prior.unpaid, data.book.future)
            most, length = jnp.where(band, (1 + width) * middle, most), jnp.where(band, 2 * width * middle, length)
            extent = precision * jnp.where(band, jnp.log((1 + width) / (1 - width)), _ENDLESS)

        # Depths are standard deviations of ln(φ_i − s_i) below its upper wall.
        typical_depth, _ = _bend(precision * stored(log(stored(most * shape / (data.evidence.paid * unseen)))), extent)
        depth, log_slope = _bend(typical_depth - scores, extent)
        room = stored(most * jnp.exp(-depth / precision))
        density = log_slope + stored(log(room / (precision * length)))
        return (
            room,
            summed(jnp.where(sampled(data), density, -(scores**2) / 2), 0),
            jnp.broadcast_to(length, room.shape),
        )


def parameters_of(unpacked: Unpacked, data: Data) -> Parameters:
    unborrowed = Parameters(jnp.exp(unpacked.log_a), unpacked.b, data.book.paid + unpacked.room)
    return with_borrowed_scales(unborrowed, sampled(data), data.book)


def _random_walk(log_a: Float[Array, " dev"], hyper: Hyperparameters) -> Float[Array, ""]:
    steps = (jnp.diff(log_a) + hyper.decay / len(log_a)) / hyper.step_sd
    return -(((log_a[0] - hyper.first_mean) / hyper.first_sd) ** 2 + jnp.sum(steps**2)) / 2


def sampled(data: Data) -> Bool[Array, " origin"]:
    """The origins with a scale of their own: those that have paid something or have a band."""
    return (data.book.paid > 0) | (data.prior.unpaid > 0)


def capped_paid(data: Data) -> Float[Array, " origin"]:
    return jnp.where(data.prior.unpaid > 0, 0, data.book.paid)


def _cap(level: Array, headroom: Array, data: Data) -> tuple[Array, Array, Array]:
    """The cap, its ceiling cap · a0/T, which is e^level unless it nears a paid ratio, and that one's log Jacobian."""
    floor = jnp.maximum(capped_paid(data).max(), 1e-9 * data.prior.cap_mean)
    offset = jnp.log(headroom / floor)
    height, log_slope = _bend(_CAP_SHARPNESS * (level + offset), None)
    log_expected = height / _CAP_SHARPNESS - offset
    expected = jnp.exp(log_expected)
    return expected * headroom, expected, log_expected + log_slope


def _bend(x: Array, end: Array | None) -> tuple[Array, Array]:
    """A smooth, increasing clip of x to (0, end), and the logarithm of its slope."""
    x = stored(x)
    above = stored(softplus(x))
    if end is None:
        return above, x - above
    beyond = softplus(x - end)
    return above - beyond, x - above - beyond + jnp.log(1 - jnp.exp(-end))
