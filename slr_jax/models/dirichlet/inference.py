"""The two ways to fit the model: sampling its posterior, and maximum likelihood with a bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from slr_jax.data.triangles.arrays import Amounts, future_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.batching import each
from slr_jax.engine.convergence import Plan
from slr_jax.engine.run import Run
from slr_jax.engine.sampling import sample
from slr_jax.models.chain_ladder.simulating import by_chain
from slr_jax.models.dirichlet.cells import grouped
from slr_jax.results.forecast import Floats, Forecast
from slr_jax.results.remarks import Remarks
from slr_kernels.dirichlet import bootstrap
from slr_kernels.dirichlet.bootstrap import Refits
from slr_kernels.dirichlet.data import Data
from slr_kernels.dirichlet.likelihood import Blocks, Evidence, freedom, rough_shapes, summarise
from slr_kernels.dirichlet.prediction import Book, Cells, Parameters
from slr_kernels.dirichlet.sampler import DirichletSampler

PLAN = Plan(warmup=300, thin=1 / 2)
FEW_PARAMETERS, SHORT_WARMUP = 30, 150
"""So few origins and developments need no more sweeps to learn their metric."""
REFITS_A_CALL, LEAST_FIRST_ROUND = 500, 1000
MOST_UNSETTLED = 0.02
LARGEST_ADJUSTMENT = 0.5


class Prepared(NamedTuple):
    """NumPy arrays with a leading triangle axis, in the kernels' own containers."""

    labels: Sequence[str]
    cells: Cells
    ratios: Amounts
    blocks: Blocks
    evidence: Evidence
    book: Book
    start: Array
    freedom: Floats
    remarks: list[Remarks]


class Inference(NamedTuple):
    forecast: Forecast
    draws: Parameters
    """`Parameters` by (triangle, chain, draw)."""
    estimates: Parameters
    """`Parameters` by (triangle, 1, 1) at the maximum of the likelihood, or else the draws."""
    cap: Floats | None = None
    log_likelihood: Floats | None = None


def prepared(triangles: Triangles, premium: Amounts, run: Run) -> Prepared:
    blocks, amounts, remarks = grouped(triangles)
    ratios = amounts / np.where(premium > 0, premium, 1)[:, :, None]
    evidence, start, spare = each(
        _summarised, (blocks, ratios), triangles.labels, Run(run.seed), width=16, low_optimisation=True
    )
    book = Book(premium, ratios.sum(axis=2), triangles.future)  # type: ignore[arg-type]
    origins, developments = (tuple(positions.tolist()) for positions in future_cells(triangles))
    return Prepared(
        triangles.labels, (origins, developments), ratios, blocks, evidence, book, start, np.asarray(spare), remarks
    )


def by_sampling(sampler: DirichletSampler, data: Data, labels: Sequence[str], run: Run) -> Inference:
    plan = replace(PLAN, warmup=SHORT_WARMUP) if sum(data.blocks.known.shape[1:]) <= FEW_PARAMETERS else PLAN
    samples = sample(sampler, data, labels, run, plan)
    draws = samples.draws
    positive = np.exp(draws["monitored"], out=draws["monitored"])
    parameters = Parameters._make((positive[..., :-2], positive[..., -2], draws["phi"]))
    return Inference(samples.forecast(), parameters, parameters, positive[..., -1])


def by_likelihood(batch: Prepared, constrained: bool, run: Run) -> Inference:
    """Each draw has its own refit, of a triangle simulated from the estimate corrected for its bias."""
    count, labels = run.chains * run.draws, batch.labels
    constraints = np.full(len(labels), constrained)
    data = bootstrap.Data._make((batch.blocks, batch.evidence, batch.book, batch.start, constraints))
    estimate, completed, sound = each(bootstrap.fit, data, labels, run, width=1)

    def refitted(source: Parameters, wanted: int, stream: str) -> bootstrap.Refits:
        calls = -(-wanted // REFITS_A_CALL)
        inputs = jax.tree.map(lambda values: np.repeat(values, calls, axis=0), (data, source, sound))
        names = [f"{label}/{call}" for label in labels for call in range(calls)]
        refits = each(bootstrap.Bootstrap(batch.cells, REFITS_A_CALL), inputs, names, run, width=1, stream=stream)
        shape = (len(labels), calls * REFITS_A_CALL)
        return jax.tree.map(lambda values: values.reshape(*shape, *values.shape[2:])[:, :wanted], refits)

    # Every draw shares the first round's error, so that round grows with the draws.
    first = refitted(estimate.parameters, max(count // 2, LEAST_FIRST_ROUND), "first round")
    second = refitted(bias_corrected(estimate.parameters, first), count, "second round")
    unsettled = 1 - np.hstack([first.settled, second.settled]).mean(axis=1)
    future, draws = jax.tree.map(partial(by_chain, run=run), (second.future, second.parameters))
    return Inference(
        Forecast(future, unsupported=list(map(_failure, sound, unsettled, batch.freedom))),
        draws,
        estimates=jax.tree.map(lambda values: values[:, None, None], completed),
        log_likelihood=np.asarray(estimate.log_likelihood),
    )


def _summarised(_: PRNGKeyArray, data: tuple[Blocks, Array]) -> tuple[Evidence, Array, Array]:
    start = rough_shapes(*data)
    evidence = summarise(*data, start)
    return evidence, start, freedom(data[0], evidence)


def _failure(sound: bool, unsettled: float, spare: float) -> str:
    if spare < bootstrap.LEAST_FREEDOM:
        cause = f"the bootstrap needs {bootstrap.LEAST_FREEDOM} degrees of freedom, and has {max(spare, 0):.0f}"
    elif not sound:
        cause = "the likelihood has no maximum, as when every origin follows one pattern exactly"
    elif unsettled > MOST_UNSETTLED:
        cause = f"{100 * unsettled:.0f} % of the bootstrap's refits found no maximum"
    else:
        return ""
    return f"{cause}: use method=bayes"


def bias_corrected(estimate: Parameters, refits: Refits) -> Parameters:
    """θ̂²/θ̄ by triangle, where θ̄ is the mean refit of triangles simulated from θ̂."""
    weights = np.stack([mean_weights(controls) for controls in np.asarray(refits.controls)])

    def corrected(theta: Floats, draws: Floats) -> Floats:
        plain, mean = draws.mean(axis=1, dtype=float), np.einsum("tr,tr...->t...", weights, draws)
        # Some weights can be negative, and the refits of a shape near zero are skew enough for that to matter.
        mean = np.where(np.abs(mean - plain) <= LARGEST_ADJUSTMENT * plain, mean, plain)
        return theta * np.divide(theta, mean, out=np.ones_like(mean), where=mean > 0)

    return Parameters._make(map(corrected, map(np.asarray, estimate), map(np.asarray, refits.parameters)))


def mean_weights(controls: Floats) -> Floats:
    """Weights that add up to 1 and average each (refit, control) variate to its true mean of zero.

    They give the regression estimate of a mean. A plain one would move every draw by the same error, about as large
    as the draws' own and hidden from their stated errors.
    """
    controls = np.nan_to_num(controls.astype(float), posinf=0, neginf=0)
    spread = controls.std(axis=0)
    scaled = controls[:, spread > 0] / spread[spread > 0]
    centred = scaled - scaled.mean(axis=0)
    return 1 / len(controls) - centred @ np.linalg.lstsq(centred.T @ centred, scaled.mean(axis=0), rcond=1e-9)[0]
