"""Each known cell's log density at each draw, in the user's currency."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from slr_jax.data.triangles.arrays import Mask, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.host import on_every_core
from slr_jax.models.dependent_gamma.preparation import Prepared
from slr_jax.results.forecast import Floats, known_cells
from slr_kernels.dependent_gamma.data import Lags
from slr_kernels.editing.replaceable import EFFECT

Pointwise = Literal["conditional", "summed"]
NODES, STRIDES_IN_AN_SD, NEWTON_STEPS = 25, 2.2, 4
"""A sum over a count takes every whole number near its mode, or evenly spaced ones if they spread further than that."""


def summed_gamma(gamma: Floats, lags: Lags) -> Floats:
    distance = np.arange(gamma.shape[-1]) - np.arange(gamma.shape[-1])[:, None]
    # The NaN of a development that a triangle does not have would spread to all its others.
    return np.nan_to_num(gamma.astype(float)) @ np.isin(distance, lags.season * np.arange(lags.order + 1))


class Cells(NamedTuple):
    """Some cells of one triangle, on the last axis."""

    shape: Floats
    log_scaled: Floats
    """ln(r X), with the threshold in place of a censored X."""
    known: Mask
    censored: Mask

    def at(self, places: np.ndarray) -> "Cells":
        return Cells._make(values[..., places] for values in self)

    def log_density(self, more_shape: Floats | float = 0.0) -> Floats:
        """Of each ln X, or the log probability of a censored cell, or zero for an unknown one."""
        shape, scaled, censored = self.shape + more_shape, np.exp(self.log_scaled), self.censored
        terms = shape * self.log_scaled - scaled - special.gammaln(shape)
        below = np.log(special.gammainc(shape[..., censored], scaled[..., censored]))
        # Where the probability underflows, it is the first term of its series.
        terms[..., censored] = np.where(np.isfinite(below), below, terms[..., censored] - np.log(shape[..., censored]))
        return np.where(self.known, terms, 0)


def likelihood_slots(
    draws: Draws, triangles: Triangles, prepared: Prepared, lags: Lags, pointwise: Pointwise
) -> dict[str, Floats]:
    """Given the latent counts, as JAGS' DIC is, with a plug-in at the posterior mean of each shape and rate.

    A likelihood with the counts summed out has no plug-in.
    """
    grid = past_cells(triangles).max(axis=0)
    (origins, developments), place = np.nonzero(grid), np.cumsum(grid).reshape(grid.shape) - 1
    wanted, log_x, is_known = place[known_cells(triangles)], prepared.log_x, prepared.known
    is_summed = pointwise == "summed" and lags.counted

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def of_triangle(row: int) -> tuple[Floats, np.floating]:
        rate = (draws["beta"][row] + summed_gamma(draws["gamma"][row], lags))[..., developments]
        rate *= np.exp(-prepared.power * draws[EFFECT][row][..., grid]) if EFFECT in draws else 1
        known, censored = is_known[row][grid], prepared.censored[row][grid]
        cells = Cells(draws["shape"][row].astype(float), np.log(rate) + log_x[row][grid], known, censored)
        jacobian = np.where(censored, 0, np.log(prepared.power / prepared.amounts[row][grid]))
        at_mean = Cells(
            cells.shape.mean(axis=(0, 1)), np.log(rate.mean(axis=(0, 1))) + log_x[row][grid], known, censored
        )
        if is_summed:
            alpha, gamma = draws["alpha"][row][..., origins], draws["gamma"][row][..., developments]
            terms = without_own_counts(cells, alpha.astype(float), gamma, grid, lags)
        else:
            terms = cells.log_density()
        return (terms + jacobian)[..., wanted].astype(np.float32), -2 * np.nansum(at_mean.log_density() + jacobian)

    terms, deviances = zip(*on_every_core(of_triangle, range(len(triangles))), strict=True)
    return {"log_likelihood": np.stack(terms)} | ({} if is_summed else {"deviance_at_mean": np.array(deviances)})


def without_own_counts(cells: Cells, alpha: Floats, gamma: Floats, grid: Mask, lags: Lags) -> Floats:
    """Each cell's density given all else but its own count z, which also reaches the cells l lags after it:

        Σ_z Po(z) Π_{l ≥ 0} Ga(X_l | z)  /  Σ_z Po(z) Π_{l ≥ 1} Ga(X_l | z)

    Leave-one-out needs just such a conditional. At order 0 it is the likelihood with no counts at all.
    """
    origins, developments = np.nonzero(grid)
    place = np.pad(
        np.where(grid, np.cumsum(grid).reshape(grid.shape) - 1, -1), ((0, 0), (0, grid.shape[1])), constant_values=-1
    )
    # Each shape holds α and the counts up to its own, so those can be peeled off in turn.
    z = np.round(cells.shape - alpha)
    for cell in range(len(origins)):
        earlier = [place[origins[cell], developments[cell] - distance] for distance in lags.distances]
        z[..., cell] -= z[..., [other for other in earlier if other >= 0]].sum(axis=-1)
    log_mean, later = np.log(alpha * gamma), []
    for distance in (0, *lags.distances):
        places = place[origins, developments + distance]
        reached = cells.at(places)
        # Rounding may leave less than α.
        later.append(reached._replace(shape=np.maximum(reached.shape - z, alpha), known=reached.known & (places >= 0)))

    def log_sum(reached: list[Cells]) -> Floats:
        def log_term(count: Floats) -> Floats:
            return sum((part.log_density(count) for part in reached), count * log_mean - special.gammaln(count + 1))

        return _log_sum_over_counts(log_term, z) if reached else np.exp(log_mean)

    return log_sum(later) - log_sum(later[1:])


def _log_sum_over_counts(log_term: Callable[[Floats], Floats], near: Floats) -> Floats:
    """Of a concave function. Newton's method on its differences, in the logarithm of the count, finds its mode."""
    mode = np.maximum(near, 1)
    for _ in range(NEWTON_STEPS):
        below, at, above = (log_term(mode + step) for step in (-1, 0, 1))
        curvature = np.maximum(2 * at - below - above, 1e-9)
        mode = np.maximum(mode * np.exp(np.clip((above - below) / (2 * curvature * mode), -2, 2)), 1)
    stride = np.ceil(curvature**-0.5 / STRIDES_IN_AN_SD)
    first, top = np.maximum(np.round(mode) - NODES // 2 * stride, 0), np.full(mode.shape, -np.inf)
    for node in range(NODES):
        top = np.logaddexp(top, log_term(first + node * stride))
    return top + np.log(stride)
