"""The model as NumPyro sites, and whole triangles drawn from it. A lane is a company.

The effects are not centred and the noise's components are summed out, which suits a gradient sampler. A site's first
axes are (company or pool, equation).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import NDArray
from numpyro import distributions

from slr_kernels.paid_reported import balance, noise, paths, volatility
from slr_kernels.paid_reported.line import PREDICTORS
from slr_kernels.paid_reported.paths import Course, Outlook, Path
from slr_kernels.paid_reported.regression import (
    Cells,
    Company,
    Grid,
    Line,
    company_fit,
    drift_precision,
    inverse_sd,
    line_fit,
)
from slr_kernels.paid_reported.sampler import Common, Data, State
from slr_kernels.paid_reported.scales import ScalePrior


def paid_and_reported(pools: "Pools", suffix: str = "") -> None:
    """Sample the effects and scales of some pools and their companies, and observe their cells."""
    state = pools.sampled(suffix)
    numpyro.factor("cells" + suffix, pools.log_likelihood(state))
    for name, values in named_sites(state, suffix).items():
        numpyro.deterministic(name, values)


def named_sites(state: State, suffix: str) -> dict[str, Array]:
    levels = {"company": state.local._asdict(), "line": state.shared._asdict()}
    return {f"{level}_{name}{suffix}": values.T for level, sites in levels.items() for name, values in sites.items()}


class Pools(NamedTuple):
    """Pools that have the same equations."""

    data: Data
    pool_of: NDArray[np.intp]
    """For each company."""
    common: Common
    shapes: ScalePrior
    grid: Grid

    def sampled(self, suffix: str = "") -> State:
        """Sample the sites, each with this suffix."""
        grid, prior, mean = self.grid, self.common.company, self.data.shared.mean
        of_pools, of_companies = mean.shape[:0:-1], (len(self.pool_of), mean.shape[1])

        def site(name: str, distribution: distributions.Distribution, *shape: int) -> Array:
            return jnp.transpose(numpyro.sample(name + suffix, distribution.expand(shape)))

        def log_scale(name: str, shape: float, *axes: int) -> Array:
            return -0.5 * jnp.log(site(name, distributions.Gamma(shape, shape), *axes))

        def correlated(name: str, precision: Array, *axes: int) -> Array:
            root = np.linalg.cholesky(np.linalg.inv(precision))
            return jnp.einsum("eij,jel->iel", root, site(name, distributions.Normal(), *axes, root.shape[-1]))

        centre = self.shapes.centre + log_scale("line_noise", self.shapes.line, *of_pools)
        sigma = centre[:, self.pool_of] + log_scale("noise", self.shapes.company, *of_companies)
        by_development = log_scale("development_noise", self.shapes.development, *of_pools, grid.developments)
        weights = site("noise_weights", distributions.Dirichlet(prior.concentration * noise.WEIGHTS), *of_companies)
        of_line = prior.volatility_sd[2] * site("line_volatility", distributions.Normal(), *of_pools)
        of_company = prior.volatility_sd[:2] * site("volatility", distributions.Normal(), *of_companies, 2)

        cut, precision = grid.developments * PREDICTORS, self.common.line.precision
        slopes = mean[:cut] + correlated("slopes", precision[:, :cut, :cut], *of_pools)
        calendar = jnp.exp(of_line) * correlated("calendar", precision[:, cut:, cut:], *of_pools)
        cut, precision = grid.developments, self.common.line.of_companies
        pattern = jnp.exp(of_company[0]) * correlated("pattern", precision[:, :cut, :cut], *of_companies)
        drift = correlated("drift", precision[:, cut:, cut:], *of_companies)
        drift *= jnp.exp(of_company[1]) * drift_precision(sigma, prior) ** -0.5
        line = Line(slopes.reshape(-1, PREDICTORS, *slopes.shape[1:]), calendar, centre, by_development, of_line)
        return State(Company(pattern, drift, sigma, of_company, weights), line)

    def log_likelihood(self, state: State) -> Cells:
        """Of each response, in units of its company's size, and zero where it is not observed."""
        error, sharpness, seen = self._errors(state)
        means, scales = (constants.reshape(-1, 1, 1, 1) for constants in (noise.MEANS, noise.SCALES))
        parts = jax.scipy.stats.norm.logpdf(error * sharpness, means, scales) + jnp.log(state.local.weights)[:, None]
        return jnp.where(seen, jax.nn.logsumexp(parts, axis=0) + jnp.log(sharpness), 0)

    def residuals(self, state: State) -> Cells:
        """Each response less its mean, and zero where it is not observed."""
        error, sharpness, seen = self._errors(state)
        return jnp.where(seen, error - noise.mean(state.local.weights) / sharpness, 0)

    def future(self, key: PRNGKeyArray, state: State) -> Cells:
        """Payments as a fit draws them, with the load for large claims."""
        (company, line), (prior, _, dynamics), grid = self._by_company(state), self.common, self.grid
        (data, outlook), (calendar_key, load_key, path_key) = self.data.local, jax.random.split(key, 3)
        load = balance.load(load_key, company, line, data, dynamics.smoother, grid)
        course = Course(self._calendar_ahead(calendar_key, state), self.data.shared.ratios[..., self.pool_of], load)
        own_prior = volatility.scaled(prior, company)
        return paths.simulate(path_key, company, line, course, outlook, own_prior, dynamics, grid)["future"]

    def whole(self, key: PRNGKeyArray, state: State, first: Outlook) -> Path:
        """Every later cell of each origin, from its state after the `first` development."""
        (company, line), (prior, _, dynamics), grid = self._by_company(state), self.common, self.grid
        calendar_key, drift_key, *noise_keys = jax.random.split(key, 4)
        drift = paths.drift_ahead(drift_key, company, volatility.scaled(prior, company), dynamics, grid)
        by_period = jnp.concatenate([line.calendar + company.drift, self._calendar_ahead(calendar_key, state) + drift])
        course = Course(by_period, self.data.shared.ratios[..., self.pool_of], balance.Load(*jnp.zeros(2)))
        from_start = Grid(tuple(ahead + grid.periods for ahead in grid.ahead), grid.developments)
        return paths.developed(noise_keys, 0.0, company, line, course, first, prior, dynamics, from_start)

    def _by_company(self, state: State) -> State:
        return State(state.local, jax.tree.map(lambda array: array[..., self.pool_of], state.shared))

    def _errors(self, state: State) -> tuple[Cells, Cells, Cells]:
        (company, line), data, grid = self._by_company(state), self.data.local.regression, self.grid
        error = data.response - company_fit(company, data, grid) - line_fit(line, data, grid)
        seen = data.inverse_spread > 0
        return error, jnp.where(seen, inverse_sd(line, company, data, grid), 1), seen

    def _calendar_ahead(self, key: PRNGKeyArray, state: State) -> Array:
        line, dynamics = state.shared, self.common.dynamics
        sd = dynamics.calendar_sd * jnp.exp(line.log_volatility)
        return paths.continued(key, line.calendar, sd, dynamics.calendar_persistence, self.grid)[..., self.pool_of]
