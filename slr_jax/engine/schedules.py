"""Which sweeps a run makes, after which of them it draws, and how they are cut into compiled calls."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SWEEPS_PER_CALL, DRAWS_PER_CALL = 200, 50
"""A compiled call cannot be interrupted or report progress, so each is kept short."""
Sweeps = NDArray[np.int64]


class Call(NamedTuple):
    """A stretch of a run, between two chances to stop or to save it."""

    first_sweep: int
    stops: tuple[int, ...]
    """How many sweeps the chains have made at each draw. Draws with the same stop share their parameters."""
    first_draw: int | None = None
    """Where its draws are kept, or None in the warm-up."""
    first_number: int = 0
    """How many draws came before, dropped ones included. A draw's number gives its random key."""
    retunes_first: bool = False

    @property
    def sweeps(self) -> int:
        return self.stops[-1] - self.first_sweep

    @property
    def warms_up(self) -> bool:
        return self.first_draw is None


def warmup_windows(sweeps: int) -> list[int]:
    """Windows that double in length, each but the last ending in a retuning; the last settles the step sizes."""
    last, windows, length = sweeps // 5, list[int](), 15
    while sweeps - last - sum(windows) >= 3 * length:
        windows.append(length)
        length = length * 2 if len(windows) > 1 else length
    return [*windows, sweeps - last - sum(windows), last] if windows else [sweeps]


def warmup_calls(sweeps: int) -> list[Call]:
    calls, done = [], 0
    for window in warmup_windows(sweeps):
        for first in range(0, max(window, 1), SWEEPS_PER_CALL):
            stop = done + min(first + SWEEPS_PER_CALL, window)
            calls.append(Call(done + first, (stop,), retunes_first=bool(done and not first)))
        done += window
    return calls


def evenly(count: int, among: int) -> Sweeps:
    """So many evenly spaced whole numbers from 1 to `among`, ending with it. They repeat if they are more than that."""
    return -(-np.arange(1, count + 1) * among // max(count, 1))


def sampling_calls(first_sweep: int, stops: Sweeps, first_draw: int, first_number: int) -> list[Call]:
    """For a draw at each of these stops."""
    sweeps = max(int(stops[-1]) - first_sweep, 1)
    per_call = min(max(SWEEPS_PER_CALL * len(stops) // sweeps, 1), DRAWS_PER_CALL)
    bounds = [first_sweep, *stops.tolist()]
    return [
        Call(bounds[at], tuple(bounds[at + 1 : at + 1 + per_call]), first_draw + at, first_number + at)
        for at in range(0, len(stops), per_call)
    ]
