"""The model as NumPyro sites, and whole triangles drawn from it. A lane is a company.

The effects are not centred and the noise's components and the large claims are summed out, which suits a gradient
sampler. A site's first axes are (company or pool, equation).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import logsumexp, ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import NDArray
from numpyro import distributions

from slr_kernels.paid_reported import claims, noise, one_off, paths, volatility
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
    weighted,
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
        rates = site("claim_rates", distributions.Gamma(prior.claim_shape), *of_companies, len(claims.SIZES))
        gate, size = site("one_off", distributions.Normal(), *of_companies, grid.periods, 2)
        one_offs = jnp.where(ndtr(gate) < prior.one_off_chance, one_off.SD * size, 0)
        return State(Company(pattern, drift, sigma, of_company, weights, rates, one_offs), line)

    def log_likelihood(self, state: State) -> Cells:
        """Of each response, in units of its company's size, and zero where it is not observed."""
        (error, sharpness, seen), (data, _, claim_size) = self.errors(state), self.data.local
        volume = weighted(self.common.company.claim_mix, data.predictors)
        classes = claims.classes_of(volume, claim_size, state.local.claim_rates)
        standard = classes._replace(means=[mean * sharpness for mean in classes.means])
        odds, means, variances = (
            jnp.stack(jnp.broadcast_arrays(error, *each)[1:])
            for each in noise.mixture(state.local.weights, standard, data.blur * sharpness**2)
        )
        parts = norm.logpdf(error * sharpness, means, jnp.sqrt(variances)) + jnp.log(
            jnp.maximum(odds, jnp.finfo(odds.dtype).tiny)
        )
        return jnp.where(seen, logsumexp(parts, axis=0) + jnp.log(sharpness / classes.total_odds), 0)

    def future(self, key: PRNGKeyArray, state: State) -> Cells:
        """Payments as a fit draws them."""
        (company, line), (prior, _, dynamics) = self._by_company(state), self.common
        (calendar_key, path_key), outlook = jax.random.split(key), self.data.local.outlook
        course, own_prior = self._course(self._calendar_ahead(calendar_key, state)), volatility.scaled(prior, company)
        return paths.simulate(path_key, company, line, course, outlook, own_prior, dynamics, self.grid)["future"]

    def whole(self, key: PRNGKeyArray, state: State, first: Outlook) -> Path:
        """Every later cell of each origin, from its state after the `first` development."""
        (company, line), (prior, _, dynamics), grid = self._by_company(state), self.common, self.grid
        calendar_key, drift_key, noise_key = jax.random.split(key, 3)
        calendar, own_prior = self._calendar_ahead(calendar_key, state), volatility.scaled(prior, company)
        ahead = paths.departures_ahead(drift_key, calendar, company, own_prior, dynamics, grid)
        course = self._course(jnp.concatenate([line.calendar + company.drift + company.one_off, ahead]))
        from_start = Grid(tuple(ahead + grid.periods for ahead in grid.ahead), grid.developments)
        return paths.developed(noise_key, company, line, course, first, prior, dynamics, from_start, grid.periods)

    def _course(self, calendar: Array) -> Course:
        return Course(calendar, self.data.shared.ratios[..., self.pool_of], self.data.local.claim_size)

    def _by_company(self, state: State) -> State:
        return State(state.local, jax.tree.map(lambda array: array[..., self.pool_of], state.shared))

    def errors(self, state: State) -> tuple[Cells, Cells, Cells]:
        """Each response less the regression, 1 / (σ g d), and whether it is observed."""
        (company, line), data, grid = self._by_company(state), self.data.local.regression, self.grid
        error = data.response - company_fit(company, data, grid) - line_fit(line, data, grid)
        seen = data.inverse_spread > 0
        return error, jnp.where(seen, inverse_sd(line, company, data, grid), 1), seen

    def _calendar_ahead(self, key: PRNGKeyArray, state: State) -> Array:
        line, dynamics = state.shared, self.common.dynamics
        sd = dynamics.calendar_sd * jnp.exp(line.log_volatility)
        return paths.continued(key, line.calendar, sd, dynamics.calendar_persistence, self.grid)[..., self.pool_of]
