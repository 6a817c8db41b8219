"""The backtest's figures: some of its forecasts, their calibration, and their scores over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epifit.report.display import Display
from epifit.report.parts import BLUE, GREY, INK, ORANGE, over_time, panels, shared_legend
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FANS, _MOST_VARIABLES, _MOST_HORIZONS = 6, 6, 4


def _evenly(items: list[Any], most: int) -> list[Any]:
    return [items[k] for k in np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def fan_figure(stored: Stored) -> Figure:
    """Series are chosen by their size, from the largest to the smallest, and not by their scores."""
    table, display = stored.tables["backtest"], Display(stored.summary)
    every = sorted(table.groupby(["variable", "unit"], sort=False), key=lambda item: -item[1]["median"].mean())
    shown = _evenly(every, _MOST_FANS)
    figure, axes = panels(len(shown), 2, 3.4 if len(shown) == 1 else 2.5)
    for each, ((name, unit), rows) in zip(axes, shown, strict=True):
        _draw_fans(each, rows, display)
        each.set_title(display.label(name) + f", {unit}" * (stored.summary["backtest"]["units"] > 1))
    if len(shown) < len(every):
        figure.suptitle(f"{len(shown)} of the {len(every):,} series", x=0.01, ha="left", fontsize=9)
    shared_legend(figure, axes[0])
    return figure


def _draw_fans(axes: Axes, rows: pd.DataFrame, display: Display) -> None:
    """Of as many dates as do not overlap."""
    reached = -np.inf
    for _, fan in rows.groupby("as_of", sort=True):
        if fan.time.min() <= reached:
            continue
        x, is_first, reached = over_time(axes, display, fan.time), reached == -np.inf, fan.time.max()
        for low, high, alpha, label in ((fan.q025, fan.q975, 0.15, "95%"), (fan.q250, fan.q750, 0.3, "50%")):
            style: dict[str, Any] = {"color": BLUE, "alpha": alpha, "label": label if is_first else None}
            if len(fan) > 1:
                axes.fill_between(x, low, high, linewidth=0, **style)
            else:
                axes.vlines(x, low, high, linewidth=5, **style)
        axes.plot(x, fan["median"], ".-", color=BLUE, linewidth=1.2, markersize=2, label="median" if is_first else None)
    truth = rows.dropna(subset="observed").drop_duplicates("time")
    if len(truth):
        axes.plot(over_time(axes, display, truth.time), truth.observed, "o", color=INK, markersize=3, label="truth")


def calibration_figure(stored: Stored) -> Figure:
    """A count that equals its quantile is taken as half below it."""
    table, display = stored.tables["backtest_calibration"], Display(stored.summary)
    names = _evenly(list(table.variable.unique()), _MOST_VARIABLES)
    figure, axes = panels(len(names), 3, 4.0 if len(names) == 1 else 3.2)
    for each, name in zip(axes, names, strict=True):
        rows = table[table.variable == name]
        horizons = _evenly(sorted(rows.horizon.unique()), _MOST_HORIZONS)
        each.plot([0, 1], [0, 1], "--", color=GREY, linewidth=1, label="calibrated")
        for horizon, color in zip(horizons, (INK, BLUE, "#3a9d8f", ORANGE), strict=False):
            own = rows[rows.horizon == horizon]
            each.plot(
                own["quantile"],
                (own.below + own.at_or_below) / 2,
                ".-",
                color=color,
                linewidth=1.2,
                label=f"{horizon} ahead",
            )
        each.set(xlabel="quantile of the forecast", ylabel="share of true values below it", aspect="equal")
        each.set_title(f"Calibration: {display.label(name)}")
        each.legend(loc="lower right", fontsize=8)
    return figure


def score_figure(stored: Stored) -> Figure:
    table, display = stored.tables["scores_by_as_of"], Display(stored.summary)
    names = _evenly(list(table.variable.unique()), _MOST_VARIABLES)
    figure, axes = panels(len(names), 2, 2.8)
    for each, name in zip(axes, names, strict=True):
        rows = table[table.variable == name].sort_values("as_of")
        x = over_time(each, display, [display.calendar.number(moment, "as_of") for moment in rows.as_of])
        each.plot(x, rows.wis_baseline, ".-", color=GREY, label="baseline")
        each.plot(x, rows.wis, ".-", color=BLUE, label="model")
        each.set(ylabel="mean WIS", ylim=(0, None))
        each.set_title(f"Error by the date of the forecast: {display.label(name)}")
    shared_legend(figure, axes[0])
    return figure
