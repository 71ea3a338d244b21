"""This checkout beside an earlier release, from process start to printed table with an empty cache.

\b
all      slr fit naic:all with each sampled model, which takes a quarter of an hour
script   a Python script that fits one triangle, and the same script run again
report   slr report of Mack on naic:all, as a page and a workbook

The release is installed from this repository's history, and shares this environment's libraries.
"""

import csv
import io
import os
import site
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click

ROOT = Path(__file__).parent.parent
RELEASE = "5c3f36b"
SAMPLED = ("auto", "dependent-gamma", "tweedie", "dirichlet", "lognormal", "csr")
COMMAND = "import sys; from slr_jax.cli.main import console; sys.exit(console())"
SCRIPT = """import sys
import slr_jax as slr
print(slr.fit(slr.datasets.naic("ppauto", [1767]), sys.argv[1]).summary().to_csv())
"""
SAVING = "import slr_jax as slr; slr.fit(slr.datasets.naic('all'), 'mack').save('fit.nc')"
CACHE_VARIABLES = ("SLR_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE")


class Version(NamedTuple):
    python: Path
    source: Path | None = None
    """A tree to import from, if the interpreter does not have this version installed."""


class Case(NamedTuple):
    names: tuple[str, ...]
    """One for each run. Only the first has an empty cache."""
    arguments: list[str]
    preparation: list[str] | None = None
    """What to run first, untimed."""


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float
    not_converged: int


def installed(revision: str, scratch: Path) -> Version:
    source, environment = scratch / "source.tar", scratch / "venv"
    archive = ["git", "archive", "--prefix=slr/", f"--output={source}", revision]
    if subprocess.run(archive, cwd=ROOT).returncode:
        raise click.UsageError(f"Cannot take {revision} from git. Fetch the whole history, or give --release PATH.")
    venv.create(environment, with_pip=True, symlinks=True)
    [packages] = environment.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    python = environment / "bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", source], check=True)
    return Version(python)


def ready(path: Path) -> Version:
    if (path / "bin/python").exists():
        return Version(path.absolute() / "bin/python")
    if (path / "slr_jax").is_dir():
        return Version(Path(sys.executable), path.absolute())
    raise click.UsageError(f"{path} is neither a virtual environment nor a source tree of SLR.")


def cases(kinds: tuple[str, ...], models: tuple[str, ...]) -> Iterator[Case]:
    for model in models if "script" in kinds else ():
        yield Case((f"script, {model}", f"script again, {model}"), [SCRIPT, model])
    for model in models if "all" in kinds else ():
        yield Case((f"naic:all, {model}",), [COMMAND, "fit", "naic:all", "--model", model, "--format", "csv"])
    if "report" in kinds:
        yield Case(("report",), [COMMAND, "report", "fit.nc"], preparation=[SAVING])


def measured(version: Version, arguments: list[str], home: Path) -> Measured:
    """One run, whose cache is wherever that version puts it by default under `home`."""
    variables = {name: value for name, value in os.environ.items() if name not in CACHE_VARIABLES}
    paths = [] if version.source is None else [version.source, version.source / "kernels"]
    variables |= {"XDG_CACHE_HOME": str(home), "PYTHONPATH": os.pathsep.join(map(str, paths))}
    began, command = time.perf_counter(), [version.python, "-c", *arguments]
    with subprocess.Popen(command, cwd=home, env=variables, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
        # Unlike `wait`, this gives the peak memory of one child alone.
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        raise click.ClickException(f"{' '.join(arguments[1:])} failed under {version.source or version.python}.")
    unsettled = sum(row.get("status") == "not_converged" for row in csv.DictReader(io.StringIO(printed)))
    return Measured(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, unsettled)


def runs(version: Version, case: Case) -> list[Measured]:
    with tempfile.TemporaryDirectory() as home:
        if case.preparation is not None:
            measured(version, case.preparation, Path(home))
        return [measured(version, case.arguments, Path(home)) for _ in case.names]


@click.command(help=__doc__)
@click.argument("kinds", metavar="[CASE]...", nargs=-1, type=click.Choice(["script", "all", "report"]))
@click.option("--model", "models", metavar="NAME", multiple=True, default=SAMPLED, help="For script and all.")
@click.option("--revision", default=RELEASE, show_default=True, help="The commit to install.")
@click.option("--release", type=Path, help="A virtual environment or source tree that already holds the release.")
def main(kinds: tuple[str, ...], models: tuple[str, ...], revision: str, release: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        versions = installed(revision, Path(scratch)) if release is None else ready(release), ready(ROOT)
        headings = "seconds", "CPU seconds", "GB", "not converged"
        print(f"{'the release, then this checkout':32}{'faster':>7}", *(f"{heading:>15}" for heading in headings))
        for case in cases(kinds or ("script",), models):
            for name, old, new in zip(case.names, *(runs(own, case) for own in versions), strict=True):
                pairs = zip(old, new, (1, 1, 2, 0), strict=True)
                columns = (f"{was:8.{digits}f}{now:7.{digits}f}" for was, now, digits in pairs)
                print(f"{name:32}{old.seconds / new.seconds:6.2f}×", *columns, flush=True)


if __name__ == "__main__":
    main()
