"""Two small models that exercise the spine without the cost of a real one."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from slr_jax.data.triangles.arrays import future_cells
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods
from slr_jax.engine.convergence import Plan
from slr_jax.engine.sampling import sample
from slr_jax.models.base import Model
from slr_jax.results.forecast import Forecast, Moments, known_cells, labelled_posterior
from slr_jax.results.remarks import from_text
from slr_kernels.backend.variates import normal
from slr_kernels.mcmc.hmc import Hmc
from slr_kernels.mcmc.sweep import ChainSampler


def triangle(size, label="a", first_year=2001, scale=1.0):
    """A complete square valued at its last origin's end, so that the lower half is outcomes."""
    paid = scale * np.outer(100 + 10 * np.arange(size), 0.5 ** np.arange(size))
    periods = Periods.annual(first_year, size, size)
    return from_cells([label], periods, paid[None], cumulative=False, valuation=12 * (first_year + size))


@dataclass(frozen=True)
class Gaussian(ChainSampler):
    """N(mean, precision⁻¹)."""

    @property
    def blocks(self):
        return [Hmc(("x",), self.log_density)]

    def initial(self, key, data):
        return {"x": normal(key, data["mean"].shape)}

    def log_density(self, values, data):
        offset = values["x"] - data["mean"]
        return -0.5 * offset @ data["precision"] @ offset

    def draw(self, key, values, data):
        return {"future": values["x"], "monitored": values["x"][:1] * jnp.ones(1)}


def sample_gaussians(means, precision, labels, run):
    data = {"mean": np.asarray(means, float), "precision": np.tile(precision, (len(means), 1, 1))}
    return sample(Gaussian(), data, labels, run, Plan())


class Counting(Model):
    """Draw d of chain c pays `level` × (1 + c × draws + d) in every future cell. It fills every optional slot."""

    name: ClassVar[str] = "counting"
    presets: ClassVar[dict] = {"paper": {"level": 2.0, "tail": True}}

    preset: str | None = None
    level: float = 1.0
    tail: bool = False
    exact: bool = False

    def screen(self, triangles):
        return ["refused by name" if label == "refused" else "" for label in triangles.labels]

    def forecast(self, triangles, run):
        count, origins = triangles.premium.shape
        unit = self.level * (1.0 + np.arange(run.chains * run.draws)).reshape(1, run.chains, run.draws, 1)
        unit = (
            unit * np.array([np.inf if label == "overflow" else 1 for label in triangles.labels])[:, None, None, None]
        )
        grid = np.ones(triangles.incremental.shape)
        return Forecast(
            future=unit * np.ones(len(future_cells(triangles)[0])),
            remarks=[from_text("counted", "counted")] * count,
            tail=unit * np.ones(origins) if self.tail else None,
            moments=Moments(7 * grid, grid[:, :, 0] * self.tail, 2 * grid[:, :, 0], 3 * grid[:, 0, 0])
            if self.exact
            else None,
            fitted_mean=triangles.incremental,
            fitted_variance=grid,
            log_likelihood=-unit * np.ones(len(known_cells(triangles)[0])) if run.log_likelihood else None,
            posterior=labelled_posterior(triangles, {"theta": (unit * np.ones(origins), "origin")}),
            tables={"sizes": pd.DataFrame({"triangle": triangles.labels, "origins": origins, "share": np.nan})},
        )
