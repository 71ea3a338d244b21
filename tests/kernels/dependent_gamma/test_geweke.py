"""The joint-distribution test. A sampler started from a draw of (state, data) must leave that distribution alone.

Many independent worlds are drawn with NumPy and swept. For an exact sampler, each function of the state and the data
then has the mean that it had before, and the paired differences give honest standard errors.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from slr_jax.engine.batches import Batch
from slr_jax.engine.layouts import Layout
from slr_jax.engine.programs import Program
from slr_kernels.backend.platform import tracing_for
from slr_kernels.dependent_gamma import conditionals, pool_hmc
from slr_kernels.dependent_gamma.data import Grid, Lags, Outlook, State, Structure, Triangle
from slr_kernels.dependent_gamma.fast import scores
from slr_kernels.dependent_gamma.sampler import DependentGammaSampler
from slr_kernels.mcmc.adaptation import DualAveraging
from slr_kernels.mcmc.sweep import Memory
from slr_kernels.mcmc.tiling import LocalGlobal
from tests.kernels.dependent_gamma.plain import draw_world, grid_of, packed, reached_from

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.validate, pytest.mark.sampler]
DEVELOPMENTS, ORIGINS, TRIANGLES, SWEEPS = 6, 3, 16, 10
LIMIT = 4.5


def statistics(worlds, lags):
    """By (world, statistic): moments of each block, and of the residuals that tie the blocks to each other."""
    state, pool, hyper, _ = worlds
    alpha, beta, gamma = map(np.exp, state.logs)
    z, mean = np.asarray(state.z), alpha[:, None] * gamma[:, :, None]
    shape = np.stack([alpha + z[:, reached_from(j, lags)].sum(axis=1) for j in range(DEVELOPMENTS)], axis=1)
    rate = beta + np.stack([gamma[:, reached_from(j, lags)].sum(axis=1) for j in range(DEVELOPMENTS)], axis=1)
    fit = (np.exp(pool.log_x - state.depth / shape) * rate[:, :, None] - shape) / np.sqrt(shape) * pool.known
    surprise = (z - mean) / np.sqrt(mean) * pool.past
    hyper = hyper[..., None]
    unweighted = np.concatenate([alpha, beta, gamma], axis=1) / np.exp(pool.log_weight)
    spread = (unweighted * hyper[:, 1] - hyper[:, 0]) / np.sqrt(hyper[:, 0])
    blocks = [*state.logs, np.sqrt(z), np.sqrt(state.depth), np.log(hyper), fit, surprise, spread]
    by_row = [np.reshape(block, (*block.shape[:2], -1)) for block in blocks]
    moments = [(block**power).mean(axis=2) for block in by_row for power in (1, 2)]
    return np.concatenate([*moments, *(moment.mean(axis=1, keepdims=True) for moment in moments)], axis=1)


def swept(worlds, lags, pool_steps):
    """Every world's pool on one flat axis, in blocks whose edges fall inside pools."""
    count, grid = len(worlds.hyper), grid_of(lags, DEVELOPMENTS, ORIGINS)
    sampler, own = (
        DependentGammaSampler(Structure(grid), grid.cells, steps=3, pool_steps=pool_steps),
        packed(worlds, grid),
    )
    state, observed = jax.tree.map(lambda part: np.moveaxis(part, -1, 1).reshape(count * TRIANGLES, -1), own[:2])
    pools, labels = list(np.arange(count * TRIANGLES).reshape(count, -1)), list(map(str, range(count * TRIANGLES)))
    layout = Layout(pools, chains=1, width=count * TRIANGLES // 4 + 1, tiles=4, pool_chains=count)
    data = LocalGlobal(Triangle(observed, Outlook(None, None, None)), worlds.hyperprior)
    batch, slots = Batch(sampler, data, LocalGlobal(labels, labels[:count]), layout), np.arange(count)

    def sweep(chunk, start):
        # The tuning is fixed and blind to the state. It carries every other origin, however small its counts.
        (_, (tuning, *others)), (_, of_pools) = sampler.start(chunk)
        scored = chunk.data.local.observed.past & (grid.cells.origin % 2 == 0)[:, None]
        tuning = tuning._replace(
            geometry=tuning.geometry._replace(reparameterised=scored, width=jnp.full_like(tuning.geometry.width, 0.3)),
            step=DualAveraging.starting_at(jnp.full_like(tuning.step.log_size, 0.15)),
        )
        chains = LocalGlobal(Memory(start.local.sites(), (tuning, *others)), Memory({"hyper": start.shared}, of_pools))
        chains = jax.lax.fori_loop(0, SWEEPS, lambda number, state: sampler.sweep(chunk, state, number, False), chains)
        return LocalGlobal(State.of(chains.local.values), chains.shared.values["hyper"])

    start = layout.packed(LocalGlobal(state, worlds.hyper), layout.rows(slots))
    state, hyper = layout.unpacked(Program(sweep)(batch.chunk(slots, batch.key_data(1)), start))
    state, hyper = jax.tree.map(lambda part: part[: count * TRIANGLES].astype(float), (state, hyper))
    logs, *cells = jax.tree.map(lambda part: np.moveaxis(part.reshape(count, TRIANGLES, -1), 1, -1), state)
    squares = np.zeros((2, *worlds.state.z.shape))
    squares[:, :, grid.cells.development, grid.cells.origin] = cells
    return worlds._replace(state=worlds.state._make([logs, *squares]), hyper=hyper)


def drift(lags, count, pool_steps=0):
    """The largest z-score among the statistics' changes, and the correlation of γ before and after."""
    rng = np.random.default_rng(0)
    drawn = [draw_world(rng, lags, DEVELOPMENTS, ORIGINS, TRIANGLES, threshold=0.5) for _ in range(count)]
    before = jax.tree.map(lambda *parts: np.stack(parts), *drawn)
    after = swept(before, lags, pool_steps)
    change = statistics(after, lags) - statistics(before, lags)
    change = change[:, change.std(axis=0) > 0]
    remembered = np.corrcoef(after.state.logs.gamma.ravel(), before.state.logs.gamma.ravel())[0, 1]
    return np.abs(change.mean(axis=0) / change.std(axis=0)).max() * count**0.5, remembered


@pytest.mark.parametrize(
    ("lags", "pool_steps"), [(Lags(0), 0), (Lags(1), 0), (Lags(2), 0), (Lags(2), 4), (Lags(1, 4), 0)], ids=str
)
def test_sweeps_keep_the_joint_distribution(lags, pool_steps):
    score, remembered = drift(lags, 3000, pool_steps)
    assert score < LIMIT
    assert remembered < 0.8, "a sampler that stood still would pass too"


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_so_do_the_float32_sweeps_of_each_kind_of_device(platform):
    with tracing_for(platform), jax.enable_x64(False):
        score, remembered = drift(Lags(1), 3000 if platform == "cpu" else 1000)
    assert score < LIMIT
    assert remembered < 0.8


def test_it_fails_when_a_conditional_forgets_the_later_cells(monkeypatch):
    for kind in (Lags, Grid):
        monkeypatch.setattr(kind, "leading_sum", lambda self, values: values)
    assert drift(Lags(1), 400)[0] > LIMIT


def test_it_fails_when_the_hyper_rate_forgets_its_prior(monkeypatch):
    whole = conditionals.hyper_rate_conditional

    def without_prior_rate(shape, sums, hyperprior):
        rate_shape, rate_rate = whole(shape, sums, hyperprior)
        return rate_shape, rate_rate - hyperprior.of_rate[1]

    monkeypatch.setattr(conditionals, "hyper_rate_conditional", without_prior_rate)
    assert drift(Lags(1), 400)[0] > LIMIT


def test_it_fails_when_the_joint_move_drops_its_rounding_correction(monkeypatch):
    monkeypatch.setattr(scores, "log_mass", lambda bounds: jnp.zeros_like(bounds.first))
    assert drift(Lags(1), 400)[0] > LIMIT


def test_it_fails_when_a_pools_trajectory_has_the_wrong_rates_integrated_out(monkeypatch):
    def doubled(shape, sums, hyperprior):
        """Only the trajectory passes the members for the logarithms, so the rates are still drawn aright."""
        power, total = conditionals.hyper_rate_conditional(shape, sums, hyperprior)
        return power * (2 if sums.logs is sums.members else 1), total

    monkeypatch.setattr(pool_hmc, "hyper_rate_conditional", doubled)
    assert drift(Lags(1), 400, pool_steps=4)[0] > LIMIT
