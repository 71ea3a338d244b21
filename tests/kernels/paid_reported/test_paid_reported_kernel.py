"""The paid-reported kernel against the model stated plainly in NumPyro."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

from slr_jax.engine.batches import Batch
from slr_jax.engine.layouts import Layout
from slr_jax.engine.programs import Program
from slr_jax.models.paid_reported.constants import CONSTANTS as DEFAULTS
from slr_jax.models.paid_reported.priors import common_priors, line_mean
from slr_kernels.backend import keys
from slr_kernels.backend.platform import tracing_for
from slr_kernels.mcmc.sweep import Memory
from slr_kernels.mcmc.tiling import LocalGlobal
from slr_kernels.paid_reported import claims, noise, one_off, scales, volatility
from slr_kernels.paid_reported.company import update_effects
from slr_kernels.paid_reported.line import LineSums, drawn_effects
from slr_kernels.paid_reported.paths import Course, Dynamics, Outlook, continued, simulate
from slr_kernels.paid_reported.regression import Company, Grid, Line, Regression, company_fit, line_fit
from slr_kernels.paid_reported.sampler import PaidReportedSampler, Pool, Triangle, state_of, variables_of

pytestmark = pytest.mark.usefixtures("x64")

# A 4 x 4 triangle for each of three companies, one cell of them missing, and a fourth company with no cells.
GRID = Grid(ahead=(-2, -1, 0, 1), developments=3)
DEVELOPMENT, PERIOD = np.array([0, 1, 2, 0, 1, 0]), np.array([0, 1, 2, 1, 2, 2])
PRESENT = np.array([1.0, 1, 1, 0])
OBSERVED = np.outer(np.ones(6), PRESENT) * (np.arange(24).reshape(6, 4) != 5)
PREDICTORS = np.random.default_rng(0).normal(0.3, 0.2, (4, 6, 4)) * PRESENT
# Looser than the defaults, so that six cells can move the volatilities, the noise's weights and the rare events.
CONSTANTS = DEFAULTS._replace(volatility_sd=(0.5, 0.4, 0.7), concentration=10.0, claim_shape=0.6)
EQUATION, SIGN = CONSTANTS.paid._replace(one_off_chance=0.2), np.array([1.0, 0.5, -0.2])
MIX = np.array(EQUATION.mix)
PILOT, SPREAD = np.tensordot(MIX, PREDICTORS, 1), (np.tensordot(MIX, np.abs(PREDICTORS), 1) + 0.01) ** 0.75
CLAIM_SIZE, BLUR = 0.5, 0.05**2 * (np.arange(24).reshape(6, 4) % 3 == 0) * OBSERVED
VOLUME, SIZES = PREDICTORS[0] + PREDICTORS[3], CLAIM_SIZE * np.array(claims.SIZES)
LAG = np.abs(np.subtract.outer(range(3), range(3)))
REPLICATES, SWEEPS = 3000, 15
LIMIT = 4
"""A sound sampler passes this z on all of the statistics about 99 times in 100."""


def plain_model():
    def scale(name, shape, centre, count=()):
        return centre / jnp.sqrt(numpyro.sample(name, dist.Gamma(shape, shape).expand(count)))

    def series(name, persistence, sd):
        root = jnp.asarray(sd)[..., None, None] * np.linalg.cholesky(persistence**LAG)
        return numpyro.sample(name, dist.MultivariateNormal(jnp.zeros(3), scale_tril=root)).T

    line = scale("line", 0.5, 0.1)
    sigma, g = scale("company", 1.5, line, (4,)), scale("development", 4.0, 1.0, (3,))
    smooth = 0.88**LAG
    covariance = 0.3**2 * np.kron((smooth + np.eye(3)) / 2, np.outer(MIX, MIX)) + 0.25**2 * np.kron(smooth, np.eye(4))
    about_pilot = dist.MultivariateNormal(np.outer(SIGN, MIX).ravel(), scale_tril=np.linalg.cholesky(covariance))
    theta = numpyro.sample("slopes", about_pilot).reshape(3, 4)
    of_line = numpyro.sample("line volatility", dist.Normal(0, 0.7))
    own = numpyro.sample("volatility", dist.Normal(np.zeros((2, 4)), np.array([[0.5], [0.4]])))
    calendar = series("calendar", 0.8, 0.04 * jnp.exp(of_line))
    a = series("pattern", 0.75, 0.2 * jnp.exp(own[0]))
    b = series("drift", 0.85, jnp.exp(own[1]) / jnp.sqrt(1 / (1.5 * sigma) ** 2 + 1 / 0.35**2))

    is_one_off = numpyro.sample("is one-off", dist.Bernoulli(0.2).expand((3, 4)))
    o = is_one_off * numpyro.sample("one-off", dist.Normal(0, 0.7).expand((3, 4)))

    mean = jnp.einsum("nk,knc->nc", theta[DEVELOPMENT], PREDICTORS)
    mean += PILOT * (calendar[PERIOD, None] + a[DEVELOPMENT] + (b + o)[PERIOD])
    sd = sigma * g[DEVELOPMENT, None] * SPREAD
    weights = numpyro.sample("weights", dist.Dirichlet(10 * noise.WEIGHTS).expand((4,)))
    rates, x = numpyro.sample("rates", dist.Gamma(0.6, 1).expand((4, len(SIZES)))), np.abs(VOLUME)[..., None] / SIZES
    odds = jnp.concatenate([jnp.broadcast_to(weights, (6, *weights.shape)), rates * x / (1 + x**2 / 4)], axis=-1)
    part = numpyro.sample("part", dist.Categorical(odds / odds.sum(axis=-1, keepdims=True)))
    component, claim = jnp.where(part < 5, part, 1), np.sign(VOLUME) * jnp.append(jnp.zeros(5), SIZES)[part]
    centre = mean + sd * jnp.asarray(noise.MEANS)[component] + claim
    width = jnp.sqrt((sd * jnp.asarray(noise.SCALES)[component]) ** 2 + (0.3 * claim) ** 2 + BLUR)
    y = numpyro.sample("y", dist.Normal(centre, width).mask(OBSERVED > 0))
    state = (theta, calendar, a, b), (jnp.log(line), jnp.log(sigma), jnp.log(g)), (of_line, own, weights.T, rates.T, o)
    return state, y * OBSERVED, centre - mean, width


def regression(y):
    """By (..., cell, company)."""
    return Regression(
        y, *(np.broadcast_to(own, (*y.shape[:-2], *own.shape)) for own in (PREDICTORS, PILOT, OBSERVED / SPREAD, BLUR))
    )


@pytest.fixture(scope="module")
def joint_draws():
    with jax.enable_x64(True):
        draw = Program(jax.vmap(lambda key: handlers.seed(plain_model, key)()[:2]))
        return jax.device_get(draw(jax.random.split(keys.key(0), REPLICATES)))


def compiled_sweeps(platform="cpu"):
    """Every replicate is a pool, on one flat axis whose blocks' edges fall inside pools."""
    sampler, slots, labels = PaidReportedSampler(GRID), np.arange(REPLICATES), list(map(str, range(4 * REPLICATES)))
    blocks = 3 if platform == "cpu" else 1
    layout = Layout(np.split(np.arange(len(labels)), REPLICATES), 1, len(labels) // blocks + 1, blocks, REPLICATES)

    @Program
    def program(chunk, start):
        state = LocalGlobal(*(Memory(values, (None,)) for values in variables_of(*start)))
        local, shared = jax.lax.fori_loop(0, SWEEPS, lambda n, own: sampler.sweep(chunk, own, n, False), state)
        return state_of(LocalGlobal(local.values, shared.values))

    def by_company(tree):
        return jax.tree.map(lambda own: np.moveaxis(own, -1, 1).reshape(len(labels), *own.shape[1:-1], 1), tree)

    def swept(state, y, equation=EQUATION):
        (theta, calendar, a, b), (centre, sigma, g), (of_line, volatilities, weights, rates, o) = state
        pool = Pool(
            np.tile(line_mean(equation, SIGN, GRID)[:, None], (REPLICATES, 1, 1)), None, np.full(REPLICATES, 4.0)
        )
        data, common = (
            LocalGlobal(Triangle(by_company(regression(y)), None, np.full((len(labels), 1), CLAIM_SIZE)), pool),
            common_priors([equation], GRID, 1, CONSTANTS),
        )
        batch = Batch(sampler, data, LocalGlobal(labels, labels[:REPLICATES]), layout, constants=common)
        start = LocalGlobal(
            by_company(Company(a, b, sigma, volatilities, weights, rates, o)),
            Line(*(own[..., None] for own in (theta, calendar, centre, g, of_line))),
        )
        with tracing_for(platform):
            company, line = layout.unpacked(
                program(batch.chunk(slots, batch.key_data(1)), layout.packed(start, layout.rows(slots)))
            )
        a, b, sigma, volatilities, weights, rates, o = (
            np.moveaxis(own[: len(labels), ..., 0].reshape(REPLICATES, 4, *own.shape[1:-1]), 1, -1) for own in company
        )
        theta, calendar, centre, g, of_line = (own[..., 0] for own in line)
        return (theta, calendar, a, b), (centre, sigma, g), (of_line, volatilities, weights, rates, o)

    return swept


@pytest.fixture(scope="module")
def sweeps():
    return compiled_sweeps()


def statistics(state, y):
    """Each parameter of the real companies, each residual, and their sizes."""
    (theta, calendar, a, b), (line, sigma, g), (of_line, volatilities, weights, rates, o) = state
    mean = np.einsum("rnk,knc->rnc", theta[:, DEVELOPMENT], PREDICTORS)
    mean += PILOT * (calendar[:, PERIOD, None] + a[:, DEVELOPMENT] + (b + o)[:, PERIOD])
    residuals = np.arcsinh((y - mean) / np.exp(sigma[:, None] + g[:, DEVELOPMENT, None]) / SPREAD)
    shocks = np.linalg.solve(np.linalg.cholesky(0.85**LAG), b) * np.hypot(np.exp(-sigma) / 1.5, 1 / 0.35)[:, None]
    standard = shocks / np.exp(volatilities[:, 1:]), a / 0.2 / np.exp(volatilities[:, :1])
    energy = np.hstack([(own[..., :3] ** 2).mean(axis=1) - 1 for own in standard])
    # The weights must follow the residuals, which their own law alone would not show.
    shape = weights[:, :, :3] - noise.WEIGHTS[:, None]
    learned = (shape[:, 0] * np.abs(residuals[..., :3] * OBSERVED[:, :3]).sum(axis=1)).sum(axis=1)
    is_narrow = np.abs(np.sinh(residuals) - noise.MEANS[0]) < 1.5 * noise.SCALES[0]
    narrow = (shape[:, 0] * (is_narrow * OBSERVED).sum(axis=1)[:, :3]).sum(axis=1)
    parts = [theta, calendar, a[..., :3], b[..., :3], energy, line, sigma[:, :3] - line[:, None], g]
    parts += [
        residuals[:, OBSERVED > 0],
        of_line,
        calendar / np.exp(of_line)[:, None],
        volatilities[..., :3],
        shape,
        learned,
        narrow,
        np.log(rates[..., :3]),
        o[..., :3],
        (o[..., :3] != 0).sum(axis=(1, 2)),
        (np.sqrt(rates[..., :3]) * (residuals * np.sign(VOLUME) * OBSERVED).sum(axis=1)[:, None, :3]).sum(axis=2),
    ]
    parts = [part.reshape(REPLICATES, -1) for part in parts]
    return np.hstack([*parts, *(own for part in parts for own in (part**2, (part**2).sum(axis=1, keepdims=True)))])


def largest_z(before, after, y):
    """Sweeps that start from a draw of the joint distribution must end at one (Geweke, 2004)."""
    change = statistics(after, y) - statistics(before, y)
    return np.abs(change.mean(axis=0) / change.std(axis=0)).max() * np.sqrt(REPLICATES)


@pytest.mark.validate
@pytest.mark.sampler
def test_sweeps_keep_the_joint_distribution_and_move(joint_draws, sweeps):
    before, y = joint_draws
    after = sweeps(before, y)
    assert largest_z(before, after, y) < LIMIT
    *moved, of_one_offs = ((old != new).mean() for old, new in zip(*map(jax.tree.leaves, (before, after)), strict=True))
    assert min(moved) > 0.95 and of_one_offs > EQUATION.one_off_chance
    assert np.corrcoef(before[0][1][:, 0], after[0][1][:, 0])[0, 1] < 0.3


@pytest.mark.validate
@pytest.mark.sampler
def test_a_gpus_form_of_the_sweep_keeps_the_joint_distribution(joint_draws):
    before, y = joint_draws
    assert largest_z(before, compiled_sweeps("gpu")(before, y), y) < LIMIT


@pytest.mark.validate
def test_a_long_grids_form_of_the_sweep_keeps_the_joint_distribution(joint_draws, monkeypatch):
    before, y = joint_draws
    monkeypatch.setattr("slr_kernels.paid_reported.sampler.SHORT_GRID", 1)
    assert largest_z(before, compiled_sweeps()(before, y), y) < LIMIT


@pytest.mark.validate
@pytest.mark.sampler
def test_the_check_catches_a_wrong_prior(joint_draws, sweeps):
    before, y = joint_draws
    assert largest_z(before, sweeps(before, y, EQUATION._replace(drift_per_noise=2.0)), y) > LIMIT


@pytest.mark.validate
@pytest.mark.parametrize(
    ("module", "name", "bug"),
    [
        (noise, "component_mean", jnp.zeros_like),
        (scales, "drift_precision", lambda own, _: 0 * own + 25),
        (volatility, "scaled", lambda prior, _: prior),
        (noise, "counts", lambda scale, _: jnp.zeros((5, *scale.shape[1:]))),
        (claims, "drawn_amounts", lambda key, excess, mean, *_: mean),
        (claims.Classes, "total_odds", 1.0),
        (one_off, "SD", 0.35),
    ],
    ids=[
        "the skew is forgotten",
        "the scales ignore the drift",
        "the effects ignore their volatility",
        "the shape is not learned",
        "a claim is always its class's mean",
        "odds are taken for chances",
        "one-offs are too small",
    ],
)
@pytest.mark.sampler
def test_the_check_catches_a_planted_bug(joint_draws, monkeypatch, module, name, bug):
    before, y = joint_draws
    monkeypatch.setattr(module, name, bug)
    assert largest_z(before, compiled_sweeps()(before, y), y) > LIMIT


@pytest.mark.validate
def test_without_shocks_each_block_lands_where_the_plain_density_is_flat():
    prior, of_lines, _ = common_priors([EQUATION], GRID, 1, CONSTANTS)

    @jax.jit
    def slopes_of_density(key):
        with handlers.trace() as trace:
            (start, (centre, sigma, g), (of_line, volatilities, weights, rates, o)), y, offset, width = handlers.seed(
                plain_model, key
            )()
        values, (theta, calendar, a, b) = {name: site["value"] for name, site in trace.items()}, start

        def log_joint(effects):
            moved = {
                "slopes": effects[0].ravel(),
                "calendar": effects[1],
                "pattern": effects[2].T,
                "drift": effects[3].T,
            }
            return numpyro.infer.util.log_density(plain_model, (), {}, values | moved)[0]

        given = regression(y), Company(a, b, sigma, volatilities, weights, rates, o), y - offset, OBSERVED / width**2
        data, company, target, precision = jax.tree.map(lambda own: jnp.asarray(own)[..., None, :], given)
        terms = LineSums.of(company, target - company_fit(company, data, GRID), precision, data, prior)
        sums, own_prior = (
            jax.tree.map(lambda own: own.sum(axis=(-2, -1)), terms),
            jax.tree.map(lambda own: own[0], of_lines),
        )
        drawn = drawn_effects(
            jnp.zeros(15), sums, line_mean(EQUATION, SIGN, GRID), jnp.exp(-2 * of_line), own_prior, GRID
        )
        left = target - line_fit(
            Line(*(own[..., None, None] for own in (theta, calendar, centre, g, of_line))), data, GRID
        )
        moved, _ = update_effects(
            (jnp.zeros((3, 1, 4)),) * 2, company, left, precision, data, volatility.scaled(prior, company), GRID
        )
        ends = (drawn[:12].reshape(3, 4), drawn[12:], a, b), (theta, calendar, moved.pattern[:, 0], moved.drift[:, 0])
        return [jax.grad(log_joint)(effects) for effects in (start, *ends)]

    start, line, companies = slopes_of_density(keys.key(2))
    assert np.abs(start[0]).max() > 1
    for flat in (line[0], line[1], companies[3]):
        np.testing.assert_allclose(flat, 0, atol=1e-8)


def test_the_priors_noise_has_mean_zero_and_a_long_right_tail():
    rng = np.random.default_rng(0)
    draws = np.asarray(jax.jit(noise.from_variates)(rng.random(10**6), rng.normal(size=10**6), noise.WEIGHTS))
    assert abs(draws.mean()) < 0.006
    assert draws.var() == pytest.approx(noise.WEIGHTS @ (noise.SCALES**2 + noise.MEANS**2), rel=0.03)
    assert np.median(draws) < 0


@pytest.mark.parametrize("cap", [np.inf, 0.2])
def test_paths_without_noise_follow_the_recursion(cap):
    """The cap is that on a payment as a predictor, and on λ + b too."""
    rng = np.random.default_rng(1)
    slopes, ratios = rng.random((2, 2, 2, 4)) / 2
    calendar, pattern, drift = rng.random((2, 2)), rng.random((2, 2, 1)), rng.random((2, 2, 1))
    stock, recent, exposure = rng.random((3, 3, 1))
    grid, equations = (
        Grid(ahead=(-1, 0, 1), developments=2),
        [CONSTANTS.paid, CONSTANTS.reported],
    )
    prior, dynamics = (
        common_priors(equations, grid, 1, CONSTANTS).company,
        Dynamics(0.3, np.zeros((2, 1)), 0.8, 0.6, 1, cap),
    )
    company = Company(
        pattern.swapaxes(0, 1),
        drift.swapaxes(0, 1),
        np.full((2, 1), -40.0),
        None,
        noise.WEIGHTS[:, None, None] * np.ones((2, 1)),
        np.zeros((len(SIZES), 2, 1)),
        None,
    )
    line = Line(np.moveaxis(slopes, 0, -1)[..., None], calendar.T[..., None], None, np.zeros((2, 2, 1)), None)

    @jax.jit
    def path(key, company, line, ratios, outlook, prior):
        ahead = continued(key, line.calendar, dynamics.calendar_sd, dynamics.calendar_persistence, grid)
        return simulate(key, company, line, Course(ahead, ratios, np.ones((2, 1))), outlook, prior, dynamics, grid)

    outlook = Outlook(stock, recent, exposure, np.inf + stock, cap + 0 * stock, *np.zeros((2, 1)), np.full(1, 2))
    drawn = path(keys.key(0), company, line, np.moveaxis(ratios, 0, -1)[..., None], outlook, prior)

    def expected(equation, dev, steps, amounts):
        by_period = 0.8**steps * calendar[equation, -1] + 0.6**steps * drift[equation, -1, 0]
        departure = pattern[equation, dev, 0] + min(by_period, cap)
        return (slopes[equation, dev] + departure * np.array(equations[equation].mix)) @ (
            ratios[equation, dev] * amounts
        )

    payments, cases = [], {}
    for origin in (1, 2):
        case, lately, volume = stock[origin, 0], recent[origin, 0], exposure[origin, 0]
        for steps, dev in enumerate(range(2 - origin, 2), 1):
            change = expected(1, dev, steps, [case, lately, volume, 0])
            payments.append(expected(0, dev, steps, [case, lately, volume, change]))
            case, lately = case + change - payments[-1], 0.3 * lately + min(payments[-1], cap)
            cases[origin, steps] = case
    np.testing.assert_allclose(drawn["future"][:, 0], payments, rtol=1e-10)
    np.testing.assert_allclose(drawn["next_year"][:, 0], [stock[0, 0], cases[1, 1], cases[2, 1]], rtol=1e-10)
    np.testing.assert_allclose(drawn["closing"][:, 0], [stock[0, 0], cases[1, 1], cases[2, 2]], rtol=1e-10)


def one_cell(lanes, slope, rates=0.0, **outlook):
    """Draws of a lone future payment whose regression gives `slope`, with no noise, and a volume and φ of 1."""
    grid, equation = Grid(ahead=(0, 1), developments=1), CONSTANTS.paid_alone
    (prior, _, dynamics), zeros, ones = common_priors([equation], grid, 1, CONSTANTS), *np.indices((2, 1, 1, lanes))[0]
    shapes = noise.WEIGHTS[:, None, None] * ones, np.reshape(rates, (-1, 1, 1)) * np.ones((len(SIZES), 1, lanes))
    company = Company(*jax.tree.map(np.float64, (zeros, zeros, zeros[0] - 40, None, *shapes, None)))
    of_exposure = np.eye(4)[2][None, :, None, None] * ones
    line, course = (
        Line(slope * of_exposure, None, None, 0.0 * zeros, None),
        Course(0.0 * zeros, of_exposure, 1.0 * ones[0]),
    )
    fields = {"stock": 0, "recent": 0, "exposure": 1, "recoverable": np.inf, "cap": np.inf, "developments": 1}
    fields |= {"floor": 0, "level_sd": 0} | outlook
    start = Outlook(*(np.full((2, lanes)[at > 4 :], float(fields[name])) for at, name in enumerate(Outlook._fields)))
    return np.asarray(
        jax.jit(lambda key, *given: simulate(key, *given, grid))(
            keys.key(0), company, line, course, start, prior, dynamics
        )["future"][0]
    )


@pytest.mark.usefixtures("low_optimisation")
def test_a_path_has_the_claims_of_the_likelihood():
    rates, x = np.array([0.5, 0.3, 0.4, 0.6]), 1 / np.array(claims.SIZES)
    odds, drawn = rates * x / (1 + x**2 / 4), one_cell(100_000, 0.0, rates)
    chances = odds / (1 + odds.sum())
    assert (np.abs(drawn) > 1e-9).mean() == pytest.approx(chances.sum(), abs=0.006)
    assert [drawn.mean(), (drawn**2).mean()] == pytest.approx([chances @ (1 / x), 1.09 * chances @ x**-2], rel=0.03)


@pytest.mark.usefixtures("low_optimisation")
def test_small_payments_are_rounded_and_the_level_varies_but_neither_moves_the_mean():
    drawn = one_cell(100_000, 0.2, floor=0.5, level_sd=0.5)
    assert (drawn == 0).mean() == pytest.approx(0.8, abs=0.006)
    assert (drawn.mean(), np.log(drawn[drawn > 0]).std()) == pytest.approx((0.2, 0.5), rel=0.03)


@pytest.mark.usefixtures("low_optimisation")
def test_no_path_recovers_more_than_was_paid():
    assert one_cell(1000, -2.0, recoverable=1.5, level_sd=0.5).min() == pytest.approx(-1.5)
