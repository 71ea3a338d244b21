"""What a reader must act on is kept apart from what only describes a fit, in every table and report."""

import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import slr_jax as slr
from slr_jax.cli.output import print_table
from slr_jax.report import write_report
from slr_jax.results.case_reserves import BELOW_PAID, INCOMPLETE, has_case_reserves, why_reported_is_unusable
from slr_jax.results.forecast import remarked as with_remarks
from slr_jax.results.remarks import Remark
from slr_jax.risk import Basis
from tests.evaluation.forecasters import Flat, squares
from tests.report.test_writing import sheet_rows, words
from tests.risk.handmade import FUTURE, INCREMENTS, NAN, certain_fit, fit_of, small_triangles
from tests.toy import Counting

PAID = np.cumsum(INCREMENTS, axis=1)
INFERRED = "read as cumulative"
BY_ROTE = Remark("rote", "by rote", "description")


def remarked(*notes):
    count = len(notes)
    triangles = small_triangles("abc"[:count], inferences=[INFERRED] * count)
    fit = fit_of(triangles, np.tile(FUTURE, (count, 4, 1)), notes=notes)
    return replace(fit, _forecast=with_remarks(fit._forecast, BY_ROTE.where([True] * count)))


def with_case(*cases):
    """The reserves by origin are 0, 20 and 180."""
    triangles = small_triangles("abc"[: len(cases)], reported=[PAID + case for case in cases])
    return fit_of(triangles, np.tile(FUTURE, (len(cases), 4, 1)))


def workbook(fit, folder, **options):
    return openpyxl.load_workbook(write_report(fit, folder / "report.xlsx", **options))


@pytest.mark.parametrize("by", ["triangle", "origin", "calendar"])
def test_the_note_holds_everything_and_attention_what_calls_for_action(by):
    row = remarked("a cell was altered").summary(by).iloc[0]
    assert (row.note, row.attention) == (f"a cell was altered; by rote; {INFERRED}", "a cell was altered")


def test_what_the_reader_found_odd_needs_attention_and_its_inferences_do_not():
    triangles = squares(notes=["odd", "", ""], inferences=[INFERRED] * 3)
    for table in (
        slr.fit(triangles, Flat(), draws=5).summary(),
        slr.backtest(triangles, Flat(), draws=5).summary("triangle"),
    ):
        assert table.attention.tolist() == ["odd", "", ""]
        assert table.note.tolist() == [f"odd; in all 3 triangles, {INFERRED}", "", ""]


@pytest.mark.parametrize(
    ("notes", "attention"), [([""], ""), (["odd"], "odd"), (["odd", "", "worse"], "2 needing attention: a, c")]
)
@pytest.mark.usefixtures("without_sense")
def test_a_total_carries_its_triangles_attention_and_inferences(notes, attention):
    total = remarked(*notes).summary("total").iloc[0]
    assert total.attention == attention
    for note in (total.note, slr.risk.margins(remarked(*notes), 0.5, by="total").note[0]):
        assert attention in note and INFERRED in note


def test_the_printed_table_says_each_thing_once(capsys):
    print_table(remarked("odd", "").summary("origin"), "table")
    printed = capsys.readouterr().out
    assert [printed.count(text) for text in ("odd", "by rote", INFERRED)] == [1, 1, 1]
    headings, first, *_, last = printed.splitlines()
    assert first[headings.index("attention") : headings.index("note")].strip() == "odd"
    assert last == "In every row: by rote."


@pytest.mark.parametrize("by", ["triangle", "origin", "calendar"])
def test_a_remark_on_a_whole_file_is_made_once_for_each_file(by):
    texts = {"sources": ["x.csv", "x.csv", "y.csv"], "notes": ["odd", "odd; worse", ""], "inferences": [INFERRED] * 3}
    fit = fit_of(small_triangles("abc", **texts), np.tile(FUTURE, (3, 4, 1)))
    table = fit.summary(by)
    assert table.triangle[table.note.str.contains(INFERRED)].tolist() == ["a", "c"]
    assert table.groupby("triangle").attention.first().tolist() == ["in all 2 triangles of this file, odd", "worse", ""]
    assert slr.risk.ultimates(fit).note[:3].str.contains(INFERRED).tolist() == [True, False, True]


def test_a_remark_keeps_its_places_and_figures_and_its_text_is_made_from_them():
    remark = Remark("kind", "{paid:amount} at {cells} and in {origins}").with_figures(paid=np.float32(1234.5678))
    ((found,),) = remark.about(2001, 2002).at_cells(
        np.array([[[1, 1, 0], [0, 0, 0], [1, 0, 1]]], bool), small_triangles().periods
    )
    assert found.cells == ((2001, 1), (2001, 2), (2003, 1), (2003, 3))
    assert found.text == "1,235 at 2001:1-2 2003:1,3 and in 2001, 2002"


def test_a_users_text_is_never_taken_for_a_format():
    assert remarked("{0.__class__} {x").summary().attention[0] == "{0.__class__} {x"


def test_the_report_and_the_workbook_show_the_two_apart(tmp_path):
    assert words(remarked(""), tmp_path, "attention").startswith("Needs attention Nothing was flagged. Assumptions")
    attention, described = (words(remarked("odd"), tmp_path, section) for section in ("attention", "descriptions"))
    assert "odd" in attention and "rote" not in attention and "cumulative" not in attention
    assert INFERRED in described and "by rote" in described and "odd" not in described
    book = workbook(remarked("odd"), tmp_path)
    assert sheet_rows(book, "Reserves")[0]["Needs attention"].value == "odd"
    listed = [(row["Kind"].value, row["Detail"].value) for row in sheet_rows(book, "Attention")]
    assert (
        listed[0] == ("Needs attention", "At stake: 200. Its note: odd.") and ("Description", f"{INFERRED}.") in listed
    )


@pytest.mark.parametrize(
    ("case", "attention"),
    [
        ([[0], [20], [100]], ""),
        ([[5], [25], [180]], ""),
        ([[0], [100], [400]], "large negative IBNR, -300 against case reserves of 500"),
        ([[0], [150], [10]], "large negative IBNR for origin 2002, -130 against case reserves of 150"),
    ],
)
def test_a_large_negative_ibnr_needs_attention(case, attention, tmp_path):
    assert with_case(case).summary().attention[0].partition(":")[0] == attention
    assert ("negative IBNR" in words(with_case(case), tmp_path, "attention")) == bool(attention)


def test_a_tail_that_covers_the_case_reserves_lifts_the_flag(tmp_path):
    fit = with_case([[0], [100], [400]])
    assert "negative IBNR" in slr.risk.ultimates(fit).note[0]
    assert "negative IBNR" not in slr.risk.ultimates(fit, basis=Basis(tail=1.5)).note[0]
    assert "negative IBNR" not in words(fit, tmp_path, "attention", basis=Basis(tail=1.5))


def test_a_negative_reserve_needs_attention():
    assert "the reserve is negative" in fit_of(small_triangles(), [[-FUTURE]]).summary().attention[0]


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (-50, BELOW_PAID),
        ([[20, -60, -150], [30, -200, NAN], [40, NAN, NAN]], BELOW_PAID),
    ],
    ids=["below paid", "outstanding taken for reported"],
)
def test_reported_losses_that_the_model_rejects_give_no_case_reserves(case, cause, tmp_path):
    fit = with_case(np.array(case), 10)
    assert has_case_reserves(fit.triangles).tolist() == [False, True]
    table = slr.risk.ultimates(fit)
    np.testing.assert_array_equal(table[["case_reserve", "ibnr"]], [[NAN, NAN], [30, 170], [NAN, NAN]])
    assert [cause in note for note in table.note] == [True, False, True]
    assert slr.risk.ultimates(fit, by="origin").case_reserve[:3].isna().all()
    assert cause in words(fit, tmp_path, "origins")


def test_the_last_diagonal_alone_gives_case_reserves_though_a_model_cannot_use_it():
    fit = with_case(
        np.array([[NAN, NAN, 5], [NAN, 6, NAN], [7, NAN, NAN]]), np.array([[5, 5, 5], [5, NAN, NAN], [5, NAN, NAN]])
    )
    assert why_reported_is_unusable(fit.triangles) == [INCOMPLETE] * 2
    np.testing.assert_array_equal(slr.risk.ultimates(fit).case_reserve, [18, NAN, NAN])


def test_chainladders_auto_sample_has_case_reserves_only_where_incurred_exceeds_paid():
    import chainladder

    triangles = slr.read(chainladder.load_sample("auto"))
    table = slr.risk.ultimates(slr.fit(triangles, Flat(), draws=5)).set_index("triangle")
    assert np.isnan(table.case_reserve["CommercialAuto"]) and BELOW_PAID in table.note["CommercialAuto"]
    assert table.case_reserve["PersonalAuto"] > 0


def test_an_undiscounted_ultimate_is_labelled_beside_a_discounted_reserve(tmp_path):
    basis = Basis(discount=0.1)
    assert "Ultimate, undiscounted 960" in words(certain_fit(), tmp_path, "total", basis=basis)
    assert "Ultimate, undiscounted" in words(certain_fit(), tmp_path, "origins", basis=basis)
    assert "Ultimate 960" in words(certain_fit(), tmp_path, "total")
    book = workbook(certain_fit(), tmp_path, basis=basis)
    assert book["Ultimates"]["A2"].value.startswith("Ultimates and reserves are undiscounted")
    assert sheet_rows(book, "Ultimates")[0]["Note"].value == "undiscounted"


@pytest.mark.parametrize(("model", "warned"), [("bornhuetter-ferguson", True), ("cape-cod", True), ("mack", False)])
def test_a_basis_tail_says_what_it_does_to_an_expected_loss_ratio(model, warned, tmp_path):
    fit, basis = remarked("", ""), Basis(tail=1.25)
    fit = replace(fit, settings={**fit.settings, "model": model})
    texts = [*slr.risk.margins(fit, 0.5, basis=basis).note, *slr.risk.ultimates(fit, basis=basis).note]
    texts += [words(fit, tmp_path, "attention", basis=basis)]
    assert {text.count("raises the expected loss ratio") for text in texts} == {warned}
    assert {"own tail option (--set tail=1.25)" in text for text in texts} == {warned}
    assert not slr.risk.margins(fit).note.str.contains("loss ratio").any()


class Bare(Counting):
    def forecast(self, triangles, run):
        return replace(super().forecast(triangles, run), log_likelihood=None)


def test_asking_a_model_for_a_likelihood_that_it_lacks_warns():
    with pytest.warns(UserWarning, match="counting has no pointwise log-likelihood") as caught:
        slr.fit(squares(), Bare(), draws=5, log_likelihood=True)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error", category=UserWarning):
        slr.fit(squares(), Bare(), draws=5)
        slr.fit(squares(), Counting(), draws=5, log_likelihood=True)
        assert slr.compare(squares(), Bare(), draws=5).note[0] == "it has no pointwise likelihood"
