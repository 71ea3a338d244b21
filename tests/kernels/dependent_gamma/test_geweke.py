"""The joint-distribution test. A sampler started from a draw of (state, data) must leave that distribution alone.

Many independent worlds are drawn with NumPy and swept. For an exact sampler, each function of the state and the data
then has the mean that it had before, and the paired differences give honest standard errors.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from slr_jax.engine.programs import Program
from slr_kernels.dependent_gamma import conditionals, scores
from slr_kernels.dependent_gamma.model import Lags
from slr_kernels.dependent_gamma.sampler import DependentGammaSampler
from slr_kernels.mcmc.loop import Phase
from slr_kernels.numerics import keys
from tests.kernels.dependent_gamma.plain import draw_world, reached_from

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.validate, pytest.mark.sampler]
DEVELOPMENTS, ORIGINS, TRIANGLES, SWEEPS = 6, 3, 16, 10
LIMIT = 4.5


def statistics(state, pool, lags):
    """By (world, statistic): moments of each block, and of the residuals that tie the blocks to each other."""
    alpha, beta, gamma = map(np.exp, state.logs)
    z, mean = np.asarray(state.z), alpha[:, None] * gamma[:, :, None]
    shape = np.stack([alpha + z[:, reached_from(j, lags)].sum(axis=1) for j in range(DEVELOPMENTS)], axis=1)
    rate = beta + np.stack([gamma[:, reached_from(j, lags)].sum(axis=1) for j in range(DEVELOPMENTS)], axis=1)
    fit = (np.exp(pool.log_x - state.depth / shape) * rate[:, :, None] - shape) / np.sqrt(shape) * pool.known
    surprise = (z - mean) / np.sqrt(mean) * pool.past
    hyper = np.asarray(state.hyper)[..., None]
    spread = (np.concatenate([alpha, beta, gamma], axis=1) * hyper[:, 1] - hyper[:, 0]) / np.sqrt(hyper[:, 0])
    blocks = [*state.logs, np.sqrt(z), np.sqrt(state.depth), np.log(hyper), fit, surprise, spread]
    by_row = [np.reshape(block, (*block.shape[:2], -1)) for block in blocks]
    moments = [(block**power).mean(axis=2) for block in by_row for power in (1, 2)]
    return np.concatenate([*moments, *(moment.mean(axis=1, keepdims=True) for moment in moments)], axis=1)


def drift(lags, worlds):
    """The largest z-score among the statistics' changes, and the correlation of γ before and after."""
    rng, sampler = np.random.default_rng(0), DependentGammaSampler(lags, steps=3)
    drawn = [draw_world(rng, lags, DEVELOPMENTS, ORIGINS, TRIANGLES, threshold=0.5) for _ in range(worlds)]
    before, pool = jax.tree.map(lambda *parts: np.stack(parts), *drawn)

    def sweep(key, state, pool):
        # The tuning is fixed and blind to the state. It carries every other origin, however small its counts.
        chain = sampler.init(key, pool)
        carried = pool.past & (jnp.arange(ORIGINS) % 2 == 0)[None, :, None]
        chain = chain._replace(
            state=state,
            geometry=chain.geometry._replace(carried=carried, width=jnp.full_like(state.logs.beta, 0.3)),
            step=chain.step._replace(log_size=jnp.full(TRIANGLES, np.log(0.15))),
        )
        phase = Phase(jnp.bool_(False))
        return jax.lax.fori_loop(
            0, SWEEPS, lambda n, c: sampler.step(jax.random.fold_in(key, n), c, pool, phase), chain
        ).state

    after = Program(jax.vmap(sweep))(jax.random.split(keys.key(1), worlds), before, pool)
    after = jax.tree.map(np.asarray, after)
    change = statistics(after, pool, lags) - statistics(before, pool, lags)
    change = change[:, change.std(axis=0) > 0]
    remembered = np.corrcoef(after.logs.gamma.ravel(), before.logs.gamma.ravel())[0, 1]
    return np.abs(change.mean(axis=0) / change.std(axis=0)).max() * worlds**0.5, remembered


@pytest.mark.parametrize("lags", [Lags(0), Lags(1), Lags(2), Lags(1, 4)], ids=str)
def test_sweeps_keep_the_joint_distribution(lags):
    score, remembered = drift(lags, 3000)
    assert score < LIMIT
    assert remembered < 0.8, "a sampler that stood still would pass too"


def test_it_fails_when_a_conditional_forgets_the_later_cells(monkeypatch):
    monkeypatch.setattr(Lags, "leading_sum", lambda self, values: values)
    assert drift(Lags(1), 400)[0] > LIMIT


def test_it_fails_when_the_hyper_rate_forgets_its_prior(monkeypatch):
    whole = conditionals.hyper_rate_conditional

    def without_prior_rate(shape, state, pool):
        rate_shape, rate_rate = whole(shape, state, pool)
        return rate_shape, rate_rate - pool.rate_prior[1]

    monkeypatch.setattr(conditionals, "hyper_rate_conditional", without_prior_rate)
    assert drift(Lags(1), 400)[0] > LIMIT


def test_it_fails_when_the_joint_move_drops_its_rounding_correction(monkeypatch):
    monkeypatch.setattr(scores, "log_mass", lambda z, root: jnp.zeros_like(z))
    assert drift(Lags(1), 400)[0] > LIMIT
