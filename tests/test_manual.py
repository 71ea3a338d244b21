"""The manual's Python examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import slr_jax as slr

ROOT = Path(__file__).parent.parent
PAGES = sorted(str(path.relative_to(ROOT)) for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
QUICK = ["docs/report.md", "docs/results.md", "docs/risk.md"]
TESTED_ELSEWHERE = ["docs/input.md", "docs/own-model.md"]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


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


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", (ROOT / page).read_text(encoding="utf-8"))
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []
