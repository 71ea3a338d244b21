"""Nieto-Barajas and Targino: the dependent gamma model. Its results are plots, so few have figures to compare."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.papers.table import DRAWS, Table, beside

STUDY = {"alpha": np.outer([1, 2], np.ones(4)), "beta": 1, "gamma": [1, 4, 6, 2]}
STUDY_MODEL = slr.DependentGamma(power=1, unit=1, alpha_prior=(2, 1), beta_prior=(2, 2), gamma_prior=(3, 1))
STUDY_TRUTH = {"alpha_star": [4] * 4 + [8] * 4, "pi_star": [0.25] * 8, "rho": [0.174, 0.263, 0.317] * 2}
RHO_AS_DESCRIBED = ["about 0.5", "below 0.2"] * 2 + ["about 0.5"] + ["0 to 0.4"] * 4
JAGS_RESERVES = {
    1767: (11_828_918, 1_536_616),
    2003: (1_916_484, 182_656),
    7080: (489_465, 45_328),
    4839: (299_506, 20_551),
    388: (373_661, 64_023),
    1090: (130_188, 11_030),
    3240: (182_103, 15_830),
    6947: (106_714, 8_880),
    620: (72_067, 7_528),
    692: (53_386, 8_807),
}
"""The mean and sd for each company of the paper's table 2, from one chain of 200,000 iterations after 50,000."""


def tables() -> Iterator[Table]:
    study = slr.fit(STUDY_MODEL.simulate(**STUDY), STUDY_MODEL).tables
    parts = {
        name: study[name].assign(truth=truth)[["triangle", "truth", "median", "hpd_low", "hpd_high"]]
        for name, truth in STUDY_TRUTH.items()
    }
    yield Table("Figure 2: one simulated pair of triangles, with 95 % intervals", pd.concat(parts).droplevel(1), 3)

    fit = slr.fit(slr.datasets.naic("ppauto", list(JAGS_RESERVES)), slr.DependentGamma(preset="paper"))
    rho = fit.posterior["rho"].isel(lag=0).median(DRAWS).median("triangle")[:-1]
    correlations = pd.DataFrame({"the paper's text": RHO_AS_DESCRIBED, "SLR": rho}, rho["development"].values)
    yield Table("Figure 7: ρ with the next development, the median over companies", correlations, 2)

    ours, (means, sds) = fit.summary(outcomes=True), np.transpose(list(JAGS_RESERVES.values()))
    reserves = beside(ours["triangle"], {"mean": (means, ours["mean"]), "sd": (sds, ours["sd"])}, source="JAGS")
    reserves["paid later"] = ours["actual"].to_numpy()
    yield Table("Figure 10: reserves, beside a long run of the paper's model in JAGS", reserves, 0)
