"""The size of the report for all 779 NAIC triangles, the time to write it, and how quick it is to use.

python -m benchmarks.report [--model NAME] [--out DIR]

The run has the default 4,000 draws. The page is driven in headless Chromium, if there is one.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import peak_gigabytes, run_slr, timed

# Each is timed inside the page, up to and including the layout that it causes.
ACTIONS = {
    "sort": "document.querySelector('#triangle-table th').click()",
    "search": "search.value = 'mut'; search.dispatchEvent(new Event('input'))",
    "clear the search": "search.value = ''; search.dispatchEvent(new Event('input'))",
    "open a triangle": "await openView(body.querySelectorAll('tr:has(.ok)')[100], true)",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="mack")
    parser.add_argument("--out", type=Path, help="keep the files here")
    options = parser.parse_args()
    fit = slr.fit(slr.datasets.naic("all"), options.model)
    print(fit)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("report.html", "report.xlsx"):
            time_writing(fit, folder / name)
        time_command(fit, Path(scratch) / "command")
        print(f"peak memory, with the fit: {peak_gigabytes():.1f} GB")
        time_browsing(folder / "report.html")


def time_writing(fit: slr.Fit, path: Path) -> None:
    written = timed(lambda: slr.report.write_report(fit, path))
    print(f"{path.name}: {path.stat().st_size / 1e6:.1f} MB, {written.cpu:.1f} CPU s, {written.wall:.1f} s")
    Figure(f"writing {path.name}", written.wall, "s", better="lower").record()


def time_command(fit: slr.Fit, folder: Path) -> None:
    """From process start to exit. Unlike this process it has not loaded JAX, so it can use every core."""
    folder.mkdir()
    fit.save(folder / "fit.nc")
    run = run_slr(["report", str(folder)], cache="")
    print(f"slr report, for both: {run.cpu:.1f} CPU s, {run.wall:.1f} s")
    Figure("slr report", run.wall, "s", better="lower").record()


def time_browsing(path: Path) -> None:
    chromium = shutil.which("chromium")
    if chromium is None:
        print("chromium is not installed, so the page was not timed")
        return
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto(path.resolve().as_uri())
        loaded = page.evaluate("performance.getEntriesByType('navigation')[0].domComplete")
        print(f"load: {loaded:.0f} ms")
        for name, action in ACTIONS.items():
            steps = f"const start = performance.now(); {action}; document.body.offsetHeight"
            print(f"{name}: {page.evaluate(f'async () => {{ {steps}; return performance.now() - start }}'):.0f} ms")


if __name__ == "__main__":
    main()
