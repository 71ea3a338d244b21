"""One sweep over a portfolio of pools. Nothing is tuned, so warm-up only forgets the start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from slr_kernels.backend.keys import Key, LaneKeys, split
from slr_kernels.backend.platform import Tree, branched, stored
from slr_kernels.backend.special import log
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.mcmc.blocks import Block
from slr_kernels.mcmc.chunk import Chunk, Turn, Variables
from slr_kernels.mcmc.sweep import Blocks, Draw, Draws, Sampler
from slr_kernels.mcmc.tiling import LocalGlobal, by_lane, for_tile
from slr_kernels.paid_reported import claims, noise, one_off, paths, scales, volatility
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
    weighted,
)
from slr_kernels.paid_reported.scales import ScalePrior, ScaleSums

SHORT_GRID = 30
"""Up to this many developments, the line's effects are drawn in every sweep."""
LONGEST_INTERVAL = 4


class Triangle(NamedTuple):
    regression: Regression
    outlook: Outlook
    claim_size: Float[Array, "equation lane"]
    """φ."""


class Pool(NamedTuple):
    mean: Float[Array, "coefficient equation pool"]
    """The prior mean of θ, development by development, and then of λ."""
    ratios: Float[Array, "dev predictor equation pool"]
    companies: Float[Array, " pool"]


class Common(NamedTuple):
    company: Prior
    line: LinePrior
    """With a leading axis of equations."""
    dynamics: Dynamics


Data = LocalGlobal[Triangle, Pool]
State = LocalGlobal[Company, Line]


class _Given(NamedTuple):
    """What the rest of a sweep takes as given of a company's cells, and the rates that follow from their claims."""

    scale: Cells
    claim: Cells
    """The mean of its class. Given its amount, a cell would hold the effects where they are."""
    counts: noise.Weights
    claim_rates: Array


@dataclass(frozen=True)
class EffectsAndScales(Block[Triangle, Pool, None, None]):
    """Every site in one block, since the updates hand each other sums and shifts that would cost a pass to remake."""

    grid: Grid
    shapes: ScalePrior
    sites = (*Company._fields, *Line._fields)

    def start(self, turn: Turn[Triangle, Pool], variables: Variables) -> LocalGlobal[None, None]:
        return LocalGlobal(None, None)

    def update(
        self, turn: Turn[Triangle, Pool], variables: Variables, tuning: LocalGlobal[None, None]
    ) -> tuple[Variables, LocalGlobal[None, None]]:
        """Draw each cell's noise component and claim, and then the effects, scales and noise's shape given those."""
        chunk, number = turn.chunk, jnp.asarray(turn.number)
        (company, line), tiling, pool, grid = state_of(variables), chunk.tiling, chunk.data.shared, self.grid
        keys, (data, _, claim_size), prior = _keys(turn), chunk.data.local, _constants(chunk).company
        streams = jax.random.split(jax.random.fold_in(keys.local.stream, 0), 7)
        noise_stream, effects_stream, scale_stream, weights_stream, volatility_stream = streams[:5]
        one_off_stream, amount_stream = streams[5:]
        line_key, trade_key, scales_key, volatility_key = split(keys.shared, 4)

        def components(tile: tuple[Array, Array, Company, Regression, Array]) -> tuple[_Given, LineSums]:
            lanes, pool_of, company, data, claim_size = tile
            of_line = for_tile(line, pool_of)
            sharpness = stored(inverse_sd(of_line, company, data, grid))
            left = stored(data.response - company_fit(company, data, grid))
            residual = stored((left - line_fit(of_line, data, grid)) * sharpness)
            given = _drawn_parts(LaneKeys(noise_stream, lanes), residual, sharpness, company, data, claim_size, prior)
            skew, precision = _given_components(given.scale, given.claim, data.blur, sharpness)

            def sums() -> LineSums:
                terms = LineSums.of(company, stored(left - skew), precision, data, prior)
                return jax.tree.map(lambda part: tiling.within_tile(part, pool_of), terms)

            return given, self._if_line_is_due(number, sums, lambda: _zeros_like_result(sums))

        given, sums = tiling.each(components, (keys.local.lanes, tiling.pool_of, company, data, claim_size))
        line = volatility.update_line(volatility_key, line, prior, grid)
        effects = partial(self._line_effects, line_key, line, tiling.over_tiles(sums), chunk)
        line, shift = self._if_line_is_due(number, effects, lambda: (line, _zeros_like_result(effects)[1]))
        trade = scales.proposed_trade(trade_key, line, pool.companies, self.shapes, grid)

        def own_moves(tile: tuple[Array, Array, Company, Regression, _Given]) -> tuple[Company, ScaleSums]:
            lanes, pool_of, company, data, (scale, claim, counts, claim_rates) = tile
            of_line, own_shift, own_trade = for_tile((line, shift, trade), pool_of)
            own_prior = volatility.scaled(prior, company)
            weights = noise.drawn_weights(LaneKeys(weights_stream, lanes), counts, prior.concentration)
            drift = company.drift - own_shift[grid.developments :]
            company = company._replace(drift=drift, weights=weights, claim_rates=claim_rates)
            shocks = stored(normal(LaneKeys(effects_stream, lanes), (len(own_shift) + 1, *own_trade.shape)))
            skew, precision = _given_components(scale, claim, data.blur, inverse_sd(of_line, company, data, grid))
            left = stored(data.response - line_fit(of_line, data, grid))
            of_series = shocks[: grid.developments], shocks[grid.developments : -1]
            company, by_period = update_effects(of_series, company, left - skew, precision, data, own_prior, grid)
            company = one_off.updated(LaneKeys(one_off_stream, lanes), company, by_period, own_prior, number % 2)
            residual = stored(left - company_fit(company, data, grid))
            amount = claims.drawn_amounts(LaneKeys(amount_stream, lanes), residual - skew, claim, data.blur, precision)
            error = stored(residual - amount) * data.inverse_spread / scale
            offset = (data.inverse_spread > 0) * noise.component_mean(scale) / scale
            company = stored(shift_within(shocks[-1], company, own_prior))
            company = volatility.update_company(LaneKeys(volatility_stream, lanes), company, prior, grid)
            own_prior, (error, offset) = volatility.scaled(prior, company), stored((error, offset))
            key = LaneKeys(scale_stream, lanes)
            company, terms = scales.update_company(
                key, company, of_line, own_trade, error, offset, own_prior, self.shapes, grid
            )
            return company, jax.tree.map(lambda part: tiling.within_tile(part, pool_of), terms)

        company, of_scales = tiling.each(own_moves, (keys.local.lanes, tiling.pool_of, company, data, given))
        line, traded = scales.update_line(
            scales_key, line, tiling.over_tiles(of_scales), trade, pool.companies, self.shapes
        )
        return variables_of(company._replace(log_scale=company.log_scale + tiling.spread(traded)), line), tuning

    def _if_line_is_due(self, number: Array, work: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
        """The line's effects cost the cube of their count, so on a long grid they are drawn only every few sweeps."""
        interval = min(-(-self.grid.developments // SHORT_GRID), LONGEST_INTERVAL)
        return work() if interval == 1 else branched(number % interval == 0, work, otherwise())

    def _line_effects(self, key: Key, line: Line, sums: LineSums, chunk: Chunk[Triangle, Pool]) -> tuple[Line, Array]:
        """New θ and λ, and what each company's a and b give up to them. a is drawn afresh next, so need not."""
        mean, shifts = chunk.data.shared.mean, self.grid.developments + self.grid.periods
        shocks = stored(normal(key, (len(mean) + shifts, *mean.shape[1:])))

        def of_equation(prior: LinePrior, given: tuple[Array, LineSums, Array, Array]) -> tuple[Array, Array]:
            shocks, sums, mean, tightness = given
            effects = drawn_effects(shocks[shifts:], sums, mean, tightness, prior, self.grid)
            gain, shift = shift_to_line(shocks[:shifts], effects - mean, sums, tightness, prior, self.grid)
            return effects + gain, shift

        of_pool = partial(jax.vmap(of_equation, (0, -1), -1), _constants(chunk).line)
        given = shocks, sums, mean, stored(jnp.exp(-2 * line.log_volatility))
        effects, shift = chunk.tiling.each_pool(of_pool, given, (mean, shocks[:shifts]))
        slopes, calendar = _apart(effects, self.grid)
        return line._replace(slopes=slopes, calendar=calendar), shift


@dataclass(frozen=True)
class PaidReportedSampler(Sampler[Triangle, Pool]):
    grid: Grid
    shapes: ScalePrior = field(default_factory=ScalePrior)

    @property
    def blocks(self) -> Blocks[Triangle, Pool]:
        return [EffectsAndScales(self.grid, self.shapes)]

    def starting_values(self, turn: Turn[Triangle, Pool]) -> Variables:
        """The prior mean of the effects, and noise scales that differ from chain to chain."""
        chunk = turn.chunk
        (stream, lanes), pool, grid = _keys(turn).local, chunk.data.shared, self.grid
        equations = pool.mean.shape[1]

        def of_tile(lanes: Array) -> Company:
            log_scale = self.shapes.centre + 2 * uniform(LaneKeys(stream, lanes), (equations, len(lanes))) - 0.5
            pattern, drift, log_volatility = (
                jnp.zeros((length, *log_scale.shape)) for length in (grid.developments, grid.periods, 2)
            )
            weights = noise.WEIGHTS[:, None, None] + jnp.zeros_like(log_scale)
            rates = _constants(chunk).company.claim_shape + jnp.zeros((len(claims.SIZES), *log_scale.shape))
            return Company(pattern, drift, log_scale, log_volatility, weights, rates, drift)

        company = chunk.tiling.each(of_tile, lanes)
        centre = chunk.tiling.total(company.log_scale) / pool.companies
        log_scale = jnp.zeros((grid.developments, *centre.shape))
        return variables_of(company, Line(*_apart(pool.mean, grid), centre, log_scale, jnp.zeros_like(centre)))

    def draws(self, turn: Turn[Triangle, Pool], variables: Variables) -> Draws:
        chunk, state = turn.chunk, state_of(variables)
        (company, line), (prior, _, dynamics), grid = state, _constants(chunk), self.grid
        (stream, lanes), of_pools = _keys(turn)
        calendar_sd = dynamics.calendar_sd * jnp.exp(line.log_volatility)
        calendar = paths.continued(of_pools, line.calendar, calendar_sd, dynamics.calendar_persistence, grid)

        def of_tile(tile: tuple[Array, Array, Company, Triangle]) -> Draw:
            lanes, pool_of, company, (_, outlook, claim_size) = tile
            of_line, ahead, ratios = for_tile((line, calendar, chunk.data.shared.ratios), pool_of)
            key, course = LaneKeys(jax.random.fold_in(stream, 0), lanes), Course(ahead, ratios, claim_size)
            draw = {
                **paths.simulate(
                    key, company, of_line, course, outlook, volatility.scaled(prior, company), dynamics, grid
                ),
                "log_scale": company.log_scale,
                "drift": company.drift[-1] + of_line.calendar[-1],
                "pattern": company.pattern,
                "lean": noise.mean(company.weights),
                "rates": company.claim_rates,
                "weights": company.weights[:, PAID],
                "by_period": (company.drift + company.one_off)[:, PAID],
            }
            return {name: values.astype(jnp.float32) for name, values in draw.items()}

        draw = chunk.tiling.each(of_tile, (lanes, chunk.tiling.pool_of, company, chunk.data.local))
        of_line = {"slopes": line.slopes, "calendar": line.calendar, "log_scale": line.log_scale}
        return LocalGlobal(
            jax.tree.map(by_lane, draw), {name: jnp.moveaxis(array, -1, 0) for name, array in of_line.items()}
        )


@dataclass(frozen=True)
class WholeStateSampler(PaidReportedSampler):
    """The same chains, keeping every parameter. That takes as much memory again as the forecast, so a fit does not."""

    def draws(self, turn: Turn[Triangle, Pool], variables: Variables) -> Draws:
        company, line = jax.tree.map(lambda array: array.astype(jnp.float32), state_of(variables))
        future = super().draws(turn, variables).local["future"]
        of_companies = jax.tree.map(by_lane, company)._asdict() | {"future": future}
        return LocalGlobal(of_companies, jax.tree.map(jnp.transpose, line)._asdict())


def state_of(variables: Variables) -> State:
    return LocalGlobal(Company(**variables.local), Line(**variables.shared))


def variables_of(company: Company, line: Line) -> Variables:
    return LocalGlobal(company._asdict(), line._asdict())


def _keys(turn: Turn[Triangle, Pool]) -> LocalGlobal[LaneKeys, LaneKeys]:
    return LocalGlobal(turn.lane_keys(turn.key_data.local), turn.pool_keys)


def _constants(chunk: Chunk[Triangle, Pool]) -> Common:
    return cast(Common, chunk.constants)


def _apart(effects: Array, grid: Grid) -> tuple[Array, Array]:
    slopes, calendar = jnp.split(effects, [grid.developments * PREDICTORS])
    return slopes.reshape(-1, PREDICTORS, *slopes.shape[1:]), calendar


def _zeros_like_result(work: Callable[[], Tree]) -> Tree:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(work))


def _drawn_parts(
    key: Key, residual: Cells, sharpness: Cells, company: Company, data: Regression, claim_size: Array, prior: Prior
) -> _Given:
    """Each cell's component and class of claim, and then the claims' rates."""
    (choice_key, wait_key, rates_key), seen = split(key, 3), data.inverse_spread > 0
    volume = stored(weighted(prior.claim_mix, data.predictors) * seen)
    classes = claims.classes_of(volume, claim_size, company.claim_rates)
    standard = classes._replace(means=[mean * sharpness for mean in classes.means])
    uniforms, blur = stored((uniform(choice_key, seen.shape), data.blur * sharpness**2))
    scale, held = stored(noise.parts_given(uniforms, residual, company.weights, standard, blur))
    claim = sum((jnp.where(held == at, mean, 0) for at, mean in enumerate(classes.means, 1)), jnp.zeros(()))
    rates = claims.drawn_rates(rates_key, held, stored(-log(uniform(wait_key, seen.shape))), classes, prior.claim_shape)
    return _Given(scale, stored(claim), noise.counts(scale, seen & (held == 0)), rates)


def _given_components(scale: Cells, claim: Cells, blur: Cells, sharpness: Cells) -> tuple[Cells, Cells]:
    """The mean and precision of each cell's noise with any claim."""
    sharpness = stored(sharpness)
    mean = jnp.where(sharpness > 0, noise.component_mean(scale) / sharpness + claim, 0.0)
    return stored((mean, sharpness**2 / (scale**2 + ((claims.SPREAD * claim) ** 2 + blur) * sharpness**2)))
