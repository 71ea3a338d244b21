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
from slr_jax.models.statement import Coordinates, StatedJoint, Statement
from slr_jax.results.forecast import Forecast, known_cells, labelled_posterior


def exact_posterior(triangles):
    precision = triangles.known_incremental.sum(axis=(1, 2)) + 1 / 4
    return (np.nansum(triangles.incremental, axis=(1, 2)) + 10 / 4) / precision, precision**-0.5


def one_level(incremental, known):
    level = numpyro.sample("level", dist.Normal(10, 2))
    numpyro.sample("count", dist.Poisson(numpyro.sample("rate", dist.Gamma(3, 2))))
    numpyro.sample("cells", dist.Normal(level).mask(known), obs=incremental)
    # Not a number for a negative level, as a real model's cells are outside its range.
    return dist.Normal(jax.numpy.sqrt(level) ** 2).sample(numpyro.prng_key(), known.shape)


def initial(key, _):
    level, rate = jax.random.uniform(key, (2,), minval=-1)
    return {"level": level, "rate": rate, "count": jax.random.poisson(key, 2)}


def constrained(state, _):
    return state | {"rate": jax.numpy.exp(state["rate"])}, state["rate"]


class Level(Model):
    name: ClassVar[str] = "level"

    narrowing: float = 1.0
    """A planted bug, unless it is 1."""
    deaf: bool = False
    """Another: it draws from the prior."""

    def screen(self, triangles):
        return ["refused by name" if label == "refused" else "" for label in triangles.labels]

    def joint(self, triangles):
        known = triangles.known_incremental
        statement = Statement(one_level, {"incremental": np.nan_to_num(triangles.incremental), "known": known})
        coordinates, every = Coordinates.of_each(initial, constrained, known), np.ones_like(known)
        return StatedJoint(triangles, statement, coordinates, {"level": ("triangle",)}, every, has_conditionals=True)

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
