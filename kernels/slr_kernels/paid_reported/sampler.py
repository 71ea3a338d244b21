"""One sweep over a portfolio of pools. Nothing is tuned, so warm-up only forgets the start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.mcmc.loop import RECORD, START, SWEEP, Chunk, Draw, Phase
from slr_kernels.mcmc.portfolio import Levels, by_lane, for_block
from slr_kernels.numerics.keys import Key, LaneKeys, split
from slr_kernels.numerics.platform import Tree, branched, stored
from slr_kernels.numerics.variates import normal, uniform
from slr_kernels.paid_reported import balance, noise, paths, scales, volatility
from slr_kernels.paid_reported.company import shift_within, update_effects
from slr_kernels.paid_reported.line import PREDICTORS, LinePrior, LineSums, drawn_effects, shift_to_line
from slr_kernels.paid_reported.paths import PAID, Course, Dynamics, Outlook
from slr_kernels.paid_reported.regression import (
    Cells,
    Company,
    Grid,
    Line,
    Prior,
    Regression,
    company_fit,
    inverse_sd,
    line_fit,
)
from slr_kernels.paid_reported.scales import ScalePrior, ScaleSums

SHORT_GRID = 30
"""Up to this many developments, the line's effects are drawn in every sweep."""
LONGEST_INTERVAL = 4


class Triangle(NamedTuple):
    regression: Regression
    outlook: Outlook


class Pool(NamedTuple):
    mean: Float[Array, "coefficient equation slot"]
    """The prior mean of θ, development by development, and then of λ."""
    ratios: Float[Array, "dev predictor equation slot"]
    companies: Float[Array, " slot"]


class Common(NamedTuple):
    company: Prior
    line: LinePrior
    """With a leading axis of equations."""
    dynamics: Dynamics


Data = Levels[Triangle, Pool]
State = Levels[Company, Line]


@dataclass(frozen=True)
class PaidReportedSampler:
    grid: Grid
    shapes: ScalePrior = field(default_factory=ScalePrior)

    def start(self, chunk: Chunk[Data]) -> State:
        """The prior mean of the effects, and noise scales that differ from chain to chain."""
        (stream, lanes), pool, grid = chunk.keys(START).members, chunk.data.pools, self.grid
        equations = pool.mean.shape[1]

        def of_block(lanes: Array) -> Company:
            log_scale = self.shapes.centre + 2 * uniform(LaneKeys(stream, lanes), (equations, len(lanes))) - 0.5
            pattern, drift, log_volatility = (
                jnp.zeros((length, *log_scale.shape)) for length in (grid.developments, grid.periods, 2)
            )
            weights = noise.WEIGHTS[:, None, None] + jnp.zeros_like(log_scale)
            return Company(pattern, drift, log_scale, log_volatility, weights)

        company = chunk.portfolio.each(of_block, lanes)
        centre = chunk.portfolio.total(company.log_scale) / pool.companies
        log_scale = jnp.zeros((grid.developments, *centre.shape))
        return Levels(company, Line(*self._apart(pool.mean), centre, log_scale, jnp.zeros_like(centre)))

    def sweep(self, chunk: Chunk[Data], state: State, number: Array, phase: Phase) -> State:
        """Draw each cell's noise component, and then the effects, the scales and the noise's shape given those."""
        (company, line), portfolio, pool, grid = state, chunk.portfolio, chunk.data.pools, self.grid
        keys, data, prior = chunk.keys(SWEEP, number), chunk.data.members.regression, chunk.common.company
        streams = jax.random.split(jax.random.fold_in(keys.members.stream, 0), 5)
        noise_stream, effects_stream, scale_stream, weights_stream, volatility_stream = streams
        line_key, trade_key, scales_key, volatility_key = split(keys.pools, 4)

        def components(block: tuple[Array, Array, Company, Regression]) -> tuple[Cells, LineSums]:
            lanes, slot, company, data = block
            own = for_block(line, slot)
            sharpness = stored(inverse_sd(own, company, data, grid))
            left = stored(data.response - company_fit(company, data, grid))
            residual = stored((left - line_fit(own, data, grid)) * sharpness)
            uniforms = stored(uniform(LaneKeys(noise_stream, lanes), left.shape))
            scale = stored(noise.scale_given(uniforms, residual, company.weights))
            skew, precision = _given_components(scale, sharpness)

            def sums() -> LineSums:
                terms = LineSums.of(company, stored(left - skew), precision, data, prior)
                return jax.tree.map(lambda part: portfolio.within_block(part, slot), terms)

            return scale, self._if_line_is_due(number, sums, lambda: _zeros_like_result(sums))

        scale, sums = portfolio.each(components, (keys.members.lanes, portfolio.slot, company, data))
        line = volatility.update_line(volatility_key, line, prior, grid)
        effects = partial(self._line_effects, line_key, line, portfolio.over_blocks(sums), chunk)
        line, shift = self._if_line_is_due(number, effects, lambda: (line, _zeros_like_result(effects)[1]))
        trade = scales.proposed_trade(trade_key, line, pool.companies, self.shapes, grid)

        def own_moves(block: tuple[Array, Array, Company, Regression, Cells]) -> tuple[Company, ScaleSums]:
            lanes, slot, company, data, scale = block
            own, own_shift, own_trade = for_block((line, shift, trade), slot)
            own_prior = volatility.scaled(prior, company)
            counts = noise.counts(scale, data.inverse_spread > 0)
            weights = noise.drawn_weights(LaneKeys(weights_stream, lanes), counts, prior.concentration)
            company = company._replace(drift=company.drift - own_shift[grid.developments :], weights=weights)
            shocks = stored(normal(LaneKeys(effects_stream, lanes), (len(own_shift) + 1, *own_trade.shape)))
            skew, precision = _given_components(scale, inverse_sd(own, company, data, grid))
            left = stored(data.response - line_fit(own, data, grid))
            of_series = shocks[: grid.developments], shocks[grid.developments : -1]
            company = update_effects(of_series, company, left - skew, precision, data, own_prior, grid)
            error = stored(left - company_fit(company, data, grid)) * data.inverse_spread / scale
            offset = (data.inverse_spread > 0) * noise.component_mean(scale) / scale
            company = stored(shift_within(shocks[-1], company, own_prior))
            company = volatility.update_company(LaneKeys(volatility_stream, lanes), company, prior, grid)
            own_prior, (error, offset) = volatility.scaled(prior, company), stored((error, offset))
            key = LaneKeys(scale_stream, lanes)
            company, terms = scales.update_company(
                key, company, own, own_trade, error, offset, own_prior, self.shapes, grid
            )
            return company, jax.tree.map(lambda part: portfolio.within_block(part, slot), terms)

        company, of_scales = portfolio.each(own_moves, (keys.members.lanes, portfolio.slot, company, data, scale))
        line, traded = scales.update_line(
            scales_key, line, portfolio.over_blocks(of_scales), trade, pool.companies, self.shapes
        )
        return Levels(company._replace(log_scale=company.log_scale + portfolio.spread(traded)), line)

    def retune(self, chunk: Chunk[Data], state: State) -> State:
        return state

    def record(self, chunk: Chunk[Data], state: State, number: Array) -> Levels[Draw, Draw]:
        (company, line), (prior, _, dynamics), grid = state, chunk.common, self.grid
        (stream, lanes), of_pools = chunk.keys(RECORD, number)
        calendar_sd = dynamics.calendar_sd * jnp.exp(line.log_volatility)
        calendar = paths.continued(of_pools, line.calendar, calendar_sd, dynamics.calendar_persistence, grid)

        def of_block(block: tuple[Array, Array, Company, Triangle]) -> Draw:
            lanes, slot, company, (data, outlook) = block
            own, ahead, ratios = for_block((line, calendar, chunk.data.pools.ratios), slot)
            key, load_key = (LaneKeys(jax.random.fold_in(stream, use), lanes) for use in range(2))
            load = balance.load(load_key, company, own, data, dynamics.smoother, grid)
            course = Course(ahead, ratios, load)
            draw = {
                **paths.simulate(key, company, own, course, outlook, volatility.scaled(prior, company), dynamics, grid),
                "log_scale": company.log_scale,
                "drift": company.drift[-1] + own.calendar[-1],
                "weights": company.weights[:, PAID],
                "effects": jnp.concatenate([company.pattern[:, PAID], company.drift[:, PAID]]),
            }
            return {name: values.astype(jnp.float32) for name, values in draw.items()}

        draw = chunk.portfolio.each(of_block, (lanes, chunk.portfolio.slot, company, chunk.data.members))
        of_line = {"slopes": line.slopes, "calendar": line.calendar[:, PAID], "log_scale": line.log_scale[:, PAID]}
        return Levels(jax.tree.map(by_lane, draw), {name: jnp.moveaxis(own, -1, 0) for name, own in of_line.items()})

    def _if_line_is_due(self, number: Array, work: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
        """The line's effects cost the cube of their count, so on a long grid they are drawn only every few sweeps."""
        interval = min(-(-self.grid.developments // SHORT_GRID), LONGEST_INTERVAL)
        return work() if interval == 1 else branched(number % interval == 0, work, otherwise())

    def _line_effects(self, key: Key, line: Line, sums: LineSums, chunk: Chunk[Data]) -> tuple[Line, Array]:
        """New θ and λ, and what each company's a and b give up to them. a is drawn afresh next, so need not."""
        mean, shifts = chunk.data.pools.mean, self.grid.developments + self.grid.periods
        shocks = stored(normal(key, (len(mean) + shifts, *mean.shape[1:])))

        def of_equation(prior: LinePrior, given: tuple[Array, LineSums, Array, Array]) -> tuple[Array, Array]:
            shocks, sums, mean, tightness = given
            effects = drawn_effects(shocks[shifts:], sums, mean, tightness, prior, self.grid)
            gain, shift = shift_to_line(shocks[:shifts], effects - mean, sums, tightness, prior, self.grid)
            return effects + gain, shift

        of_pool = partial(jax.vmap(of_equation, (0, -1), -1), chunk.common.line)
        given = shocks, sums, mean, stored(jnp.exp(-2 * line.log_volatility))
        effects, shift = chunk.portfolio.each_pool(of_pool, given, (mean, shocks[:shifts]))
        slopes, calendar = self._apart(effects)
        return line._replace(slopes=slopes, calendar=calendar), shift

    def _apart(self, effects: Array) -> tuple[Array, Array]:
        slopes, calendar = jnp.split(effects, [self.grid.developments * PREDICTORS])
        return slopes.reshape(-1, PREDICTORS, *slopes.shape[1:]), calendar


@dataclass(frozen=True)
class WholeStateSampler(PaidReportedSampler):
    """The same chains, keeping every parameter. That takes as much memory again as the forecast, so a fit does not."""

    def record(self, chunk: Chunk[Data], state: State, number: Array) -> Levels[Draw, Draw]:
        company, line = jax.tree.map(lambda own: own.astype(jnp.float32), state)
        future = super().record(chunk, state, number).members["future"]
        of_companies = jax.tree.map(by_lane, company)._asdict() | {"future": future}
        return Levels(of_companies, jax.tree.map(jnp.transpose, line)._asdict())


def _zeros_like_result(work: Callable[[], Tree]) -> Tree:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(work))


def _given_components(scale: Cells, sharpness: Cells) -> tuple[Cells, Cells]:
    """The mean and precision of each cell's noise."""
    sharpness = stored(sharpness)
    return stored((jnp.where(sharpness > 0, noise.component_mean(scale) / sharpness, 0.0), (sharpness / scale) ** 2))
