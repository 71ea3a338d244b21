"""The hierarchical model, in coordinates that Hamiltonian Monte Carlo finds easy.

    ln a_1 ~ N(2, 3²)        ln a_j+1 ~ N(ln a_j − 4/n, 1)        or, if flat, a_j ~ Exponential(mean 10⁵)
    b = 1 + a0 r, or 1 + a0 (1 + r) when constrained        ln r ~ N(0, 1.5²)
    cap · a0/T ~ Exponential        φ_i ~ U(0, cap)

The numbers are the defaults of `Hyperparameters`. An origin with a band has instead its expected unpaid loss ratio,
(φ_i − s_i) F_i/(T − A_i), uniform on that band, where F_i is the sum of the shapes of its future cells.

The likelihood ties φ_i to s_i T/A_i, more tightly as a0 grows, and the prior puts walls round it. So the sampler moves
a standard score for each φ_i, which is bent smoothly to stay inside the walls.
"""

from dataclasses import dataclass, field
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


@dataclass(frozen=True)
class Hyperparameters:
    """The constants of the priors on a and b. They are compiled in, so that a sweep need not read them."""

    first_mean: float = FIRST_SHAPE_MEAN
    first_sd: float = FIRST_SHAPE_SD
    decay: float = DECAY
    step_sd: float = STEP_SD
    flat_mean: float = FLAT_MEAN
    slack_mean: float = 0.0
    slack_sd: float = SLACK_SD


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
    hyper: Hyperparameters = field(default_factory=Hyperparameters)

    def initial(self, key: PRNGKeyArray, data: Data) -> Float[Array, " dim"]:
        a = jnp.clip(data.start, 0.05, 1e5)
        expected = data.book.paid * a.sum() / jnp.maximum(total(data.blocks.known, a), 1)
        log_cap = jnp.log(1.2 * jnp.maximum(expected.max(), data.book.paid.max()))
        centre = jnp.concatenate([jnp.log(a), jnp.array([self.hyper.slack_mean, log_cap]), jnp.zeros_like(expected)])
        spread = jnp.concatenate([0.5 * (1 + a) ** -0.5, jnp.array([1, 0.1]), jnp.full_like(expected, 0.5)])
        return centre + spread * normal(key, centre.shape)

    def log_density(self, position: Float[Array, " dim"], data: Data) -> Float[Array, ""]:
        log_a, b, _, room, log_prior = self.unpack(position, data)
        density = log_prior + log_likelihood(log_a, b, room / data.evidence.paid, data.blocks, data.evidence)
        return jnp.where(jnp.exp(log_a).sum() + b < LARGEST_TOTAL, density, -jnp.inf)

    def record(self, key: PRNGKeyArray, position: Float[Array, " dim"], data: Data) -> Draw:
        unpacked = self.unpack(position, data)
        parameters = parameters_of(unpacked, data)
        return {
            "future": draw_future(key, parameters, data.blocks.known, data.book, self.cells),
            "monitored": jnp.concatenate([unpacked.log_a, jnp.array([jnp.log(unpacked.b), jnp.log(unpacked.cap)])]),
            "phi": parameters.phi,
        }

    def unpack(self, position: Float[Array, " dim"], data: Data) -> Unpacked:
        developments = len(data.start)
        log_a, (log_slack, level), scores = jnp.split(stored(position), [developments, developments + 2])
        a = jnp.exp(log_a)
        b = 1 + a.sum() * (data.prior.constrained + jnp.exp(log_slack))
        cap, of_cap = _cap(level, 1 + b / a.sum(), data)
        room, of_rooms = self._rooms(scores, a, b, cap, data)
        hyper = self.hyper
        of_shapes = jnp.where(data.prior.flat, jnp.sum(log_a - a / hyper.flat_mean), _random_walk(log_a, hyper))
        of_slack = -(((log_slack - hyper.slack_mean) / hyper.slack_sd) ** 2) / 2
        return Unpacked(log_a, b, cap, room, of_shapes + of_slack + of_cap + of_rooms)

    def _rooms(self, scores: Array, a: Array, b: Array, cap: Array, data: Data) -> tuple[Array, Array]:
        """φ_i − s_i from the scores, and the scores' log prior density."""
        unseen = total(~data.blocks.known, a) + b
        seen = a.sum() + b - unseen
        # With no walls, (φ_i − s_i)/s_i would be the ratio of gamma variables with shapes T − A_i and A_i − 1.
        shape = seen**2 / (seen + 1.5) + 0.01
        precision = stored(jnp.sqrt((shape + 1) * unseen / (shape + 1 + unseen)))

        most, length, extent = cap - capped_paid(data), cap, None
        if self.banded:
            band, width = data.prior.unpaid > 0, data.prior.width
            middle = band_middle(a, unseen, data)
            most, length = jnp.where(band, (1 + width) * middle, most), jnp.where(band, 2 * width * middle, length)
            extent = precision * jnp.where(band, jnp.log((1 + width) / (1 - width)), _ENDLESS)

        # Depths are standard deviations of ln(φ_i − s_i) below its upper wall.
        typical_depth, _ = _bend(precision * stored(log(stored(most * shape / (data.evidence.paid * unseen)))), extent)
        depth, log_slope = _bend(typical_depth - scores, extent)
        room = stored(most * jnp.exp(-depth / precision))
        density = log_slope + stored(log(room / (precision * length)))
        return room, summed(jnp.where(_sampled(data), density, -(scores**2) / 2), 0)


def parameters_of(unpacked: Unpacked, data: Data) -> Parameters:
    own = Parameters(jnp.exp(unpacked.log_a), unpacked.b, data.book.paid + unpacked.room)
    return with_borrowed_scales(own, _sampled(data), data.book)


def band_middle(a: Float[Array, " dev"], unseen: Float[Array, " origin"], data: Data) -> Float[Array, " origin"]:
    """The φ_i − s_i at which an origin expects the middle of its band to be unpaid. `unseen` is T − A_i."""
    return data.prior.unpaid * unseen / jnp.where(data.prior.unpaid > 0, total(data.book.future, a), 1)


def _random_walk(log_a: Float[Array, " dev"], hyper: Hyperparameters) -> Float[Array, ""]:
    steps = (jnp.diff(log_a) + hyper.decay / len(log_a)) / hyper.step_sd
    return -(((log_a[0] - hyper.first_mean) / hyper.first_sd) ** 2 + jnp.sum(steps**2)) / 2


def _sampled(data: Data) -> Bool[Array, " origin"]:
    """The origins with a scale of their own: those that have paid something or have a band."""
    return (data.book.paid > 0) | (data.prior.unpaid > 0)


def capped_paid(data: Data) -> Float[Array, " origin"]:
    return jnp.where(data.prior.unpaid > 0, 0, data.book.paid)


def _cap(level: Array, headroom: Array, data: Data) -> tuple[Array, Array]:
    """The cap, which is e^level · T/a0 unless that nears a paid loss ratio, and the level's log prior density."""
    floor = jnp.maximum(capped_paid(data).max(), 1e-9 * data.prior.cap_mean)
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
