import numpy as np
import numpyro
import pytest
import xarray as xr
from numpyro import distributions

import slr_jax as slr
from slr_jax.data.triangles.reshaping import combined
from slr_jax.engine.sampling import Samples
from slr_jax.results.forecast import Convergence
from tests.toy import Counting, triangle


class Diverging(Counting):
    """A triangle's label is how many of each chain's 1,000 trajectories diverged."""

    def forecast(self, triangles, run):
        running = np.zeros((len(triangles), run.chains, run.draws), np.float32)
        running[:, :, 2:] = np.array(triangles.labels, float)[:, None, None]
        convergence = Convergence(*(np.full(len(triangles), value) for value in (1.0, 900.0, True, 1000, False)))
        draws = {"future": super().forecast(triangles, run).future, "divergences": running}
        return Samples(
            draws | dict.fromkeys(("energy", "acceptance_rate", "step_size"), running / 100), convergence
        ).forecast()


@pytest.fixture(scope="module")
def fit():
    batch = combined([triangle(3, "10"), triangle(4, "20"), triangle(4, "60"), triangle(4, "refused")])
    return slr.fit(batch, Diverging(), chains=2, draws=5)


@pytest.mark.usefixtures("without_sense")
def test_a_few_pass_more_are_noted_and_many_fail(fit):
    assert fit.status == ("ok", "ok", "not_converged", "unsupported")
    few, more, many, _ = fit.summary().attention
    assert "diverged" not in few
    assert more.startswith("2.0 % of the sampler's trajectories diverged")
    assert many.startswith("6.0 % of the sampler's trajectories diverged")


def test_they_are_saved_with_the_draws(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_equal(slr.load(tmp_path / "fit.nc")._forecast.divergences, fit._forecast.divergences)
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert tree["sample_stats"].divergences.sel(triangle="20", chain=1).values.tolist() == [0, 0, 20, 0, 0]


def test_so_are_the_other_statistics_of_hmc_and_arviz_gets_one_energy_a_draw(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="no posterior_predictive"):
        stats = slr.load(tmp_path / "fit.nc").to_arviz().sample_stats.sel(chain=1)
    np.testing.assert_allclose(stats.energy, [0, 0, 0.9, 0.9, 0.9], rtol=1e-6)
    for name in ("triangle_energy", "acceptance_rate", "step_size"):
        np.testing.assert_allclose(stats[name].sel(draw=4), [0.1, 0.2, 0.6], rtol=1e-6)


def test_a_wall_in_the_posterior_is_found_after_warm_up():
    def walled(future):
        x = numpyro.sample("x", distributions.Normal().expand([2]))
        numpyro.factor("wall", -1e9 * (x[0] > 1))
        return x[1] * future

    fit = slr.fit(triangle(3), slr.NumPyroModel(walled), draws=400)
    assert "trajectories diverged" in fit.summary().attention[0]
    assert fit._forecast.divergences.max() == 1
