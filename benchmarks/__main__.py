"""Run the benchmarks one at a time on whatever device JAX finds, and write benchmarks.json and benchmarks.png.

Naming some runs only those, and keeps the others' results if they are from the same hardware.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

import click

from benchmarks.common.chart import draw
from benchmarks.common.figures import SINK, Figure
from slr_jax.benchmarking.machine import this_machine
from slr_jax.benchmarking.measuring import in_new_process
from slr_jax.files import replacing

ROOT = Path(__file__).parent.parent
SUITE = {
    "mack": [],
    "bootstrap": [],
    "csr": ["--every", "4"],
    "lognormal": ["--every", "4"],
    "dirichlet": [],
    "tweedie": [],
    "dependent_gamma": [],
    "numpyro_model": ["--triangles", "6"],
    "numpyro_pool": [],
    "review": [],
    "reading": [],
    "report": [],
    "cores": [],
    "memory": [],
    "startup": [],
}


class Result(TypedDict):
    command: str
    date: str
    versions: dict[str, str]
    failed: bool
    seconds: int
    figures: list[dict[str, str | float | None]]
    printed: list[str]


def arguments_of(name: str) -> list[str]:
    return ["-m", f"benchmarks.{name}", *SUITE[name]]


def run(name: str, scratch: Path) -> Result:
    """One benchmark in a process of its own. One that fails, as for want of its peer, is recorded as failed."""
    sink, arguments = scratch / f"{name}.jsonl", arguments_of(name)
    sink.touch()
    environment = os.environ | {SINK: str(sink), "SLR_CACHE_DIR": "", "JAX_COMPILATION_CACHE_DIR": ""}
    began, printed = time.perf_counter(), []
    with subprocess.Popen(
        [sys.executable, "-u", *arguments], cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True
    ) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            printed.append(line.rstrip())
    return {
        "command": " ".join(["python", *arguments]),
        "date": date.today().isoformat(),
        "versions": {package: version(package) for package in ("slr-jax", "jax")},
        "failed": process.returncode != 0,
        "seconds": round(time.perf_counter() - began),
        "figures": [json.loads(line) for line in sink.read_text(encoding="utf-8").splitlines()],
        "printed": printed,
    }


def save(results: dict[str, Result], machine: str, folder: Path) -> None:
    ordered = {name: results[name] for name in SUITE if name in results}
    with replacing(folder / "benchmarks.json") as path:
        path.write_text(json.dumps({"hardware": machine, "benchmarks": ordered}, indent=1))
    draw(
        [Figure(**own) for result in ordered.values() for own in result["figures"]], machine, folder / "benchmarks.png"
    )


@click.command(help=__doc__)
@click.argument("names", metavar="[NAME]...", nargs=-1, type=click.Choice(list(SUITE)))
@click.option("--out", type=Path, default="runs/benchmarks", show_default=True, help="The folder for both files.")
def main(names: tuple[str, ...], out: Path) -> None:
    # Asked in another process, since JAX would hold most of a GPU's memory for as long as this one lives.
    machine, earlier = in_new_process(this_machine).name, out / "benchmarks.json"
    kept = json.loads(earlier.read_text()) if earlier.exists() else {"hardware": machine, "benchmarks": {}}
    if kept["hardware"] != machine:
        raise click.UsageError(f"{earlier} is from {kept['hardware']}. Give another folder with --out.")
    out.mkdir(parents=True, exist_ok=True)
    results = kept["benchmarks"]
    with tempfile.TemporaryDirectory() as scratch:
        for name in dict.fromkeys(names or SUITE):
            print(f"\n# {name}", flush=True)
            results[name] = run(name, Path(scratch))
            save(results, machine, out)
    print(f"\nWrote benchmarks.json and benchmarks.png in {out}, for {machine}.")
    if failed := [name for name in names or SUITE if results[name]["failed"]]:
        raise SystemExit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
