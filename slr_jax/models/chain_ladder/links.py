"""Forecasts of the models that go link by link: Mack's, the negative binomial and its normal approximation."""

import numpy as np
import pandas as pd
from jaxtyping import Array

from slr_jax.data.triangles.arrays import Mask
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.run import Run
from slr_jax.models.chain_ladder import remarks
from slr_jax.models.chain_ladder.simulating import by_chain, cells_of, simulate
from slr_jax.models.shared.heavy_tails import skew_origin_remarks
from slr_jax.results.forecast import Floats, Forecast, Moments, labelled_posterior
from slr_jax.results.remarks import together
from slr_kernels.chain_ladder.inputs import Runoff
from slr_kernels.mack import recursion
from slr_kernels.mack.estimation import Assumptions
from slr_kernels.mack.kernel import Chain, MackKernel


def simulate_links(
    kind: type[MackKernel], triangles: Triangles, runoff: Runoff, run: Run, assumptions: Assumptions | None = None
) -> Chain:
    kernel = kind(cells_of(runoff.future), cells_of(runoff.ahead & ~runoff.future), run.chains * run.draws)
    chain: Chain = simulate(kernel, (runoff, assumptions), triangles, run)
    return chain


def link_forecast(
    triangles: Triangles, runoff: Runoff, chain: Chain, run: Run, explained: Mask | bool = False
) -> Forecast:
    """From the stacked results of a chain. `explained` marks the missing factors that have a remark of their own."""
    from_zero = np.asarray(runoff.linked & (runoff.opening == 0) & (runoff.incremental != 0))
    # Without a variance a reserve would show an sd of zero. One that is itself zero is explained by its remarks.
    blind = (chain.freedom == 0) & (chain.moments.mean.any(axis=(1, 2)) | ~chain.defined.any(axis=1))
    developments = triangles.periods.developments
    moments = exact_moments(chain.moments, developments)
    tailed = (chain.links.factor[:, developments:] != 1).any(axis=1)
    return Forecast(
        future=by_chain(chain.future, run),
        tail=by_chain(chain.tail, run) if chain.tail.size else None,
        moments=moments,
        fitted_mean=np.asarray(chain.fitted_mean),
        fitted_variance=np.asarray(chain.fitted_variance),
        remarks=together(
            remarks.factor_remarks(triangles, runoff, np.asarray(chain.defined) | explained),
            remarks.unpaid_origin_remarks(triangles, runoff),
            remarks.FROM_ZERO.at_cells(from_zero, triangles.periods),
            skew_origin_remarks(triangles, moments),
        ),
        unsupported=np.where(blind & (runoff.future.any(axis=(1, 2)) | tailed), remarks.NO_FREEDOM, "").tolist(),
        posterior=labelled_posterior(triangles, {"factor": factor_draws(chain.factors, developments, run)}),
        tables={"factors": _factor_table(triangles, chain.links, np.asarray(tailed))},
    )


def exact_moments(moments: recursion.Moments, developments: int) -> Moments:
    mean, variance, total_variance = map(np.asarray, moments)
    within, tail = mean[..., :developments], mean[..., developments:].sum(axis=2)
    return Moments(within, tail, np.sqrt(variance), np.sqrt(total_variance))


def factor_draws(factors: Array | Floats, developments: int, run: Run) -> tuple[Floats, str]:
    """Factors labelled by the development that they start from. The last is the tail's, or 1."""
    onward = np.ones((*factors.shape[:2], developments), factors.dtype)
    onward[..., : factors.shape[2] - 1] = factors[..., 1:]
    return by_chain(onward, run), "development"


def _factor_table(triangles: Triangles, links: recursion.Links, tailed: Mask) -> pd.DataFrame:
    factor, factor_variance, sigma_squared = (np.asarray(values)[:, 1:] for values in links)
    table = pd.DataFrame(
        {
            "triangle": np.repeat(np.array(triangles.labels, dtype=object), factor.shape[1]),
            "development": np.tile(np.arange(factor.shape[1]) + 1, len(triangles)),
            "factor": factor.ravel(),
            "se": np.sqrt(factor_variance).ravel(),
            "sigma": np.sqrt(sigma_squared).ravel(),
        }
    )
    within = table["development"] < triangles.periods.developments
    return table[within | tailed.repeat(factor.shape[1])].reset_index(drop=True)
