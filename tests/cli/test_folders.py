"""What a command does to the files that are already in its folder."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.folders import LIST
from slr_jax.cli.main import main
from slr_jax.evaluation import contest
from slr_jax.models import registry
from slr_jax.review import plan
from tests.results.test_damage import files_of_at_most
from tests.toy import Counting

ROWS = [f"a,{2001 + origin},{step + 1},10" for origin in range(4) for step in range(4 - origin)]
DATA = "\n".join(["triangle,origin,development,paid", *ROWS])
FIT = "fit paid.csv --incremental --draws 5 --out run"
BACKTEST = "backtest paid.csv --incremental --draws 5 --model counting --holdout 1 --out run"
REVIEW = "review review.toml --out run"
PLAN = 'draws = 5\n[[sources]]\nsource = "paid.csv"\ncumulative = false\n[methods.a]\nmodel = "counting"\n'
OF_FIT = {"fit.nc", "summary.csv", "report.html"}
OF_BACKTEST = {"backtest.nc", "summary.csv", "valuations.csv", "triangles.csv", "origins.csv", "report.html"}


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch):
    for module in (registry, contest, plan):
        monkeypatch.setattr(module, "model_class", lambda name: Counting)
    monkeypatch.chdir(tmp_path)
    Path("paid.csv").write_text(DATA)
    Path("review.toml").write_text(PLAN)
    Path("run").mkdir()
    return Path("run")


def command(line):
    return main(line.split())


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name != LIST}


@pytest.mark.parametrize(
    ("line", "name"),
    [(FIT, "summary.csv"), (BACKTEST, "triangles.csv"), (REVIEW, "report.xlsx")],
)
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_output_that_is_a_source_is_refused_before_the_fit(run, monkeypatch, capsys, line, name, link):
    monkeypatch.setattr(Counting, "forecast", lambda *_: pytest.fail("fitted"))
    Path("paid.csv").rename(run / name)
    link(Path("paid.csv"), run / name)
    assert command(line) == 2
    assert f"{name} is a source" in capsys.readouterr().err
    assert files(run) == {name: DATA.encode()}


def test_a_report_replaces_neither_its_curve_nor_the_data_of_its_run(run):
    pd.DataFrame({"term": [9], "rate": [0.03]}).to_excel(run / "report.xlsx", index=False)
    assert command(FIT) == 0
    before = files(run)
    assert command("report run --discount run/report.xlsx") == 2
    with pytest.raises(slr.InputError, match="a source"):
        basis = slr.risk.Basis(by_triangle={"a": {"discount": run / "report.xlsx"}})
        slr.report.write_report(slr.load(run / "fit.nc"), run / "report.xlsx", basis=basis)
    assert files(run) == before
    shutil.copy("paid.csv", run / "report.xlsx")
    assert command("report run") == 2


def test_a_review_does_not_replace_its_own_file(run):
    (run / "summary.csv").write_text(PLAN.replace("paid.csv", "../paid.csv"))
    assert command("review run/summary.csv --out run") == 2


def test_a_new_run_takes_the_place_of_all_the_old_ones_files(run):
    assert (command(REVIEW), command(FIT)) == (0, 0)
    assert {path.name for path in run.iterdir()} == {*OF_FIT, LIST}


def test_a_run_of_the_other_kind_is_moved_aside_whole(run):
    command(BACKTEST)
    before = files(run)
    command(FIT)
    assert (files(run).keys(), before.keys(), files(run / "earlier-1")) == (OF_FIT, OF_BACKTEST, before)


def test_a_run_that_no_list_names_is_moved_aside_whole(run):
    command(REVIEW)
    (run / LIST).unlink()
    shutil.copy(Path(__file__).parents[1] / "results" / "format_2.nc", run / "fit.nc")
    before = files(run)
    command(BACKTEST)
    assert (files(run).keys(), files(run / "earlier-1")) == (OF_BACKTEST, before)


@pytest.mark.parametrize("line", [FIT, "report run"])
def test_an_edited_workbook_is_kept(run, capsys, line):
    command(REVIEW)
    with zipfile.ZipFile(run / "report.xlsx", "a") as book:
        book.comment = b"signed off"
    edited = files(run)["report.xlsx"]
    assert command(line) == 0
    assert files(run / "earlier-1") == {"report.xlsx": edited}
    assert "earlier-1" in capsys.readouterr().err


def test_a_users_files_stay_unless_they_are_in_the_way(run, capsys):
    for name in ("summary.csv", "origins.csv", "report.xlsx", "backtest.nc", "notes.txt"):
        (run / name).write_text("mine")
    assert command(FIT) == 0
    assert files(run / "earlier-1") == {"summary.csv": b"mine"}
    assert list(files(run).values()).count(b"mine") == 4
    assert "not written by this run: backtest.nc, origins.csv, report.xlsx" in capsys.readouterr().err


def test_a_report_beside_another_run_says_so_and_keeps_that_ones(run, capsys):
    command(FIT)
    command(BACKTEST.replace("run", "other"))
    page = files(run)["report.html"]
    assert command("report other --out run") == 0
    assert files(run / "earlier-1") == {"report.html": page}
    assert "not of the fit.nc beside it" in capsys.readouterr().err


@pytest.mark.parametrize("line", [FIT, BACKTEST, REVIEW, "report run"])
def test_a_failed_write_is_one_line_after_the_results(run, capsys, line):
    command(FIT)
    before = files(run)
    capsys.readouterr()
    with files_of_at_most(20_000):
        code = command(line)
    printed = capsys.readouterr()
    assert (code, bool(printed.out)) == (2, line != "report run")
    assert printed.err.splitlines()[-1].startswith("Error: Cannot write the results to run: File too large.")
    assert (files(run), len(list(run.iterdir()))) == (before, len(before) + 1)


def test_a_full_disk_under_standard_output_is_one_line(capsys, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", full)
        assert command("fit paid.csv --incremental --draws 5") == 2
    assert "No space left on device. Free some space" in capsys.readouterr().err
