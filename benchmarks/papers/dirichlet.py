"""Sriram and Shi: the Dirichlet model."""

from collections.abc import Iterator

import numpy as np

import slr_jax as slr
from benchmarks.papers.table import Table, beside
from slr_jax.triangles.container import from_cells
from slr_jax.triangles.periods import Periods

SLIDES = slr.datasets.paper("workers_comp_18x10")
FACTORS = {
    10: [1.778, 1.280, 1.169, 1.098, 1.066, 1.046, 1.033, 1.021, 1.014],
    18: [1.775, 1.269, 1.161, 1.091, 1.057, 1.037, 1.025, 1.016, 1.011],
}
FACTOR_ERRORS = {
    10: [0.0138, 0.0055, 0.0040, 0.0029, 0.0025, 0.0023, 0.0021, 0.0020, 0.0023],
    18: [0.0175, 0.0072, 0.0049, 0.0034, 0.0026, 0.0020, 0.0017, 0.0014, 0.0012],
}
# The ends of the 95 % intervals for the ultimate loss ratios of 1998 to 2006, in thousandths.
FREE_MLE = [[709, 749, 747, 736, 698, 699, 657, 676, 576], [720, 765, 772, 767, 739, 752, 723, 771, 708]]
CONSTRAINED_MLE = [[712, 752, 751, 740, 702, 705, 661, 682, 577], [722, 768, 774, 768, 739, 754, 724, 770, 716]]
FREE_BAYES = [[718, 763, 764, 757, 722, 723, 682, 715, 624], [719, 765, 768, 763, 730, 735, 699, 743, 667]]
CONSTRAINED_BAYES = [[713, 754, 754, 745, 710, 712, 671, 698, 603], [722, 769, 774, 771, 740, 751, 721, 776, 718]]
LATER_RATIOS = [0.719, 0.763, 0.767, 0.765, 0.741, 0.722, 0.705, 0.729, 0.629]


def last_origins(count: int) -> slr.Triangles:
    paid, premium = SLIDES.incremental[:, -count:], SLIDES.premium[:, -count:]
    return from_cells(SLIDES.labels, Periods.annual(2007 - count, count, 10), paid, cumulative=False, premium=premium)


def intervals(fit: slr.Fit) -> np.ndarray:
    ratios = (fit.reserve.values[:, :, 0] + SLIDES.latest[0]) / SLIDES.premium[0]
    return np.quantile(ratios, [0.025, 0.975], axis=(0, 1))[:, -9:]


def tables() -> Iterator[Table]:
    for origins, factors in FACTORS.items():
        ours = slr.fit(last_origins(origins), slr.Dirichlet(method="mle")).tables["development"][:-1]
        columns = {"factor": (factors, ours["factor"]), "standard error": (FACTOR_ERRORS[origins], ours["factor_se"])}
        yield Table(f"Maximum likelihood on {origins} origins", beside(ours["development"], columns), 4)

    cases = {
        "maximum likelihood": (FREE_MLE, slr.Dirichlet(method="mle")),
        "constrained maximum likelihood": (CONSTRAINED_MLE, slr.Dirichlet(method="mle", constrained=True)),
        "constrained Bayes": (CONSTRAINED_BAYES, slr.Dirichlet(preset="paper")),
        "free Bayes, where the slides' posterior is improper and ours differs": (FREE_BAYES, slr.Dirichlet()),
    }
    for name, (published, model) in cases.items():
        low, high = zip(np.divide(published, 1000), intervals(slr.fit(SLIDES, model)), strict=True)
        table = beside(SLIDES.periods.origin_labels[-9:], {"2.5 %": low, "97.5 %": high})
        yield Table(f"Ultimate loss ratios: {name}", table.assign(actual=LATER_RATIOS), 3)
