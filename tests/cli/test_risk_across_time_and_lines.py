import io

import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from tests.cli.test_risk_and_report import refusal
from tests.risk.test_correlation import skewed
from tests.risk.test_movement import a_year_on


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lines.csv").write_text(",a,b\na,1,0.5\nb,0.5,1\n")
    skewed(("a", "b")).save("fit.nc")
    a_year_on(("a", "b")).save("later.nc")
    return slr.load("fit.nc")


def test_each_table_is_the_one_that_python_gives(fit, capsys):
    basis, risk = slr.risk.Basis(correlation={"a": {"b": 0.5}}), slr.risk
    tables = {
        "fit.nc --correlation lines.csv": risk.margins(fit, basis=basis),
        "fit.nc --table correlations --correlation lines.csv": risk.correlations(fit, basis=basis),
        "fit.nc --table cost-of-capital --rate 4% --level 0.9": risk.cost_of_capital(fit, 0.04, level=0.9),
        "fit.nc --table confidence --margin 0": risk.confidence(fit, margin=0),
        "fit.nc --table confidence --booked a=90 --booked b=99": risk.confidence(fit, booked={"a": 90, "b": 99}),
        "later.nc --table movement --previous .": risk.movement(fit, "later.nc"),
        "later.nc --table movement --previous fit.nc --by total": risk.movement(fit, "later.nc", "total"),
    }
    for arguments, expected in tables.items():
        assert main(["risk", *arguments.split(), "--format", "csv"]) == 0
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        pd.testing.assert_frame_equal(
            printed.select_dtypes("number").dropna(axis=1, how="all"),
            expected.select_dtypes("number"),
            check_dtype=False,
        )


def test_bad_options_give_one_message(fit, capsys):
    causes = {
        "--previous fit.nc": "does not take --previous. Leave it out, or choose --table movement",
        "--table movement": "Give it with --previous",
        "--table movement --previous later.nc": "Swap the runs",
        "--table movement --previous fit.nc --discount 0.03": "amounts as drawn",
        "--table correlations": "no correlation",
        "--table confidence": "Give one of",
        "--table confidence --booked 1,200": "Cannot read --booked 1,200",
        "--table confidence --margin 1 --margin 2": "two amounts for total",
    }
    for arguments, cause in causes.items():
        assert cause in refusal(capsys, "risk", "fit.nc", *arguments.split())
