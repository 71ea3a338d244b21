"""Pools of any sizes on one flat axis."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pytest

from slr_jax.engine import layouts
from slr_jax.engine.batches import Batch
from slr_jax.engine.convergence import Plan
from slr_jax.engine.layouts import Layout
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample_pools
from slr_jax.models.shared.pools import grouped
from slr_kernels.backend import keys
from slr_kernels.backend.variates import normal, uniform
from slr_kernels.mcmc.blocks import Gibbs, PoolGibbs
from slr_kernels.mcmc.sweep import ChainSampler
from slr_kernels.mcmc.tiling import LocalGlobal

PLAN, RUN = Plan(warmup=20, rhat=1.05, ess=100, longest_thin=4), Run(chains=2, draws=150)
SIZES = {"a": 7, "b": 1, "c": 3, "d": 1}


@dataclass(frozen=True)
class Sharing(ChainSampler):
    """Each triangle is an autoregression with its own coefficient, and its pool draws a number and sums its data."""

    @property
    def blocks(self):
        def of_pool(key, values, data, total):
            return {"shared": jnp.stack([uniform(key), total])}

        def of_triangle(key, values, memory):
            return {"value": memory * values["value"] + (1 - memory) * uniform(key)}

        return [PoolGibbs(("shared",), lambda values, memory: memory, of_pool), Gibbs(("value",), of_triangle)]

    def initial(self, key, data):
        return {"value": uniform(key)}

    def initial_shared(self, key, data):
        return {"shared": jnp.zeros(2)}

    def draw(self, key, values, data):
        return {"future": values["value"][None], "seen": values["shared"]}


def shared(names, run=RUN, stuck="", width=48):
    pools = [name for name in names for _ in range(SIZES[name])]
    labels = [f"{name}{pools[:at].count(name)}" for at, name in enumerate(pools)]
    data = LocalGlobal(np.array([1.0 if name == stuck else 0.125 for name in pools]), np.zeros(len(names)))
    batch = Batch.of_pools(Sharing(), data, labels, grouped(pools), run.chains, width)
    samples, of_pools = sample_pools(batch, run, PLAN)
    return samples, of_pools["shared"], np.array(pools)


def test_a_pool_sums_its_own_triangles_and_each_of_them_sees_its_own_pool():
    (draws, _), of_pools, pools = shared("abcd")
    for at, name in enumerate("abcd"):
        assert (of_pools[at, ..., 1] == 0.125 * SIZES[name]).all()
        assert (draws["seen"][pools == name] == of_pools[at]).all()
    assert len(np.unique(of_pools[:, :, 0, 0])) == 4 * RUN.chains
    assert len(np.unique(draws["future"][:, :, 0])) == 12 * RUN.chains


def test_only_a_pool_that_has_not_converged_runs_on():
    (_, convergence), _, pools = shared("abcd", stuck="c")
    np.testing.assert_array_equal(convergence.sweeps, np.where(pools == "c", 4, 1) * RUN.draws)
    np.testing.assert_array_equal(convergence.capped, pools == "c")


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_pools_draws_depend_on_neither_its_neighbours_nor_the_blocks(monkeypatch, platform):
    alone = shared("a")[0].draws["future"]
    monkeypatch.setattr(layouts, "on_cpu", lambda: platform == "cpu")
    (draws, _), _, pools = shared("dcab", stuck="c", width=3)
    np.testing.assert_array_equal(draws["future"][pools == "a"], alone)


def test_a_checkpoint_holds_the_pools_too(tmp_path):
    from slr_jax.engine.checkpoints import Checkpoint
    from slr_jax.engine.context import RunContext

    first, again = (shared("abc", replace(RUN, context=RunContext(Checkpoint(tmp_path, {}))), "c") for _ in range(2))
    np.testing.assert_array_equal(again[1], first[1])
    np.testing.assert_array_equal(again[0].draws["future"], first[0].draws["future"])


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_every_slot_is_in_one_chunk_that_has_room_for_it(monkeypatch, platform):
    monkeypatch.setattr(layouts, "on_cpu", lambda: platform == "cpu")
    sizes = np.random.default_rng(0).geometric(0.03, 40)
    layout = Layout.of_pools(np.split(np.arange(sizes.sum()), sizes.cumsum()[:-1]), 4, 48)
    chunks = layout.chunks(np.arange(160))
    assert sorted(np.concatenate(chunks)) == list(range(160))
    assert all(
        sizes[own // 4].sum() <= layout.tiles * layout.width and len(own) <= layout.pool_chains for own in chunks
    )
    worked = sum(layout.tiling(own).tiles for own in chunks) * layout.width
    assert len(chunks) == 1 if platform == "gpu" else worked < 1.1 * 4 * sizes.sum()


@pytest.mark.usefixtures("x64")
def test_lanes_draw_independent_numbers():
    """Over 20,000 draws a correlation has an sd of 0.007, and the largest of 2,016 stays within five of those."""
    key_data = np.random.default_rng(0).integers(0, 2**32, (4, 64), np.uint32)
    drawn = np.asarray(normal(keys.for_lanes(keys.key(0), jnp.asarray(key_data)), (20_000, 64)))
    for values in (drawn, drawn**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(64)).max() < 5 / 20_000**0.5
