"""The sampler against the model's own definition.

Parameters, shocks and data are drawn together in NumPy, and chains start at that truth. A sweep that keeps the
posterior leaves their joint law unchanged, so no statistic may drift, however short the run.
"""

from functools import cache

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from slr_jax.engine.programs import CPU_OPTIONS
from slr_jax.models.tweedie.inputs import padded
from slr_kernels.backend import keys
from slr_kernels.backend.platform import tracing_for
from slr_kernels.tweedie.data import SPREAD_FREEDOM, SPREAD_SQUARES, Insurer, Layout, Parameters, Place, Prior
from slr_kernels.tweedie.fast import columns, likelihood, moves, shock
from slr_kernels.tweedie.sampler import CommonShock
from slr_kernels.tweedie_family.density import log_density
from slr_kernels.tweedie_family.expansion import expandable, expansion_at
from slr_kernels.tweedie_family.family import family_of
from slr_kernels.tweedie_family.standard import StandardTweedie

pytestmark = pytest.mark.usefixtures("x64", "low_optimisation")
validate = pytest.mark.validate
REPLICATES, SWEEPS, LINES = 2000, 80, 3
PAST = tuple(Place(i, j, i + j) for i in range(3) for j in range(3 - i))
ORIGIN, DEVELOPMENT, CALENDAR = np.array(PAST).T
CENTRE, SD = np.array([0, 0, 0, 0.5, -0.5, -1.5, -1.3, -0.5]), 0.5
LEAST_SHIFT = np.array([[0.0], [0.1], [0.0]])


def expansion(power):
    return expansion_at(power, jax.numpy.result_type(float).name) if expandable(power) else None


def standard_draws(rng, size, power):
    if power == 0:
        return rng.normal(size, np.sqrt(size))
    if power == 2:
        return rng.gamma(size)
    if power == 3:
        return rng.wald(size, size**2)
    return rng.gamma(rng.poisson(size / (2 - power)) * (2 - power) / (power - 1)) * (power - 1)


def simulated(power, groups, flat):
    """Whole replicates are dropped where two lines are exactly in proportion, or a ratio is below the least shift."""
    rng, count = np.random.default_rng(3), 40 * REPLICATES
    own = rng.normal(CENTRE, SD, (count, LINES, 8))
    own[..., :3] *= np.sqrt(SPREAD_SQUARES / rng.chisquare(SPREAD_FREEDOM, (count, LINES, 1))) / SD
    shared = rng.normal(-1, 0.8, (count, 1 + groups))
    if power and not flat:
        # The prior is on the log of each column's mean.
        means, weight = own[..., 3:6].copy(), shared[:, :1, None] + own[..., 6:7]
        for _ in range(80):
            own[..., 3:6] -= (np.logaddexp(own[..., 3:6], weight + (power - 1) * own[..., 3:6]) - means) / max(
                power - 1, 1
            )
    mean, gamma = np.exp(own[..., ORIGIN] + own[..., 3 + DEVELOPMENT]), np.exp(own[..., 6:7])
    unit, delta = (
        gamma * mean ** (power - 1),
        np.exp(shared[:, :1] + (shared[:, 1 + CALENDAR] if groups else 0 * ORIGIN)),
    )
    common, parts = standard_draws(rng, delta, power), standard_draws(rng, mean / unit, power)
    ratios = unit * (common[:, None] + parts) - LEAST_SHIFT * (1 + np.exp(own[..., 7:]))
    known = rng.random(ratios.shape) < 0.9
    tied = ((known & (parts < 1e-9)).sum(axis=1) > 1) & (common > 0)
    too_low = known & (ratios < -LEAST_SHIFT) & (power != 0)
    kept = np.flatnonzero(~tied.any(axis=1) & ~too_low.any(axis=(1, 2)))[:REPLICATES]
    assert len(kept) == REPLICATES
    with np.errstate(divide="ignore", invalid="ignore"):
        z = np.where((common > 0) & (power != 0), np.log(common / np.where(known, parts, np.inf).min(axis=1)), -np.inf)
    return Parameters(own[kept], shared[kept]), z[kept], ratios[kept], known[kept]


def normal_prior(centre, sd, shape):
    return Prior(*(np.full(shape, value, float) for value in (centre, sd**-2, -50, 50)))


def chains(family, groups, flat, padding=0):
    sampler = CommonShock(Layout(3, 3, groups, PAST, ()), family, joint=True, flat=flat)

    def run(key, truth, z, ratios, known, power, expansion):
        priors = normal_prior(CENTRE, SD, (LINES, 8)), normal_prior(-1, 0.8, 1 + groups)
        pooled, by_mean = np.ones((LINES, 3), bool), np.full((LINES, 3), family != "normal")
        typical_size = jax.numpy.exp((2 - power) * CENTRE[4] - CENTRE[6]) * np.ones((LINES, 1))
        steering = pooled, by_mean, np.broadcast_to(np.exp(CENTRE[3:6]), (LINES, 3)), typical_size
        # JAX 0.10 would keep the precision in which it first met this very array.
        least = LEAST_SHIFT.copy()
        data = Insurer(ratios, known, np.ones((LINES, 0)), least, power, expansion, *priors, *steering, truth)
        data = with_padding(data, padding) if padding else data
        values = sampler.initial(key, data) | columns.to_means(sampler.layout, data.start, data)._asdict() | {"z": z}
        blocks, start_key = sampler.blocks, jax.random.fold_in(key, SWEEPS)
        tunings = [block.start(jax.random.fold_in(start_key, at), values, data) for at, block in enumerate(blocks)]

        def sweep(number, state):
            values, tunings = state[0], list(state[1])
            for at, block_key in enumerate(jax.random.split(jax.random.fold_in(key, number), len(blocks))):
                changed, tunings[at] = blocks[at].update(block_key, values, data, tunings[at], False)
                values = values | changed
            return values, tunings

        values, _ = jax.lax.fori_loop(0, SWEEPS, sweep, (values, tunings))
        own, shared = columns.to_effects(sampler.layout, Parameters(values["line_logs"], values["shock_logs"]), data)
        return Parameters(own[:LINES], shared), values["z"]

    return jax.jit(jax.vmap(run, (0, 0, 0, 0, 0, None, None)), compiler_options=CPU_OPTIONS)


def with_padding(data, padding):
    """The model pads in NumPy, so what is traced is padded here."""
    rows, blank = np.arange(LINES + padding) % LINES, np.zeros((LINES, 1))
    start = Parameters(np.zeros((LINES, 8)), data.start.shock_logs)
    whole = padded(data._replace(ratios=blank, known=blank, typical_size=blank, start=start), LINES + padding)
    real = whole.present[:, None]
    return whole._replace(
        ratios=data.ratios[rows],
        known=data.known[rows] & real,
        typical_size=jax.numpy.where(real, data.typical_size[rows], np.inf),
        start=data.start._replace(line_logs=data.start.line_logs[rows] * real),
    )


compiled_chains = cache(chains)


def statistics(parameters, z, ratios, known):
    own, shared = map(np.asarray, parameters)
    errors = np.arcsinh(ratios) - np.arcsinh(np.exp(own[..., ORIGIN] + own[..., 3 + DEVELOPMENT]))
    flat = np.column_stack([(own - CENTRE).reshape(REPLICATES, -1), shared])
    share = special.expit(np.asarray(z))
    shocks = [(share == 0).mean(1), (share == 1).mean(1), share.mean(1), share.mean(1) * shared[:, 0]]
    return np.column_stack([np.tanh(flat), np.tanh(flat) ** 2, (known * errors**2).mean(axis=2), *shocks])


def drift(program, power, groups=0, flat=False):
    """The largest change in a statistic, in standard errors, and the share of the δ that moved."""
    truth, z, ratios, known = simulated(power, groups, flat)
    seeds = jax.random.split(keys.key(1), REPLICATES)
    after, new_z = program(seeds, truth, z, ratios, known, float(power), expansion(power))
    change = statistics(after, new_z, ratios, known) - statistics(truth, z, ratios, known)
    scores = change.mean(axis=0) / (change.std(axis=0) + 1e-12) * np.sqrt(REPLICATES)
    return np.abs(scores).max(), (np.abs(after.shock_logs[:, 0] - truth.shock_logs[:, 0]) > 1e-5).mean()


@validate
@pytest.mark.parametrize(
    ("power", "groups", "flat"),
    [(1.3, 0, False), (1.7, 0, False), (1.3, 0, True), (2, 0, False), (3, 3, False), (0, 0, False)],
)
@pytest.mark.sampler
def test_sweeps_keep_the_joint_law(power, groups, flat):
    largest, moved = drift(compiled_chains(family_of(power), groups, flat), power, groups, flat)
    assert largest < 4
    assert moved > 0.9, "chains that stand still would pass too"


@validate
@pytest.mark.sampler
@pytest.mark.parametrize("power", [1.3, 3])
def test_a_gpus_padded_sweeps_keep_the_joint_law_on_both_sides_of_two(power):
    with tracing_for("gpu"):
        largest, moved = drift(compiled_chains("compound", 0, False, 2), power)
    assert largest < 4
    assert moved > 0.9


@validate
@pytest.mark.sampler
@pytest.mark.parametrize("power", [1.3, 1.7, 3])
def test_float32_sweeps_keep_the_joint_law(power):
    with jax.enable_x64(False):
        largest, moved = drift(compiled_chains("compound", 0, False), power)
    assert largest < 4
    assert moved > 0.9


@validate
@pytest.mark.sampler
def test_a_forgotten_jacobian_is_caught(monkeypatch):
    right = moves.stepped_shock
    monkeypatch.setattr(moves, "stepped_shock", lambda *inputs: (right(*inputs)[0], 0.0))
    assert drift(chains("compound", 0, False), 1.3)[0] > 5


@validate
@pytest.mark.sampler
def test_a_prior_on_the_wrong_coordinate_is_caught():
    assert drift(compiled_chains("compound", 0, True), 1.3, flat=False)[0] > 5


def observed(x, size, delta):
    x, size, delta = np.array(x, float)[:, None], np.array(size, float)[:, None], np.array([delta], float)
    return likelihood.Observed(x, x > -np.inf, size, np.log(size), delta, np.log(delta), 0 * x)


@pytest.mark.parametrize(
    ("x", "size", "delta"), [((1.1, 2.5), (0.6, 2), 0.9), ((30, 41), (20, 25), 12), ((0, 3), (1, 2), 1)]
)
def test_the_sum_over_nodes_averages_to_the_joint_density(x, size, delta):
    power, jumps = 1.32, np.arange(1, 150)

    def atom(size):
        return np.exp(-size / (2 - power))

    def density(x, size):
        shapes = jumps * (2 - power) / (power - 1)
        return (
            stats.poisson.pmf(jumps, size / (2 - power)) @ stats.gamma.pdf(x, shapes, scale=power - 1)
            if x
            else atom(size)
        )

    def along(s):
        return density(s, delta) * density(x[0] - s, size[0]) * density(x[1] - s, size[1])

    expected = along(0) + (integrate.quad(along, 0, x[0])[0] + along(x[0]) if x[0] else 0)
    offsets = (np.arange(500) + 0.5) / 500
    assert np.exp(node_sums(observed(x, size, delta), offsets, power, expansion(power))).mean() == pytest.approx(
        expected, rel=1e-4
    )


@jax.jit
def node_sums(cells, offsets, power, expansion):
    law = StandardTweedie("compound", power, expansion)
    return jax.vmap(lambda offset: shock.over_shock(cells, shock.guide(cells, law, 1.0), offset[None], law)[0])(offsets)


def test_the_closed_joint_densities():
    cells = observed((7, 12), (4, 6), 3)
    normal = stats.multivariate_normal([7, 9], np.diag([4, 6]) + 3).logpdf([7, 12])
    np.testing.assert_allclose(jax.jit(likelihood.normal_joint)(cells), normal)
    s = np.arange(8)
    lattice = np.log(stats.poisson.pmf(s, 3) @ (stats.poisson.pmf(7 - s, 4) * stats.poisson.pmf(12 - s, 6)))
    law = StandardTweedie("poisson", 1.0, None)
    np.testing.assert_allclose(jax.jit(lambda cells: likelihood.lattice_joint(cells, law))(cells), lattice)


@pytest.mark.parametrize("power", [1.05, 1.32, 1.95, *(pytest.param(p, marks=validate) for p in (2.05, 3.0, 5.0))])
def test_the_two_polynomials_give_the_density(power):
    fast, exact = both_densities(family_of(power), power, expansion(power))
    np.testing.assert_allclose(fast, exact, rtol=1e-12, atol=1e-6)


@jax.jit(static_argnums=0)
def both_densities(family, power, expansion):
    x, size = np.meshgrid(np.append(0, np.geomspace(1e-9, 1e5, 40)), np.geomspace(1e-4, 1e4, 15))
    fast = StandardTweedie(family, power, expansion).log_density(x, size, np.log(size))
    return fast, log_density(x, size, size ** (1 - power), power, family)


def test_a_shock_lost_in_rounding_leaves_the_present_state_possible():
    cells, law = observed((0.01, 3), (1, 2), 1), StandardTweedie("compound", 1.32, expansion(1.32))
    held = jax.jit(lambda z: shock.Held.at(cells, z).log_density(cells, law))
    assert np.isfinite([held(np.array([z])) for z in (-60.0, -38.0, -5.0)]).all()
