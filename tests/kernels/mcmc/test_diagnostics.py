import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm, rankdata

from slr_kernels.mcmc.diagnostics import diagnose, superchains


def autoregression(correlation, seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=(4, 2000)))


@pytest.mark.parametrize(
    "draws",
    [
        autoregression(0.0),
        autoregression(0.9),
        autoregression(0.5) + 0.4 * np.arange(4)[:, None],
        autoregression(0.5) * np.array([1, 1, 1, 3])[:, None],
        np.round(autoregression(0.7)),
    ],
    ids=["independent", "slow", "apart", "one chain wider", "ties"],
)
def test_diagnostics_agree_with_arviz(draws):
    import arviz

    rhat, ess = diagnose(draws)
    assert rhat == pytest.approx(float(arviz.rhat(draws)), abs=1e-3)
    assert ess == pytest.approx(
        min(float(arviz.ess(draws, method="bulk")), float(arviz.ess(draws, method="tail"))), 0.05
    )


def test_a_constant_has_converged_but_chains_stuck_apart_have_not():
    rhat, ess = diagnose(np.stack([np.zeros((4, 100)), np.arange(4.0)[:, None] * np.ones(100)]))
    assert (rhat[0], ess[0]) == (1, 400)
    assert rhat[1] > 2


def test_too_few_draws_or_one_that_is_not_finite_give_nan():
    assert np.isnan(diagnose(autoregression(0.0)[:, :3])).all()
    assert np.isnan(diagnose(np.where(np.arange(2000) == 7, np.inf, autoregression(0.0)))).all()


def test_float32_draws_are_ranked_as_float64_ones_are():
    draws = np.round(autoregression(0.7), 1).astype(np.float32)
    np.testing.assert_allclose(diagnose(draws), diagnose(draws.astype(float)), rtol=1e-3)


def short_chains(chains, draws, warmup, correlation=0.9, centre=0.0, spread=2.0, runs=100):
    """Autoregressions whose stationary law is standard normal, from starting points that superchains share."""
    random = np.random.default_rng(1)
    starts = random.normal(centre, spread, (runs, superchains(chains)))[:, np.arange(chains) % superchains(chains)]
    kept = correlation ** (warmup + 1)
    noise = random.normal(size=(runs, chains, draws)) * np.sqrt(1 - correlation**2)
    noise[..., 0] = kept * starts + np.sqrt(1 - kept**2) * random.normal(size=starts.shape)
    return lfilter([1], [1, -correlation], noise)


@pytest.mark.parametrize(("chains", "draws"), [(1024, 1), (1024, 2), (1000, 5), (512, 20), (100, 200)])
def test_short_chains_pass_once_they_have_forgotten_their_starts_and_not_before(chains, draws):
    rhat, ess = diagnose(short_chains(chains, draws, warmup=100))
    assert np.mean((rhat <= 1.01) & (ess >= 400)) > 0.9
    rhat, ess = diagnose(short_chains(chains, draws, warmup=100, correlation=0.998))
    assert rhat.min() > 1.1
    assert ess.max() < 400


@pytest.mark.parametrize(("chains", "draws"), [(512, 1), (256, 10), (70, 100)])
def test_the_ess_of_short_chains_gives_the_error_of_their_mean(chains, draws):
    values = short_chains(chains, draws, warmup=100, runs=400)
    assert np.median(diagnose(values)[1]) == pytest.approx(1 / values.mean(axis=(1, 2)).var(), rel=0.2)


def test_nested_rhat_is_the_papers_less_its_value_at_stationarity():
    values = short_chains(1024, 1, warmup=10, runs=1)[0]
    scores = norm.ppf((rankdata(values) - 3 / 8) / (1024 + 1 / 4)).reshape(64, 16)
    papers = 1 + scores.mean(axis=0).var(ddof=1) / scores.var(axis=0, ddof=1).mean()
    assert diagnose(values)[0] ** 2 == pytest.approx(papers - 1 / 64, rel=1e-4)


def test_short_chains_fail_if_they_drift_together_differ_in_scale_or_never_move():
    assert diagnose(short_chains(512, 10, warmup=0, centre=3, spread=0, runs=5))[0].min() > 1.05
    scales = np.where(np.arange(512) % 16 < 4, 3, 1)[:, None]
    assert diagnose(scales * short_chains(512, 4, warmup=100, runs=5))[0].min() > 1.05
    assert diagnose(short_chains(512, 4, warmup=0, correlation=1.0, runs=5))[0].min() > 10


def test_one_stray_among_many_long_chains_fails():
    values = short_chains(64, 500, warmup=100, correlation=0.0, runs=1)[0]
    values[5] += 3
    assert diagnose(values)[0] > 1.01
