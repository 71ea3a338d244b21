"""The model's target and simulations, against its Gibbs sampler and its regression."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import infer

import slr_jax as slr
from slr_jax.data.triangles.arrays import without_outcomes
from slr_jax.models.paid_reported.constants import CONSTANTS
from slr_jax.models.replicates import Replicates
from slr_jax.research.simulation import as_triangles
from tests.every_model.test_every_model import invented

pytestmark = pytest.mark.usefixtures("x64")
OTHER_PRIORS = {
    "level_sd": 0.1,
    "pattern_sd": (0.1, 0.2, 0.1),
    "drift_limit": (0.2, 0.3, 0.2),
    "persistence": (0.5, 0.5, 0.5, 0.5),
    "typical_noise": 0.3,
    "noise_shapes": (3.0, 3.0, 8.0),
}


def test_the_default_options_are_the_constants_and_each_moves_them():
    assert slr.PaidReported()._constants() == CONSTANTS
    for name, value in slr.PaidReported().model_dump(exclude={"reported", "pool", "borrow", "tail"}).items():
        assert slr.PaidReported(**{name: (np.array(value) / 2).tolist()})._constants() != CONSTANTS


@pytest.mark.parametrize(("pool", "lines"), [("line", ("", "")), ("all", ("#1", "#1"))])
def test_replicates_that_name_no_line_are_pooled_only_if_their_triangles_were(pool, lines):
    like = replace(without_outcomes(invented(["a", "b"], 4, 4)), lines=("", ""))
    law = slr.PaidReported(reported=False, pool=pool).joint(like)
    drawn = Replicates(
        like=like, made=np.ones(2, bool), incremental=np.ones((1, 2, 4, 4)), reported=None, parameters=[(law, {})]
    )
    assert as_triangles(drawn).lines == lines


def test_a_replicates_second_development_follows_the_regression():
    """It depends on the first alone, which is held fixed, and it meets every past calendar period."""
    like = without_outcomes(invented(["a", "b"], 4, 4))
    law = slr.PaidReported(reported=False).joint(like)
    (group,) = law._groups
    # With no rounding of small amounts.
    group.first.floor[:] = 1e-30

    @jax.jit
    def both(key):
        parameters = dict(law.prior(key))
        parameters["company_log_scale"] -= 30
        parameters["company_claim_rates"] *= 0
        residuals = group.pools.errors(next(law._states(parameters))[1])[0]
        return law.replicate(key, parameters).incremental, residuals[group.pools.grid.past.development == 0, 0]

    paid, residuals = both(jax.random.key(0))
    np.testing.assert_allclose(paid[:, :, 0], like.incremental[:, :, 0])
    np.testing.assert_allclose(paid[:, :3, 1], like.incremental[:, :3, 1] - group.size[:, None] * residuals.T)


@pytest.mark.validate
def test_triangles_with_and_without_case_reserves_are_simulated_from_a_saved_fit(tmp_path):
    both = invented(["a", "b", "c"])
    both = replace(both, reported=np.where(np.arange(3)[:, None, None] == 1, np.nan, both.reported))
    fit = slr.fit(both, draws=200)
    fit.save(tmp_path / "fit.nc")
    simulated = slr.simulate(slr.load(tmp_path / "fit.nc"), replicates=200)
    for name in ("latest", "reported"):
        typical = np.median(getattr(simulated, name).reshape(200, *getattr(both, name).shape), axis=0)
        # The invented cells vary by a fifth.
        np.testing.assert_allclose(np.nansum(typical, axis=1), np.nansum(getattr(both, name), axis=1), rtol=0.2)


@pytest.mark.validate
def test_nuts_on_the_target_finds_the_fits_posterior_and_not_that_of_other_priors():
    triangles, model = invented(["a", "b"], 5, 4), slr.PaidReported(**OTHER_PRIORS)
    target = slr.target(triangles, model)
    nuts = infer.NUTS(potential_fn=lambda state: -target.log_density(state), target_accept_prob=0.9)
    chain = infer.MCMC(nuts, num_warmup=500, num_samples=3000, progress_bar=False)
    chain.run(jax.random.key(0), init_params=target.initial(jax.random.key(1)))
    states = chain.get_samples()
    reserves = jax.jit(jax.vmap(target.predict))(jax.random.split(jax.random.key(2), 3000), states).sum(axis=(2, 3))
    ours = {**jax.jit(jax.vmap(target.parameters))(states), "reserve": reserves}

    def largest_gap(fit):
        """In the shares of the fit's draws that lie below NUTS's quartiles."""
        theirs = fit.posterior.assign(reserve=fit.reserve.sum("origin"))
        return max(
            np.abs((theirs[name].values < np.quantile(own, level, axis=0)).mean(axis=(0, 1)) - level).max()
            for name, own in ours.items()
            for level in (0.25, 0.5, 0.75)
        )

    # Four standard errors of a share, from an ESS of 600.
    assert largest_gap(slr.fit(triangles, model, draws=4000)) < 0.08
    assert largest_gap(slr.fit(triangles, slr.PaidReported(), draws=4000)) > 0.08
