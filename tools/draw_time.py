"""Draws the picture of the manual's page on time: python tools/draw_time.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from epifit.report.parts import BLUE, GREY, INK, ORANGE

DAYS = 14


def periods(axes, height, ends, length, colour):
    for end in ends:
        axes.plot(
            [end - length + 0.12, end], [height, height], color=colour, linewidth=5, alpha=0.35, solid_capstyle="butt"
        )
    axes.plot(ends, np.full(len(ends), height), "o", color=colour, markersize=5)


def main():
    figure = Figure(figsize=(8.5, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(DAYS), np.full(DAYS, 4), "v", color=INK, markersize=6)
    periods(axes, 3, [3, 4, 5, 6, 7, 8, 11, 12, 13, 14], 1, BLUE)
    for middle, text in ((1, "before the data"), (9, "not observed")):
        axes.text(middle, 3, text, ha="center", va="center", color=GREY, fontsize=8)
    periods(axes, 2, [7, 14], 7, ORANGE)
    edges, levels = [0, 4, 8, 12, 14], np.array([0.8, 1.2, 0.95, 1.15])
    axes.hlines(levels, edges[:-1], edges[1:], color=INK)
    axes.plot(edges[1:], levels, "o", color=INK, markersize=4)
    axes.plot([0, 4.5, 10, 14], [-0.3, 0.3, -0.2, 0.1], "o-", color=INK, markersize=4, linewidth=1.5)
    labels = [
        "interpolated covariate",
        "constant covariate",
        "deaths: covers = 7",
        "cases: one step",
        "draws: every step",
    ]
    axes.set_yticks(range(5), labels)
    axes.set(xticks=range(DAYS + 1), xlabel="the model's time; each dot is a value in a table", ylim=(-0.6, 4.4))
    axes.grid(axis="x", color=GREY, alpha=0.25, linewidth=0.6)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.savefig(Path(__file__).resolve().parent.parent / "docs/images/time.png", dpi=100)


if __name__ == "__main__":
    main()
