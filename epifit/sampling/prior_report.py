"""The report's sections on the priors: beside the posterior, and the data that they give."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.report.display import Display
from epifit.report.parts import (
    BLUE,
    GREY,
    INK,
    MOST_PANELS,
    ORANGE,
    Section,
    band_figure,
    log_ticks,
    on_axis,
    panels,
    shared_legend,
)
from epifit.sampling.learning import FEWEST_EFFECTIVE, HARDLY
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PRIOR_BINS, _POSTERIOR_BINS, _MOST_BARS = 120, 24, 60
# Bands this many times as high as the data would flatten them on a linear axis.
_DWARFS = 10


def weight_between(rows: pd.DataFrame, law: str, edges: np.ndarray) -> np.ndarray:
    """`rows` are one parameter's in the table `prior`, and `law` is its column `prior` or `posterior`."""
    return np.asarray(np.diff(np.interp(edges, rows.value, rows[law])))


def draw_prior(axes: Axes, heights: np.ndarray, x: np.ndarray) -> None:
    axes.stairs(heights, x, fill=True, color=GREY, alpha=0.4, linewidth=0, label="prior", zorder=0.5)


def _span(rows: pd.DataFrame, law: str, tail: float) -> tuple[float, float]:
    """The stored values between which the law has all its weight but those tails."""
    first, last = np.searchsorted(rows[law], tail, side="right") - 1, np.searchsorted(rows[law], 1 - tail)
    low, high = rows.value.iloc[np.clip([first, last], 0, len(rows) - 1)]
    return low, high


def _is_spread_over_magnitudes(rows: pd.DataFrame) -> bool:
    """Whether the prior is more nearly symmetric on a log scale, and wide enough for that to matter."""
    low, middle, high = np.interp([0.025, 0.5, 0.975], rows.prior, rows.value)
    if not (min(_span(rows, "prior", 0.002)[0], _span(rows, "posterior", 0.002)[0]) > 0 and high > 8 * low):
        return False
    return bool(abs(np.log(middle / low) / np.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5))


def _draw_both(axes: Axes, display: Display, name: str, rows: pd.DataFrame) -> None:
    is_whole, near, wide = rows.whole.iloc[0], _span(rows, "posterior", 0.002), _span(rows, "prior", 0.002)
    wide = min(near[0], wide[0]), max(near[1], wide[1])
    has_bars = is_whole and wide[1] - wide[0] <= _MOST_BARS
    is_log = not (has_bars or display.is_date(name)) and _is_spread_over_magnitudes(rows)
    for law, (low, high), bins in (("prior", wide, _PRIOR_BINS), ("posterior", near, _POSTERIOR_BINS)):
        edges = (np.geomspace if is_log else np.linspace)(low, high, bins + 1)
        if is_whole:
            edges = np.arange(low, high + 1) if has_bars else np.unique(np.floor(edges + 1e-9) + 0.5)
        heights = weight_between(rows, law, edges) / np.maximum(np.diff(np.log(edges) if is_log else edges), 1e-300)
        heights, x = heights / (heights.max() or 1), on_axis(axes.xaxis, display, name, edges)
        if law == "prior":
            draw_prior(axes, heights, x)
        else:  # the outline keeps a very narrow one in sight
            axes.stairs(heights, x, fill=True, facecolor=(BLUE, 0.55), edgecolor=BLUE, linewidth=0.8, label=law)
    if is_log:
        log_ticks(axes.xaxis)
        if wide[1] > 300 * wide[0]:
            axes.locator_params("x", numticks=4)
    elif not display.is_date(name):
        axes.locator_params("x", nbins=5, integer=bool(is_whole))
    axes.set(yticks=[], ylim=(0, 1.05))


def prior_section(stored: Stored) -> Section:
    compared, display = stored.tables["prior_and_posterior"], Display(stored.summary)
    shown = compared.loc[compared.moved.sort_values(kind="stable").index[:MOST_PANELS].sort_values()]
    laws = dict(list(stored.tables["prior"].groupby("parameter")))
    figure, axes = panels(len(shown), columns=3 if len(shown) <= 9 else 4, height=2.3 if len(shown) <= 3 else 1.9)
    for each, row in zip(axes, shown.itertuples(), strict=True):
        _draw_both(each, display, row.parameter, laws[row.parameter])
        title = row.parameter + ": hardly moved" * row.hardly_moved
        each.set_title(title, color=ORANGE if row.hardly_moved else INK, fontsize=9.5)
    shared_legend(figure, axes[0])
    rows = list(compared.itertuples())
    table = {
        "Parameter": compared.parameter,
        "Prior, 95%": [display.interval(row.parameter, (row.prior_low, row.prior_high)) for row in rows],
        "Posterior, 95%": [display.interval(row.parameter, (row.low, row.high)) for row in rows],
        "Moved": ["too few draws" if np.isnan(row.moved) else f"{row.moved:.0%}" for row in rows],
    }
    text = (
        "Each prior, as cut off by its range and the model's requirements, and its posterior, drawn to the same "
        "height. Moved is the most by which the data changed the chance of any interval. Under "
        f"{HARDLY:.0%}, the posterior mostly repeats the prior."
    )
    if compared.moved.isna().any():
        text += f" It takes {FEWEST_EFFECTIVE} effective draws to tell."
    if len(shown) < len(compared):
        text += f" The figure shows the {len(shown)} of {len(compared):,} parameters that moved least."
    if len(stored.summary.get("abc", {}).get("stages", ())) > 1 and "stage" in stored.tables["posterior_summary"]:
        text += " The posterior is the first stage's."
    return Section("Prior and posterior", text, [pd.DataFrame(table)], {"prior_and_posterior": figure})


def _values_figure(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, height=3.6)
    x, every = np.arange(len(rows)), -(-len(rows) // 45)
    axes.vlines(x, rows.q025, rows.q975, color=BLUE, alpha=0.2, linewidth=4, label="95% of runs")
    axes.vlines(x, rows.q250, rows.q750, color=BLUE, alpha=0.4, linewidth=4, label="50%")
    axes.plot(x, rows["median"], "_", color=BLUE, label="median")
    axes.plot(x, rows.observed, "o", color=INK, markersize=3, label="data")
    axes.set_xticks(x[::every], list(rows.label[::every]), rotation=90, fontsize=7.5)
    shared_legend(figure, axes)
    return figure


def _keep_both_in_sight(axes: Axes) -> None:
    """Where bands and data differ by magnitudes, the axis is logarithmic, but linear near 0."""
    data = np.abs(np.concatenate([[], *(line.get_ydata() for line in axes.lines if line.get_label() == "data")]))
    if not len(data := data[data > 0]):
        return
    bands = [np.asarray(path.vertices)[:, 1] for each in axes.collections[:1] for path in each.get_paths()]
    top = np.abs(np.concatenate([[0], *bands])).max()
    if top > _DWARFS * data.max() or 0 < _DWARFS * top < data.max():
        linear, (low, high) = 10 ** np.floor(np.log10(min(data.min(), top))), axes.dataLim.intervaly
        axes.set_yscale("symlog", linthresh=linear, linscale=0.5)
        axes.set_ylim(2 * low if low < 0 else -0.2 * linear, 2 * high if high > 0 else 0.2 * linear)
        axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        axes.yaxis.set_major_formatter("{x:g}")


def prior_predictive_section(stored: Stored) -> Section:
    rows, about = stored.tables["prior_predictive"], stored.summary["prior_check"]
    figure = _values_figure(rows) if "label" in rows else band_figure(stored, rows, "runs")
    for axes in figure.axes:
        _keep_both_in_sight(axes)
    verdict = " The data lie far outside what the priors give." * bool(about["data_outside_priors"])
    text = (
        f"Data simulated from {about['runs']:,} draws from the priors, before any fitting. Of the {len(rows):,} real "
        f"values, {rows.outside.sum():,} lie beyond all of them.{verdict} Bands that "
        "reach absurd values show priors that are wider than what you know."
    )
    if about["failed"]:
        text += f" {about['failed']:,} more draws, at which the model failed or exploded, are left out."
    return Section("Prior predictive check", text, figures={"prior_predictive": figure}, is_diagnostic=True)


PRIOR_SECTIONS = {"prior_and_posterior": prior_section, "prior_predictive": prior_predictive_section}
