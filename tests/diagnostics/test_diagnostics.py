import chainladder
import numpy as np
import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.review.diagnostics.case_adequacy import paid_to_reported
from slr_jax.review.diagnostics.independence import mack_tests
from slr_jax.review.diagnostics.links import link_ratios
from tests.published_triangles import awkward, batch, cumulative, incremental, peer, published

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:chainladder")


def test_link_ratios_and_their_averages_are_chainladders():
    table = link_ratios(published("raa")).set_index("origin").loc[:, "1-2":"9-10"]
    np.testing.assert_allclose(table.iloc[:9], peer("raa").link_ratio.values[0, 0])
    averages = {"volume": {}, "simple": {"average": "simple"}, "volume, last 3": {"n_periods": 3}}
    for name, options in averages.items():
        np.testing.assert_allclose(
            table.loc[name], chainladder.Development(**options).fit(peer("raa")).ldf_.values.ravel()
        )
    np.testing.assert_allclose(table.loc["to ultimate"], chainladder.Development().fit(peer("raa")).cdf_.values.ravel())


def test_each_exclusion_is_marked_with_its_reason():
    model = slr.Mack(last=8, exclude=["2004:2"], exclude_calendar=[2008], factors={3: 1.3}, tail=1.05)
    table = link_ratios(published("raa"), model).set_index("origin")
    assert table["note"].iloc[0] == "left out: 1-2 (last), 7-8 (exclude_calendar)"
    assert table["note"].iloc[3] == "left out: 2-3 (exclude), 4-5 (exclude_calendar)"
    assert table.loc["selected", ["3-4", "tail", "note"]].tolist() == [1.3, 1.05, "given: 3-4, tail"]


@pytest.mark.parametrize("options", [{}, {"average": "simple", "drop_high": 1}, {"last": 3, "drop_low": 1}])
def test_the_selected_factors_are_the_fitted_ones_on_awkward_triangles(options, low_optimisation):
    triangles, model = awkward().select(["late", "still", "falling"]), slr.Mack(**options)
    selected = link_ratios(triangles, model).query("origin == 'selected'").loc[:, "1-2":"9-10"]
    np.testing.assert_allclose(selected.to_numpy().ravel(), slr.fit(triangles, model).tables["factors"]["factor"])


def test_macks_tests_give_his_figures_for_raa():
    calendar, correlation = mack_tests(published("raa")).itertuples()
    assert (calendar.statistic, calendar.expected, calendar.sd**2) == pytest.approx((14, 12.875, 3.9785), abs=5e-5)
    assert (correlation.statistic, correlation.sd**2) == pytest.approx((0.070, 1 / 28), abs=5e-4)


def test_they_are_chainladders_on_another_sample():
    calendar, correlation = mack_tests(published("genins")).itertuples()
    theirs = peer("genins").valuation_correlation(total=True)
    expected = [np.asarray(own).item() for own in (theirs.z, theirs.z_expectation, theirs.z_variance)]
    assert [calendar.statistic, calendar.expected, calendar.sd**2] == pytest.approx(expected)
    assert correlation.statistic == pytest.approx(peer("genins").development_correlation().t_expectation.values.item())


def test_a_planted_calendar_effect_is_found_and_a_constant_pattern_is_not_tested():
    shocked = incremental("genins") * np.where(np.add.outer(np.arange(10), np.arange(10)) % 2, 3, 1)
    flat = cumulative("genins") * 0 + np.arange(1, 11)
    table = mack_tests(batch(shocked=shocked.cumsum(axis=1), flat=flat)).set_index(["triangle", "test"])
    assert table.loc[("shocked", "calendar"), "p_value"] < 0.001
    assert table.loc["flat", "p_value"].isna().all()
    assert set(table.loc["flat", "note"]) == {"too few link ratios that differ"}


def test_paid_to_reported_lies_by_diagonal():
    cells = {
        "origin": [2001, 2001, 2002],
        "development": [1, 2, 1],
        "paid": [60, 90, 20],
        "reported": [100, 100, 100],
    }
    table = paid_to_reported(slr.read(pd.DataFrame(cells), cumulative=True))
    assert list(map(str, table["calendar"])) == ["2001", "2002"]
    np.testing.assert_allclose(table[["1", "2", "relative"]], [[0.6, np.nan, 60 / 40], [0.2, 0.9, 110 / 130]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda raa: paid_to_reported(raa), "no reported losses"),
        (lambda raa: link_ratios(raa, slr.Auto()), "auto has no selections"),
        (lambda raa: mack_tests(raa.to_frame()), "needs Triangles, not a DataFrame"),
    ],
)
def test_what_cannot_be_judged_is_refused(call, message):
    with pytest.raises(slr.InputError, match=message):
        call(published("raa"))
