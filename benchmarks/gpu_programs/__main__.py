"""The launches, waits, memory and compilation of a fit, in the programs that XLA compiles for an A100.

It needs the cuda12 extra but no GPU, and runs nothing on one: every running time that it prints is an estimate.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.gpu_programs.counting import Cost, cost_of

SWEEP_BUDGETS, OTHER_SWEEP_BUDGET = {"dependent-gamma": 350, "auto": 250, "paid-reported": 250, "tweedie": 250}, 150
BASELINE_BUDGET = Cost(launches=20_000, waits=200)
"""For a whole fit: at 10 µs a launch and 1 ms a loop of unknown length, a fifth of a second each."""
MOST_BYTES = 4e9
"""Of any one program: half of a small GPU."""
SECONDS_A_LAUNCH = 3e-6, 10e-6


def overruns(name: str, sweep: Cost | None, whole: Cost, memory: int) -> Iterator[str]:
    if sweep is None:
        what, cost, budget = "a fit", whole, BASELINE_BUDGET
    else:
        what, cost, budget = "a sweep", sweep, Cost(SWEEP_BUDGETS.get(name, OTHER_SWEEP_BUDGET))
    if not 0 < cost.launches <= budget.launches or cost.waits > budget.waits:
        yield f"{what} has {cost.launches:,} launches and {cost.waits} waits, for a budget of {budget[:2]}"
    if memory > MOST_BYTES:
        yield f"a program needs {memory / 1e9:.1f} GB, for a budget of {MOST_BYTES / 1e9:.0f}"


@click.command(help=__doc__)
@click.argument("source")
@click.option("--model", "name", required=True)
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True)
@click.option("--chains", default=4, show_default=True)
@click.option("--precision", type=click.Choice(["float64", "float32"]), help="By default the model chooses.")
@click.option("--out", type=Path, help="Write each program here, as N-NAME.hlo.")
@click.option("--check", is_flag=True, help="Fail if the fit is over its budget.")
def main(
    source: str, name: str, settings: tuple[str, ...], chains: int, precision: str | None, out: Path | None, check: bool
) -> None:
    os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1", SLR_CACHE_DIR="")
    import slr_jax as slr
    from benchmarks.gpu_programs.compiling import BANDWIDTH, programs_of
    from slr_jax.engine.run import DEFAULT_DRAWS
    from slr_jax.models.registry import build_model

    def show(title: str, calls: int, cost: Cost, memory: int, seconds: float) -> None:
        low, high = (1000 * (cost.launches * own + cost.moved / BANDWIDTH) for own in SECONDS_A_LAUNCH)
        counts = f"{calls:8,}{cost.launches:10,}{cost.waits:7,}{cost.moved / 1e6:11,.0f}"
        print(f"{title:14}{counts}{memory / 1e9:7.2f}{seconds:15.1f}   {low:,.1f} to {high:,.1f}")

    programs = programs_of(slr.read(source), build_model(name, settings), chains, precision)
    print(f"\n{' '.join([name, *settings])} on {source}, {chains} chains of {DEFAULT_DRAWS:,} draws")
    headings = f"{'calls':>8}{'launches':>10}{'waits':>7}{'MB moved':>11}{'GB':>7}{'CPU s compiling':>17}"
    print(f"{'a call of':12}{headings} estimated ms (not measured)")
    whole, sweep = Cost(), None
    for number, own in enumerate(programs):
        show(own.name, own.calls, cost := cost_of(own.text), own.memory, own.seconds)
        whole = whole.plus(cost, own.calls)
        if own.name == "sweep":
            sweep = (sweep or Cost()).plus(cost, own.calls // DEFAULT_DRAWS)
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            (out / f"{number}-{own.name}.hlo").write_text(own.text, encoding="utf-8")
    memory = max(own.memory for own in programs)
    show("the whole fit", sum(own.calls for own in programs), whole, memory, sum(own.seconds for own in programs))
    if check and (faults := list(overruns(name, sweep, whole, memory))):
        raise SystemExit(f"{name}: {'; '.join(faults)}.")


if __name__ == "__main__":
    main()
