"""Nieto-Barajas and Targino: the dependent gamma model. Its results are plots, so few have figures to compare."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import slr_jax as slr
from benchmarks.papers import dependent_gamma_pictures as pictures
from benchmarks.papers.dependent_gamma_choice import model_choice, within
from benchmarks.papers.table import DRAWS, Picture, Table, beside
from slr_jax.evaluation.l_measure import terms_of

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
LARGEST, SMALLEST = 0, 9
NOISY_FROM = 1.1
"""The largest company's π₁ is near 1 where its first cells are precise, and near 1.5 where they are noisy."""


def tables() -> Iterator[Table | Picture]:
    yield from _simulation_study()
    triangles = slr.datasets.naic("ppauto", list(JAGS_RESERVES))
    yield Table("Table 2: the ten companies", pd.DataFrame({"name": triangles.names}, list(triangles.labels)), 0)
    fits: dict[int, slr.Fit] = {}
    yield from model_choice(triangles, fits)
    fit = fits[1]
    yield Picture("Figure 3: traces of the largest company", "figure-3", slr.plots.traces(fit, triangles.labels[0]))
    yield _regimes(fits)
    yield from _estimates(fit)
    yield from _beside_poisson(fit)


def _simulation_study() -> Iterator[Table | Picture]:
    fit = slr.fit(STUDY_MODEL.simulate(**STUDY), STUDY_MODEL.model_copy(update={"hpd_level": 0.9}))
    yield Picture("Figure 1: traces of a simulated triangle", "figure-1", slr.plots.traces(fit))
    parts = {
        name: fit.tables[name].assign(truth=truth)[["triangle", "truth", "median", "hpd_low", "hpd_high"]]
        for name, truth in STUDY_TRUTH.items()
    }
    study = pd.concat(parts).droplevel(1)
    held = study["truth"].between(study["hpd_low"], study["hpd_high"]).sum()
    yield Table(f"Figure 2: the 90 % HPD intervals hold {held} of {len(study)} true values; the paper's, 21", study, 3)
    yield Picture("Figure 2", "figure-2", pictures.recovery(study))


def _regimes(fits: dict[int, slr.Fit]) -> Table:
    """The L-measure of the first three settings, over the whole posterior and within each regime."""
    rows = {}
    for order in range(3):
        fit = fits[order]
        first = fit.posterior.isel(triangle=LARGEST, development=0)
        noisy = ((1 + first["gamma"]) / (first["beta"] + first["gamma"])).values >= NOISY_FROM
        for name, kept in {"all": noisy | ~noisy, "precise": ~noisy, "noisy": noisy}.items():
            part = within(fit, kept)
            own, currency = terms_of(part, "model"), terms_of(part, "currency").out_of_sample
            rows[name, order] = {
                "share of draws": kept.mean(),
                "l_in": np.nanmean(own.in_sample),
                "l_out": own.out_of_sample.mean(),
                "l_out of the other nine": np.delete(own.out_of_sample, LARGEST, axis=0).mean(),
                "its share of l_in": np.nansum(own.in_sample[LARGEST]) / np.nansum(own.in_sample),
                "of l_out": own.out_of_sample[LARGEST].sum() / own.out_of_sample.sum(),
                "in currency": currency[LARGEST].sum() / currency.sum(),
                "its sd, $ billion": part._forecast.future[LARGEST].sum(axis=-1).std() / 1e6,
                "R-hat": fit.summary()["rhat"].max() if name == "all" else np.nan,
            }
    table = pd.DataFrame(rows).T.rename_axis(["draws", "order"]).sort_index()
    return Table("Not in the paper: the L-measure by the largest company's regime", table, 2)


def _estimates(fit: slr.Fit) -> Iterator[Table | Picture]:
    labels = fit.triangles.labels
    yield Picture("Figure 6: α* and π*", "figure-6", slr.plots.parameters(fit, labels))
    rho = fit.posterior["rho"].isel(lag=0).median(DRAWS).median("triangle")[:-1]
    correlations = pd.DataFrame({"the paper's text": RHO_AS_DESCRIBED, "SLR": rho}, rho["development"].values)
    yield Table("Figure 7: ρ with the next development, the median over companies", correlations, 2)
    yield Picture("Figure 7", "figure-7", slr.plots.correlations(fit, labels))
    replicates = slr.simulate(fit, replicates=2000).incremental.reshape(-1, *fit.triangles.incremental.shape)
    for number, row in ((8, LARGEST), (9, SMALLEST)):
        figure = pictures.increments(fit, replicates, row)
        yield Picture(f"Figure {number}: the increments of {labels[row]}", f"figure-{number}", figure)

    ours, (means, sds) = fit.summary(outcomes=True), np.transpose(list(JAGS_RESERVES.values()))
    reserves = beside(ours["triangle"], {"mean": (means, ours["mean"]), "sd": (sds, ours["sd"])}, source="JAGS")
    reserves["paid later"] = ours["actual"].to_numpy()
    yield Table("Not in the paper: reserves, beside a long run of its model in JAGS", reserves, 0)


def _beside_poisson(fit: slr.Fit) -> Iterator[Table | Picture]:
    triangles = fit.triangles
    fits = {"dependent gamma": fit, "over-dispersed Poisson": slr.fit(triangles, "odp-bootstrap")}
    paid = np.nansum(triangles.outcomes, axis=2)
    rows = {}
    for row in (LARGEST, SMALLEST):
        for origin in (-3, -2, -1):
            place = f"{triangles.labels[row]} {triangles.periods.origin_labels[origin]}"
            for name, own in fits.items():
                rows[place, name] = _range_and_error(own.reserve.values[:, :, row, origin], paid[row, origin])
    title = "Figure 10: the last three origins. The paper's dependent gamma is the wider and has the smaller error"
    yield Table(title, pd.DataFrame(rows).T, 0)
    yield Picture("Figure 10", "figure-10", pictures.reserves(fits, (LARGEST, SMALLEST)))
    totals = {name: own.reserve.values.sum(axis=(2, 3)).ravel() for name, own in fits.items()}
    table = pd.DataFrame({name: _range_and_error(draws, paid.sum()) for name, draws in totals.items()}).T
    table["the paper's text"] = ["wider, and holds what was paid", "lies away from what was paid"]
    yield Table("Figure 11: the ten companies together", table, 0)
    yield Picture("Figure 11", "figure-11", pictures.totals(totals, paid.sum()))


def _range_and_error(draws: np.ndarray, paid: float) -> dict[str, float]:
    low, median, high = np.quantile(draws, pictures.QUANTILES)
    return {"2.5 %": low, "median": median, "97.5 %": high, "paid later": paid, "error": median - paid}
