"""What the parameters say: development factors, and the blend that gives each reserve."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import Amounts, Mask, past_cells
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.host import on_every_core
from slr_jax.models.dirichlet.inference import Inference, Prepared
from slr_jax.results.forecast import Forecast
from slr_jax.results.parameters import has_converged
from slr_jax.results.tables import Tables
from slr_kernels.dirichlet.prediction import Book, Parameters

Columns = dict[str, Any]
DRAWS_FOR_FITTED_MOMENTS = 400


def described(triangles: Triangles, batch: Prepared, result: Inference) -> dict[str, Any]:
    """The tables and the fitted moments, as slots of a `Forecast`."""
    mean, variance = np.full((2, *triangles.cumulative.shape), np.nan)
    causes = result.forecast.unsupported
    rows = [row for row in range(len(triangles)) if not (causes and causes[row])]
    every = max(result.estimates.b[0].size // DRAWS_FOR_FITTED_MOMENTS, 1)
    some = jax.tree.map(lambda values: values[:, :, ::every], result.estimates)
    for row in rows:
        mean[row], variance[row] = fitted_moments(_flat(some, row), np.asarray(batch.book.premium[row]))
    # The tables must not keep the future cells, of which the fit has a copy.
    tables = _tables(triangles, batch, result._replace(forecast=Forecast(np.empty(0))), rows) if rows else {}
    return {"fitted_mean": mean, "fitted_variance": variance, "tables": tables}


def _tables(triangles: Triangles, batch: Prepared, result: Inference, rows: list[int]) -> Tables:
    past, origins = past_cells(triangles), np.array(triangles.periods.origin_labels)

    @cache
    def development(row: int) -> Columns:
        columns = development_columns(
            *(np.concatenate(parameters.a[row], dtype=float) for parameters in (result.estimates, result.draws))
        )
        shapes = np.moveaxis(np.asarray(result.draws.a[row]), -1, 0)
        return columns | {"converged": has_converged(shapes / shapes.sum(axis=0))}

    def credibility(row: int) -> Columns:
        reached, book = (~triangles.future[row]).sum(axis=1) - 1, Book(*(values[row] for values in batch.book))
        by_origin = {"origin": origins} | {name: values[reached] for name, values in development(row).items()}
        by_origin |= credibility_columns(_flat(result.estimates, row), np.asarray(batch.blocks.known[row]), book)
        return {name: values[past[row].any(axis=1)] for name, values in by_origin.items()}

    def estimates(row: int) -> Columns:
        (a, b, _), maximum = _flat(result.estimates, row), np.asarray(result.log_likelihood)[row : row + 1]
        return {"a0": a.sum(axis=1), "b": b, "log_likelihood": maximum}

    def table(columns_of: Callable[[int], Columns]) -> pd.DataFrame:
        return _frame([triangles.labels[row] for row in rows], on_every_core(columns_of, rows))

    recipes = {"credibility": partial(table, credibility), "development": partial(table, development)}
    return Tables(recipes, {} if result.log_likelihood is None else {"estimates": partial(table, estimates)})


def _frame(labels: list[str], parts: list[Columns]) -> pd.DataFrame:
    lengths = [len(next(iter(part.values()))) for part in parts]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({"triangle": np.repeat(labels, lengths), **columns})


def development_columns(estimates: Amounts, spread: Amounts) -> Columns:
    """The factor A_k+1/A_k out of each development k, and the share paid A_k/a0, from shapes by (draw, development).

    Means are taken over `estimates` and standard errors over `spread`.
    """

    def factors(a: Amounts) -> Amounts:
        return 1 + a[:, 1:] / a.cumsum(axis=1)[:, :-1]

    return {
        "development": np.arange(1, estimates.shape[1] + 1),
        "factor": np.append(factors(estimates).mean(axis=0), np.nan),
        "factor_se": np.append(factors(spread).std(axis=0), np.nan),
        "share_paid": (estimates.cumsum(axis=1) / estimates.sum(axis=1, keepdims=True)).mean(axis=0),
    }


def credibility_columns(estimates: Parameters, known: Mask, book: Book) -> Columns:
    """Each origin's reserve as v · chain ladder + (1 − v) · expected, from parameters with a leading draw axis.

    With A and F the shapes of its known and future cells, v = A/(A + F) · (T − A − F)/(T − A). The two reserves are
    averaged over the draws with their own weights, so that the blend of the averages is the mean reserve.
    """
    a, b, phi = (np.asarray(values) for values in estimates)
    premium, paid, future = (np.asarray(values) for values in book)
    seen, ahead, whole = a @ known.T, a @ future.T, (a.sum(axis=1) + b)[:, None]
    weight = _ratio(seen * (whole - seen - ahead), (seen + ahead) * (whole - seen))
    weight[:, ~future.any(axis=1)] = 1
    expected = premium * (phi * (seen + ahead) / whole - paid)
    chain_ladder = premium * paid * _ratio(ahead, seen)
    from_paid, from_premium = (weight * chain_ladder).mean(axis=0), ((1 - weight) * expected).mean(axis=0)
    return {
        "credibility": weight.mean(axis=0),
        "chain_ladder": _ratio(from_paid, weight.mean(axis=0)),
        "expected": _ratio(from_premium, (1 - weight).mean(axis=0)),
        "reserve": from_paid + from_premium,
    }


def fitted_moments(estimates: Parameters, premium: Amounts) -> tuple[Amounts, Amounts]:
    """The mean and variance of each increment over the draws: Y_ij/φ_i is Beta(a_j, T − a_j)."""
    a, b, phi = (np.asarray(values) for values in estimates)
    whole, scale = (a.sum(axis=1) + b)[:, None], premium * phi
    mean = scale.T @ (a / whole) / len(a)
    return mean, (scale**2).T @ (a * (a + 1) / (whole * (whole + 1))) / len(a) - mean**2


def _ratio(numerator: Amounts, denominator: Amounts) -> Amounts:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def _flat(parameters: Parameters, row: int) -> Any:
    """One triangle's parameters in float64, with the chains end to end."""
    return jax.tree.map(lambda values: np.concatenate(values[row], dtype=float), parameters)
