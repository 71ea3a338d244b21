"""The slides' study across insurers, beside ours on the NAIC's public data."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.dirichlet_study import by_origin
from benchmarks.papers.table import Picture, Table

LARGE = 10_000
"""The slides' least premium, in thousands. We ask it of the mean year."""
SCORES = ("coverage", "length", "RMSE")
# Each score for 1998 to 2006 and then overall, in thousandths.
PUBLISHED = {
    "actual ±50%": (
        [1000] * 10,
        [45, 89, 116, 145, 172, 186, 247, 317, 543, 207],
        [5, 13, 19, 28, 36, 45, 62, 75, 69, 39],
    ),
    "actual ±10%": ([1000] * 10, [35, 70, 88, 110, 129, 138, 182, 232, 374, 151], [1, 2, 3, 4, 5, 6, 7, 7, 4, 4]),
    "industry ±50%": (
        [964, 942, 871, 863, 827, 842, 914, 906, 942, 897],
        [60, 105, 135, 165, 175, 182, 205, 226, 375, 181],
        [11, 24, 36, 64, 67, 62, 57, 69, 140, 59],
    ),
    "industry ±10%": (
        [971, 950, 878, 906, 835, 914, 899, 655, 719, 859],
        [51, 87, 111, 133, 142, 147, 165, 181, 293, 146],
        [9, 18, 26, 54, 55, 43, 48, 81, 161, 55],
    ),
    "clark ±50%": (
        [1000, 957, 957, 914, 906, 957, 928, 914, 957, 943],
        [51, 92, 122, 146, 165, 186, 235, 314, 549, 207],
        [9, 21, 33, 54, 55, 59, 70, 115, 204, 69],
    ),
    "clark ±10%": (
        [993, 950, 935, 892, 878, 986, 928, 935, 906, 934],
        [42, 76, 100, 119, 134, 151, 189, 250, 413, 164],
        [7, 17, 26, 48, 46, 38, 45, 91, 195, 57],
    ),
    "Mack": (
        [446, 496, 619, 712, 691, 770, 856, 871, 835, 699],
        [11, 29, 45, 61, 74, 92, 134, 186, 582, 135],
        [7, 62, 68, 56, 56, 42, 61, 116, 219, 76],
    ),
    "bootstrap chain ladder": (
        [971, 899, 885, 799, 827, 849, 878, 871, 856, 871],
        [42, 81, 92, 91, 98, 109, 133, 196, 398, 138],
        [14, 88, 97, 64, 71, 53, 74, 144, 267, 97],
    ),
    "Clark": (
        [921, 835, 799, 770, 885, 899, 906, 871, 899, 865],
        [32, 49, 63, 75, 87, 101, 125, 174, 353, 118],
        [7, 16, 24, 47, 45, 34, 44, 90, 196, 56],
    ),
    "GLM, Poisson": (
        [871, 813, 899, 806, 784, 885, 849, 878, 871, 851],
        [36, 66, 77, 83, 92, 102, 128, 183, 361, 125],
        [7, 62, 68, 56, 56, 42, 61, 116, 219, 76],
    ),
    "GLM, gamma": (
        [604, 511, 633, 633, 734, 806, 871, 957, 935, 743],
        [19, 42, 56, 61, 75, 93, 137, 239, 524, 138],
        [9, 56, 81, 66, 66, 60, 85, 158, 248, 92],
    ),
    "GLM, Tweedie": (
        [777, 669, 705, 727, 727, 784, 799, 863, 863, 768],
        [25, 49, 60, 65, 72, 84, 112, 180, 378, 114],
        [8, 53, 71, 60, 60, 50, 71, 136, 229, 82],
    ),
}


def results(rows: pd.DataFrame) -> Iterator[Table | Picture]:
    """From the rows of `dirichlet_study.study`, with 10 origins and with 18."""
    large = rows[rows.mean_premium >= LARGE]
    overall = {}
    for (origins, method), own in rows.groupby(["origins", "method"], sort=False):
        panels = {"SLR, all": own, "SLR, large": own[own.mean_premium >= LARGE]}
        scores = {name: by_origin(panel) for name, panel in panels.items()}
        if origins == 10 and method in PUBLISHED:
            theirs = pd.DataFrame(np.transpose(PUBLISHED[method]) / 1000, scores["SLR, all"].index, list(SCORES))
            scores = {"paper": theirs, **scores}
        table = pd.concat(scores, axis=1).swaplevel(axis=1)[list(SCORES)]
        counts = [panel.insurer.nunique() for panel in panels.values()]
        overall[f"{method}, {origins} origins ({counts[0]}, {counts[1]})"] = table.loc["overall"]
        if "paper" in scores:
            yield Table(f"Across insurers: {method} (theirs 139; ours {counts[0]}, {counts[1]} large)", table, 3)
    columns = pd.MultiIndex.from_product([SCORES, ["paper", "SLR, all", "SLR, large"]])
    summary = pd.DataFrame(overall).T.reindex(columns=columns)
    yield Table("Across insurers: means over the origins (insurers fitted: all, large)", summary, 3)

    by_likelihood = rows.method.str.startswith("mle")
    yield Picture(
        "Maximum likelihood with 10 and 18 origins, free and constrained. The slides give no numbers for theirs.",
        "likelihood",
        _panels(rows[by_likelihood], large[large.method.str.startswith("mle")]),
    )
    yield Picture("Informative priors and other methods, ours beside theirs", "methods", _against_slides(summary))


def _panels(every: pd.DataFrame, large: pd.DataFrame) -> Figure:
    figure = Figure((12, 7), layout="constrained")
    for axes, rows, name in zip(figure.subplots(2, 3, sharex=True), (every, large), ("All", "Large"), strict=True):
        # The curves are comparable only on the insurers that each of them could fit.
        curves = rows.groupby(["method", "origins"])
        shared = set.intersection(*(set(own.insurer) for _, own in curves))
        for (method, origins), own in curves:
            scores = by_origin(own[own.insurer.isin(shared)]).drop("overall")
            style = {"color": "C0" if origins == 10 else "C1", "linestyle": "-" if method == "mle" else "--"}
            for panel, score in zip(axes, SCORES, strict=True):
                panel.plot(scores.index.astype(int), scores[score], label=f"{method}, {origins} origins", **style)
                panel.set_title(f"{name} insurers ({len(shared)}): {score}")
        axes[0].axhline(0.95, color="grey", linewidth=0.8)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _against_slides(summary: pd.DataFrame) -> Figure:
    shown = summary.dropna()[::-1]
    figure = Figure((12, 5), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for panel, score in zip(axes, SCORES, strict=True):
        for (whose, values), marker in zip(shown[score].items(), "xo^", strict=True):
            panel.plot(values, shown.index.str.replace(", 10 origins", ""), marker, label=whose, fillstyle="none")
        panel.set(title=f"Mean {score} over the origins", xlim=(0, None))
        panel.grid(axis="y", alpha=0.3)
    axes[0].axvline(0.95, color="grey", linewidth=0.8)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
