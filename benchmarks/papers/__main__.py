"""Reproduce the four papers' tables, with SLR's figures beside theirs.

python -m benchmarks.papers [PAPER]...
"""

import click

from benchmarks.papers import dependent_gamma, dirichlet, lognormal, tweedie

PAPERS = {"dependent-gamma": dependent_gamma, "dirichlet": dirichlet, "lognormal": lognormal, "tweedie": tweedie}


@click.command(help=__doc__)
@click.argument("names", metavar="[PAPER]...", nargs=-1, type=click.Choice(list(PAPERS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or PAPERS:
        print(f"\n# {PAPERS[name].__doc__}", flush=True)
        for title, table, decimals in PAPERS[name].tables():
            print(f"\n{title}\n{table.to_string(float_format=f'{{:z,.{decimals}f}}'.format, na_rep='')}", flush=True)


main()
