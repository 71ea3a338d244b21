import numpy as np
import pytest
from scipy import signal

from slr_jax.benchmarking.agreement import agreement


def chains(seed, triangles, memory=0.8):
    """Heavy-tailed reserves, with the least ESS that counts as converged."""
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - memory**2), (triangles, 4, 1100))
    return dict(enumerate(np.exp(2 * signal.lfilter([1], [1, -memory], noise)[..., 100:])))


@pytest.mark.parametrize(("triangles", "trials"), [(1, 200), (779, 2)])
def test_runs_of_one_posterior_agree(triangles, trials):
    assert all(
        agreement(chains(2 * trial, triangles), chains(2 * trial + 1, triangles)).agrees for trial in range(trials)
    )


def test_one_triangle_that_is_far_out_is_named():
    reserves = chains(0, 200)
    reserves[17] *= np.exp(2 * 0.6)
    judged = agreement(reserves, chains(1, 200))
    assert (judged.agrees, judged.worst_triangle) == (False, 17)
    assert judged.rms_difference < 1.2


def test_a_tenth_of_an_sd_in_every_triangle_is_caught():
    assert not agreement({label: own * np.exp(2 * 0.1) for label, own in chains(0, 200).items()}, chains(1, 200)).agrees


def test_a_wrong_spread_is_caught_though_the_median_is_right():
    assert not agreement({label: own**1.25 for label, own in chains(0, 10, 0).items()}, chains(1, 10, 0)).agrees


def test_a_device_cannot_pass_by_failing_to_converge():
    reference = chains(1, 20)
    assert [agreement(chains(0, kept), reference).agrees for kept in (19, 10)] == [True, False]
    assert not agreement({}, chains(1, 1)).agrees
    assert agreement(reference, {}) is None


def test_a_certain_reserve_may_differ_by_rounding_alone():
    certain = np.full((4, 1000), 123.0)
    assert [agreement({"a": certain * own}, {"a": certain}).agrees for own in (1 + 1e-7, 1.001)] == [True, False]
    assert agreement({"a": 0 * certain}, {"a": 0 * certain}).agrees
