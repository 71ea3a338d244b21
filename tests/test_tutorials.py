"""The tutorials run, and what they say of their output holds."""

import shutil

import jax
import numpy as np
import pytest

from docs.make_tutorials import FOLDER, run

pytestmark = pytest.mark.validate


@pytest.fixture
def variables_of(tmp_path, monkeypatch):
    def ran(page):
        run(FOLDER / page, names := {})
        return names

    monkeypatch.chdir(tmp_path)
    shutil.copytree(FOLDER.parents[1] / "examples", "examples")
    yield ran
    jax.config.update("jax_enable_x64", False)


@pytest.mark.essential
def test_the_actuarys_book_is_fitted(variables_of):
    names = variables_of("actuary.md")
    assert {*names["review"].status, *names["fit"].status} == {"ok"}
    assert not names["moved"]["unsplit"].any()


def test_blackjax_finds_slrs_posterior_and_calibration_finds_the_wrong_prior(variables_of):
    names = variables_of("researcher.md")
    fit, steps = names["fit"], names["steps"].set_index("year")
    assert set(names["edited"].status) == {"ok"}
    assert (steps.q95.loc[1995:] < 0).all()
    for yours, ours in [(names["gamma"], fit.posterior["gamma"]), (names["reserve"], fit.reserve.sum("origin"))]:
        levels = [0.1, 0.5, 0.9]
        below = [(ours.values < point).mean() for point in np.quantile(yours, levels)]
        # Four standard errors of the gap between two shares, each from an ESS of 1,500.
        np.testing.assert_allclose(below, levels, atol=0.07)
    assert names["sound"].summary().p_value.min() > 0.001 > names["wrong"].summary().p_value.min()
