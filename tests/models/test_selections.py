"""The selections that the chain ladder's models share, held to `chainladder` or to a hand calculation."""

import chainladder
import jax
import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from tests import books
from tests.published_triangles import GENINS_PREMIUM, batch, cumulative, peer, published, rows, total_draws

pytestmark = [
    pytest.mark.usefixtures("low_optimisation"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning:chainladder", "ignore:Some exclusions have been ignored"),
]

# chainladder names a ratio by the valuation that it starts from, and SLR by the period that it measures.
SELECTIONS = [
    ({"last": 4}, {"n_periods": 4}),
    ({"exclude": [(2002, 1), (2004, 3)]}, {"drop": [("2002", 12), ("2004", 36)]}),
    ({"drop_high": 1}, {"drop_high": 1}),
    ({"drop_low": 2}, {"drop_low": 2}),
    ({"drop_high": 1, "drop_low": 1}, {"drop_high": 1, "drop_low": 1}),
    ({"last": 5, "drop_high": 1, "drop_low": 1}, {"n_periods": 5, "drop_high": 1, "drop_low": 1}),
    ({"exclude_calendar": [2007]}, {"drop_valuation": "2006"}),
]
MODELS = [slr.Mack, slr.OdpBootstrap, slr.BornhuetterFerguson, slr.CapeCod]


def developed(name, **options):
    return chainladder.Development(sigma_interpolation="mack", **options).fit_transform(peer(name))


def by_origin(fit):
    return fit.summary(by="origin")["mean"].to_numpy()


def reserves_of(fitted):
    return np.nan_to_num(fitted.ibnr_.values.ravel())


@pytest.mark.parametrize("name", ["raa", "genins"])
@pytest.mark.parametrize(("ours", "theirs"), SELECTIONS)
def test_macks_factors_and_reserves_are_chainladders(name, ours, theirs):
    fit, expected = slr.fit(published(name), slr.Mack(**ours)), developed(name, **theirs)
    np.testing.assert_allclose(fit.tables["factors"]["factor"], expected.ldf_.values.ravel())
    np.testing.assert_allclose(by_origin(fit), reserves_of(chainladder.Chainladder().fit(expected)), atol=1e-6)
    shown = slr.diagnostics.link_ratios(fit.triangles, slr.Mack(**ours)).set_index("origin")
    np.testing.assert_allclose(shown.loc["selected", "1-2":"9-10"].astype(float), expected.ldf_.values.ravel())


@pytest.mark.parametrize(("ours", "theirs"), [({}, {}), *SELECTIONS[:2], SELECTIONS[-1]])
def test_process_and_parameter_errors_are_chainladders(ours, theirs):
    fit = slr.fit(published("genins"), slr.Mack(**ours))
    errors, expected = fit.tables["errors"], chainladder.MackChainladder().fit(developed("genins", **theirs))
    for name in ("process", "parameter"):
        each, total = (getattr(expected, f"{whole}{name}_risk_").values[0, 0, :, -1] for whole in ("", "total_"))
        np.testing.assert_allclose(errors[name], np.nan_to_num([*each, *total]), rtol=1e-6)
    assert errors["sd"].iloc[-1] == pytest.approx(fit.summary()["sd"].item())


@pytest.mark.parametrize(("ours", "theirs"), SELECTIONS[2:6])
def test_without_the_extremes_the_sigmas_are_chainladders_and_the_last_is_not_lost(ours, theirs):
    sigma = slr.fit(published("genins"), slr.Mack(**ours)).tables["factors"]["sigma"].to_numpy()
    np.testing.assert_allclose(sigma[:6], developed("genins", **theirs).sigma_.values.ravel()[:6], rtol=1e-6)
    assert (sigma > 0).all()


@pytest.mark.parametrize(("ours", "theirs"), SELECTIONS)
def test_the_expected_loss_methods_take_them_too(ours, theirs):
    triangles, premium = published("genins", premium=GENINS_PREMIUM), peer("genins").latest_diagonal
    premium.values = GENINS_PREMIUM.reshape(1, 1, 10, 1)
    pairs = [
        (slr.BornhuetterFerguson(loss_ratio=0.5, **ours), chainladder.BornhuetterFerguson(apriori=0.5)),
        (slr.CapeCod(**ours), chainladder.CapeCod()),
    ]
    for model, method in pairs:
        expected = reserves_of(method.fit(developed("genins", **theirs), sample_weight=premium))
        np.testing.assert_allclose(by_origin(slr.fit(triangles, model)), expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("options", [{"last": 3}, {"drop_high": 2}, {"factors": {1: 6.0}}, {"tail": 1.1}])
def test_the_bootstrap_is_centred_on_the_selected_chain_ladder(options):
    selected, drawn = (slr.fit(published("genins"), model(**options)).summary()["mean"].item() for model in MODELS[:2])
    # The plain bootstrap's mean is 1 % high on this triangle, and four simulation errors are another 1 %.
    assert drawn == pytest.approx(selected, rel=0.025)
    assert selected != pytest.approx(18_680_856, rel=0.025)


def test_given_factors_and_a_tail_are_multiplied_out():
    factors = dict(enumerate([3.0, 1.7, 1.4, 1.2, 1.1, 1.08, 1.05, 1.04, 1.02], 1))
    fit = slr.fit(published("genins"), slr.Mack(factors=factors, tail=1.05))
    products = 1.05 * np.cumprod([1, *list(factors.values())[::-1]])
    np.testing.assert_allclose(by_origin(fit), fit.triangles.latest[0] * (products - 1))
    assert "factor given from development 1" in fit.summary()["note"].item()


def test_a_column_left_empty_needs_attention():
    fit = slr.fit(published("genins"), slr.Mack(exclude=[(2001, 9)]))
    assert "leave no link ratio from development 9" in fit.summary()["attention"].item()


@pytest.mark.parametrize("model", MODELS)
def test_each_triangle_can_have_its_own(model):
    both, own = published("raa", "genins", premium=GENINS_PREMIUM), {"last": 3, "factors": {2: 1.9}, "tail": 1.1}
    if model is slr.BornhuetterFerguson:
        own["loss_ratio"] = 0.4
    mixed = rows(slr.fit(both, model(by_triangle={"genins": own})))
    for label, options in [("raa", {}), ("genins", own)]:
        expected = rows(slr.fit(both, model(**options))).loc[label, ["mean", "sd"]]
        assert list(mixed.loc[label, ["mean", "sd"]]) == pytest.approx(list(expected), rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_changed_selection_compiles_nothing(model, programs_kept, caplog):
    triangles = published("genins", premium=GENINS_PREMIUM)
    first = slr.fit(triangles, model())
    changed = model(last=5, drop_high=1, exclude=[(2005, 1)], exclude_calendar=[2008], factors={3: 1.5}, tail=1.1)
    jax.config.update("jax_log_compiles", True)
    try:
        second = slr.fit(triangles, changed)
        quiet = "Compiling" not in caplog.text
        jax.jit(lambda: 1)()
    finally:
        jax.config.update("jax_log_compiles", False)
    assert quiet
    assert "Compiling" in caplog.text, "a compilation would have been seen"
    assert first.summary()["mean"].item() != second.summary()["mean"].item()


@pytest.fixture(scope="module")
def auto():
    return chainladder.load_sample("friedland_us_industry_auto")


@pytest.fixture(scope="module")
def book(auto):
    return slr.read(auto)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (slr.Mack(measure="reported"), chainladder.Chainladder()),
        (slr.BornhuetterFerguson(measure="reported", loss_ratio=0.7), chainladder.BornhuetterFerguson(apriori=0.7)),
        (slr.CapeCod(measure="reported"), chainladder.CapeCod()),
    ],
)
def test_reported_losses_give_chainladders_ultimates_less_paid(auto, book, ours, theirs):
    expected = theirs.fit(auto["Reported Claims"], sample_weight=auto["Earned Premium"].latest_diagonal)
    fit = slr.fit(book, ours)
    assert fit.summary()["attention"].item() == ""
    table = slr.risk.ultimates(fit, by="origin").iloc[:10]
    paid, reported = (auto[name].latest_diagonal.values.ravel() for name in ("Paid Claims", "Reported Claims"))
    np.testing.assert_allclose(table["reserve"], expected.ultimate_.values.ravel() - paid, rtol=1e-5)
    np.testing.assert_allclose(table["case_reserve"], reported - paid)
    np.testing.assert_allclose(table["ibnr"], reserves_of(expected), rtol=1e-4, atol=50)
    assert slr.risk.cash_flows(fit, by="total")["mean"].sum() == pytest.approx(table["reserve"].sum(), rel=1e-5)


def test_reported_paths_have_macks_error(auto, book):
    theirs = chainladder.Development(sigma_interpolation="mack").fit_transform(auto["Reported Claims"])
    error = chainladder.MackChainladder().fit(theirs).total_mack_std_err_.to_numpy().item()
    fit = slr.fit(book, slr.Mack(measure="reported"))
    draws, row = total_draws(fit, book.labels[0]), fit.summary().iloc[0]
    assert row["sd"] == pytest.approx(error, rel=1e-6)
    # Four standard errors of 4,000 draws.
    assert draws.std() == pytest.approx(error, rel=0.045)
    assert draws.mean() == pytest.approx(row["mean"], abs=0.064 * error)


def test_the_reported_reserve_is_paid_on_the_paid_pattern():
    """Paid reaches 40, 60 and 80 % of the ultimates of 100, 200 and 300, which are reported by the second year."""
    cells = {
        "origin": [2001, 2001, 2001, 2002, 2002, 2003],
        "development": [1, 2, 3, 1, 2, 1],
        "paid": [40, 60, 80, 80, 120, 120],
        "reported": [50, 100, 100, 100, 200, 150],
    }
    fit = slr.fit(slr.read(pd.DataFrame(cells), cumulative=True), slr.Mack(measure="reported"))
    np.testing.assert_allclose(fit.future.mean(("triangle", "chain", "draw")), [40, 60, 60], rtol=1e-5)
    np.testing.assert_allclose(by_origin(fit), [20, 40 + 40, 60 + 60 + 60])


def test_a_triangle_without_reported_losses_is_unsupported():
    row = slr.fit(published("genins"), slr.Mack(measure="reported")).summary().iloc[0]
    assert row["status"] == "unsupported"
    assert "no reported losses" in row["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude_calendar": [1999]}, "no link ratio lies within it. Name periods from 2002 to 2010"),
        ({"factors": {12: 1.5}}, "Count developments from 1, not in months"),
        ({"factors": {1: -2}}, "factor"),
        ({"by_triangle": {"motor": {"last": 3}}}, "by_triangle names motor, but no triangle has that label"),
        ({"by_triangle": {"genins": {"lats": 3}}}, "in by_triangle for genins.*lats"),
        ({"by_triangle": {"genins": {"exclude": ["1999:1"]}}}, "In by_triangle for genins: Cannot exclude 1999:1"),
    ],
)
def test_a_selection_that_names_nothing_is_refused(options, message):
    with pytest.raises(slr.InputError, match=message):
        slr.fit(published("genins"), slr.Mack(**options))


@pytest.mark.parametrize("when", [{"holdout": 2}, {"valuations": [2007, 2008]}])
def test_a_backtest_leaves_out_the_selections_that_lie_after_its_valuation(when):
    later = {"exclude": ["2002:1", "2009:1"], "exclude_calendar": [2010]}
    weights = {"..2008": {"own": 1}, "2009..": {"plain": 1}}
    models = {
        "later": slr.Mack(**later),
        "own": slr.Mack(by_triangle={"genins": later}),
        "blend": slr.Blend({"own": slr.Mack(**later), "plain": slr.Mack()}, weights),
        "known": slr.Mack(exclude=["2002:1"]),
        "plain": slr.Mack(),
    }
    *same, known, plain = slr.backtest(batch(genins=cumulative("genins")), models, **when).summary()["rmse"]
    assert same == pytest.approx([known] * 3, rel=1e-5)
    assert plain != pytest.approx(known, rel=1e-5)


def test_a_tail_of_true_is_warned_of_as_it_is_no_tail():
    with pytest.warns(UserWarning, match="which is no tail") as caught:
        assert slr.Mack(tail=True).tail == 1
    assert caught[0].filename == __file__


def test_the_last_diagonal_alone_gives_the_factors_and_the_errors_of_one_ratio():
    triangles = books.book("last_one")
    every, one = (slr.fit(triangles, slr.Mack(last=last), draws=10) for last in (None, 1))
    assert one.summary()["mean"][0] == pytest.approx(9367, abs=0.5)
    opening, factors = np.flipud(triangles.cumulative[0]).diagonal(-1), one.tables["factors"]
    np.testing.assert_allclose(factors.sigma, every.tables["factors"].sigma)
    np.testing.assert_allclose(factors.se, factors.sigma / np.sqrt(opening))
    shown = slr.diagnostics.link_ratios(triangles, slr.Mack(last=1)).set_index("origin")
    np.testing.assert_allclose(shown.loc["selected", "1-2":"6-7"].astype(float), factors.factor)
    assert "1-2 (last)" in shown.note[2021] and not shown.note["selected"]
    plain, bootstrap = (slr.fit(triangles, slr.OdpBootstrap(last=last)).summary().iloc[0] for last in (None, 1))
    assert bootstrap["mean"] == pytest.approx(9367, abs=0.5)
    assert bootstrap.sd > 1.1 * plain.sd
