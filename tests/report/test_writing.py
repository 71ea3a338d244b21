import html
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.report import write_report, writing
from tests.report.examples import HOSTILE
from tests.risk.handmade import FUTURE, certain_fit, fit_of, small_triangles
from tests.toy import Counting, triangle


def words(result, folder, section, **options):
    page = write_report(result, folder / "report.html", **options).read_text(encoding="utf-8")
    inside = re.search(rf'id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", inside)).split())


def sheet_rows(book, name):
    headings, *rows = book[name].iter_rows(min_row=3)
    return [{heading.value: cell for heading, cell in zip(headings, row, strict=True)} for row in rows]


def test_the_page_opens_on_the_total_and_what_needs_attention(fit, tmp_path):
    total = fit.summary("total", outcomes=True).iloc[0]
    opening = words(fit, tmp_path, "total")
    assert f"without 1 triangle {total['mean']:,.0f} 90% range {total.q5:,.0f} to {total.q95:,.0f}" in opening
    assert f"Later paid {total.actual:,.0f}" in opening
    attention = words(fit, tmp_path, "attention")
    for finding in ("1 triangle left out", "1 triangle not converged", "cell <i>altered</i>", "No tail", "independent"):
        assert finding in attention
    assert re.search("model handmade order 1 .*seed 7 .*slr-jax 9.8.7", words(fit, tmp_path, "settings"))


@pytest.mark.parametrize(("scale", "verdict"), [(0.5, "above"), (1, None), (2, "below")])
def test_an_outcome_outside_the_range_is_flagged(scale, verdict, tmp_path):
    future = scale * np.linspace(0.8, 1.2, 20)[None, :, None] * [27.5, 60, 30]
    attention = words(fit_of(triangle(3), future), tmp_path, "attention")
    assert re.findall(r"fell (\w+)", attention) == ([verdict] if verdict else [])


@pytest.mark.parametrize(("groups", "warned"), [(("", ""), True), (("a", "b"), True), (("all", "all"), False)])
def test_triangles_in_pools_of_one_are_flagged_as_independent(groups, warned, tmp_path):
    pair = fit_of(small_triangles(("a", "b")), np.tile(FUTURE, (2, 4, 1)), groups=groups)
    assert ("range is too narrow" in words(pair, tmp_path, "attention")) == warned


def test_a_basis_reaches_the_headline_and_hides_outcomes_that_it_cannot_meet(fit, tmp_path):
    basis = slr.risk.Basis(discount=0.1, tail=1.2)
    opening = words(fit, tmp_path, "total", basis=basis)
    assert f"{slr.risk.margins(fit, by='total', basis=basis)['mean'][0]:,.0f}" in opening
    assert "discounted at 10% a year; with a tail factor of 1.2" in opening
    assert "Later paid" not in opening
    assert "No tail" not in words(fit, tmp_path, "attention", basis=basis)


def test_a_lead_within_its_error_is_not_called_a_win(fit, tmp_path):
    close = slr.backtest(fit.triangles, {"a": Counting(level=13), "b": Counting(level=14)}, chains=1, draws=100)
    assert "no more than chance" in words(close, tmp_path, "total")
    far = slr.backtest(fit.triangles, {"a": Counting(level=13), "b": Counting(level=900)}, chains=1, draws=100)
    assert ": more than chance" in words(far, tmp_path, "total")


@pytest.mark.parametrize(
    "awkward",
    [
        certain_fit(),
        certain_fit(status=["unsupported"]),
        certain_fit(status=["no_losses"]),
        certain_fit(tail=np.ones((1, 1, 4, 3))),
        fit_of(small_triangles(), [[-FUTURE]]),
        fit_of(small_triangles(("total", "b")), np.tile(FUTURE, (2, 4, 1))),
        fit_of(from_cells("a", Periods.annual(1, 1, 2), [[[1, 2]]], cumulative=True), np.zeros((1, 4, 0))),
    ],
    ids=["certain", "unsupported", "no losses", "tail", "one negative draw", "called total", "run off"],
)
def test_awkward_fits_are_reported(awkward, tmp_path):
    assert not re.search(
        r"\b(nan|inf|None)\b", words(awkward, tmp_path, "total") + words(awkward, tmp_path, "triangles")
    )
    assert "Reserves" in openpyxl.load_workbook(write_report(awkward, tmp_path / "report.xlsx")).sheetnames


def test_a_backtest_that_scored_nothing_is_reported(tmp_path):
    refused = slr.backtest(triangle(3, "refused"), Counting(), draws=10)
    assert "Nothing was scored" in words(refused, tmp_path, "total")
    assert re.search("draws 10 .*slr-jax", words(refused, tmp_path, "settings"))
    assert "refused by name" in words(refused, tmp_path, "triangle-1")
    assert "Models" in openpyxl.load_workbook(write_report(refused, tmp_path / "report.xlsx")).sheetnames


def test_the_workbook_holds_real_numbers_with_formats(fit, tmp_path):
    book = openpyxl.load_workbook(write_report(fit, tmp_path / "report.xlsx"))
    rows = sheet_rows(book, "Reserves")
    means = [np.nan if row["Mean"].value is None else row["Mean"].value for row in rows]
    np.testing.assert_allclose(means, [*fit.summary()["mean"], fit.summary("total")["mean"][0]])
    assert rows[0]["Mean"].number_format == "#,##0"
    ratio = sheet_rows(book, "Ultimates")[0]["Loss ratio"]
    assert (ratio.value, ratio.number_format) == (pytest.approx(slr.risk.ultimates(fit).loss_ratio[0]), "#,##0.0%")
    assert sheet_rows(book, "Model odd name")[0]["=factor"].value == 1.5


@pytest.mark.parametrize(("result", "sheet"), [("fit", "Reserves"), ("backtest", "Triangles")])
def test_labels_stay_text_in_the_workbook(result, sheet, request, tmp_path):
    book = openpyxl.load_workbook(write_report(request.getfixturevalue(result), tmp_path / "report.xlsx"))
    assert [row["Triangle"].value.strip() for row in sheet_rows(book, sheet)][: len(HOSTILE)] == HOSTILE
    assert not [cell for page in book for row in page.iter_rows() for cell in row if cell.data_type == "f"]


def test_the_same_run_gives_the_same_page(fit, tmp_path):
    first, second = (write_report(replace(fit), tmp_path / name).read_bytes() for name in ("a.html", "b.html"))
    assert first == second


def test_a_failure_leaves_the_old_report(fit, tmp_path, monkeypatch):
    def interrupted(sheets, path):
        path.write_text("half")
        raise KeyboardInterrupt

    (tmp_path / "report.xlsx").write_text("old")
    monkeypatch.setattr(writing, "write_workbook", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_report(fit, tmp_path / "report.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_misuse_is_explained(fit, backtest, tmp_path):
    with pytest.raises(slr.InputError, match=r"\.html or \.xlsx"):
        write_report(fit, tmp_path / "report.pdf")
    with pytest.raises(slr.InputError, match="Cannot write"):
        write_report(fit, tmp_path / "absent" / "report.html")
    with pytest.raises(slr.InputError, match="Cannot report on a Triangles"):
        write_report(fit.triangles, tmp_path / "report.html")
    with pytest.raises(slr.InputError, match="Drop the discount"):
        write_report(backtest, tmp_path / "report.html", basis=slr.risk.Basis(discount=0.03))


def test_reporting_on_a_saved_run_loads_neither_jax_nor_matplotlib(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = "{'jax', 'matplotlib'} & set(sys.modules)"
    code = f"import sys; from slr_jax.cli.main import main; main(sys.argv[1:]); print({loaded})"
    run = subprocess.run([sys.executable, "-c", code, "report", tmp_path], capture_output=True, text=True, check=True)
    assert run.stdout.splitlines()[-2:] == [str(tmp_path / "report.xlsx"), "set()"]
