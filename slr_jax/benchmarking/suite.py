"""Running every case in turn, on batches of several sizes from one source, and judging each against the CPU."""

from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slr_jax.benchmarking.agreement import Agreement, Reserves, agreement
from slr_jax.benchmarking.measuring import in_new_process
from slr_jax.benchmarking.timing import Case, Timing, timed_fit
from slr_jax.data.triangles.arrays import cropped, take
from slr_jax.data.triangles.container import Triangles
from slr_jax.data.triangles.reshaping import combined
from slr_jax.engine.hardware import host_memory
from slr_jax.engine.run import Device, Precision
from slr_jax.errors import InputError
from slr_jax.models.base import Model

USABLE_MEMORY = 0.8
COPIES, QUICK_SIZES = 10, (1, 10)


class Measured(NamedTuple):
    case: Case
    timing: Timing
    agreement: Agreement | None
    """None for the reference itself, or where it fitted nothing."""

    @property
    def differs(self) -> bool:
        return self.agreement is not None and not self.agreement.agrees


class Missed(NamedTuple):
    case: Case
    cause: str
    failed: bool
    """Whether it was tried. A case that the data or the memory rule out is no fault of the device."""


def sizes(count: int, quick: bool) -> list[int]:
    """For a source of so many triangles: the powers of ten below it, all of it, and ten copies of it."""
    if quick:
        return sorted({min(size, count) for size in QUICK_SIZES})
    return [*(10**power for power in range(len(str(count))) if 10**power < count), count, COPIES * count]


def workload(source: Triangles, size: int) -> Triangles:
    """Fewer triangles than the source's are evenly spaced by their payments, from the largest. More are copies."""
    if size >= len(source):
        return combined([*(_copy(source, number) for number in range(1, size // len(source))), source])
    paid = np.abs(source.latest).sum(axis=1)
    ranked = np.argsort(-paid, kind="stable")[: max(np.count_nonzero(paid), size)]
    return cropped(take(source, np.sort(ranked[np.arange(size) * len(ranked) // size])))


def _copy(source: Triangles, number: int) -> Triangles:
    """With lines and insurers of its own, so that it is pooled as the source is and has the same posterior."""

    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{name} (copy {number})" for name in names)

    return replace(
        source, labels=renamed(source.labels), lines=renamed(source.lines), companies=renamed(source.companies)
    )


def cases(model: Model, devices: Sequence[Device], batch_sizes: Sequence[int], source_size: int) -> list[Case]:
    """The references come first. The CPU makes them even if it was not asked for, though not for copies."""
    precisions: list[Precision] = ["float64"] if model.why_float64() else ["float64", "float32"]
    asked = [
        Case(model.name, device, precision, size)
        for device in devices
        for precision in precisions
        for size in batch_sizes
    ]
    references = [case.reference for case in asked if case.triangles <= source_size or case == case.reference]
    return list(dict.fromkeys(references + asked))


def run_model(model: Model, source: Triangles, planned: Sequence[Case]) -> Iterator[Measured | Missed]:
    """Each case has a process of its own, so each pays for its compilation and shows its own peak of memory."""
    references, measured = dict[int, Reserves](), list[Measured]()
    for case in planned:
        try:
            _check_memory(case, measured)
            model.check(triangles := workload(source, case.triangles))
        except InputError as error:
            yield Missed(case, str(error), failed=False)
            continue
        try:
            timing, reserves = in_new_process(timed_fit, case, triangles, set(source.labels))
        except BrokenExecutor:
            yield Missed(case, "Its process was killed, as happens when memory runs out.", failed=True)
        except (InputError, RuntimeError) as error:
            yield Missed(case, str(error).partition("\n")[0], failed=True)
        else:
            # Among copies, the source's own triangles have the posterior that they have alone.
            size = min(case.triangles, len(source))
            if case == case.reference:
                references.setdefault(size, reserves)
            judged = None if case == case.reference else agreement(reserves, references.get(size, {}))
            measured.append(Measured(case, timing, judged))
            yield measured[-1]


def _check_memory(case: Case, measured: Sequence[Measured]) -> None:
    """The draws end on the host whatever the device, so its memory is extrapolated from the last two sizes."""
    alike = [earlier for earlier in measured if earlier.case._replace(triangles=case.triangles) == case]
    if len(alike) < 2:
        return
    (fewer, less), (more, most) = ((earlier.case.triangles, earlier.timing.peak_gb) for earlier in alike[-2:])
    needed, held = most + (case.triangles - more) * (most - less) / (more - fewer), host_memory() / 1e9
    if needed > USABLE_MEMORY * held:
        raise InputError(f"It would need about {needed:.0f} GB of the host's {held:.0f}.")
