"""`slr backtest` and `slr compare`, with models that need no compilation."""

import io

import pandas as pd
import pytest

from slr_jax import Backtest
from slr_jax.cli.main import main
from slr_jax.evaluation import contest
from slr_jax.models import registry
from tests.evaluation.forecasters import Flat
from tests.toy import Counting


@pytest.fixture
def slr(capsys, monkeypatch, tmp_path):
    """Run a command on a 5 × 5 file that pays 10 in every cell; return the exit code, the table and standard error."""
    real, toys = registry.model_class, {"flat": Flat, "counting": Counting}
    for module in (registry, contest):
        monkeypatch.setattr(module, "model_class", lambda name: toys.get(name) or real(name))
    rows = [f"=a,{2001 + origin},{step + 1},10" for origin in range(5) for step in range(5 - origin)]
    path = tmp_path / "paid.csv"
    path.write_text("\n".join(["triangle,origin,development,paid", *rows]))

    def run(command, *arguments):
        code = main([command, str(path), "--incremental", "--draws", "50", "--format", "csv", *arguments])
        printed = capsys.readouterr()
        return code, pd.read_csv(io.StringIO(printed.out)) if printed.out else None, printed.err

    return run


@pytest.mark.parametrize("cut", [("--holdout", "1"), ("--valuation", "2004")])
def test_a_file_is_scored_on_its_last_diagonal(slr, cut):
    code, table, messages = slr("backtest", "--model", "flat", "--by", "triangle", *cut)
    assert code == 0
    assert table.loc[0, ["actual", "mean", "percentile", "scale"]].tolist() == pytest.approx([30, 30, 0.5, 100])
    assert "Compared on 1 of 1" in messages


def test_model_error_widens_a_fit_and_a_backtest_and_its_absence_is_said(slr):
    for command, *arguments in (["fit"], ["backtest", "--holdout", "1", "--by", "triangle"]):
        (_, plain, said), (_, wide, _) = (
            slr(command, "--model", "flat", *arguments, *error) for error in ([], ["--model-error", "0.3"])
        )
        assert wide["mean"][0] == pytest.approx(plain["mean"][0])
        assert wide.sd[0] > 2 * plain.sd[0]
        assert said.count("--model-error naic") == (command == "fit")


def test_a_saved_backtest_gives_the_model_error_and_is_not_replaced_by_the_run(slr, tmp_path):
    past = tmp_path / "past"
    slr("backtest", "--model", "flat", "--holdout", "1", "--out", str(past))
    assert "cannot be learned from 1 forecasts" in slr("fit", "--model", "flat", "--model-error", str(past))[2]
    again = slr("backtest", "--model", "flat", "--holdout", "1", "--model-error", str(past), "--out", str(past))
    assert "is a source of this run" in again[2]


def test_several_valuations_are_scored_and_saved(slr, tmp_path):
    rolling = ("--valuations", "2004, 2002", "--valuations", "2003", "--by", "valuation", "--out", str(tmp_path))
    code, table, messages = slr("backtest", "--model", "flat", *rolling)
    assert (code, table.valuation.tolist()) == (0, [2002, 2003, 2004])
    assert "Compared on 3 of 3 forecasts" in messages
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "valuations.csv"), table)
    assert pd.read_csv(tmp_path / "triangles.csv").actual.tolist() == [10, 30, 30]


def test_settings_reach_the_models_that_they_name_or_suit(slr, tmp_path):
    models = ["--model", "flat", "--model", "flat sd=3", "--model", "counting"]
    settings = ["--set", "sd=2", "--set", "flat.mean=10.5", "--set", "level=4"]
    code, table, _ = slr("backtest", *models, *settings, "--holdout", "1", "--out", str(tmp_path / "run"))
    assert code == 0
    used = Backtest.load(tmp_path / "run/backtest.nc").settings
    assert list(used) == table.model.tolist() == ["flat", "flat sd=3", "counting"]
    assert [(used[label]["mean"], used[label]["sd"]) for label in table.model[:2]] == [(10.5, 2), (10.5, 3)]
    assert used["counting"]["level"] == 4
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "run/summary.csv"), table)
    assert pd.read_csv(tmp_path / "run/triangles.csv").triangle.tolist() == ["'=a"] * 3
    assert "flat sd=3" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no later cell"),
        (["--holdout", "9"], "fewer diagonals"),
        (["--holdout", "1", "--model", "csr"], "premium"),
        (["--holdout", "1", "--model", "flat"], "given twice"),
        (["--holdout", "1", "--model", "flatter"], "Unknown model"),
        (["--holdout", "1", "--set", "colour=red"], "no option 'colour'"),
        (["--holdout", "1", "--set", "mack.tail=2"], "not among the models"),
        (["--holdout", "1", "--set", "sd"], "KEY=VALUE"),
    ],
)
def test_bad_input_exits_2_before_any_fit(slr, arguments, message):
    code, table, messages = slr("backtest", "--model", "flat", *arguments)
    assert (code, table) == (2, None)
    assert message in messages
    assert "Fitting" not in messages


@pytest.mark.parametrize("command", ["backtest", "compare"])
def test_nothing_fitted_exits_1(slr, command):
    code, table, _ = slr(command, "--model", "flat refuses==a,b", "--holdout", "1")
    assert (code, table.unfitted[0]) == (1, 1)


def test_compare_prints_a_row_a_model(slr):
    code, table, messages = slr("compare", "--model", "flat", "--model", "flat sd=3")
    assert code == 0
    assert table.l_in.tolist() == [1, 9]
    assert table.dic[0] < table.dic[1]
    assert "l_out needs later cells" in messages
