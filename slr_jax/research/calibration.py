"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

Parameters drawn from the prior are a draw from the posterior of the triangle that they make. So their percentiles in a
correct fit are uniform, and so is that of the reserve. That holds whatever the triangle, so they are also unrelated to
its cells. Only this catches a sampler that ignores the data, since the prior's own percentiles are uniform.
Neither test sees one that ignores them for a few latent variables. So the log-likelihood is ranked too, which depends
on the parameters and the data together (Modrák, Moon, Kim, Bürkner, Huurre, Faltejsková, Gelman and Vehtari, 2023).
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from slr_jax.data.triangles.arrays import take, without_outcomes
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.devices import double_precision
from slr_jax.errors import InputError
from slr_jax.models.base import Model
from slr_jax.models.fitting import fit
from slr_jax.models.joint import JointDistribution
from slr_jax.models.replicates import Draws, Replicates, from_prior, of_batch
from slr_jax.models.screening import checked_model, screened
from slr_jax.models.shared.numbering import numbered
from slr_jax.research.simulation import as_triangles, check_size, true_parameters
from slr_jax.results.fit import Fit
from slr_jax.results.forecast import grid_coordinates
from slr_jax.results.notes import joined
from slr_jax.results.remarks import FITTED

SAMPLE = ("chain", "draw")
LIKELIHOOD_DRAWS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Where the truth fell in each replicate's posterior. Make one with `slr.calibrate`."""

    percentiles: pd.DataFrame
    """A row for each replicate, and a column for each (parameter, element). NaN where a replicate was not fitted."""
    note: str
    """What limits the test, such as replicates that did not converge, or ""."""
    _cells: np.ndarray
    """The known increments of each replicate."""

    def __repr__(self) -> str:
        least = self.summary().set_index("parameter")[["p_value", "p_data"]].min(axis=1)
        size = f"{len(self.percentiles)} replicates, {self.percentiles.shape[1]} quantities"
        return f"<Calibration: {joined(f'{size}, least p-value {least.min():.2g} ({least.idxmin()})', self.note)}>"

    def summary(self) -> pd.DataFrame:
        """Tests that the percentiles are uniform, and unrelated to the data.

        Returns:
            A row for each parameter: its number of `elements`, how often their 90 % intervals held the truth, the
            largest Kolmogorov-Smirnov distance `ks` and that `worst` element, and its `p_value`. That allows for
            every element of every parameter, so a correct fit has one below 0.01 at most once in a hundred.
            `p_data` is the same for their rank correlations with the known cells. It is small when a fit learns too
            little from the data, or too much. The `note` says what limits both tests.
        """
        rows = []
        for name in self.percentiles.columns.unique(0):
            percentiles = self.percentiles[name]
            tests = {element: stats.kstest(values.dropna(), "uniform") for element, values in percentiles.items()}
            worst = min(tests, key=lambda element: tests[element].pvalue)
            coverage = ((percentiles - 0.5).abs() < 0.45).sum().sum() / percentiles.count().sum()
            p_value = min(tests[worst].pvalue * self.percentiles.shape[1], 1.0)
            p_data = min(_unrelated(percentiles, self._cells) * self.percentiles.shape[1], 1.0)
            rows.append(
                (name, percentiles.shape[1], coverage, tests[worst].statistic, worst, p_value, p_data, self.note)
            )
        columns = ["parameter", "elements", "coverage90", "ks", "worst", "p_value", "p_data", "note"]
        return pd.DataFrame(rows, columns=columns)


def calibrate(
    model: Model | str,
    *,
    like: Triangles,
    replicates: int = 200,
    fit_with: Model | str | None = None,
    seed: int = 0,
    chains: int = 2,
    draws: int | None = None,
    warmup: int | None = None,
    progress: bool = False,
) -> Calibration:
    """Draw triangles from a model's prior, fit them all in one batch, and find the truth's percentiles.

    Args:
        model: A model with a proper prior, or its name.
        like: Triangles whose shapes, premiums and pools each replicate copies. One small triangle is quickest.
        replicates: How many to draw. 200 show a distribution that is out by about a seventh.
        fit_with: Another model to fit in its place, to see what wrong assumptions do.
        seed: Of the simulation and of the fit.
        chains: As for `slr.fit`.
        draws: As for `slr.fit`. A few hundred are enough for the ranks, though the fits then count as unconverged.
        warmup: As for `slr.fit`.
        progress: As for `slr.fit`.

    Returns:
        The percentiles of the reserve, of each parameter and of the log-likelihood. A model that takes its scales from
        the data takes them anew from each replicate, so it has only the reserve's, and the note says that they need
        not be uniform.
    """
    check_size(replicates, seed)
    model = checked_model(like, model)
    fitted = model if fit_with is None else checked_model(like, fit_with)
    drawn = from_prior(model, like, replicates, seed)
    simulated = as_triangles(drawn)
    if getattr(fitted, "pool", None) == "all":
        lines = tuple(numbered("all", number) for number in range(replicates) for _ in range(drawn.made.sum()))
        simulated, fitted = replace(simulated, lines=lines), fitted.model_copy(update={"pool": "line"})
    refit = fit(simulated, fitted, seed=seed, chains=chains, draws=draws, warmup=warmup, progress=progress)

    rng, labels = np.random.default_rng(seed), np.array(like.labels)[drawn.made]
    outcomes = np.nansum(simulated.outcomes, axis=(1, 2))
    reserve = _percentiles(refit.future.sum("cell", skipna=False, dtype=float).values, outcomes, rng)
    reserve = np.where(np.isin(refit.status, FITTED), reserve, np.nan).reshape(replicates, -1)
    columns = {("reserve", str(label)): percentiles for label, percentiles in zip(labels, reserve.T, strict=True)}
    held_fixed = next(filter(None, (joint.held_fixed for joint, _ in drawn.parameters)), "")
    if not held_fixed and type(fitted) is type(model):
        for joint, truth in drawn.parameters:
            columns |= dict(_of_parameters(joint, truth, refit, rng))
        of_likelihood = _of_likelihood(fitted, refit, drawn, rng).reshape(replicates, -1)
        columns |= {("log_likelihood", str(label)): each for label, each in zip(labels, of_likelihood.T, strict=True)}
    percentiles = pd.DataFrame(columns).dropna(axis=1, how="all").rename_axis(columns=["parameter", "element"])
    if percentiles.empty:
        cause = next(filter(None, refit.summary().note), "there is nothing to forecast")
        raise InputError(f"No replicate could be scored: {cause}.")
    cells = simulated.incremental[simulated.known_incremental].reshape(replicates, -1)
    return Calibration(percentiles, _note(refit, held_fixed), cells)


def _of_parameters(
    joint: JointDistribution, truth: Draws, refit: Fit, rng: np.random.Generator
) -> Iterator[tuple[tuple[str, str], np.ndarray]]:
    """A parameter's first axis is a triangle or pool, which each replicate has under its own number."""
    labels = {**grid_coordinates(joint.triangles), **joint.labels}
    for name in [name for name in truth if name in refit.posterior]:
        posterior: xr.DataArray = refit.posterior[name].transpose(*SAMPLE, ...)
        unit, *others = dims = list(map(str, posterior.dims[2:]))
        axes = [list(labels[dim] if dim in labels else posterior[dim].values) for dim in dims]
        if truth[name].shape[1:] != tuple(map(len, axes)):
            continue
        # Triangles that name no line make the pool "all", and their replicates' lines are bare numbers.
        stems = [
            "" if label == "all" and numbered(label, 0) not in posterior.indexes[unit] else label for label in axes[0]
        ]
        units = [numbered(str(stem), number) for number in range(len(truth[name])) for stem in stems]
        wanted = {
            unit: units,
            **{dim: axis for dim, axis in zip(others, axes[1:], strict=True) if dim in posterior.indexes},
        }
        draws = posterior.reindex(wanted).values.reshape(*posterior.shape[:2], *truth[name].shape)
        found = _percentiles(draws, truth[name].astype(draws.dtype), rng)
        for place in np.ndindex(found.shape[1:]):
            element = ", ".join(str(axis[index]) for axis, index in zip(axes, place, strict=True))
            yield (name, element), found[:, *place]


def _of_likelihood(model: Model, refit: Fit, drawn: Replicates, rng: np.random.Generator) -> np.ndarray:
    """For each simulated triangle, the percentile of its cells' log-likelihood at the truth among that at the draws."""
    chains, length = refit.posterior.sizes["chain"], refit.posterior.sizes["draw"]
    picks = np.divmod(np.unique(np.linspace(0, chains * length - 1, LIKELIHOOD_DRAWS).astype(int)), length)
    chain, draw = (xr.DataArray(index, dims="replicate") for index in picks)
    truth, found = true_parameters(drawn), pd.Series(np.nan, refit.triangles.labels)
    if "pool" in truth.dims and not truth.indexes["pool"].isin(refit.posterior.indexes["pool"]).any():
        truth = truth.assign_coords(pool=[f"all {label}" for label in truth.indexes["pool"]])
    fitted = take(without_outcomes(refit.triangles), np.flatnonzero(np.isin(refit.status, FITTED)))
    for batch in screened(fitted, model, check=False).batches:
        with double_precision():
            joint = model.joint(batch)
            if joint.dimensions.keys() - truth.keys():
                continue
            sampled = xr.Dataset(
                {name: _on_axes(refit.posterior[name], dims) for name, dims in joint.dimensions.items()}
            )
            sampled = sampled.isel(chain=chain, draw=draw)
            both = of_batch(truth[list(joint.dimensions)].expand_dims("replicate"), joint), of_batch(sampled, joint)
            given = (
                jax.random.split(jax.random.key(0), 1 + len(chain)),
                jax.tree.map(lambda *each: np.concatenate(each), *both),
            )
            terms = np.asarray(
                jax.jit(partial(jax.lax.map, lambda one, joint=joint: joint.log_likelihood(*one)))(given)
            )
        found[list(batch.labels)] = _percentiles(terms[None, 1:], terms[0], rng)
    return found.to_numpy()


def _on_axes(draws: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """A model may label an axis of its posterior that its function only numbers."""
    renamed = {
        old: new for old, new in zip(draws.transpose(*SAMPLE, ...).dims[2:], dims, strict=True) if old not in dims
    }
    return draws.drop_vars(list(renamed), errors="ignore").rename(renamed)


def _percentiles(draws: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ties are broken at random, which makes a rank exactly uniform. NaN for what is missing or always the same."""
    below, tied = (draws < truth).sum(axis=(0, 1)), (draws == truth).sum(axis=(0, 1))
    count = draws.shape[0] * draws.shape[1]
    percentile = (below + rng.random(truth.shape) * (tied + 1)) / (count + 1)
    return np.where(np.isnan(draws[0, 0] + truth) | (tied == count).all(axis=0), np.nan, percentile)


def _unrelated(percentiles: pd.DataFrame, cells: np.ndarray) -> float:
    """The p-value of the largest rank correlation with a cell, allowing for the number of cells."""
    ranks = (pd.DataFrame(table).rank() for table in (percentiles, cells))
    ours, theirs = (((rank - rank.mean()) / rank.std()).fillna(0).to_numpy() for rank in ranks)
    scores = ours.T @ theirs / np.sqrt(np.maximum(percentiles.count().to_numpy()[:, None] - 1, 1))
    return float(2 * stats.norm.sf(np.abs(scores).max()) * cells.shape[1])


def _note(refit: Fit, held_fixed: str) -> str:
    counts = Counter(refit.status)
    left_out = len(refit.status) - sum(counts[status] for status in FITTED)
    return joined(
        f"{counts['not_converged']} of {len(refit.status)} fits did not converge" if counts["not_converged"] else "",
        f"{left_out} could not be fitted, and are left out" if left_out else "",
        held_fixed and f"each fit works out {held_fixed} anew, so even a correct sampler need not be calibrated",
    )
