"""Reproduce the four papers' tables and pictures, with SLR's figures beside theirs.

python -m benchmarks.papers [PAPER]...
"""

from pathlib import Path

import click

from benchmarks.papers import dependent_gamma, dirichlet, lognormal, tweedie
from benchmarks.papers.table import Picture

PAPERS = {"dependent-gamma": dependent_gamma, "dirichlet": dirichlet, "lognormal": lognormal, "tweedie": tweedie}


@click.command(help=__doc__)
@click.argument("names", metavar="[PAPER]...", nargs=-1, type=click.Choice(list(PAPERS)))
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="runs/papers", help="For pictures.")
def main(names: tuple[str, ...], out: Path) -> None:
    for name in names or PAPERS:
        print(f"\n# {PAPERS[name].__doc__}", flush=True)
        for result in PAPERS[name].tables():
            if isinstance(result, Picture):
                out.mkdir(parents=True, exist_ok=True)
                shown = out / f"{name}-{result.name}.png"
                result.figure.savefig(shown, dpi=110)
            else:
                shown = result.figures.to_string(float_format=f"{{:z,.{result.decimals}f}}".format, na_rep="")
            print(f"\n{result.title}\n{shown}", flush=True)


main()
