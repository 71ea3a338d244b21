"""The time of a fit and its summary from 1 to 8,000 triangles, in short runs of a fixed length, without compilation."""

import click

import slr_jax as slr
from benchmarks.common.figures import Figure
from benchmarks.common.measuring import timed
from benchmarks.common.workloads import POOL_SIZE, repeated_panel

COUNTS = (1, POOL_SIZE, 10 * POOL_SIZE, 84 * POOL_SIZE)
RUN = {"chains": 2, "draws": 100, "warmup": 100}


def seconds(count: int, model: str) -> float:
    """Every count from a pool's size up uses the same programs, so a small rehearsal compiles them."""
    triangles = repeated_panel(count)
    slr.fit(repeated_panel(min(count, POOL_SIZE)), model, **RUN)
    return timed(lambda: slr.fit(triangles, model, **RUN).summary()).wall


@click.command(help=__doc__)
@click.option("--model", "models", multiple=True, default=("mack", "csr", "auto"), show_default=True)
def main(models: tuple[str, ...]) -> None:
    print(f"{'seconds':16}", *(f"{count:8,}" for count in COUNTS), "  ms for each of the last two")
    for model in models:
        times = [seconds(count, model) for count in COUNTS]
        fewer, most = (1e3 * own / count for own, count in zip(times[-2:], COUNTS[-2:], strict=True))
        print(f"{model:16}", *(f"{own:8.2f}" for own in times), f"{fewer:8.2f}{most:8.2f}", flush=True)
        Figure(f"{model}: a triangle of {COUNTS[-1]:,}", most / fewer, f"× one of {COUNTS[-2]}", 1.2, "lower").record()


if __name__ == "__main__":
    main()
