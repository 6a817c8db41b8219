"""The report's sections on benchmarks, one-step predictions and the rows that fit worst."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from epifit.fitting.adequacy_findings import adequacy_findings
from epifit.inference.calibration import histogram
from epifit.language.ranges import range_text
from epifit.report.display import Display, fixed, number
from epifit.report.many import overview_figure, series_titles
from epifit.report.parts import BLUE, GREY, INK, ORANGE, WIDTH, Section, draw_bands, draw_ranges, new_figure, over_time
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS, _WORST_PANELS, _MOST_COLUMNS = 12, 4, 20
_SMALLEST_TAIL = 1e-6


def benchmark_section(stored: Stored) -> Section:
    about, maximum = stored.summary["adequacy"], Display(stored.summary).maximum
    # Without one-step predictions there is no section of theirs to say why.
    notes = about["notes"]["benchmarks"] + about["notes"]["one_step"] * ("one_step" not in stored.tables)
    if not about["benchmarks"]:
        return Section("Against simple benchmarks", " ".join(notes), findings=adequacy_findings(stored))
    rows = [["This model", len(maximum["estimates"]), fixed(maximum["loglik"]), fixed(maximum["aic"]), ""]]
    for kind, each in about["benchmarks"].items():
        numbers = (fixed(each[key]) for key in ("loglik", "aic", "delta_aic"))
        rows.append([f"{kind.capitalize()} {each['law']}", each["n_parameters"], *numbers])
    text = (
        "The benchmarks know nothing of transmission, and are fitted to the same values as the model's maximum. One "
        "treats the values as independent; the other predicts each from the one before. A lower AIC is better. A model "
        "that loses by much has missed something; one that wins may still be wrong."
    )
    table = pd.DataFrame(rows, columns=["Model", "Parameters", "Log-likelihood", "AIC", "AIC above the model's"])
    return Section("Against simple benchmarks", " ".join([text, *notes]), [table], findings=adequacy_findings(stored))


def one_step_section(stored: Stored) -> Section:
    about = stored.summary["adequacy"]
    shares = {
        "coverage_50": "In the 50% interval",
        "coverage_95": "In the 95% interval",
        "below_median": "Below the median",
    }
    table = pd.DataFrame(
        {"Column": name, "Values": each["n_values"]}
        | {heading: f"{each[key]:.0%}" for key, heading in shares.items()}
        | {"Verdict": each["verdict"]}
        for name, each in about["calibration"].items()
    )
    text = (
        "Each value is predicted from the earlier rows only, at the maximum. The histogram shows where the values fall "
        "in their predictions (the PIT). For a right model it is flat, and a bar leaves the grey band by chance at "
        "most one time in 20. A U means that the predictions are too narrow, a hump too wide, and a slope biased. A "
        "count on an interval's edge counts as partly inside."
    )
    text = " ".join([text, *about["notes"]["one_step"]])
    if len(table) > _MOST_COLUMNS:
        is_sound = table.Verdict.isin(["no clear fault", "not judged"])
        shares_inside = [each["coverage_95"] for each in about["calibration"].values()]
        text += (
            f" Of {len(table):,} columns, {(~is_sound).sum():,} have a clear fault. The table has those first, then "
        )
        text += f"those least often in their 95% intervals, {_MOST_COLUMNS} in all."
        table = table.iloc[np.lexsort((shares_inside, is_sound))[:_MOST_COLUMNS]]
    figures, rows = {"one_step": _one_step_figure(stored)}, stored.tables["one_step"]
    if series_titles(rows).nunique() > _MOST_PANELS:
        figures = {"one_step_overview": overview_figure(stored, rows, "one-step prediction")} | figures
    return Section("One-step predictions", text, [table], figures)


def _one_step_figure(stored: Stored) -> Figure:
    """For each column a histogram, and beside it the predictions for each unit."""
    table, display = stored.tables["one_step"], Display(stored.summary)
    units = table.unit if "unit" in table else pd.Series("", table.index)
    groups = list(table.groupby([table.variable, units], sort=False))
    by_fit = sorted(groups, key=lambda group: np.log(group[1]["tail"].clip(lower=_SMALLEST_TAIL)).mean())
    shown = groups if len(groups) <= _MOST_PANELS else by_fit[:_WORST_PANELS]
    figure = new_figure(WIDTH, 0.6 + 2.3 * len(shown))
    grid, drawn = figure.add_gridspec(len(shown), 2, width_ratios=[2.4, 1]), set()
    for place, ((name, unit), rows) in enumerate(shown):
        axes = figure.add_subplot(grid[place, 0])
        x = over_time(axes, display, rows.time, 6)
        draw_bands(axes, x, rows, "one-step predictions")
        outside = ((rows.observed < rows.q025) | (rows.observed > rows.q975)).to_numpy()
        axes.plot(x[outside], rows.observed[outside], "o", color=ORANGE, markersize=4, label="outside the 95%")
        if "least" in rows:
            beyond = ((rows.most < rows.q025) | (rows.least > rows.q975)).to_numpy()
            draw_ranges(axes, x[beyond], rows[beyond], ORANGE)
        axes.set_title(f"{name}, {unit}" if unit else str(name))
        if name not in drawn and len(judged := table[(table.variable == name) & table.reliable]):
            drawn.add(name)
            _draw_histogram(figure.add_subplot(grid[place, 1]), judged, f"PIT of {name}" + ", all units" * bool(unit))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    if len(groups) > len(shown):
        figure.suptitle(
            f"The {len(shown)} of {len(groups):,} series that are predicted worst", x=0.01, ha="left", fontsize=9
        )
    return figure


def _draw_histogram(axes: Axes, rows: pd.DataFrame, title: str) -> None:
    size = len(rows)
    bins = 10 if size >= 50 else 5
    heights = bins * histogram(rows.pit_low.to_numpy(), rows.pit_high.to_numpy(), bins)
    low, high = np.searchsorted(special.bdtr(np.arange(size + 1), size, 1 / bins), [0.025, 0.975]) * bins / size
    axes.axhspan(low, high, color=GREY, alpha=0.25, linewidth=0)
    axes.bar(np.arange(bins) / bins, heights, 1 / bins, align="edge", color=BLUE, alpha=0.7, edgecolor="white")
    axes.hlines([low, high], 0, 1, color=INK, linewidth=0.8, linestyles="dotted")
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set(title=title, xlim=(0, 1), ylim=(0, 1.1 * max(high, heights.max())), ylabel="density")


def _observed_text(row: pd.Series) -> str:
    return number(row.observed, 4) if pd.notna(row.observed) else range_text(row.least, row.most)


def worst_rows_section(stored: Stored) -> Section:
    rows, size = stored.tables["worst_rows"], len(stored.tables["one_step"])
    times = [f"{time:g}" for time in rows.time]
    table = {"Date": rows.date.astype(str)} if "date" in rows else {}
    table |= {"Time": times} | ({"Unit": rows.unit} if "unit" in rows else {})
    table |= {
        "Column": rows.variable,
        "Observed": [_observed_text(row) for _, row in rows.iterrows()],
        "Median": [number(value, 4) for value in rows["median"]],
        "95% interval": [
            f"{number(low, 4)} to {number(high, 4)}" for low, high in zip(rows.q025, rows.q975, strict=True)
        ],
        "Tail probability": [
            ("under 1e-06" if tail < _SMALLEST_TAIL else number(tail, 2)) + " (few particles)" * (not reliable)
            for tail, reliable in zip(rows["tail"], rows.reliable, strict=True)
        ],
    }
    text = (
        "The values that lie furthest out in their one-step predictions. The tail probability is two-sided. Among "
        f"{size:,} values, chance alone gives a smallest one of about {number(1 / (size + 1), 1)}."
    )
    return Section("The rows that fit worst", text, [pd.DataFrame(table)])
