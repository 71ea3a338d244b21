"""A benchmark's results as a table, as text and as JSON."""

import json
from collections.abc import Sequence
from datetime import date

import pandas as pd

from slr_jax.benchmarking.agreement import Agreement
from slr_jax.benchmarking.machine import Machine, versions
from slr_jax.benchmarking.suite import Measured, Missed
from slr_jax.engine.run import DEFAULT_CHAINS, DEFAULT_DRAWS

FORMAT = 1


def table(runs: Sequence[Measured]) -> pd.DataFrame:
    rows = [{**run.case._asdict(), **run.timing._asdict(), "beside_cpu": verdict(run)} for run in runs]
    return pd.DataFrame(rows).dropna(axis="columns", how="all").infer_objects()


def verdict(run: Measured) -> str:
    if run.agreement is None:
        return "reference" if run.case == run.case.reference else "not compared"
    return "agrees" if run.agreement.agrees else "DIFFERS"


def account(result: Measured | Missed) -> str:
    """What the user is told as each case ends."""
    if isinstance(result, Missed):
        return f"{'FAILED' if result.failed else 'left out'}. {result.cause}"
    timing, judged = result.timing, result.agreement
    text = f"{timing.compile_seconds:.1f} s compiling, {timing.run_seconds:.1f} s running"
    return f"{text}. It DIFFERS from the CPU in float64: {_how_far(judged)}." if judged and result.differs else text


def _how_far(judged: Agreement) -> str:
    lost = f"{judged.lost} of the triangles that are ok there are not ok here"
    if not judged.compared:
        return lost
    return (
        f"the reserves are {judged.rms_difference:.1f} standard errors apart in root mean square, and "
        f"{judged.worst_difference:.1f} for {judged.worst_triangle}; {lost}"
    )


def as_json(machine: Machine, source: str, runs: Sequence[Measured], missed: Sequence[Missed]) -> str:
    def record(run: Measured) -> dict[str, object]:
        return {**run.case._asdict(), **run.timing._asdict(), "agreement": run.agreement and run.agreement._asdict()}

    content = {
        "format": FORMAT,
        "date": date.today().isoformat(),
        "source": source,
        "chains": DEFAULT_CHAINS,
        "draws": DEFAULT_DRAWS,
        "hardware": {"name": machine.name, **machine._asdict()},
        "versions": versions(),
        "runs": list(map(record, runs)),
        "missed": [{**miss.case._asdict(), "cause": miss.cause, "failed": miss.failed} for miss in missed],
    }
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
