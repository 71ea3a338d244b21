import io
import json
import pickle

import h5py
import pandas as pd
import pytest
import xarray as xr

import slr_jax as slr
from slr_jax.cli.main import main
from tests.report.examples import portfolio
from tests.risk.handmade import certain_fit
from tests.toy import Counting


@pytest.fixture
def run(tmp_path):
    portfolio(["a", "b"]).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def refusal(capsys, *arguments):
    assert main(list(map(str, arguments))) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert len(printed.err.splitlines()) == 1
    return printed.err


@pytest.mark.parametrize(
    "table", ["margins", "diversification", "allocation", "ultimates", "cash-flows", "one-year", "cost-of-capital"]
)
def test_each_table_is_the_one_that_python_gives(run, capsys, table):
    basis = ["--discount", "3%", "--inflation", "0.01", "--tail", "1.05"]
    assert main(["risk", str(run.parent), "--table", table, *basis, "--format", "csv"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    figures = getattr(slr.risk, table.replace("-", "_"))
    expected = figures(slr.load(run), basis=slr.risk.Basis(discount=0.03, inflation=0.01, tail=1.05))
    pd.testing.assert_frame_equal(printed.drop(columns="note"), expected.drop(columns="note"), check_dtype=False)


def test_levels_and_grouping(run, capsys):
    assert main(["risk", str(run), "--level", "0.9", "--level", "0.6", "--by", "total", "--format", "json"]) == 0
    assert [(row["triangle"], row["level"]) for row in json.loads(capsys.readouterr().out)] == [
        ("total", 0.6),
        ("total", 0.9),
    ]


def test_a_run_with_nothing_fitted_exits_1(tmp_path):
    certain_fit(status=["unsupported"]).save(tmp_path / "fit.nc")
    assert main(["risk", str(tmp_path)]) == 1


def test_report_writes_a_page_and_a_workbook_for_a_fit_and_a_backtest(run, tmp_path, capsys):
    slr.backtest(slr.load(run).triangles, Counting(), draws=10).save(tmp_path / "backtest.nc")
    for name, title in (("fit", "Reserve review"), ("backtest", "Backtest")):
        assert main(["report", str(tmp_path / f"{name}.nc"), "--out", str(tmp_path / name)]) == 0
        assert capsys.readouterr().out.splitlines() == [
            str(tmp_path / name / f"report.{end}") for end in ("html", "xlsx")
        ]
        assert f"<title>{title}" in (tmp_path / name / "report.html").read_text(encoding="utf-8")
    assert "Name the one" in refusal(capsys, "report", tmp_path)


def test_bad_options_give_one_message(run, tmp_path, capsys):
    (tmp_path / "short.csv").write_text("term,rate\n1,0.02\n2,0.02\n")
    for command in ("risk", "report"):
        assert "short.csv ends at 2 years" in refusal(capsys, command, run, "--discount", tmp_path / "short.csv")
    assert "level 99.5 is not between 0 and 1" in refusal(capsys, "risk", run, "--level", "99.5")
    assert "level 0 is not" in refusal(capsys, "risk", run, "--level", "0")
    assert "does not take --level" in refusal(capsys, "risk", run, "--table", "ultimates", "--level", "0.9")
    assert "names a file" in refusal(capsys, "report", run, "--out", tmp_path / "page.html")
    assert not list(tmp_path.glob("*report*"))


class Planted:
    """Creates a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("command", ["risk", "report"])
def test_bad_run_files_give_one_message_and_run_nothing(run, tmp_path, capsys, command):
    (tmp_path / "cut.nc").write_bytes(run.read_bytes()[:5000])
    (tmp_path / "pickle.nc").write_bytes(pickle.dumps(Planted(tmp_path / "planted")))
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5py.File(run, "r+") as saved:
        saved.attrs["format_version"] = 99
    causes = {
        "cut": "cut short",
        "pickle": "not a saved fit",
        "foreign": "not a fit",
        "fit": "Upgrade",
        "absent": "no file",
    }
    for name, cause in causes.items():
        assert cause in refusal(capsys, command, tmp_path / f"{name}.nc")
    assert not (tmp_path / "planted").exists()
