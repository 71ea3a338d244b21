"""One timed fit."""

import os
import time
from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np

from slr_jax.benchmarking.agreement import Reserves
from slr_jax.benchmarking.measuring import Stopwatch, peak_device_gigabytes, peak_gigabytes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.placement import placed_on
from slr_jax.engine.run import Device, Precision, Run
from slr_jax.models.fitting import fit_with
from slr_jax.models.registry import build_model
from slr_jax.results import reserves
from slr_jax.results.remarks import FITTED


class Case(NamedTuple):
    model: str
    device: Device
    precision: Precision
    triangles: int

    @property
    def reference(self) -> "Case":
        """The fit that this one must agree with."""
        return self._replace(device="cpu", precision="float64")

    def __str__(self) -> str:
        size = f"{self.triangles:,} {'triangle' if self.triangles == 1 else 'triangles'}"
        return f"{self.model} on the {self.device.upper()} in {self.precision}, {size}"


class Timing(NamedTuple):
    """Seconds are on the wall clock."""

    compile_seconds: float
    run_seconds: float
    """The rest of the fit, until its draws are on the host and have been diagnosed."""
    ess_per_second: float
    """The sum over the fitted triangles of each one's least ESS, over `run_seconds`."""
    peak_gb: float
    peak_device_gb: float | None
    ok: int
    not_converged: int


def timed_fit(case: Case, triangles: Triangles, compared: Collection[str]) -> tuple[Timing, Reserves]:
    """A first fit at the defaults, and the reserves of the `compared` triangles. It needs a process of its own."""
    os.environ["SLR_CACHE_DIR"] = ""
    jax.config.update("jax_enable_compilation_cache", False)
    model, stopwatch = build_model(case.model), Stopwatch()
    # With the reference's seed, the two runs' errors would not be independent.
    run = Run(seed=int(case != case.reference), progress=stopwatch, precision=case.precision)
    with placed_on(case.device):
        began = time.perf_counter()
        fit = fit_with(triangles, model, run)
        seconds, on_device = time.perf_counter() - began, peak_device_gigabytes()
    compiling, forecast, fitted = sum(stopwatch.compilations), fit._forecast, np.isin(fit.status, FITTED)
    ess = np.full(len(triangles), run.chains * run.draws) if forecast.convergence is None else forecast.convergence.ess
    counts = fit.status.count("ok"), fit.status.count("not_converged")
    running = seconds - compiling
    timing = Timing(compiling, running, float(np.nansum(ess[fitted])) / running, peak_gigabytes(), on_device, *counts)
    return timing, {
        label: reserves.total(forecast, row)
        for row, label in enumerate(triangles.labels)
        if label in compared and fit.status[row] == "ok"
    }
