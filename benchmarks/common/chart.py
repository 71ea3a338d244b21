"""One picture of the suite's figures against their aims."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib import figure, ticker

from benchmarks.common.figures import Figure

COLOURS = {True: "#2a7f62", False: "#c8553d"}


def draw(figures: Sequence[Figure], hardware: str, path: Path) -> None:
    """Each bar is a figure over its aim, or the inverse where less is better, so that right of the line is met."""
    aimed = [own for own in figures if own.aim is not None]
    margins = [(own.value / own.aim) ** (1 if own.better == "higher" else -1) for own in aimed]
    picture = figure.Figure(figsize=(10, 1.5 + 0.22 * len(aimed)), layout="constrained")
    axes, rows = picture.subplots(), range(len(aimed))
    axes.barh(rows, [margin - 1 for margin in margins], left=1, color=[COLOURS[bool(own.met)] for own in aimed])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", ylim=(len(aimed), -1), xlabel="times better than the aim")
    axes.set_yticks(rows, [own.name for own in aimed], fontsize=9)
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    values = [f"{float(f'{own.value:.3g}'):g} {own.unit} (aim {own.aim:g})" for own in aimed]
    axes.secondary_yaxis("right").set_yticks(rows, values, fontsize=9)
    picture.suptitle(f"SLR on {hardware}", parse_math=False)
    picture.savefig(path, dpi=110)
