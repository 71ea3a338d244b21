"""Score the default forecast beside Mack's on many kinds of book, and rewrite those sections of docs/leaderboard.md.

With no PART it runs all but speed, and real only if it is given --outside.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

import slr_jax as slr
from benchmarks.books import adequacy, lumpy, naic, one_year, real, speed, tail
from benchmarks.books.bench import Bench
from benchmarks.common.measuring import peak_gigabytes, timed
from benchmarks.common.pages import LEADERBOARD, rewrite
from slr_jax.benchmarking.machine import this_machine

PARTS: dict[str, Callable[[Bench], str]] = {
    "panel": naic.panel,
    "payments": naic.payments,
    "alone": naic.alone,
    "off-panel": naic.off_panel,
    "real": real.section,
    "lumpy": lumpy.section,
    "adequacy": adequacy.section,
    "one-year": one_year.section,
    "tail": tail.section,
    "speed": speed.section,
}
Folder = click.Path(exists=True, file_okay=False, path_type=Path)
Page = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command(help=f"{__doc__}\nThe parts are {', '.join(PARTS)}.", context_settings={"show_default": True})
@click.argument("names", metavar="[PART]...", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--outside", type=Folder, help="A folder of real cumulative triangles in CSV files.")
@click.option("--chains", type=click.IntRange(1), default=Bench.chains)
@click.option("--draws", type=click.IntRange(1), default=Bench.draws, help="Of each chain.")
@click.option("--warmup", type=click.IntRange(1), default=Bench.warmup)
@click.option("--seed", type=click.IntRange(0), default=Bench.seed, help="Of the fits and of the simulated books.")
@click.option("--page", type=Page, default=LEADERBOARD, show_default=False, help="Rewrite this page instead.")
def main(
    names: tuple[str, ...], outside: Path | None, chains: int, draws: int, warmup: int, seed: int, page: Path
) -> None:
    bench, refused = Bench(chains, draws, warmup, seed, outside), []
    usual = [name for name in PARTS if name != "speed" and (outside or name != "real")]
    for name in dict.fromkeys(names or usual):
        print(f"\n# {name}\n", flush=True)
        try:
            run = timed(partial(PARTS[name], bench))
            size = f"The default run size, seed {seed}, on {this_machine().name}" if name == "speed" else bench
            text = f"{run.result}\n\n{size}."
            print(f"{text}\n{run.wall:.0f} s, {run.cpu:.0f} CPU s, {peak_gigabytes():.1f} GB so far", flush=True)
            rewrite(page, name, text)
        except slr.InputError as error:
            click.echo(error, err=True)
            refused.append(name)
    if refused:
        raise SystemExit(f"These sections are as they were: {', '.join(refused)}.")


if __name__ == "__main__":
    main()
