"""The dependent gamma model with its hierarchy for γ written out, so that you can change it, on its paper's companies.

As it stands it is the built-in model. Try another family, or one hierarchy for all the columns.
"""

import numpyro
import numpyro.distributions as dist
from jax import Array

import slr_jax as slr

COMPANIES = [1767, 2003, 7080, 4839, 388, 1090, 3240, 6947, 620, 692]


def pooled_gamma(incremental: Array) -> dist.Distribution:
    """γ_j ~ Ga(a_j, b_j), where a line shares a_j and b_j."""
    with numpyro.plate("development", incremental.shape[1]):
        shape = numpyro.sample("gamma_shape", dist.Gamma(10.0, 10.0), infer={"shared": True})
        rate = numpyro.sample("gamma_rate", dist.Gamma(10.0, 10.0), infer={"shared": True})
    return dist.Gamma(shape, rate)


model = slr.edit(slr.DependentGamma(), priors={"gamma": pooled_gamma})

if __name__ == "__main__":
    fit = slr.fit(slr.datasets.naic("ppauto", COMPANIES), model)
    print(fit.summary().drop(columns="attention").to_string())
