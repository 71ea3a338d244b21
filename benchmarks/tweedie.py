"""The time to accurate parameters on the Penn data at p = 1.32, against a NumPy random walk and NumPyro's NUTS.

python -m benchmarks.tweedie [--widths]

All sample the paper's posterior: the product of the margins, with the bounds of `preset=paper`. Warm-up is counted for
SLR and NUTS, but the random walk is given its start and its steps. `--widths` shows instead how
the paper's reserves move with the bounds, whose width in the preset was picked to match the paper's sds.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions, infer
from scipy import special

import slr_jax as slr
from benchmarks.common.accuracy import compare
from benchmarks.common.measuring import Timed, timed, timed_on_device, timed_sampler
from benchmarks.papers.tweedie import MODEL as PAPER
from benchmarks.papers.tweedie import PENN
from slr_jax.engine.programs import Program
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample_all
from slr_kernels.tweedie.data import indices
from slr_kernels.tweedie_family.standard import StandardTweedie

POWER = PAPER.power
ITERATIONS = 300_000
NUTS_WARMUP, NUTS_DRAWS = 1000, 1000


class Margins:
    """The 41 free log parameters: η₂…η₁₀, ν and γ for each line, then δ."""

    def __init__(self) -> None:
        [cohort] = PAPER._cohorts(PENN, Run(), sampled=False)
        sampler = cohort.sampler
        self.data = data = jax.tree.map(lambda array: array[0], cohort.data)
        known = data.known[0]
        self.y, (self.origin, self.development, _) = data.ratios[:, known], indices(sampler.layout.past)[:, known]
        self.low, self.high = (
            np.append(own[:, 1:-1], shared)
            for own, shared in zip(data.line_prior[2:], data.shock_prior[2:], strict=True)
        )
        self.jumps = np.arange(1.0, 400)
        self.shapes = self.jumps * (2 - POWER) / (POWER - 1)
        self.normalisers = special.gammaln(self.jumps + 1) + special.gammaln(self.shapes)

    def standard(self, theta: np.ndarray, xp: object = np) -> tuple:
        """Each cell's ln u and its size λ + δ."""
        own = theta[:-1].reshape(2, -1)
        log_mean = own[:, np.maximum(self.origin - 1, 0)] * (self.origin > 0) + own[:, 9 + self.development]
        log_unit = own[:, -1:] + (POWER - 1) * log_mean
        return log_unit, xp.exp(log_mean - log_unit) + xp.exp(theta[-1])

    def numpy_log_density(self, theta: np.ndarray) -> float:
        """The series over the number of jumps, on 48 terms about each cell's mode, with its gamma functions stored."""
        if ((theta < self.low) | (theta > self.high)).any():
            return -np.inf
        log_unit, size = self.standard(theta)
        x, rate = self.y * np.exp(-log_unit) / (POWER - 1), size / (2 - POWER)
        log_w = np.log(rate) + self.shapes[0] * np.log(x)
        mode = np.exp((POWER - 1) * (log_w - self.shapes[0] * np.log(self.shapes[0])))
        window = np.clip(mode.astype(int) - 24, 0, 350)[..., None] + np.arange(48)
        terms = (window + 1) * log_w[..., None] - self.normalisers[window]
        top = terms.max(axis=-1)
        return float((top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)) - rate - x).sum())

    def numpyro_model(self) -> None:
        theta = numpyro.sample("theta", distributions.Uniform(self.low, self.high).to_event(1))
        log_unit, size = self.standard(theta, jnp)
        law = StandardTweedie("compound", POWER, self.data.expansion)
        numpyro.factor("y", (law.log_density(self.y * jnp.exp(-log_unit), size, jnp.log(size)) - log_unit).sum())


def random_walk(margins: Margins, theta: np.ndarray, steps: np.ndarray, count: int, seed: int) -> np.ndarray:
    rng, draws = np.random.default_rng(seed), np.empty((count, len(theta)))
    noise, thresholds = rng.normal(size=draws.shape) * steps, np.log(rng.random(count))
    current = margins.numpy_log_density(theta)
    for index in range(count):
        proposed = margins.numpy_log_density(theta + noise[index])
        if thresholds[index] < proposed - current:
            theta, current = theta + noise[index], proposed
        draws[index] = theta
    return draws


def tuned_steps(margins: Margins, pilot: np.ndarray) -> np.ndarray:
    """A step for each parameter in proportion to its conditional sd, scaled to accept 23.4 % as in the paper."""
    steps = 2.38 / np.sqrt(pilot.shape[1] * np.diag(np.linalg.inv(np.cov(pilot.T))))
    for seed in range(5):
        accepted = np.diff(random_walk(margins, pilot[-1], steps, 1000, seed)[:, 0]).astype(bool).mean()
        steps *= np.exp(1.5 * (accepted - 0.234))
    return steps


def sampling_alone(draws: int, seed: int = 0) -> np.ndarray:
    """The paper's posterior with its warm-up, but like the peers' without the profile or the predictions."""
    run = Run(seed, draws=draws, until_converged=False, precision=PAPER.default_precision(PENN))
    [cohort] = PAPER._cohorts(PENN, run, sampled=True)
    [((drawn, _), _)] = sample_all([cohort.job(run)], run)
    own = drawn["line_logs"][0, ..., 1:-1]
    return np.concatenate([own.reshape(*own.shape[:2], -1), drawn["shock_logs"][0]], axis=-1).astype(float)


def with_nuts(margins: Margins) -> Timed[np.ndarray]:
    """Four chains, one after another."""
    kernel = infer.NUTS(margins.numpyro_model, dense_mass=True)

    def one(state: object, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        return state, state.z["theta"]

    def run(states: list, rounds: int) -> tuple[list, np.ndarray]:
        draws = []
        for _ in range(rounds):
            states, own = zip(*map(advance, states), strict=True)
            draws.append(own)
        return states, np.concatenate(draws, axis=1)

    with jax.enable_x64(True):
        states = [kernel.init(jax.random.key(chain), NUTS_WARMUP, None, (), {}) for chain in range(4)]
        states = jax.tree.map(lambda array: jnp.asarray(array, jnp.result_type(array)), states)
        advance = Program(lambda state: jax.lax.scan(one, state, length=NUTS_WARMUP))
        compiling = timed_on_device(lambda: advance.build(states[0]))
        warming = timed_on_device(lambda: run(states, 1)[0])
        drawing = timed_on_device(lambda: run(warming.result, NUTS_DRAWS // NUTS_WARMUP)[1])
    draws = margins.low + (margins.high - margins.low) * special.expit(drawing.result)
    return Timed(draws, warming.cpu + drawing.cpu, warming.wall + drawing.wall, compiling.cpu, warming.cpu)


def speed() -> None:
    ours, margins = timed_sampler(sampling_alone, 2000), Margins()
    nuts = with_nuts(margins)
    pilot = np.concatenate(nuts.result)
    steps = tuned_steps(margins, pilot)
    walk = timed(lambda: random_walk(margins, pilot[-1], steps, ITERATIONS, 9)[None, ::10])
    peers, aims = {"NUTS": nuts, "a random walk": walk}, {"NUTS": 1, "a random walk": 100}
    compare("tweedie: parameters", ours, peers, sampling_alone(20_000, seed=1), aims)


def widths() -> None:
    for width in (0.5, 1.0, 2.0, 4.0):
        tables = slr.fit(PENN, slr.Tweedie(preset="paper", power=POWER, prior_width=width), draws=1000).tables
        moments = "  ".join(f"{row.triangle} {row.mean:,.0f} ({row.sd:,.0f})" for row in tables["moments"].itertuples())
        print(f"{width}: {moments}  correlation {tables['dependence'].reserve_correlation.item():.2f}", flush=True)


if __name__ == "__main__":
    widths() if "--widths" in sys.argv else speed()
