"""How long a batch is to be sampled, and which of its pools have yet to converge."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from slr_jax.data.triangles.arrays import Rows
from slr_jax.engine.chains import Chains, Draws
from slr_jax.engine.lanes import chunks
from slr_jax.engine.run import Run
from slr_jax.engine.schedules import Sweeps
from slr_jax.engine.stages import fill
from slr_jax.results.forecast import Convergence, Floats
from slr_kernels.mcmc.diagnostics import diagnose

DIAGNOSIS_CHUNKS = 32
SHORT_THINNINGS = (1 / 3, 1 / 2, 1)


@dataclass(frozen=True)
class Plan:
    """How a model wants its sampler run."""

    warmup: int = 400
    thin: float = 1
    """Sweeps for each kept draw at first. Below 1, each sweep gives several draws of the future, which share its
    parameters. A run of a given length, which nothing checks, has at least one sweep a draw."""
    longest_thin: int = 16
    """The cap: a pool that has not converged at this thinning is given up."""
    half_steps: bool = False
    """Whether a run is judged halfway through each doubling too, which pays where many units need long runs."""
    rhat: float = 1.01
    ess: float = 400
    quorum: float = 1.0
    """The share of a pool's triangles that must have converged for it to stop."""
    quorum_from: float = 1
    """The thinning from which a quorum will do. Until then a pool's run is extended for its last triangle."""
    width: int = 64
    """Lanes in a CPU's tile, at most. LLVM unrolls a row of 16 or 32 whole, which then compiles and runs slowly."""
    may_lower_optimisation: bool = True
    """Whether `sample` may compile a brief run at low optimisation."""

    def lengths(self, run: Run) -> list[int]:
        """The sweeps after the warm-up at which convergence is judged."""
        if not run.until_converged:
            return [run.draws * math.ceil(self.thin)]
        thinnings = [self.thin, *(thinning for thinning in SHORT_THINNINGS if thinning > self.thin)]
        while 2 * (last := thinnings[-1]) <= self.longest_thin:
            thinnings += [1.5 * last, 2 * last] if self.half_steps else [2 * last]
        return sorted({math.ceil(run.draws * thinning) for thinning in thinnings})


class Monitor:
    """The latest diagnostics of a batch's triangles. Only those that are `counted` can keep a pool running."""

    def __init__(self, chains: Chains, plan: Plan, counted: NDArray[np.bool_] | None) -> None:
        self.chains, self._plan, members = chains, plan, chains.layout.pools
        self.lengths, self._draws = plan.lengths(chains.run), chains.by_chain().local
        self._pool_of = np.empty(len(self._draws["future"]), int)
        self._pool_of[np.concatenate(members)] = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
        shape = len(self._pool_of), *self._draws["future"].shape[3:-1]
        self._rhat, self._ess, self._sweeps = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, int)
        self._counted = np.ones(shape, bool) if counted is None else counted
        self.short = np.ones(len(members), bool)
        """The pools that have not met the plan's targets."""

    @property
    def waiting_for(self) -> int:
        """The triangles that keep their pools running."""
        return int(self._unsettled[self.short[self._pool_of]].sum())

    def diagnose(self) -> None:
        """The short pools, which have just been sampled."""
        plan, run, stops = self._plan, self.chains.run, self.chains.stops
        rows = np.flatnonzero(self.short[self._pool_of])
        (self._rhat[rows], self._ess[rows]), self._sweeps[rows] = _worst(self._draws, rows, stops, run), stops[-1]
        share = self._by_pool(self._counted & ~self._unsettled) / self._by_pool(self._counted)
        self.short = share < (plan.quorum if stops[-1] >= plan.quorum_from * run.draws else 1)

    def verdict(self) -> Convergence:
        capped = np.broadcast_to(self.chains.run.until_converged & self.short[self._pool_of], self._rhat.T.shape)
        return Convergence(self._rhat, self._ess, self._converged, self._sweeps, capped.T.copy())

    @property
    def _converged(self) -> NDArray[np.bool_]:
        return (self._rhat <= self._plan.rhat) & (self._ess >= self._plan.ess)

    @property
    def _unsettled(self) -> NDArray[np.bool_]:
        """A draw that is not finite stays so however long the run."""
        return self._counted & ~self._converged & ~np.isnan(self._rhat)

    def _by_pool(self, marked: NDArray[np.bool_]) -> NDArray[np.floating]:
        return np.bincount(self._pool_of, marked.reshape(len(marked), -1).sum(axis=1)).astype(float)


def _worst(draws: Draws, units: Rows, stops: Sweeps, run: Run) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The worst R-hat and ESS of each triangle, over its reserve and what the sampler monitors."""
    distinct = np.unique(stops, return_index=True)[1]

    def of_rows(rows: Rows) -> tuple[Floats, Floats]:
        watched = [np.stack([draws["future"][unit].sum(axis=-1, keepdims=True) for unit in units[rows]])]
        # Draws from one sweep repeat what is monitored.
        watched += [draws["monitored"][units[rows]][:, :, distinct]] if "monitored" in draws else []
        rhat, ess = np.concatenate([diagnose(np.moveaxis(series, (1, 2), (-2, -1))) for series in watched], axis=-1)
        return rhat.max(axis=-1), ess.min(axis=-1)

    rhat, ess = np.zeros((2, len(units), *draws["future"].shape[3:-1]))
    tasks = chunks(np.arange(len(units)), -(-len(units) // DIAGNOSIS_CHUNKS))
    with run.progress.stage("checking convergence", len(units)) as report:
        fill((rhat, ess), of_rows, tasks, replace(run, precision="float64"), "diagnosis", report, on_host=True)
    return rhat, ess
