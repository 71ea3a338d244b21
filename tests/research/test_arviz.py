import warnings

import matplotlib
import numpy as np
import pytest

import slr_jax as slr
from tests.research.conjugate import Level, exact_posterior, levels

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz as az

OLD = az.__version__.startswith("0.")
TRIANGLES = levels([5, 4])


def opened(fit):
    return az.from_datatree(fit.to_arviz()) if OLD else fit.to_arviz()


@pytest.fixture(scope="module")
def data():
    return opened(slr.fit(TRIANGLES, Level(), log_likelihood=True))


def test_the_summary_is_the_exact_posterior(data):
    mean, sd = exact_posterior(TRIANGLES)
    table = az.summary(data, var_names=["level"], round_to=4)
    assert (np.abs(table["mean"].astype(float) - mean) < 4 * sd / np.sqrt(4000)).all()


def test_leave_one_out_is_the_exact_one(data):
    mean, sd = (own[:, None, None] for own in exact_posterior(TRIANGLES))
    paid, others = TRIANGLES.incremental, sd**-2 - 1
    variance = 1 + 1 / others
    exact = -0.5 * ((paid - (mean / sd**2 - paid) / others) ** 2 / variance + np.log(2 * np.pi * variance))
    loo = az.loo(data, pointwise=True)
    np.testing.assert_allclose(loo.loo_i if OLD else loo.elpd_i, exact[TRIANGLES.known_incremental], atol=0.05)


def test_each_predictive_draw_comes_from_that_draw_of_the_posterior(data):
    paid, level = data.posterior_predictive["paid"], data.posterior["level"]
    errors = paid.values - level.sel(triangle=paid["triangle"]).values
    assert errors.std() == pytest.approx(1, abs=0.01)  # Another draw's level would make it 1.08.
    assert data.observed_data["paid"].sel(cell="b 2008 2") == TRIANGLES.incremental[1, 2, 1]


def test_each_future_cell_keeps_its_place(data):
    future, reserve = data.predictions["future"], data.predictions["reserve"]
    np.testing.assert_allclose(future.groupby("future_origin").sum().sel(future_origin=2010), reserve[..., -1], 1e-5)
    assert future["future_development"].values[-4:].tolist() == [2, 3, 4, 5]


def test_known_cells_are_selected_in_every_group_at_once(data):
    some = data.sel(cell=["a 2006 1", "b 2008 2"])
    assert some.log_likelihood["paid"].shape == some.posterior_predictive["paid"].shape == (4, 1000, 2)


def test_its_plots_are_drawn(data):
    matplotlib.use("agg")
    az.plot_trace(data)
    az.plot_ppc(data, num_pp_samples=5) if OLD else az.plot_ppc_dist(data, num_samples=5)
    assert len(matplotlib.pyplot.get_fignums()) == 2
    matplotlib.pyplot.close("all")


def test_a_model_without_parameters_gives_its_reserve():
    fit = slr.fit(TRIANGLES, "mack", draws=50)
    tree = fit.to_arviz()
    assert set(tree.children) == {"posterior", "sample_stats", "observed_data", "predictions"}
    np.testing.assert_array_equal(tree.posterior["reserve"], fit.reserve.sum("origin"))
