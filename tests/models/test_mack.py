import subprocess
import sys

import chainladder
import numpy as np
import pytest

import slr_jax as slr
from slr_jax.models.registry import build_model
from tests.published_triangles import awkward, batch, cumulative, incremental, peer, published, rows, total_draws

pytestmark = [
    pytest.mark.usefixtures("low_optimisation"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:chainladder"),
]


def chainladder_mack(triangle):
    fitted = chainladder.MackChainladder().fit(triangle)
    return pytest.approx([np.nansum(fitted.ibnr_.values), fitted.total_mack_std_err_.to_numpy().item()], rel=1e-8)


def moments(fit, label):
    return list(rows(fit).loc[label, ["mean", "sd"]])


def one_year_error(fit):
    """The sd of next year's expected reserve, by regressing the reserve on the next diagonal."""
    cells = fit.future.isel(triangle=0)
    paid = cells.values.reshape(-1, cells.shape[-1]).astype(float)
    next_year = np.unique(cells["origin"], return_index=True)[1]
    known = np.column_stack([np.ones(len(paid)), paid[:, next_year]])
    return (known @ np.linalg.lstsq(known, paid.sum(axis=1))[0]).std()


@pytest.fixture(scope="module")
def genins():
    return slr.fit(published("genins"), slr.Mack())


def test_the_summary_is_exact(genins):
    assert moments(genins, "genins") == pytest.approx([18_680_855.61, 2_447_094.86], abs=0.006)
    assert genins.summary(by="origin")["sd"].iloc[[1, -1]].tolist() == pytest.approx([75_535, 1_363_155], abs=0.6)
    assert genins.summary()["note"].item() == ""
    assert genins.tables["factors"]["factor"].iloc[0] == pytest.approx(3.490607)


def test_the_draws_have_those_moments(genins):
    exact, draws = genins.summary(by="origin"), genins.reserve.isel(triangle=0)
    assert (abs(draws.mean(("chain", "draw")) - exact["mean"].values) <= 4 * exact["sd"].values / np.sqrt(4000)).all()
    np.testing.assert_allclose(draws.std(("chain", "draw")), exact["sd"], rtol=0.05)
    assert total_draws(genins, "genins").std() == pytest.approx(2_447_095, rel=0.04)


def test_the_one_year_error_comes_out_of_the_paths(genins):
    assert one_year_error(genins) == pytest.approx(1_778_968, rel=0.04)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"last": 4}, {"n_periods": 4}),
        ({"exclude": [(2002, 1), "raa:2004:3"]}, {"drop": [("2002", 12), ("2004", 36)]}),
    ],
)
def test_chosen_link_ratios_agree_with_chainladder(ours, theirs):
    developed = chainladder.Development(sigma_interpolation="mack", **theirs).fit_transform(peer("raa"))
    assert moments(slr.fit(published("raa"), slr.Mack(**ours)), "raa") == chainladder_mack(developed)


def test_an_exclusion_is_named_and_keeps_to_its_triangle():
    table = rows(slr.fit(published("raa", "genins"), build_model("mack", ["exclude=raa:2002:1"])))
    assert table["note"].tolist() == ["link ratio excluded at 2002:1", ""]
    assert table.loc["genins", "mean"] == pytest.approx(18_680_855.61)


@pytest.fixture(scope="module")
def with_tail():
    """A simple average with a tail, beside a triangle whose last known cell of 2008 is a year old."""
    stale = cumulative("genins")
    stale[7, 2] = np.nan
    return slr.fit(batch(genins=cumulative("genins"), stale=stale), slr.Mack(average="simple", tail=1.05))


def test_simple_average_and_tail_agree_with_chainladder(with_tail):
    developed = chainladder.Development(average="simple", sigma_interpolation="mack").fit_transform(peer("genins"))
    assert moments(with_tail, "genins") == chainladder_mack(chainladder.TailConstant(1.05).fit_transform(developed))
    assert total_draws(with_tail, "genins").std() == pytest.approx(moments(with_tail, "genins")[1], rel=0.04)


def test_a_given_tail_error_is_used():
    fit = slr.fit(published("genins"), slr.Mack(average="simple", tail=1.05, tail_se=0.02, tail_sigma=0.01))
    oldest = fit.summary(by="origin").iloc[0]
    assert [oldest["mean"], oldest["sd"]] == pytest.approx(oldest["latest"] * np.array([0.05, np.hypot(0.02, 0.01)]))


def test_a_gap_is_crossed_but_not_reserved_for(with_tail):
    factors = with_tail.tables["factors"].query("triangle == 'stale'")["factor"].to_numpy()
    row = with_tail.summary(by="origin").query("triangle == 'stale' and origin == 2008").iloc[0]
    assert row["mean"] == pytest.approx(cumulative("genins")[7, 1] * factors[1] * (factors[2:].prod() - 1))
    draws = with_tail.reserve.sel(triangle="stale", origin=2008)
    assert [draws.mean(), draws.std()] == pytest.approx([row["mean"], row["sd"]], rel=0.04)
    assert "2008:3" in row["note"]


def test_an_unknown_increment_does_not_lose_the_later_ones():
    paid = incremental("genins")
    paid[0, 2] = np.nan
    fit = slr.fit(batch(False, a=paid), slr.Mack())
    assert fit.tables["factors"]["factor"].iloc[-1] == pytest.approx(1.0177, abs=0.002)
    assert "2001:3" in fit.summary()["note"].item()


def test_awkward_triangles_get_an_answer_or_a_reason():
    fit = slr.fit(awkward(), slr.Mack())
    table = rows(fit)
    assert table["status"].tolist() == ["ok", "ok", "ok", "unsupported"]
    assert np.isfinite(table.iloc[:3][["mean", "sd", "q99.5"]]).all(axis=None)
    assert "origin 2010" in table.loc["late", "note"]
    assert "2001:2 2003:2" in table.loc["late", "note"]
    assert "too few payments" in table.loc["new", "note"]
    assert fit.tables["factors"].query("triangle == 'still' and development == 6")["factor"].item() == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["exclude=2010:1"], "no triangle has that link ratio"),
        (["exclude=1999:1"], "Origins run from 2001 to 2010"),
        (["exclude=other:2002:1"], "no triangle has that link ratio"),
        (["exclude=2002"], "ORIGIN:DEVELOPMENT"),
        (["last=0"], "greater than or equal to 1"),
        (["tail=0"], "greater than 0"),
        (["tail_se=0.1"], "set tail too"),
    ],
)
def test_bad_options(settings, message):
    with pytest.raises(slr.InputError, match=message):
        slr.fit(published("raa"), build_model("mack", settings))


@pytest.mark.validate
def test_imports_no_sampling_library():
    code = "import sys, slr_jax; slr_jax.fit, slr_jax.Mack; print({'blackjax', 'numpyro', 'optax'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.validate
@pytest.mark.parametrize(
    ("name", "one_year"), [("raa", None), ("genins", 1_778_967.66), ("mw2008", 81_080.55), ("mw2014", 1_842.85)]
)
def test_many_paths_give_the_closed_forms(name, one_year):
    fit = slr.fit(published(name), slr.Mack(), draws=50_000)
    draws = total_draws(fit, name)
    assert [draws.mean(), draws.std()] == pytest.approx(moments(fit, name), rel=0.012 if name == "raa" else 0.005)
    if one_year:
        assert one_year_error(fit) == pytest.approx(one_year, rel=0.01)
