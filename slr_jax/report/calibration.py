"""The picture of a calibration."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from slr_jax.report.drawing import NotebookFigure
from slr_jax.research.calibration import Calibration

COLUMNS, LEVEL = 3, 0.05


def calibration_figure(result: Calibration) -> Figure:
    percentiles, summary = result.percentiles, result.summary()
    rows, columns = -(-len(summary) // COLUMNS), min(len(summary), COLUMNS)
    figure = NotebookFigure(figsize=(max(3.4 * columns, 6), 0.9 + 2.3 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True).ravel()
    for panel, row in zip(panels, summary.itertuples(), strict=False):
        of_parameter = percentiles[row.parameter]
        band = stats.kstwo.isf(LEVEL / percentiles.shape[1], of_parameter.count().max())
        panel.axhspan(-band, band, color="0.92", linewidth=0)
        panel.axhline(0, color="0.6", linewidth=0.6)
        for _, values in of_parameter.items():
            ranked = np.sort(values.dropna())
            excess = (np.arange(len(ranked)) + 0.5) / len(ranked) - ranked
            panel.plot(ranked, excess, color="#1f5f99", linewidth=1, alpha=max(row.elements**-0.5, 0.25))
        panel.set_title(f"{row.parameter} (p = {row.p_value:.2g})", fontsize=10, parse_math=False)
        panel.set_xlim(0, 1)
    for panel in panels[len(summary) :]:
        panel.remove()
    for panel in panels[max(len(summary) - columns, 0) : len(summary)]:
        panel.tick_params(labelbottom=True)
    figure.suptitle(f"{len(percentiles)} replicates: a correct fit stays in the band 19 times in 20")
    figure.supxlabel(
        "\n".join(filter(None, ["Percentile of the truth", *result.note.split("; ")])), fontsize=9, wrap=True
    )
    figure.supylabel("Share of replicates below it, less that expected", fontsize=9)
    return figure
