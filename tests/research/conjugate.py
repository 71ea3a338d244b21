"""A model whose posterior is known, so that what is built on a `Law` can be checked exactly.

Each cell is N(level of its triangle, 1), and a level is N(10, 2²).
"""

from typing import ClassVar

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.data.triangles.reshaping import combined
from slr_jax.models.base import Model
from slr_jax.models.joint import NumPyroLaw, Squares
from slr_jax.results.forecast import Forecast, known_cells, labelled_posterior


def exact_posterior(triangles):
    precision = triangles.known_incremental.sum(axis=(1, 2)) + 1 / 4
    return (np.nansum(triangles.incremental, axis=(1, 2)) + 10 / 4) / precision, precision**-0.5


class LevelLaw(NumPyroLaw):
    dimensions: ClassVar = {"level": ("triangle",)}
    blankets: ClassVar = {"level": ("paid",), "count": (), "rate": ("count",)}

    def __init__(self, triangles):
        self.triangles = triangles

    def joint(self):
        level = numpyro.sample("level", dist.Normal(10, 2).expand([len(self.triangles)]))
        numpyro.sample("count", dist.Poisson(numpyro.sample("rate", dist.Gamma(3, 2))))
        cells = dist.Normal(level[:, None, None]).mask(self.triangles.known_incremental)
        numpyro.sample("paid", cells, obs=np.nan_to_num(self.triangles.incremental))

    def parameters(self, state):
        return {"level": state["level"]}

    def predict(self, key, state):
        return self.replicate(key, state).incremental

    def prior(self, key):
        return {"level": 10 + 2 * jax.random.normal(key, (len(self.triangles),))}

    def replicate(self, key, parameters):
        # Not a number for a negative level, as a real model's cells are outside its range.
        level = jax.numpy.sqrt(parameters["level"]) ** 2
        return Squares(level[:, None, None] + jax.random.normal(key, self.triangles.future.shape))


class Level(Model):
    name: ClassVar[str] = "level"

    narrowing: float = 1.0
    """A planted bug, unless it is 1."""
    deaf: bool = False
    """Another: it draws from the prior."""

    def screen(self, triangles):
        return ["refused by name" if label == "refused" else "" for label in triangles.labels]

    def law(self, triangles):
        return LevelLaw(triangles)

    def forecast(self, triangles, run):
        rng, (mean, sd) = np.random.default_rng(run.seed), exact_posterior(triangles)
        mean, sd = (10, 2) if self.deaf else (mean, sd)
        level = rng.normal(mean, self.narrowing * sd, (run.chains, run.draws, len(triangles))).transpose(2, 0, 1)
        errors = triangles.incremental[:, None, None, *known_cells(triangles)] - level[..., None]
        return Forecast(
            level[..., None] + rng.normal(size=(*level.shape, len(future_cells(triangles)[0]))),
            log_likelihood=-0.5 * (errors**2 + np.log(2 * np.pi)) if run.log_likelihood else None,
            posterior=labelled_posterior(triangles, {"level": (level,)}),
        )


def levels(sizes, seed=0):
    """Triangles of these sizes, named a, b, ..., whose levels are 10, 20, ..."""
    rng = np.random.default_rng(seed)
    return combined(
        [
            from_cells(
                [label],
                Periods.annual(2011 - size, size, size),
                rng.normal(10 * number, 1, (1, size, size)),
                cumulative=False,
                valuation=12 * 2011,
                premium=100.0,
                lines=["motor"],
            )
            for number, (label, size) in enumerate(zip("abcdef", sizes, strict=False), 1)
        ]
    )
