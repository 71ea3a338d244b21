"""Bornhuetter-Ferguson, Cape Cod and Benktander."""

import chainladder
import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.models.registry import build_model
from tests.published_triangles import GENINS_PREMIUM, awkward, batch, cumulative, incremental, peer, published, rows

pytestmark = [
    pytest.mark.usefixtures("low_optimisation"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:chainladder"),
]


def genins(model, premium=GENINS_PREMIUM):
    return slr.fit(published("genins", premium=premium), model)


def by_origin(fit):
    return fit.summary(by="origin")["mean"].to_numpy()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (slr.BornhuetterFerguson(loss_ratio=0.5), chainladder.BornhuetterFerguson(apriori=0.5)),
        (slr.BornhuetterFerguson(loss_ratio=0.5, benktander=True), chainladder.Benktander(apriori=0.5, n_iters=2)),
        (slr.CapeCod(), chainladder.CapeCod()),
        (slr.CapeCod(decay=0.7, trend=0.04), chainladder.CapeCod(decay=0.7, trend=0.04)),
        (slr.CapeCod(benktander=True), chainladder.CapeCod(n_iters=2)),
    ],
)
def test_reserves_agree_with_chainladder(ours, theirs):
    premium = peer("genins").latest_diagonal
    premium.values = GENINS_PREMIUM.reshape(1, 1, 10, 1)
    expected = np.nan_to_num(theirs.fit(peer("genins"), sample_weight=premium).ibnr_.values.ravel())
    np.testing.assert_allclose(by_origin(genins(ours)), expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (slr.BornhuetterFerguson(loss_ratio=0.75, tail=1.25), chainladder.BornhuetterFerguson(apriori=0.75)),
        (
            slr.BornhuetterFerguson(loss_ratio=0.75, benktander=True, tail=1.25),
            chainladder.Benktander(apriori=0.75, n_iters=2),
        ),
        (slr.CapeCod(tail=1.25), chainladder.CapeCod()),
        (slr.CapeCod(tail=0.98, decay=0.7), chainladder.CapeCod(decay=0.7)),
    ],
)
def test_a_tail_enters_the_pattern_as_in_chainladder(ours, theirs):
    sample = chainladder.load_sample("friedland_us_industry_auto")
    paid, premium = sample["Paid Claims"], sample["Earned Premium"].latest_diagonal
    tailed = chainladder.TailConstant(ours.tail).fit_transform(chainladder.Development().fit_transform(paid))
    expected = theirs.fit(tailed, sample_weight=premium).ibnr_.values.ravel()
    fit = slr.fit(batch(premium=premium.values.ravel(), auto=paid.values[0, 0]), ours)
    np.testing.assert_allclose(by_origin(fit), expected, rtol=1e-5)
    assert slr.risk.margins(fit, by="total")["mean"].iloc[0] == pytest.approx(expected.sum(), rel=1e-5)
    assert fit.summary(by="origin")["sd"].iloc[0] > 0, "the oldest origin has only its tail"
    np.testing.assert_allclose(fit.posterior["factor"].isel(development=-1), ours.tail)


def test_loss_ratios_by_origin_with_a_tail():
    sample = chainladder.load_sample("friedland_us_industry_auto")
    ratios, premium = pd.Series([0.75] * 5 + [0.65] * 5, range(1998, 2008)), sample["Earned Premium"].latest_diagonal
    tailed = chainladder.TailConstant(1.25).fit_transform(
        chainladder.Development().fit_transform(sample["Paid Claims"])
    )
    expected = chainladder.BornhuetterFerguson().fit(tailed, sample_weight=premium * ratios.to_numpy()[:, None]).ibnr_
    reserve = by_origin(slr.fit(slr.read(sample), slr.BornhuetterFerguson(loss_ratio=ratios, tail=1.25))).sum()
    assert reserve == pytest.approx(expected.values.sum(), rel=1e-5)
    assert round(reserve / 1e6) == 172


def test_the_tail_is_its_share_of_the_expected_losses():
    fit = genins(slr.BornhuetterFerguson(loss_ratio=0.5, tail=1.25))
    tail = fit.summary(by="calendar").iloc[-1]
    assert (tail["calendar"], tail["mean"]) == ("tail", pytest.approx(0.2 * 0.5 * GENINS_PREMIUM.sum()))
    assert genins(slr.BornhuetterFerguson(loss_ratio=0.5))._forecast.tail is None


YEARS = pd.period_range("2001", "2010", freq="Y")
RATIOS = np.linspace(0.5, 0.68, 10)


@pytest.mark.parametrize(
    "given",
    [
        *(pd.Series(RATIOS, index)[::-1] for index in (YEARS.year, YEARS.year * 1.0, YEARS.astype(str), YEARS)),
        *(pd.Series(RATIOS, YEARS.to_timestamp(how=how)) for how in ("start", "end")),
        pd.DataFrame({"ratio": RATIOS}, YEARS),
    ],
)
def test_a_series_of_loss_ratios_is_matched_by_origin(given):
    table = genins(slr.BornhuetterFerguson(loss_ratio=given)).tables["loss_ratios"]
    np.testing.assert_allclose(table["loss_ratio"], RATIOS)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.Series(RATIOS), "needs the origins as its index"),
        (pd.Series({2009: 0.6, 2010: np.nan}), "nan for origin 2010 is not a number"),
        (pd.Series({2009: 0.6, 2010: 65}), "not 65 for origin 2010; write 70 % as 0.7"),
        (pd.Series({("a", 2010): 0.6}), "several levels"),
        (pd.Series(0.6, pd.period_range("2009", "2010", freq="Y-JUN")), "2008-07/2009-06, which no triangle has"),
        (pd.Series(0.6, pd.to_datetime(["2010-03-31", "2010-06-30"])), "two values for origin 2010"),
        (pd.DataFrame({"a": RATIOS, "b": RATIOS}), "2 columns"),
        (RATIOS, "name each one's origin"),
    ],
)
def test_a_series_that_is_refused_gets_its_true_cause(given, message):
    with pytest.raises(slr.InputError, match=message):
        genins(slr.BornhuetterFerguson(loss_ratio=given))


def test_an_origin_without_a_loss_ratio_takes_that_of_the_mature_ones():
    ultimate = chainladder.Chainladder().fit(peer("genins")).ultimate_.values.ravel()
    table = genins(build_model("bornhuetter-ferguson", ["loss_ratio=2009:0.6,2010:0.65"])).tables["loss_ratios"]
    assert (table["paid_share"] >= 0.5).sum() == 7
    np.testing.assert_allclose(table["loss_ratio"], [ultimate[:7].sum() / GENINS_PREMIUM[:7].sum()] * 8 + [0.6, 0.65])


def test_doubt_about_the_loss_ratio_adds_its_variance():
    sure, unsure = (genins(slr.BornhuetterFerguson(loss_ratio=0.5, loss_ratio_cv=cv)) for cv in (0, 0.2))
    mean, sd = sure.summary()[["mean", "sd"]].iloc[0]
    assert unsure.summary()["sd"].item() == pytest.approx(np.hypot(sd, 0.2 * mean), rel=0.04)
    assert unsure.posterior["loss_ratio"].std() == pytest.approx(0.1, rel=0.05)
    assert sd**2 > 1.5 * 52_601 * mean, "the pattern's error adds to the process error"


def test_a_loss_ratio_far_from_the_data_is_doubted():
    near, far = (
        genins(slr.BornhuetterFerguson(loss_ratio=ratio)).tables["loss_ratios"]["cv"][0] for ratio in (0.45, 0.9)
    )
    assert near < 0.15
    assert far == pytest.approx(0.5, abs=0.03)


def test_cape_cod_carries_the_error_of_its_own_loss_ratio():
    drawn = genins(slr.CapeCod(loss_ratio_cv=0)).posterior["loss_ratio"].isel(origin=-1)
    assert 0.03 < drawn.std() / drawn.mean() < 0.1


def test_bad_premiums_follow_the_shared_rule():
    paid, premium = incremental("genins"), GENINS_PREMIUM.copy()
    paid[8] *= 0
    premium[[3, 8]] = 0
    fit = slr.fit(batch(False, [premium, np.full(10, np.nan)], a=paid, b=paid), slr.CapeCod())
    assert rows(fit)["status"].tolist() == ["ok", "unsupported"]
    assert "premium replaced for origin 2004" in rows(fit).loc["a", "note"]
    assert not fit.reserve.sel(triangle="a", origin=2009).any()


@pytest.mark.parametrize("model", [slr.BornhuetterFerguson(), slr.CapeCod()])
def test_awkward_triangles_get_an_answer_or_a_reason(model):
    fit = slr.fit(awkward(GENINS_PREMIUM), model)
    assert rows(fit)["status"].tolist() == ["ok", "ok", "ok", "unsupported"]
    assert fit.reserve.sel(triangle="late", origin=2010).mean() > 4e6, "nothing is paid yet, but there is premium"


@pytest.mark.parametrize("model", [slr.BornhuetterFerguson(loss_ratio=0.7), slr.CapeCod()])
def test_needs_a_premium(model):
    with pytest.raises(slr.InputError, match="needs each origin's premium"):
        slr.fit(batch(a=cumulative("genins")), model)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("70", "write 70 % as 0.7"),
        ("high", "fraction above 0"),
        ("0.6,0.7", "name each one's origin"),
        ("2009:0.6,2009:0.7", "named twice"),
        ("1999:0.6", "origin 1999, which no triangle has"),
    ],
)
def test_bad_loss_ratios(value, message):
    with pytest.raises(slr.InputError, match=message):
        genins(build_model("bornhuetter-ferguson", [f"loss_ratio={value}"]))
