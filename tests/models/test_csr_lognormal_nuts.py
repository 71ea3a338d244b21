"""Stock BlackJAX, with no tuning of its own, gets the posterior of a fit from the target."""

import blackjax
import jax
import numpy as np
import pytest
from blackjax.diagnostics import effective_sample_size

import slr_jax as slr

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.validate]

DRAWS = 3000


def nuts_draws(target):
    start_key, warmup_key, chain_key, future_key = jax.random.split(jax.random.key(0), 4)
    warmup = blackjax.window_adaptation(blackjax.nuts, target.log_density)
    (state, tuned), _ = warmup.run(warmup_key, target.initial(start_key), 500)

    def step(state, key):
        state, info = blackjax.nuts(target.log_density, **tuned).step(key, state)
        return state, (state.position, info.is_divergent)

    _, (states, divergent) = jax.lax.scan(step, state, jax.random.split(chain_key, DRAWS))
    assert divergent.mean() < 0.01
    reserve = jax.vmap(target.predict)(jax.random.split(future_key, DRAWS), states).sum(axis=(1, 2, 3))
    return jax.vmap(target.parameters)(states) | {"reserve": reserve}


@pytest.mark.parametrize(
    ("triangle", "model"),
    [
        (lambda: slr.datasets.naic("comauto", [353]), slr.Csr()),
        (lambda: slr.datasets.paper("negative_increments_9x9"), slr.LogNormal()),
    ],
    ids=["csr", "lognormal"],
)
def test_nuts_has_the_fits_quantiles(triangle, model):
    fit = slr.fit(triangle(), model, draws=10_000)
    expected = fit.posterior.assign(reserve=fit.reserve.sum("origin"))
    for name, draws in nuts_draws(slr.target(triangle(), model)).items():
        quantiles = expected[name].quantile([0.1, 0.5, 0.9], ("chain", "draw")).values.reshape(3, -1)
        free = quantiles[0] < quantiles[2]
        for level, quantile in zip([0.1, 0.5, 0.9], quantiles, strict=True):
            below = (np.reshape(draws, (DRAWS, -1)) < quantile)[:, free].astype(float)
            # About 100 shares are compared, so 4.5 errors are passed by chance once in a thousand runs.
            error = np.sqrt(level * (1 - level) * (1 / effective_sample_size(below[None]) + 1 / fit.summary().ess[0]))
            assert np.all(np.abs(below.mean(axis=0) - level) < 4.5 * error), (name, level)
