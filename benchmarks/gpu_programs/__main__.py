"""The launches of one sweep of every triangle and chain, in the programs that XLA compiles for an A100.

It needs the cuda12 extra but no GPU, and runs nothing on one: every time that it prints is an estimate.
"""

import os
from pathlib import Path

import click

from benchmarks.gpu_programs.counting import Cost, cost_of

BUDGETS = {"dependent-gamma": 350, "auto": 250, "paid-reported": 250, "tweedie": 250}
OTHER_BUDGET = 150
SECONDS_A_LAUNCH = 3e-6, 10e-6
PARTS = {"sweep": "a sweep", "tune": "a sweep of warm-up", "record": "recording a draw", "retune": "a retuning"}


@click.command(help=__doc__)
@click.argument("source")
@click.option("--model", "name", required=True)
@click.option("--set", "settings", metavar="KEY=VALUE", multiple=True)
@click.option("--chains", default=4, show_default=True)
@click.option("--out", type=Path, help="Write the program of each batch here, as sweep-N.hlo.")
@click.option("--whole-run/--sweep-only", default=True, help="Count warm-up, recording and retuning too.")
@click.option("--sweeps", default=1000, show_default=True, help="After warm-up, for the count of a whole run.")
@click.option("--check", is_flag=True, help="Fail if a sweep is over its budget, or waits for the host.")
def main(
    source: str,
    name: str,
    settings: tuple[str, ...],
    chains: int,
    out: Path | None,
    whole_run: bool,
    sweeps: int,
    check: bool,
) -> None:
    os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")
    import slr_jax as slr
    from benchmarks.gpu_programs.compiling import BANDWIDTH, batches_of, compiled
    from slr_jax.engine.run import DEFAULT_DRAWS
    from slr_jax.engine.schedules import warmup_windows
    from slr_jax.modelling.registry import build_model

    planned = batches_of(slr.read(source), build_model(name, settings), chains)
    costs, whole = dict.fromkeys(PARTS if whole_run else ["sweep"], Cost()), Cost()
    chunks = [(batch, plan) for batch, plan in planned for _ in batch.layout.chunks(batch.layout.every_slot)]
    for number, (batch, plan) in enumerate(chunks):
        times = {
            "sweep": sweeps,
            "tune": plan.warmup,
            "record": DEFAULT_DRAWS,
            "retune": len(warmup_windows(plan.warmup)) - 1,
        }
        for part in costs:
            program = compiled(batch, part)
            costs[part], whole = costs[part].plus(cost_of(program)), whole.plus(cost_of(program), times[part])
            if out is not None and part == "sweep":
                out.mkdir(parents=True, exist_ok=True)
                (out / f"sweep-{number}.hlo").write_text(program, encoding="utf-8")

    print(f"{name} {' '.join(settings)} on {source}, {chains} chains, summed over {len(chunks)} batch(es)")
    print(f"{'':28}{'launches':>11}{'waits':>8}{'MB moved':>11}   estimated ms (not measured)")
    rows = {PARTS[part]: cost for part, cost in costs.items()} | (
        {f"warm-up and {sweeps:,} sweeps": whole} if whole_run else {}
    )
    for title, (launches, waits, moved) in rows.items():
        low, high = (1000 * (launches * seconds + moved / BANDWIDTH) for seconds in SECONDS_A_LAUNCH)
        print(f"{title:28}{launches:>11,}{waits:>8,}{moved / 1e6:>11,.0f}   {low:,.1f} to {high:,.1f}")
    budget, sweep = BUDGETS.get(name, OTHER_BUDGET), costs["sweep"]
    if check and (sweep.launches > budget or sweep.waits or not chunks):
        raise SystemExit(
            f"{name}: a sweep has {sweep.launches:,} launches and {sweep.waits} waits; the budget is {budget} and 0."
        )


if __name__ == "__main__":
    main()
