"""How the time and memory of `slr.read` grow with the payments in a file, beside a bare pandas pivot.

python -m benchmarks.reading
"""

import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.common.figures import Figure
from benchmarks.common.measuring import peak_gigabytes, run_slr
from slr_jax.benchmarking.measuring import in_new_process
from slr_jax.data.reading import read

SIZES = (100_000, 1_000_000, 5_000_000)


def write_payments(path: Path, rows: int) -> float:
    """Twenty years of payments in four lines. Gives their total."""
    random = np.random.default_rng(0)
    last_day = 20 * 365
    accident = random.integers(0, last_day, rows)
    payment = accident + random.exponential(500, rows).astype(int) % (last_day - accident)
    amount = random.lognormal(7, 1.5, rows).round(2)
    columns = {
        "claim_id": np.arange(rows),
        "line": pa.array(["motor", "home", "marine", "liability"]).take(random.integers(0, 4, rows)),
        "accident_date": np.datetime64("2004-01-01") + accident,
        "payment_date": np.datetime64("2004-01-01") + payment,
        "amount": amount,
    }
    pyarrow.csv.write_csv(pa.table(columns), path)
    return float(amount.sum())


def with_slr(path: Path) -> float:
    return float(read(path).latest.sum())


def with_pandas(path: Path) -> float:
    """Told the layout, and checking nothing."""
    table = pd.read_csv(path, parse_dates=["accident_date", "payment_date"])
    cells = table.groupby([table.line, table.accident_date.dt.year, table.payment_date.dt.year]).amount.sum()
    return float(cells.unstack().sum().sum())


def measure(reader: Callable[[Path], float], path: Path) -> tuple[float, float, float]:
    """The total paid, CPU seconds, and the megabytes by which the peak memory rose."""
    logging.disable()
    peak, start = peak_gigabytes(), time.process_time()
    return reader(path), time.process_time() - start, 1000 * (peak_gigabytes() - peak)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "payments.csv"
        path.write_text("origin,1,2,3\n2021,10,15,16\n2022,20,28,\n2023,30,,\n")
        checking = min(run_slr(["check", str(path)], folder).cpu for _ in range(3))
        print(f"slr check of one triangle: {checking:.2f} CPU s\n")
        print(f"{'payments':>10} {'slr CPU s':>10} {'MB':>6} {'pandas CPU s':>13} {'MB':>6}")
        for rows in SIZES:
            total = in_new_process(write_payments, path, rows)
            ours, theirs = (in_new_process(measure, reader, path) for reader in (with_slr, with_pandas))
            np.testing.assert_allclose([ours[0], theirs[0]], total, rtol=1e-9)
            print(f"{rows:>10,} {ours[1]:>10.2f} {ours[2]:>6.0f} {theirs[1]:>13.2f} {theirs[2]:>6.0f}")
            Figure(f"reading {rows:,} payments", ours[1] / theirs[1], "× bare pandas", better="lower").record()


if __name__ == "__main__":
    main()
