"""What a section of the report is made of, and how its numbers and figures look.

Every study imports this, and so every worker. matplotlib is slow to import, so only the functions that draw do.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from epifit.report.display import Display
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


INK, BLUE, ORANGE, GREY = "#1d2733", "#1f6fb2", "#d1620a", "#8a94a0"
WIDTH, NARROW = 9.0, 3.9
MOST_WIDE_PANELS, MOST_PANELS = 8, 24

_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "font.size": 9.5,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a user's label stays one
}


Topic = Literal["spread", "change", "history", "missed", "measures", "next", "estimates", "trust"]


@dataclass(frozen=True)
class Finding:
    """A sentence for the top of the report, with its interval and unit.

    `doubted_by` holds the codes of the study's own warnings that bear on it. `caveat` always holds. `about` names the
    estimates that it states.
    """

    topic: Topic
    text: str
    doubted_by: tuple[str, ...] = ()
    caveat: str = ""
    about: tuple[str, ...] = ()


@dataclass(frozen=True)
class Section:
    """All text is plain; the template escapes it. `figures` are by file name."""

    title: str
    text: str = ""
    tables: Sequence[pd.DataFrame] = ()
    figures: Mapping[str, Figure] = field(default_factory=dict)
    is_diagnostic: bool = False
    """It shows how the method ran, and so follows the findings."""
    findings: Sequence[Finding] = ()


SectionMaker = Callable[[Stored], Section]


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE):
        yield


_is_narrow = ContextVar("is_narrow", default=False)


@contextmanager
def on_a_phone() -> Iterator[None]:
    """A few `panels` then stand one above the other, in a narrow figure."""
    token = _is_narrow.set(True)
    try:
        yield
    finally:
        _is_narrow.reset(token)


def new_figure(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def panels(count: int, columns: int = 3, height: float = 2.7, **options: Any) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2 if count == 4 and columns == 3 else columns)
    width = WIDTH
    if _is_narrow.get() and count <= MOST_WIDE_PANELS:
        columns, width, height = 1, NARROW, 2.8 if 2.8 < height <= 3.5 else height
    rows = math.ceil(count / columns)
    figure = new_figure(width, height * rows)
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def caption(figure: Figure, text: str) -> None:
    """In the figure itself, which is also saved and shown apart from the report."""
    if text:
        figure.suptitle(textwrap.fill(text, 130), x=0.01, ha="left", fontsize=9, color=ORANGE)


def shared_legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def date_ticks(axis: Any, most: int = 8) -> None:
    import matplotlib.dates
    import matplotlib.ticker

    def label(value: float, position: int) -> str:
        date, (first, last) = matplotlib.dates.num2date(value), axis.get_view_interval()
        return f"{date:%b %Y}" if abs(last - first) > 250 else f"{date.day} {date:%b}"

    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=min(most, 5) if _is_narrow.get() else most)
    locator.intervald[matplotlib.dates.HOURLY] = [24]
    axis.set_major_locator(locator)
    axis.set_major_formatter(matplotlib.ticker.FuncFormatter(label))


def log_ticks(axis: Any) -> None:
    """A logarithmic axis with plain numbers."""
    import matplotlib.ticker

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    low, high = axis.get_view_interval()
    subs = (1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    if high > 5 * low:
        axis.set_major_locator(matplotlib.ticker.LogLocator(subs=subs))
    else:
        axis.set_major_locator(matplotlib.ticker.MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(matplotlib.ticker.NullLocator())


def over_time(axes: Axes, display: Display, times: Any, most: int | None = None) -> Any:
    """The x values for these times, as dates where there is a calendar."""
    if display.origin is None:
        axes.set_xlabel(f"time in {display.calendar.unit}s" if display.calendar.unit else "time")
        return np.asarray(times, float)
    date_ticks(axes.xaxis, most or (8 if axes.get_position().width > 0.5 else 5))
    return _as_dates(times, display)


def on_axis(axis: Any, display: Display, name: str, values: Any) -> Any:
    """A parameter's values for plotting on this axis: a time becomes a date."""
    if not display.is_date(name):
        return np.asarray(values, float)
    date_ticks(axis, 4)
    return _as_dates(values, display)


def _as_dates(times: Any, display: Display) -> Any:
    import matplotlib.dates

    return np.asarray(times, float) * display.calendar.days + matplotlib.dates.date2num(display.origin)


def draw_bands(axes: Axes, x: Any, rows: pd.DataFrame, label: str) -> None:
    axes.fill_between(x, rows.q025, rows.q975, color=BLUE, alpha=0.15, linewidth=0, label=f"95% of {label}")
    axes.fill_between(x, rows.q250, rows.q750, color=BLUE, alpha=0.3, linewidth=0, label="50%")
    axes.plot(x, rows["median"], color=BLUE, linewidth=1.2, label="median")
    if "observed" in rows and rows.observed.notna().any():
        axes.plot(x, rows.observed, "o", color=INK, markersize=3 if len(rows) < 200 else 1.5, label="data")
    if "least" in rows:
        draw_ranges(axes, x, rows, INK)
        axes.plot([], [], "|", color=INK, markersize=8, label="range")


def draw_ranges(axes: Axes, x: Any, rows: pd.DataFrame, color: str) -> None:
    """A bar from the least to the most, or an arrowhead at the end of a range that has only one."""
    x, low, high = np.asarray(x), rows.least.to_numpy(), rows.most.to_numpy()
    if (closed := np.isfinite(low) & np.isfinite(high)).any():
        axes.plot(np.tile(x[closed], 2), np.r_[low[closed], high[closed]], "_", color=color, markersize=4)
        axes.vlines(x[closed], low[closed], high[closed], color=color, linewidth=1)
    for is_open, end, marker in ((np.isinf(high), low, "^"), (np.isinf(low), high, "v")):
        if is_open.any():
            axes.plot(x[is_open], end[is_open], marker, color=color, markersize=4)


def _evenly(items: np.ndarray, most: int) -> list[int]:
    return [*items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]]


def band_figure(stored: Stored, table: pd.DataFrame, label: str) -> Figure:
    """A panel for each variable of a table of quantiles over time."""
    display = Display(stored.summary)
    every = list(table.groupby(["variable", "unit"] if "unit" in table else ["variable"], sort=False))
    has_data = [rows.filter(["observed", "least"]).notna().any(axis=None) for _, rows in every]
    shown = _evenly(np.flatnonzero(has_data), MOST_PANELS)
    shown += _evenly(np.flatnonzero(np.logical_not(has_data)), MOST_PANELS - len(shown))
    groups = [every[index] for index in sorted(shown)]
    columns, height = (1, 3.4) if len(groups) == 1 else (2, 2.5) if len(groups) <= MOST_WIDE_PANELS else (4, 1.7)
    figure, axes = panels(len(groups), columns, height)
    for each, ((name, *unit), rows) in zip(axes, groups, strict=True):
        if "observed" in rows:  # a column has nothing to show between the ends of its periods
            rows = rows[rows["median"].notna() | rows.observed.notna()]
        x = over_time(each, display, rows.time, 3 if columns == 4 else None)
        draw_bands(each, x, rows, label)
        if "filtered" in rows:
            each.plot(x, rows.filtered, color=ORANGE, linewidth=1.2, label="following the data")
        title = ", ".join([display.label(str(name)), *map(str, unit)])
        each.set_title(textwrap.fill(title, 100 // columns), fontsize=9 if columns == 4 else 11)
    for each in axes[:-columns] if columns == 4 else ():
        each.set_xlabel("")
    if len(groups) < len(every):
        figure.suptitle(f"{len(groups)} of the {len(every):,} series", x=0.01, ha="left", fontsize=9)
    shared_legend(figure, axes[0])
    return figure
