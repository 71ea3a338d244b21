import numpy as np
import pytest
from scipy import stats

from slr_jax.results.scores import distance_from_uniform, score


def test_crps_is_the_mean_over_distinct_pairs():
    draws = np.random.default_rng(0).gamma(2, size=30)
    pairs = np.abs(draws[:, None] - draws).sum() / (30 * 29)
    assert score(draws, 1.5)["crps"] == pytest.approx(np.abs(draws - 1.5).mean() - pairs / 2)


def test_scores_of_a_normal_forecast_match_their_closed_forms():
    z = np.array([-2.0, 0.0, 0.7])
    scores = score(np.tile(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 10, 3), (3, 1)), 10 + 3 * z)
    crps = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(scores["crps"], crps, rtol=1e-3)
    np.testing.assert_allclose(scores["percentile"], stats.norm.cdf(z), atol=1e-4)
    np.testing.assert_allclose(scores["q97.5"], 10 + 3 * 1.96, rtol=1e-3)
    np.testing.assert_allclose(scores["sd"], 3, rtol=1e-3)


def test_a_certain_forecast_scores_its_error_and_a_tie_falls_in_the_middle():
    scores = score(np.zeros((2, 10)), [0.0, 4.0])
    assert scores["crps"].tolist() == [0, 4]
    assert scores["percentile"].tolist() == [0.5, 1]


@pytest.mark.parametrize("shapes", [(1, 3), (3, 1)])
def test_distance_from_uniform_is_the_ks_statistic(shapes):
    percentiles = np.random.default_rng(1).beta(*shapes, size=40)
    assert distance_from_uniform(percentiles) == pytest.approx(stats.kstest(percentiles, "uniform").statistic)
