"""Two measures of a sampler beside its peers, of which the lower ratio counts.

One is the worst quantity's effective sample size (ESS) a second. The other is the time to come within a given distance
of a long reference run, which still means something for chains that have not converged.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.common.figures import Figure
from benchmarks.common.measuring import Timed, worst
from slr_kernels.mcmc.diagnostics import bulk_ess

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


def least_ess(draws: np.ndarray) -> float:
    """The worst quantity's, over all chains or as the sum of each chain's own, whichever is more.

    Chains that disagree a little cut the first by far more than the second, which would flatter their rival.
    """
    rows = np.moveaxis(draws, 2, 0)
    rows = rows[np.ptp(rows, axis=2).min(axis=1) > 0]
    apart = sum(bulk_ess(rows[:, [chain]]) for chain in range(len(draws)))
    return float(np.maximum(bulk_ess(rows), apart).min())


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
    """Print each sampler's ESS a second and its time to each tolerance, and record SLR's lead over each peer."""
    reference, runs = statistics(long_run), {"SLR": ours, **peers}
    times = {name: [time_to_accuracy(run, reference, level) for level in TOLERANCES] for name, run in runs.items()}
    # A peer is given the kinder estimate, and SLR the usual one. Both pay for their warm-up.
    ess = {"SLR": worst(ours.result)[1], **{name: least_ess(run.result) for name, run in peers.items()}}
    print(f"{title}: the reference has R-hat {{:.3f}} and ESS {{:.0f}} at worst".format(*worst(long_run)))
    headings = *(f"to {level} sd" for level in TOLERANCES), "whole run", "compiling", "ESS", "ESS a s", "error", "R-hat"
    print(f"{'CPU seconds':16}", *(f"{heading:>11}" for heading in headings))
    for name, run in runs.items():
        cells = [f"{'' if reached else 'over '}{seconds:.2f}" for seconds, reached in times[name]]
        cells += [f"{run.cpu:.1f}", f"{run.compilation:.1f}", f"{ess[name]:.0f}", f"{ess[name] / run.cpu:.2f}"]
        cells += [f"{error(run.result, reference):.3f}", f"{worst(run.result)[0]:.3f}"]
        print(f"{name:16}", *(f"{cell:>11}" for cell in cells))
    own, *others = (each[TOLERANCES.index(JUDGED_AT)] for each in times.values())
    if not own.reached:
        raise SystemExit(f"SLR did not come within {JUDGED_AT} sd of its own long run. Keep more draws.")
    for (name, run), theirs in zip(peers.items(), others, strict=True):
        costs = {
            "in ESS a CPU second": (ours.cpu, run.cpu, ess["SLR"] / ess[name]),
            f"to {JUDGED_AT} sd{'' if theirs.reached else ', at least'}": (own.seconds, theirs.seconds, 1),
        }
        leads = []
        for measure, (our_seconds, their_seconds, worth) in costs.items():
            leads.append(worth * their_seconds / our_seconds)
            whole = worth * (their_seconds + run.compilation) / (our_seconds + ours.compilation)
            print(f"SLR beside {name}, {measure}: {leads[-1]:.1f} times, and {whole:.2f} with compilation.")
        Figure(title, min(leads), f"× {name}", aims.get(name)).record()
