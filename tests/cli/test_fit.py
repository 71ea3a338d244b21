import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.engine import programs
from slr_jax.models import registry
from slr_jax.results.fit import Fit
from tests.toy import Counting

FILES = [".slr-files.json", "fit.nc", "report.html", "summary.csv"]


@pytest.fixture
def source(tmp_path, monkeypatch):
    """A file of two triangles, with every model name standing for one that needs no compiling."""
    monkeypatch.setattr(registry, "model_class", lambda name: Counting)
    cells = ["2020,1,10", "2020,2,5", "2020,3,1", "2021,1,12", "2021,2,4", "2022,1,9"]
    rows = [f"{label},{cell}" for label in ("=1+1", "refused") for cell in cells]
    (tmp_path / "paid.csv").write_text("\n".join(["triangle,origin,development,paid", *rows]))
    return [str(tmp_path / "paid.csv"), "--incremental", "--draws", "5"]


def test_results_go_to_standard_output_in_each_format(source, capsys):
    assert main(["fit", *source, "--set", "level=2", "--format", "json"]) == 0
    assert [row["mean"] for row in json.loads(capsys.readouterr().out)] == [63, None]
    assert main(["fit", *source, "--format", "csv"]) == 0
    printed = capsys.readouterr()
    assert pd.read_csv(io.StringIO(printed.out))["triangle"].tolist() == ["'=1+1", "refused"]
    assert "1 ok, 1 unsupported" in printed.err


def test_exit_is_1_when_strict_or_when_nothing_is_fitted(source):
    assert main(["fit", *source, "--strict"]) == 1
    assert main(["fit", *source, "--select", "refused"]) == 1


def test_a_new_run_never_destroys_an_old_one_until_it_is_complete(source, tmp_path, monkeypatch):
    out = tmp_path / "run"
    assert main(["fit", *source, "--out", str(out)]) == 0
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    assert sorted(before) == FILES
    assert slr.load(out / "fit.nc").status == ("ok", "unsupported")

    def disk_full(self, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Fit, "save", disk_full)
    assert main(["fit", *source, "--set", "level=2", "--out", str(out)]) == 2
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["naic:marine"], "Unknown NAIC line 'marine'"),
        (["naic:ppauto/1"], "has no company 1"),
        (["naic:medmal", "--model", "gamma"], "Unknown model 'gamma'"),
        (["naic:medmal", "--set", "colour=red"], "has no option 'colour'"),
        (["naic:medmal", "--set", "order"], "KEY=VALUE"),
        (["naic:medmal", "--set", "order=-1"], "cannot take order='-1'"),
        (["naic:medmal", "--set", "order=10"], "No triangle is long enough"),
        (["naic:medmal", "--draws", "0"], "draws must be"),
        (["naic:medmal", "--out", f"{__file__}/run"], "Cannot write to the folder"),
    ],
)
def test_bad_input_gets_one_message_before_any_sampling(arguments, message, capsys, monkeypatch):
    monkeypatch.setattr(programs.Program, "build", lambda *_: pytest.fail("sampling began"))
    assert main(["fit", "--model", "dependent-gamma", *arguments]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_models_lists_each_model_and_its_options(capsys):
    assert main(["models"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]] == registry.model_names()
    assert main(["models", "dependent-gamma"]) == 0
    assert "season" in capsys.readouterr().out


def test_help_and_version_load_nothing_heavy():
    script = (
        "import sys; from slr_jax.cli.main import main; main(['--version']); main(['fit', '--help']);"
        "sys.exit(' '.join({'jax', 'pandas', 'numpy'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"slr {slr.__version__}\n")
