"""The time that a sampler needs to come within a given distance of a long reference run.

An effective sample size means little for chains that have not converged. An error against the right answer always does.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.common.measuring import Timed

TOLERANCES = (0.2, 0.1, 0.05)
FEWEST_DRAWS = 10


class Needed(NamedTuple):
    seconds: float
    """CPU seconds, with the warm-up and without compilation."""
    reached: bool
    """If not, `seconds` is the whole run's, and more are needed."""


def statistics(draws: np.ndarray) -> np.ndarray:
    """The mean, sd and 5 % and 95 % points of (chain, draw, quantity) draws, by (statistic, quantity)."""
    flat = draws.reshape(-1, draws.shape[2]).astype(float)
    return np.stack([flat.mean(axis=0), flat.std(axis=0), *np.quantile(flat, [0.05, 0.95], axis=0)])


def error(draws: np.ndarray, reference: np.ndarray) -> float:
    """In the reference's sds: the root mean square over the quantities, for the worst of its `statistics`."""
    return float(np.sqrt((((statistics(draws) - reference) / reference[1]) ** 2).mean(axis=1)).max())


def time_to_accuracy(run: Timed[np.ndarray], warmup_seconds: float, reference: np.ndarray, tolerance: float) -> Needed:
    """When the run could have stopped: the error must stay within the tolerance from then on, so luck counts little.

    A sampler whose warm-up was too short may discard the first half of its draws too.
    """
    length = run.result.shape[1]
    enough = None
    for count in np.geomspace(length, min(FEWEST_DRAWS, length), 40).round().astype(int):
        if not any(error(run.result[:, first:count], reference) <= tolerance for first in (0, count // 2)):
            break
        enough = count
    if enough is None:
        return Needed(run.cpu, False)
    return Needed(warmup_seconds + (run.cpu - warmup_seconds) * enough / length, True)


def print_times(runs: dict[str, tuple[Timed[np.ndarray], float]], reference: np.ndarray) -> dict[str, list[Needed]]:
    """Print and return each sampler's time to each tolerance, from its run and the seconds of its warm-up."""
    times = {name: [time_to_accuracy(*own, reference, level) for level in TOLERANCES] for name, own in runs.items()}
    print("CPU seconds to an error, without and with compilation")
    print(" " * 10, *(f"{level:>15} sd" for level in TOLERANCES), f"{'last error':>12}")
    for name, (run, _) in runs.items():
        cells = (
            f"{'' if reached else 'over '}{seconds:.1f}, {seconds + run.compilation:.1f}"
            for seconds, reached in times[name]
        )
        print(f"{name:10}", *(f"{cell:>18}" for cell in cells), f"{error(run.result, reference):12.3f}")
    return times
