"""`slr review` of 20 lines by five methods, from start to report and workbook: first, and after selections change."""

import json
import tempfile
from pathlib import Path

import click

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import run_slr

LINES, AIM = 20, 10
METHODS = """
[methods]
paid = { model = "mack" }
reported = { model = "mack", measure = "reported" }
bootstrap = { model = "odp-bootstrap" }
bf = { model = "bornhuetter-ferguson", loss_ratio = 0.75 }
cape-cod = { model = "cape-cod" }

[weights]
"..1994" = { paid = 0.4, reported = 0.4, bootstrap = 0.2 }
"1995.." = { reported = 0.4, bf = 0.3, cape-cod = 0.3 }
"""
CHANGES = ("paid.last = 5", "bootstrap.exclude = ['1990:2']", "bf.tail = 1.05")


def review_file(labels: list[str], change: str) -> str:
    sources = json.dumps([f"naic:{label}" for label in labels])
    return f"sources = {sources}\n{METHODS}" + (f'\n[lines."{labels[0]}".methods]\n{change}\n' if change else "")


@click.command(help=__doc__)
def main() -> None:
    panel = slr.datasets.naic("panel")
    labels = [panel.labels[row] for row in panel.premium.sum(axis=1).argsort()[::-1][:LINES]]
    with tempfile.TemporaryDirectory() as scratch:
        file, cache = Path(scratch, "review.toml"), Path(scratch, "cache")
        runs, programs = [], []
        for change in ("", *CHANGES):
            file.write_text(review_file(labels, change), encoding="utf-8")
            runs.append(run_slr(["review", str(file)], str(cache)))
            programs.append(sum(path.is_file() for path in cache.rglob("*")))
            compiled = programs[-1] - (programs[-2] if change else 0)
            print(f"{change or 'first run':32}{runs[-1].wall:6.1f} s, {compiled} programs compiled", flush=True)
    if len({run.result for run in runs}) < len(runs):
        raise SystemExit("A changed selection left the figures as they were.")
    Figure("review: after a selection changes", max(run.wall for run in runs[1:]), "s", AIM, "lower").record()
    if programs[-1] > programs[0]:
        raise SystemExit("A changed selection compiled a program.")


if __name__ == "__main__":
    main()
