"""The default Tweedie model on all 779 NAIC triangles: time, memory, statuses, and scores on the later payments."""

import slr_jax as slr
from benchmarks.common.measuring import peak_gigabytes, timed


def main() -> None:
    triangles = slr.datasets.naic("all")
    run = timed(lambda: slr.backtest(triangles, slr.Tweedie(), seed=0, progress=True))
    print(f"{run.cpu:.0f} CPU seconds with compilation, {run.wall:.0f} s of wall time, {peak_gigabytes():.2f} GB")
    rows = run.result.summary("triangle")
    print(rows.status.value_counts().to_string())
    print(run.result.summary().round(4).to_string(index=False))
    panel = rows[rows.triangle.isin(slr.datasets.naic("panel").labels)]
    covered = panel.actual.between(panel.q5, panel.q95).mean()
    print(f"The {len(panel)} of the panel: CRPS {panel.crps.mean():.2%}, 90 % coverage {covered:.2f}")
    print(panel.status.value_counts().to_string())


if __name__ == "__main__":
    main()
