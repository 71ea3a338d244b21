"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import slr_jax as slr
from slr_jax.cli.main import main
from slr_jax.models.registry import model_class, model_names
from tests.toy import Counting

ROOT = Path(__file__).parent.parent
PAGES = sorted(str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
QUICK = ["docs/remarks.md", "docs/report.md", "docs/results.md", "docs/risk.md"]
TESTED_ELSEWHERE = ["docs/input.md", "docs/own-model.md", "docs/tutorials/actuary.md", "docs/tutorials/researcher.md"]


def examples(page, language="python"):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    """Those that join a cluster name other machines, and a benchmark is long, so their own tests stand in for them."""
    lines = [line for block in examples(page, "sh") for line in block.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"slr (?!bench|.*--coordinator)", line)]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page in QUICK else pytest.mark.validate)
        for page in PAGES
        if examples(page) and page not in TESTED_ELSEWHERE
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"slr": slr, "triangles": slr.datasets.naic("ppauto", [1767, 2003])}
    for example in examples(page):
        exec(compile(example, page, "exec"), names)


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """The files that the manual names. Each model checks its options and data, but a stand-in makes its draws."""
    monkeypatch.chdir(tmp_path)
    for name in model_names():
        monkeypatch.setattr(model_class(name), "forecast", lambda _, *arguments: Counting().forecast(*arguments))
    cells = slr.datasets.paper("penn").select("penn_personal_auto").to_frame()
    cells = cells.assign(origin=cells.origin + 25, paid=cells.cumulative, premium=60_000)
    cells = cells[["origin", "development", "paid", "premium"]]
    for name in ("paid", "motor", "raa", "companies", "personal", "commercial"):
        cells.to_csv(f"{name}.csv", index=False)
    cells.to_excel("paid.xlsx", index=False)
    Path("curve.csv").write_text("term,rate\n1,0.03\n60,0.04\n")
    Path("runs/ppauto").mkdir(parents=True)
    slr.fit(slr.datasets.naic("ppauto", [1767]), "mack", draws=50).save("runs/ppauto/fit.nc")


@pytest.mark.parametrize("page", list(filter(commands, PAGES)))
def test_the_commands_run(page, users_files):
    for command in commands(page):
        short = ["--draws", "25"] if command[0] in ("fit", "backtest", "compare") else []
        assert main([*command, *short]) == 0, command


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", (ROOT / page).read_text(encoding="utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", prose)
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []
