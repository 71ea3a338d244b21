from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import slr_jax as slr
from slr_jax.models.joint import Squares
from slr_jax.models.statement import StatedJoint
from tests.research.conjugate import Level, exact_posterior, levels

LIKE, COUNT = levels([4, 3]), 2000
LIMIT = 1e-4
"""The least p-value of a test of distribution."""


def squares(simulated):
    return np.fmax(simulated.incremental, simulated.outcomes).reshape(-1, *LIKE.future.shape)


@pytest.mark.parametrize("source", ["prior", "parameters", "fit"])
def test_each_triangles_mean_cell_follows_its_source(source):
    arguments, mean, sd = {
        "prior": ({"source": Level(), "like": LIKE}, [10, 10], [2, 2]),
        "parameters": ({"source": Level(), "like": LIKE, "parameters": {"level": [3, 5]}}, [3, 5], [0, 0]),
        "fit": ({"source": slr.fit(LIKE, Level())}, *exact_posterior(LIKE)),
    }[source]
    means = np.nanmean(squares(slr.simulate(**arguments, replicates=COUNT)), axis=(2, 3))
    for row, size in enumerate([4, 3]):
        assert stats.kstest(means[:, row], stats.norm(mean[row], np.hypot(sd[row], 1 / size)).cdf).pvalue > LIMIT


def test_replicates_keep_the_shape_and_gaps_and_are_pooled_apart():
    gap = np.zeros(LIKE.future.shape, bool)
    gap[0, 0, 1] = True
    like = replace(LIKE, incremental=np.where(gap, np.nan, LIKE.incremental))
    simulated = slr.simulate(Level(), like=like, replicates=2)
    assert simulated.labels == ("a #1", "b #1", "a #2", "b #2")
    assert simulated.lines == ("motor #1", "motor #1", "motor #2", "motor #2")
    for name in ("known_incremental", "known_cumulative", "future", "premium"):
        np.testing.assert_array_equal(getattr(simulated, name)[2:], getattr(like, name))
    np.testing.assert_array_equal(~np.isnan(simulated.outcomes), simulated.future)
    np.testing.assert_allclose(simulated.cumulative[1], simulated.incremental[1].cumsum(axis=1))


def test_the_seed_decides_the_triangles():
    first, again, other = (slr.simulate(Level(), like=LIKE, seed=seed).latest for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_labelled_parameters_are_matched_by_label():
    level = xr.DataArray([500.0, 100.0], {"triangle": ["b", "a"]})
    means = np.nanmean(squares(slr.simulate(Level(), like=LIKE, parameters={"level": level})), axis=(0, 2, 3))
    np.testing.assert_allclose(means, [100, 500], atol=2)


def test_a_triangle_that_was_not_fitted_is_left_out_with_a_warning():
    fit = slr.fit(replace(LIKE, labels=("refused", "b")), Level())
    with pytest.warns(UserWarning, match="such as refused"):
        assert slr.simulate(fit).labels == ("b #1",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"like": None}, "like=triangles"),
        ({"replicates": 0}, "replicates must be"),
        ({"seed": -1}, "seed must be"),
        ({"parameters": {"height": 1}}, r"lacks 'level'. level needs level by \(triangle\)"),
        ({"parameters": {"level": [1, 2, 3]}}, r"broadcasts to \(2,\)"),
        ({"parameters": {"level": [1, -2]}}, "outside the range"),
        ({"parameters": {"level": np.inf}}, "too large"),
        ({"parameters": 3}, "must be a dict"),
        ({"parameters": slr.fit(LIKE, Level(), draws=5).posterior}, "holds many draws"),
        ({"source": "mack"}, "no joint density"),
        ({"source": slr.fit(LIKE, Level(), draws=5)}, "has its own triangles"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(slr.InputError, match=message):
        slr.simulate(**{"source": Level(), "like": LIKE} | arguments)


def test_a_cell_that_fails_in_the_only_replicate_does_not_pass_as_zero(monkeypatch):
    sound = StatedJoint.replicate
    monkeypatch.setattr(StatedJoint, "replicate", lambda *own: Squares(sound(*own).incremental.at[0, 0, 1].set(np.nan)))
    with pytest.raises(slr.InputError, match="not numbers"):
        slr.simulate(Level(), like=LIKE)


def test_a_parameter_that_is_not_read_gets_a_warning():
    with pytest.warns(UserWarning, match="simulates from level, so it ignores levle"):
        slr.simulate(Level(), like=levels([3]), parameters={"level": 1, "levle": 2})
