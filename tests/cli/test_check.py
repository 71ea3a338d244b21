import io
import json
import subprocess
import sys

import pytest

from slr_jax.cli.main import main
from tests.reading.samples import INPUTS, OTHER, as_csv, wide

CLEAN = INPUTS / "clean.csv"


@pytest.fixture
def check(capsys):
    def run(*arguments):
        return main(["check", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_it_shows_the_triangle_as_understood(check):
    code, out, err = check(INPUTS / "missing_cell.csv")
    assert code == 0
    assert " ".join(out.splitlines()[1].split()[:10]) == "missing_cell 2019 to 2023 5 x 5 year 2023-12 39,039"
    assert "2019  4,120  6,995      ?  8,615  8,710" in out
    assert "negative increment at origin 2020 development 4" in out
    assert "read as cumulative" in err


def test_many_triangles_get_a_row_each(check):
    out = check("naic:medmal")[1]
    assert out.count("medmal/") == 34
    assert "reported, premium, outcomes" in out


def test_cells_as_csv_and_json(check):
    lines = check(INPUTS / "missing_cell.csv", "--format", "csv")[1].splitlines()
    assert lines[0] == "triangle,origin,development,incremental,cumulative"
    assert lines[2:4] == ["missing_cell,2019,2,2875.0,6995.0", "missing_cell,2019,4,,8615.0"]
    assert json.loads(check(CLEAN, "--format", "json")[1])[8]["incremental"] == -120


def test_standard_input_and_labels_that_look_like_formulas(check, monkeypatch):
    text = b"scheme;a;b;c\n=cmd;2020;1;-1.500\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    options = ["--key", "scheme", "--column", "origin=a", "--column", "development=b", "--decimal", ","]
    assert check("-", *options, "--format", "csv")[1].splitlines()[1] == "'=cmd,2020,1,-1500.0,-1500.0"


def test_reshaping_options(check):
    sources = [CLEAN, INPUTS / "payments.csv", INPUTS / "late_start.csv"]
    options = ["--select", "clean", "--select", "pay*", "--sum", "--valuation", "2019", "--grain", "year"]
    assert check(*sources, *options, "--format", "csv")[1].splitlines()[1:] == ["total,2019,1,8240.0,8240.0"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([INPUTS / "text_in_cell.csv"], "75l0"),
        (["nowhere.csv"], "no such file"),
        ([CLEAN, "--column", "paid"], "ROLE=NAME"),
        ([CLEAN, "--measure", "paid"], "TABLE=MEASURE"),
        ([CLEAN, "--grain", "week"], "year, half, quarter or month"),
        ([CLEAN, "--select", "other"], "No triangle is labelled other"),
        ([CLEAN, "--encoding", "klingon"], "Unknown encoding"),
    ],
)
def test_bad_input_exits_2(check, arguments, message):
    code, out, err = check(*arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_a_remark_on_a_whole_file_is_shown_once(check, tmp_path):
    rows = [["North paid"], *wide(), ["South paid"], *wide(OTHER), ["XYZ"], *wide(spell=lambda amount: 3 * amount)]
    (path := tmp_path / "book.csv").write_text(as_csv(rows))
    out = check(path)[1]
    assert out.count("left out XYZ") == out.count("book.csv: left out XYZ") == 1
    assert "XYZ" not in check(path, "--measure", "XYZ=ignore")[1]


def test_it_does_not_start_jax():
    script = "import sys; from slr_jax.cli.main import main; sys.exit(main(sys.argv[1:]) or 'jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script, "check", CLEAN], capture_output=True).returncode == 0
