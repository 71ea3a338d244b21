"""The time that a sampler needs to come within a given distance of a long reference run.

An effective sample size means little for chains that have not converged. An error against the right answer always does.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.common.figures import Figure
from benchmarks.common.measuring import Timed, worst

TOLERANCES, JUDGED_AT = (0.2, 0.1, 0.05), 0.1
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


def time_to_accuracy(run: Timed[np.ndarray], reference: np.ndarray, tolerance: float) -> Needed:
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
    return Needed(run.warmup + (run.cpu - run.warmup) * enough / length, True)


def side_by_side(triangles: Sequence[np.ndarray]) -> np.ndarray:
    """Several triangles' (chain, draw, quantity) draws as those of one problem."""
    return np.concatenate(list(triangles), axis=2)


def scaled(run: Timed[np.ndarray], factor: float) -> Timed[np.ndarray]:
    """The cost of so many times the triangles, for a peer that was timed on only some of them."""
    return run._replace(cpu=factor * run.cpu, warmup=factor * run.warmup)


def compare(
    title: str,
    ours: Timed[np.ndarray],
    peers: Mapping[str, Timed[np.ndarray]],
    long_run: np.ndarray,
    aims: Mapping[str, float],
) -> None:
    """Print each sampler's time to each tolerance, and record SLR's lead over each peer."""
    reference, runs = statistics(long_run), {"SLR": ours, **peers}
    times = {name: [time_to_accuracy(run, reference, level) for level in TOLERANCES] for name, run in runs.items()}
    print(f"{title}: the reference has R-hat {{:.3f}} and ESS {{:.0f}} at worst".format(*worst(long_run)))
    print(
        "CPU seconds to an error of", *(f"{level:>7} sd" for level in TOLERANCES), " compiling  last error  last R-hat"
    )
    for name, run in runs.items():
        cells = (f"{'' if reached else 'over '}{seconds:.2f}".rjust(10) for seconds, reached in times[name])
        last = f"{run.compilation:10.1f}{error(run.result, reference):12.3f}{worst(run.result)[0]:12.3f}"
        print(f"{name:26}", *cells, last)
    own, *others = (each[TOLERANCES.index(JUDGED_AT)] for each in times.values())
    if not own.reached:
        raise SystemExit(f"SLR did not come within {JUDGED_AT} sd of its own long run. Keep more draws.")
    for (name, run), theirs in zip(peers.items(), others, strict=True):
        bare, whole = (
            theirs.seconds / own.seconds,
            (theirs.seconds + run.compilation) / (own.seconds + ours.compilation),
        )
        bound = "" if theirs.reached else "at least "
        print(f"To {JUDGED_AT} sd SLR is {bound}{bare:.1f} times as fast as {name}, and {whole:.2f} with compilation.")
        Figure(f"{title} to {JUDGED_AT} sd", bare, f"× {name}", aims.get(name)).record()
