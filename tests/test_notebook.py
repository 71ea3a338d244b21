"""What a notebook shows."""

import re
import sys
from dataclasses import replace
from html import escape, unescape
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import slr_jax as slr
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from tests.evaluation.forecasters import Flat, squares

MARKUP = "<b>$1 & $2</b>"
SET_UP = f"""
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
import time
import slr_jax as slr
from tests.evaluation.forecasters import Flat, squares

class Slow(Flat):
    def forecast(self, triangles, run):
        for stage in ("warming up", "sampling"):
            with run.progress.stage(stage, 2) as advance, ThreadPoolExecutor(1) as worker:
                time.sleep(0.25)
                worker.submit(advance, 1).result()
        return super().forecast(triangles, run)

triangles = replace(squares(), labels=({MARKUP!r}, "b", "c"))
"""


class Listening(NotebookClient):
    """Keeps each state of the outputs that are redrawn."""

    def process_message(self, msg, cell, cell_index):
        if msg["msg_type"] in ("display_data", "update_display_data"):
            cell.metadata.setdefault("drawn", []).append(msg["content"]["data"]["text/plain"])
        return super().process_message(msg, cell, cell_index)


def run_cells(*sources):
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    client = Listening(book, timeout=300, resources={"metadata": {"path": str(Path(__file__).parent.parent)}})
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv[0] = sys.executable
    return client.execute(cleanup_kc=True).cells


def rows_of(html):
    rows = re.findall(r"<tr.*?</tr>", html, re.DOTALL)
    return [list(map(unescape, re.findall(r"<t[hd]>(.*?)</t[hd]>", row))) for row in rows]


def test_a_kernel_shows_tables_and_progress_with_or_without_widgets():
    fit = "slr.fit(triangles, Slow(), progress=True)"
    _, batch, without_widgets, with_widgets, quiet = run_cells(
        f"import sys; sys.modules['ipywidgets'] = None\n{SET_UP}",
        "triangles",
        fit,
        f"del sys.modules['ipywidgets']; import ipywidgets\n{fit}",
        f"slr.backtest(triangles, {{{MARKUP!r}: Slow()}})",
    )
    for cell in (batch, without_widgets, with_widgets, quiet):
        html = cell.outputs[-1].data["text/html"]
        assert rows_of(html)[1][0] == MARKUP
        assert "<b>" not in html
        assert "mathjax_ignore" in html
    for cell in (without_widgets, with_widgets):
        assert [output.output_type for output in cell.outputs] == ["display_data", "execute_result"]
        assert "<progress" in cell.outputs[0].data["text/html"]
        stages = [f"flat: {stage} {share}%" for stage in ("warming up", "sampling") for share in (0, 50, 100)]
        assert cell.metadata["drawn"] == stages
    assert len(quiet.outputs) == 1


@pytest.mark.validate
def test_a_kernel_shows_the_progress_of_a_real_sampler():
    (cell,) = run_cells("import slr_jax as slr\nslr.fit(slr.datasets.naic('ppauto', [1767]), progress=True)")
    assert [output.output_type for output in cell.outputs] == ["display_data", "execute_result"]
    assert {"auto: compiling 0%", "auto: sampling 100%"} <= set(cell.metadata["drawn"])


def test_one_triangle_shows_its_known_cells_and_no_outcome():
    html = replace(squares((1000,)), labels=(MARKUP,))._repr_html_()
    assert f"{escape(MARKUP)}: cumulative paid" in html
    assert rows_of(html)[::3] == [["", "1", "2", "3", "4"], ["2003", "1,000", "2,000", "", ""]]


def test_a_fit_shows_its_reserves_and_what_needs_attention():
    head, *rows = rows_of(slr.fit(squares(), Flat(refuses=("c",)))._repr_html_())
    shown = [[row[head.index(name)] for name in ("status", "mean", "attention")] for row in rows[1:]]
    assert shown == [["ok", "60.00", ""], ["unsupported", "", "too hard"]]


def test_large_tables_and_long_texts_are_cut_short_and_say_so():
    periods = Periods(tuple(range(12 * 2010, 12 * 2020)), 120, 1, 1, 1)
    monthly = from_cells(["x" * 10_000], periods, np.ones((1, 120, 120)), cumulative=False, valuation=12 * 2020)
    labels = [f"{number}{'x' * 1000}" for number in range(500)]
    many = from_cells(labels, Periods.annual(2001, 2, 2), np.ones((500, 2, 2)), cumulative=False)
    for triangles, size in ((monthly, "120 rows × 120 columns"), (many, "500 rows")):
        html = triangles._repr_html_()
        assert size in html
        assert len(html) < 15_000
