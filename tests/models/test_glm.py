import numpy as np
import pytest

import slr_jax as slr
from tests.published_triangles import awkward, batch, cumulative, incremental, published, rows, total_draws

pytestmark = pytest.mark.usefixtures("low_optimisation")


def assert_draws_match_the_summary(fit, mean=0.01, sd=0.05):
    row, draws = rows(fit).loc["genins"], total_draws(fit, "genins")
    assert draws.mean() == pytest.approx(row["mean"], rel=mean)
    assert draws.std() == pytest.approx(row["sd"], rel=sd)


def test_over_dispersed_poisson_gives_the_published_values():
    fit = slr.fit(published("genins"), slr.Glm())
    assert rows(fit).loc["genins", "mean"] == pytest.approx(18_680_855.61, abs=0.01)
    # The published error rests on a dispersion of 52,602 from a fit that stopped just short of 52,601.4.
    assert rows(fit).loc["genins", "sd"] == pytest.approx(2_945_660, rel=1e-5)
    assert_draws_match_the_summary(fit)


def test_awkward_triangles_get_an_answer_or_a_reason():
    table = rows(slr.fit(awkward(), slr.Glm()))
    assert table["status"].tolist() == ["ok", "ok", "ok", "unsupported"]
    np.testing.assert_allclose(table["mean"][:2], rows(slr.fit(awkward(), slr.Mack()))["mean"][:2])
    assert "no reserve, in development 8; payments left out of the fit at 2001:8" in table.loc["falling", "note"]


def test_no_solution_is_unsupported():
    paid = incremental("genins")
    paid[:9, 0] = 0
    row = rows(slr.fit(batch(False, a=paid), slr.Glm())).iloc[0]
    assert row["status"] == "unsupported"
    assert "no finite solution" in row["note"]


@pytest.mark.validate
def test_gamma_gives_up_a_negative_cell_only_when_it_must():
    slight, large = incremental("genins"), incremental("genins")
    slight[1, 4], large[1, 4] = -1_000, -3_000_000
    missing = np.where(large < 0, np.nan, large)
    fit = slr.fit(
        batch(False, genins=incremental("genins"), slight=slight, large=large, missing=missing), slr.Glm(family="gamma")
    )
    table = rows(fit)
    assert table.loc["slight", "note"] == ""
    assert "left out to find a solution, raising the reserve, at 2002:5" in table.loc["large", "note"]
    assert table.loc["large", "mean"] == pytest.approx(table.loc["missing", "mean"])
    assert_draws_match_the_summary(fit)


@pytest.mark.validate
def test_negative_binomial_has_the_poisson_error_for_its_own_dispersion():
    fit = slr.fit(published("genins"), slr.Glm(family="negative-binomial"))
    paid, factor = cumulative("genins"), fit.tables["factors"]["factor"].to_numpy()
    dispersion = np.nansum((paid[:, 1:] - factor * paid[:, :-1]) ** 2 / (factor * (factor - 1) * paid[:, :-1])) / 36
    assert rows(fit).loc["genins", "mean"] == pytest.approx(18_680_855.61, abs=0.01)
    assert rows(fit).loc["genins", "sd"] == pytest.approx(2_945_646.2 * np.sqrt(dispersion / 52_601.36), rel=1e-6)
    assert (fit.future >= 0).all()
    assert_draws_match_the_summary(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"power": 0.5}, "give 0, or 1 or more"), ({"family": "gamma", "power": 2}, "no power to set")],
)
def test_bad_options(options, message):
    with pytest.raises(slr.InputError, match=message):
        slr.Glm(**options)


@pytest.mark.validate
@pytest.mark.parametrize("options", [{"power": 0}, {"power": 1.5}, {"power": 3}, {"family": "normal"}])
def test_many_draws_have_the_exact_moments(options):
    fit = slr.fit(published("genins"), slr.Glm(**options), draws=25_000)
    assert_draws_match_the_summary(fit, mean=0.003, sd=0.03)


@pytest.mark.validate
def test_the_normal_approximation_has_macks_error_and_takes_negative_columns():
    triangle = slr.datasets.paper("negative_increments_9x9")
    normal, mack = (slr.fit(triangle, model).summary().iloc[0] for model in (slr.Glm(family="normal"), slr.Mack()))
    assert normal["mean"] == pytest.approx(3_018.764, abs=0.001)
    assert normal["sd"] == pytest.approx(mack["sd"])
