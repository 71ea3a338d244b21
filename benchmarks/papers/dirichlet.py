"""Sriram and Shi: the Dirichlet model."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slr_jax as slr
from benchmarks.dirichlet_study import as_loss_ratios, study
from benchmarks.papers import dirichlet_exact, dirichlet_insurers
from benchmarks.papers.table import Picture, Table, beside
from slr_jax.data.triangles.container import from_cells
from slr_jax.data.triangles.periods import Periods

SLIDES = slr.datasets.paper("workers_comp_18x10")
RATIOS = SLIDES.incremental[0] / SLIDES.premium[0, :, None]
OPEN_ORIGINS = SLIDES.periods.origin_labels[-9:]
FACTORS = {
    10: [1.778, 1.280, 1.169, 1.098, 1.066, 1.046, 1.033, 1.021, 1.014],
    18: [1.775, 1.269, 1.161, 1.091, 1.057, 1.037, 1.025, 1.016, 1.011],
}
FACTOR_ERRORS = {
    10: [0.0138, 0.0055, 0.0040, 0.0029, 0.0025, 0.0023, 0.0021, 0.0020, 0.0023],
    18: [0.0175, 0.0072, 0.0049, 0.0034, 0.0026, 0.0020, 0.0017, 0.0014, 0.0012],
}
MACK_FACTORS = {
    10: [1.779, 1.281, 1.169, 1.098, 1.066, 1.046, 1.033, 1.022, 1.014],
    18: [1.781, 1.269, 1.160, 1.090, 1.057, 1.037, 1.025, 1.016, 1.010],
}
MACK_ERRORS = {
    10: [0.0087, 0.0082, 0.0039, 0.0024, 0.0012, 0.0019, 0.0026, 0.0013, 0.0008],
    18: [0.013, 0.006, 0.003, 0.003, 0.002, 0.003, 0.002, 0.002, 0.001],
}
# The ends of the 95 % intervals for the ultimate loss ratios of 1998 to 2006, in thousandths.
FREE_MLE = [[709, 749, 747, 736, 698, 699, 657, 676, 576], [720, 765, 772, 767, 739, 752, 723, 771, 708]]
CONSTRAINED_MLE = [[712, 752, 751, 740, 702, 705, 661, 682, 577], [722, 768, 774, 768, 739, 754, 724, 770, 716]]
FREE_BAYES = [[718, 763, 764, 757, 722, 723, 682, 715, 624], [719, 765, 768, 763, 730, 735, 699, 743, 667]]
CONSTRAINED_BAYES = [[713, 754, 754, 745, 710, 712, 671, 698, 603], [722, 769, 774, 771, 740, 751, 721, 776, 718]]
LATER_RATIOS = [0.719, 0.763, 0.767, 0.765, 0.741, 0.722, 0.705, 0.729, 0.629]
# Each model, with the slides' intervals and the distances of their predictions from the outcomes.
CASES = {
    "maximum likelihood": (slr.Dirichlet(method="mle"), FREE_MLE, [4, 5, 6, 12, 22, 5, 14, 6, 13]),
    "constrained maximum likelihood": (
        slr.Dirichlet(method="mle", constrained=True),
        CONSTRAINED_MLE,
        [3, 4, 6, 12, 21, 6, 13, 5, 14],
    ),
    "free Bayes": (slr.Dirichlet(shapes="flat"), FREE_BAYES, [0, 1, 1, 5, 15, 7, 14, 1, 16]),
    "constrained Bayes": (slr.Dirichlet(preset="paper"), CONSTRAINED_BAYES, [2, 2, 4, 8, 16, 9, 10, 6, 27]),
}


def last_origins(count: int) -> slr.Triangles:
    paid, premium = SLIDES.incremental[:, -count:], SLIDES.premium[:, -count:]
    return from_cells(SLIDES.labels, Periods.annual(2007 - count, count, 10), paid, cumulative=False, premium=premium)


def ultimates(fit: slr.Fit) -> np.ndarray:
    """Draws of the open origins' ultimate loss ratios."""
    return np.concatenate((fit.reserve.values[:, :, 0] + SLIDES.latest[0]) / SLIDES.premium[0])[:, -9:]


def intervals(fit: slr.Fit) -> np.ndarray:
    return np.quantile(ultimates(fit), [0.025, 0.975], axis=0)


def exact_intervals() -> np.ndarray:
    return dirichlet_exact.ultimate_intervals(RATIOS, dirichlet_exact.posterior_shapes(RATIOS))[:, -9:]


def tables() -> Iterator[Table | Picture]:
    yield from one_insurer()
    yield from dirichlet_insurers.results(pd.concat([study(10), study(18)]))


def one_insurer() -> Iterator[Table | Picture]:
    yield Picture("The insurer's paid loss ratios", "insurer", _development())
    for origins in FACTORS:
        yield _factors(origins)
    fits = {name: slr.fit(SLIDES, model, draws=4000) for name, (model, *_) in CASES.items()}
    for name, fit in fits.items():
        yield _predictions(name, fit)
    yield _bayes_against_exact(fits)
    yield Picture("The 95 % intervals, ours beside theirs", "intervals", _interval_panels(fits))


def _factors(origins: int) -> Table:
    triangle = last_origins(origins)
    ours = slr.fit(triangle, slr.Dirichlet(method="mle")).tables["development"][:-1]
    mack = slr.fit(as_loss_ratios(triangle), slr.Mack()).tables["factors"][:9]
    columns = {
        "Dirichlet": (FACTORS[origins], ours["factor"]),
        "its standard error": (FACTOR_ERRORS[origins], ours["factor_se"]),
        "Mack": (MACK_FACTORS[origins], mack["factor"]),
        "Mack's standard error": (MACK_ERRORS[origins], mack["se"]),
    }
    return Table(f"Age-to-age factors on {origins} origins", beside(ours["development"], columns), 4)


def _predictions(name: str, fit: slr.Fit) -> Table:
    ends = np.divide(CASES[name][1], 1000), intervals(fit)
    columns = {
        "2.5 %": tuple(low for low, _ in ends),
        "97.5 %": tuple(high for _, high in ends),
        "error": (np.divide(CASES[name][2], 1000), np.abs(ultimates(fit).mean(axis=0) - LATER_RATIOS)),
        "covered": tuple((low.round(3) <= LATER_RATIOS) & (high.round(3) >= LATER_RATIOS) for low, high in ends),
        "length": tuple(high - low for low, high in ends),
    }
    table = beside(OPEN_ORIGINS, columns)
    # The slides' means count 1997 too, which is paid in full: covered, with no error and no length.
    scores = table[["error", "covered", "length"]]
    table.loc["mean of ten"] = (scores.sum() + (scores.columns.get_level_values(0) == "covered")) / 10
    return Table(f"Ultimate loss ratios: {name}", table.assign(actual=[*LATER_RATIOS, np.nan]), 3)


def _bayes_against_exact(fits: dict[str, slr.Fit]) -> Table:
    exact = exact_intervals()
    ends = {
        "paper, free": np.divide(FREE_BAYES, 1000),
        "paper, constrained": np.divide(CONSTRAINED_BAYES, 1000),
        "SLR, free": intervals(fits["free Bayes"]),
        "SLR, constrained": intervals(fits["constrained Bayes"]),
    }
    columns = {
        (whose, name): values
        for whose, own in ends.items()
        for name, values in zip(("2.5 %", "97.5 %"), (own - exact) / np.diff(exact, axis=0), strict=True)
    }
    title = "The Bayesian end points less those of the exact posterior under flat priors, as shares of its lengths"
    return Table(title, pd.DataFrame(columns, OPEN_ORIGINS), 2)


def _development() -> Figure:
    figure = Figure((10, 4), layout="constrained")
    axes = figure.subplots(1, 2)
    for panel, name, ratios in zip(axes, ("Incremental", "Cumulative"), (RATIOS, RATIOS.cumsum(axis=1)), strict=True):
        older = panel.plot(range(1, 11), ratios[:8].T, color="C1", linewidth=1)
        newer = panel.plot(range(1, 11), ratios[8:].T, ".-", color="C0", linewidth=1)
        panel.set(title=f"{name} paid loss ratio", xlabel="development")
    axes[0].legend([older[0], newer[0]], ["1989 to 1996", "1997 to 2006"], frameon=False)
    return figure


def _interval_panels(fits: dict[str, slr.Fit]) -> Figure:
    figure = Figure((10, 7), layout="constrained")
    for panel, (name, fit) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, fits.items(), strict=True):
        panel.vlines(np.add(OPEN_ORIGINS, -0.12), *np.divide(CASES[name][1], 1000), "C0", linewidth=4, label="paper")
        panel.vlines(np.add(OPEN_ORIGINS, 0.12), *intervals(fit), "C1", linewidth=4, label="SLR")
        panel.plot(OPEN_ORIGINS, LATER_RATIOS, "k_", markersize=18, label="outcome")
        panel.set_title(f"Ultimate loss ratio: {name}")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
