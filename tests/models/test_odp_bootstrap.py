import numpy as np
import pytest
from scipy import stats

import slr_jax as slr
from tests.published_triangles import awkward, batch, cumulative, incremental, published, rows, total_draws


def plain_bootstrap(paid, draws):
    """England and Verrall's steps in NumPy, on a full triangle of cumulatives."""
    rng, size = np.random.default_rng(0), len(paid)
    known = ~np.isnan(paid)

    def fitted_increments(cells):
        links = known[:, 1:]
        factors = np.where(links, cells[..., 1:], 0).sum(-2) / np.where(links, cells[..., :-1], 0).sum(-2)
        reached = np.insert(factors, 0, 1, axis=-1).cumprod(-1)
        level = cells[..., np.arange(size), np.arange(size)[::-1]] / reached[..., ::-1]
        return np.diff(level[..., None] * reached[..., None, :], prepend=0)

    mean = fitted_increments(paid)
    residuals = ((np.diff(paid, prepend=0) - mean) / np.sqrt(abs(mean)))[known]
    freedom = known.sum() - (2 * size - 1)
    dispersion = (residuals**2).sum() / freedom
    noise = rng.choice(residuals * np.sqrt(known.sum() / freedom), (draws, size, size))
    future = fitted_increments((mean + noise * np.sqrt(abs(mean))).cumsum(-1))[:, ~known]
    return (np.sign(future) * rng.gamma(abs(future) / dispersion, dispersion)).sum(axis=1)


@pytest.fixture(scope="module")
def fit():
    return slr.fit(published("raa", "genins"), slr.OdpBootstrap())


@pytest.mark.parametrize(("name", "mean", "sd"), [("raa", 53_800, 19_000), ("genins", 18_850_000, 3_020_000)])
def test_published_values(fit, name, mean, sd):
    row = rows(fit).loc[name]
    assert row["mean"] == pytest.approx(mean, abs=3 * sd / np.sqrt(4000))
    assert row["sd"] == pytest.approx(sd, rel=0.04)


@pytest.mark.parametrize("name", ["raa", "genins"])
def test_the_law_is_that_of_a_plain_bootstrap(fit, name):
    assert stats.ks_2samp(total_draws(fit, name), plain_bootstrap(cumulative(name), 20_000)).pvalue > 0.001


def test_the_dispersion_is_pearsons(fit):
    assert fit.tables["dispersion"].iloc[1].tolist() == ["genins", pytest.approx(52_601.36, abs=0.01), 36]


def test_awkward_triangles_get_an_answer_or_a_reason():
    fit = slr.fit(awkward(), slr.OdpBootstrap())
    table, exact = rows(fit), rows(slr.fit(awkward(), slr.Mack()))
    assert table["status"].tolist() == ["ok", "ok", "ok", "unsupported"]
    np.testing.assert_allclose(table["mean"][:3], exact["mean"][:3], rtol=0.04)
    assert "negative payments are projected in development 8" in table.loc["falling", "note"]
    cells = fit.future.sel(triangle="still")
    assert not cells.where(cells["development"] == 7, 0).any()


def test_a_column_that_cancels_is_the_same_in_any_currency():
    paid = incremental("genins")
    paid[:3, 7] = 1000, 2000, -3000
    whole, thirds = (rows(slr.fit(batch(False, a=paid * unit), slr.OdpBootstrap())).iloc[0] for unit in (1, 1 / 3e4))
    assert thirds["sd"] * 3e4 == pytest.approx(whole["sd"], rel=1e-5)
    assert "no residual, since the fitted payment is zero, at 2001:8 2002:8 2003:8" in whole["note"]


def test_says_when_resampling_is_unstable():
    paid = incremental("raa")
    paid[:, 0] /= 30
    assert "unstable" in slr.fit(batch(False, a=paid), slr.OdpBootstrap()).summary()["note"].item()


def test_says_how_often_a_total_fell_near_zero():
    paid = incremental("genins")
    paid[:, :2] /= 400
    paid[:, 2] /= 60
    paid[:, 3] /= 12
    assert "fell near zero in" in slr.fit(batch(False, a=paid), slr.OdpBootstrap()).summary()["note"].item()


@pytest.mark.validate
@pytest.mark.parametrize("process", ["gamma", "poisson"])
def test_many_draws_have_the_moments_of_a_plain_bootstrap(process):
    ours = total_draws(slr.fit(published("genins"), slr.OdpBootstrap(process=process), draws=50_000), "genins")
    plain = plain_bootstrap(cumulative("genins"), 200_000)
    assert ours.mean() == pytest.approx(plain.mean(), rel=0.002)
    assert ours.std() == pytest.approx(plain.std(), rel=0.008)
