import numpy as np
import pytest
from scipy.signal import lfilter

from slr_kernels.mcmc.diagnostics import diagnose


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
