"""Inside an origin period, premium may be that earned so far or the whole period's."""

from dataclasses import replace

import numpy as np
import pytest

import slr_jax as slr
from slr_jax.models.shared.premium import usable_premium
from tests.books import book

BF = slr.BornhuetterFerguson(measure="reported", loss_ratio=0.68)
WHOLE_YEAR = 36_924_433


def newest(triangles, model=BF):
    """The newest origin's ultimate in millions, and its remarks by kind."""
    fit = slr.fit(triangles, model, draws=10, chains=1)
    row = fit.summary("origin").iloc[-1]
    return (row.latest + row["mean"]) / 1e6, {remark.kind: remark for remark in fit._remarks[0]}


def with_newest_premium(triangles, premium):
    return replace(triangles, premium=np.column_stack([triangles.premium[:, :-1], [premium]]))


@pytest.mark.parametrize(("name", "earned", "whole"), [("motor_2025Q2", 11.61, 24.17), ("motor_2025Q1", 5.92, 24.75)])
def test_earned_premium_is_told_from_a_whole_years_and_both_give_one_ultimate(name, earned, whole):
    """The figures are reported losses plus 68 % of the premium on the share of it that is yet to be reported."""
    for triangles, kind in (
        (book(name), "premium_earned"),
        (with_newest_premium(book(name), WHOLE_YEAR), "premium_whole"),
    ):
        ultimate, remarks = newest(triangles)
        assert ultimate == pytest.approx(whole, abs=0.01)
        assert remarks["earned_ultimate"].figures["earned"] / 1e6 == pytest.approx(earned, abs=0.01)
        assert remarks[kind].severity == "default"
        assert remarks["yet_to_occur"].needs_attention
        assert "premium_replaced" not in remarks


def test_cape_cod_uses_up_the_whole_years_premium():
    earned, model = book("motor_2025Q2"), slr.CapeCod(measure="reported")
    assert newest(earned, model)[0] == pytest.approx(newest(with_newest_premium(earned, WHOLE_YEAR), model)[0])


def test_the_user_can_say_which_it_is():
    ultimate, remarks = newest(book("motor_2025Q2", premium="whole"))
    assert ultimate == pytest.approx(15.70, abs=0.01)
    assert remarks["premium_whole"].needs_attention, "it is about half the year before's"
    assert newest(book("motor_2025Q2", premium="earned"))[1]["premium_earned"].severity == "description"
    doubled = with_newest_premium(book("motor_2025Q2", premium="earned"), WHOLE_YEAR)
    assert usable_premium(doubled).premium[0, -1] == 2 * WHOLE_YEAR


@pytest.mark.parametrize("share", [0.65, 0.75])
def test_a_guess_that_fits_neither_needs_attention(share):
    (remarks,) = usable_premium(with_newest_premium(book("motor_2025Q2"), share * 34_456_905)).remarks
    assert remarks[0].needs_attention and "--premium" in remarks[0].text


def test_the_premium_rule_can_be_turned_off():
    wrong = with_newest_premium(book("steady"), 100).premium
    mended, kept = (replace(book("steady", keep_premium=keep), premium=wrong) for keep in (False, True))
    assert usable_premium(mended).premium[0, -1] > 10_000
    assert "--keep-premium" in usable_premium(mended).remarks[0][0].text
    np.testing.assert_array_equal(usable_premium(kept).premium, wrong)
    assert usable_premium(kept).remarks == [()]
    assert "origin 2023 has losses but no positive premium" in usable_premium(with_newest_premium(kept, 0)).reasons[0]


def test_what_was_said_of_premium_outlives_a_cut_a_sum_and_a_save(tmp_path):
    triangles = book("2023", premium="earned", keep_premium=True)
    slr.fit(triangles, "mack", draws=10, chains=1).save(tmp_path / "fit.nc")
    for own in (triangles.at(2021).select("liab"), triangles.total(), slr.load(tmp_path / "fit.nc").triangles):
        assert set(own.premium_terms) == {"earned, as given"}
    with pytest.raises(slr.InputError, match="'earned' or 'whole'"):
        book("steady", premium="written")


@pytest.mark.parametrize(("growth", "share", "kind"), [(1.2, 0.75, "premium_earned"), (0.85, 1, "premium_whole")])
def test_the_guess_allows_for_growth(growth, share, kind):
    september = book("motor_2025Q2").at("2024Q3")
    premium = growth ** np.arange(10.0) * np.append(np.ones(9), share) * 2e7
    assert usable_premium(replace(september, premium=premium[None])).remarks[0][-1].kind == kind


def test_the_ultimates_table_has_the_loss_ratio_of_the_whole_period():
    table = slr.risk.ultimates(slr.fit(book("motor_2025Q2"), BF, draws=10, chains=1), by="origin")
    assert table.loss_ratio[10] == pytest.approx(24.17e6 / WHOLE_YEAR, abs=1e-3)
    assert table.note.str.contains("yet to occur").tolist() == ([False] * 10 + [True]) * 2
