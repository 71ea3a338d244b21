import numpy as np
import pytest
from scipy import signal, stats

from slr_jax import InputError
from slr_jax.risk.estimators import checked_levels, expected_shortfall, quantiles, thin_tail_note, value_at_risk


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
def test_quantiles_are_numpys(count):
    draws, levels = np.random.default_rng(0).lognormal(size=count), [0, 0.05, 0.5, 0.995, 1]
    np.testing.assert_allclose(quantiles(draws, levels), np.quantile(draws, levels), rtol=1e-12)


@pytest.mark.parametrize(
    ("draws", "level", "expected"),
    [
        (range(1, 11), 0.8, 9.5),
        (range(1, 11), 0.75, (10 + 9 + 8 / 2) / 2.5),
        (range(1, 11), 0.999, 10),
        ([0] * 9 + [100], 0.5, 20),
        ([3] * 10, 0.9, 3),
    ],
)
def test_shortfall_averages_exactly_the_worst_share(draws, level, expected):
    assert expected_shortfall(np.array(draws, float), level).value == pytest.approx(expected)


@pytest.mark.parametrize("autocorrelation", [0, 0.9])
@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
def test_errors_match_the_spread_over_repeated_runs(measure, autocorrelation):
    noise = np.random.default_rng(1).normal(size=(300, 4200)) * np.sqrt(1 - autocorrelation**2)
    runs = signal.lfilter([1], [1, -autocorrelation], noise)[:, 200:]
    values, errors = np.array([measure(run, 0.95) for run in runs]).T
    edge = stats.norm.ppf(0.95)
    assert values.mean() == pytest.approx(edge if measure is value_at_risk else stats.norm.pdf(edge) / 0.05, rel=0.015)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("level", [0.75, 0.99])
@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
def test_errors_of_centred_draws_match_their_smaller_spread(measure, level):
    runs = np.random.default_rng(2).gamma(10, size=(400, 4000))
    values, errors = np.array([measure(run - run.mean(), level, centred=True) for run in runs]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
def test_several_levels_give_what_each_gives_alone(measure, centred):
    draws, levels = np.random.default_rng(3).poisson(20, 300).astype(float), [0.1, 0.75, 0.999]
    alone = [measure(draws, level, centred) for level in levels]
    np.testing.assert_allclose(np.transpose(measure(draws, np.array(levels), centred)), alone, rtol=1e-12)


def test_a_level_beyond_the_draws_has_no_error_and_says_so():
    draws = np.arange(100.0)
    assert np.isnan([value_at_risk(draws, 0.995).error, expected_shortfall(draws, 0.995).error]).all()
    assert "at least 2,000" in thin_tail_note(draws, 0.995)
    assert not thin_tail_note(draws, 0.9)


@pytest.mark.parametrize("level", [0, 1, 99.5, -0.1, float("nan"), "high", [], [0.5, 2]])
def test_a_bad_level_is_refused(level):
    with pytest.raises(InputError, match=r"0\.995"):
        checked_levels(level)
