"""Profile likelihoods as figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epifit.inference.intervals import chi_square_cutoff
from epifit.report.display import Display
from epifit.report.parts import BLUE, GREY, INK, ORANGE, Section, log_ticks, on_axis, panels, shared_legend
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_METHODS = {"mcap": "Monte Carlo adjusted", "chi_square": "chi-square", "joint": "chi-square, joint cut-off"}
_ENDS = {
    "impossible": "where the likelihood falls to 0",
    "data": "open, because the data set no limit",
    "range": "open, because the range ends",
    "grid": "open, because the grid ends",
    "effort": "open, because the effort ran out",
}


def profile_figure(stored: Stored) -> Figure:
    display, summary = Display(stored.summary), stored.summary
    groups = list(stored.tables["profiles"].groupby("profile", sort=False))
    figure, axes = panels(len(groups), height=3.4 if len(groups) == 1 else 2.8)
    for each, (key, rows) in zip(axes, groups, strict=True):
        name = str(key)
        x = on_axis(each.xaxis, display, name, rows.value)
        each.errorbar(
            x, rows.loglik, 2 * rows.loglik_se, fmt="o", color=INK, markersize=3, linewidth=0.7, label="refits"
        )
        if (smooth := stored.tables.get("profiles_smoothed")) is not None:
            smooth = smooth[smooth.profile == name]
            each.plot(on_axis(each.xaxis, display, name, smooth.value), smooth.loglik, color=BLUE, label="smoothed")
        top = max(display.maximum["loglik"], rows.loglik.max())
        each.axhline(top - summary["profile"]["cutoff"], color=GREY, linestyle="--", linewidth=0.9, label="cut-off")
        estimate, low, high = (
            stored.tables["intervals"].query("reported").set_index("quantity").loc[name, ["estimate", "low", "high"]]
        )
        ends = [rows.value.min() if np.isnan(low) else low, rows.value.max() if np.isnan(high) else high]
        each.axvspan(*on_axis(each.xaxis, display, name, ends), color=BLUE, alpha=0.1, linewidth=0, label="interval")
        each.axvline(on_axis(each.xaxis, display, name, estimate), color=ORANGE, linewidth=1, label="estimate")
        each.set(xlabel=name, ylim=(max(rows.loglik.min(), top - 15) - 0.5, top + 0.5))
        if not display.is_date(name) and 0 < 10 * rows.value.min() < rows.value.max():
            log_ticks(each.xaxis)
    axes[0].set_ylabel("log-likelihood")
    shared_legend(figure, axes[0])
    return figure


def profiles_section(stored: Stored) -> Section:
    display, rows = Display(stored.summary), stored.tables["intervals"]
    worded = [display.interval(str(row.quantity), (row.low, row.high)) for row in rows.itertuples()]
    table = rows.assign(text=worded).pivot(index="quantity", columns="method", values="text")
    table = table.reindex(index=rows.quantity.unique(), columns=[m for m in _METHODS if m in table.columns])
    text = (
        "Each point is the best fit with one quantity held at that value. The interval holds the values whose fit is "
        "nearly as good as the best."
    )
    for name, reasons in stored.summary["profile"].get("ends", {}).items():
        for side, reason in zip(("lower", "upper"), reasons, strict=True):
            text += f" The {side} end for {name} is {_ENDS[reason]}." if reason in _ENDS else ""
    table = table.fillna("").rename(columns=_METHODS).rename_axis(index="Quantity", columns=None).reset_index()
    return Section("Profiles", text, [table], {"profiles": profile_figure(stored)})


def surface_figure(stored: Stored) -> Figure:
    display = Display(stored.summary)
    groups = list(stored.tables["surfaces"].groupby(["x_name", "y_name"], sort=False))
    figure, axes = panels(len(groups), columns=2, height=4)
    cutoff = chi_square_cutoff(stored.summary["profile"]["level"], 2)
    for each, (pair, rows) in zip(axes, groups, strict=True):
        x_name, y_name = map(str, pair)
        grid = rows.pivot(index=y_name, columns=x_name, values="loglik")
        drop = np.minimum(max(display.maximum["loglik"], rows.loglik.max()) - grid.to_numpy(), 15)
        x, y = on_axis(each.xaxis, display, x_name, grid.columns), on_axis(each.yaxis, display, y_name, grid.index)
        mesh = each.pcolormesh(x, y, drop, shading="nearest", cmap="Blues_r", vmin=0, vmax=15)
        if min(drop.shape) > 1:
            each.contour(x, y, drop, [cutoff], colors=ORANGE)
        each.set(xlabel=x_name, ylabel=y_name)
        figure.colorbar(mesh, label="log-likelihood below the best")
    return figure


def surfaces_section(stored: Stored) -> Section:
    text = "The best fit for each pair of values. The orange line bounds their joint confidence region."
    return Section("Two-parameter profiles", text, figures={"surfaces": surface_figure(stored)})
