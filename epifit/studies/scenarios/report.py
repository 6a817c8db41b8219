"""The report's section on simulated scenarios."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.report.display import Display, number
from epifit.report.parts import Section, panels, shared_legend
from epifit.storage.folder import Stored
from epifit.studies.scenarios.findings import contrast_findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_OUTCOMES = 6
_MOST_CONTRASTS = 60


def _values(labels: pd.Series) -> pd.Series:
    return labels.str.replace(r"(^|, )[^,=]+ = ", r"\1", regex=True)


def _keys(label: str) -> str:
    return ", ".join(part.partition(" = ")[0] for part in label.split(", "))


def _with_units(rows: pd.DataFrame) -> pd.DataFrame:
    """Only outcomes that are not one stratum's; a panel's unit counts as a part of the group."""
    rows = rows[~rows.outcome.str.contains("[", regex=False)]
    units = ("unit = " + rows.unit).where(rows.unit != "", "")
    return rows.assign(group=(rows.group + ", " + units).str.strip(", "))


def _experiment_figure(name: str, rows: pd.DataFrame, display: Display) -> Figure:
    along, series = ("group", "scenario") if rows.group.iloc[0] else ("scenario", "group")
    ticks = list(rows[along].unique())
    outcomes = list(rows.groupby("outcome", sort=False))[:_MOST_OUTCOMES]
    figure, axes = panels(len(outcomes), columns=1 if len(ticks) > 12 else 3, height=2.3 if len(ticks) > 12 else 2.9)
    for each, (outcome, own) in zip(axes, outcomes, strict=True):
        lines = list(own.groupby(series, sort=False))
        for index, (label, line) in enumerate(lines):
            x = np.array([ticks.index(tick) for tick in line[along]]) + 0.5 * (index + 0.5) / len(lines) - 0.25
            each.errorbar(x, line["mean"], line.high - line["mean"], fmt="o", markersize=3.5, linewidth=1, label=label)
        each.set_xticks(range(len(ticks)), list(_values(pd.Series(ticks))))
        each.set(
            title=textwrap.fill(f"mean {display.label(str(outcome))}", 34),
            xlabel=_keys(ticks[0]),
            xlim=(-0.6, len(ticks) - 0.4),
        )
        each.axhline(0, linewidth=0)  # brings zero into view
    figure.suptitle(name, x=0.01, ha="left", fontweight="bold")
    if rows[series].iloc[0]:
        shared_legend(figure, axes[0])
    return figure


def outcomes_section(stored: Stored) -> Section:
    about, rows, contrasts = (
        stored.summary["scenarios"],
        *map(_with_units, (stored.tables["scenarios"], stored.tables["contrasts"])),
    )
    display, experiments = Display(stored.summary), enumerate(rows.groupby("experiment", sort=False), 1)
    figures = {f"scenarios_{index}": _experiment_figure(str(name), own, display) for index, (name, own) in experiments}
    # An experiment with very many contrasts is read from its figure, or from the table in the result folder.
    shown = contrasts[contrasts.groupby("experiment").outcome.transform("size") <= _MOST_CONTRASTS]
    shown = shown.assign(
        text=[
            f"{r.percent:+.0f}% ({r.percent_low:+.0f} to {r.percent_high:+.0f})"
            if np.isfinite(r.percent)
            else f"{number(r.difference)} ({number(r.difference_low)} to {number(r.difference_high)})"
            for r in shown.itertuples()
        ]
    )
    tables = []
    for _, own in shown.groupby("experiment", sort=False):
        table = own.pivot_table("text", ["scenario", "group"], "outcome", aggfunc="first", sort=False).reset_index()
        headings = {"scenario": f"Against {own.reference.iloc[0]}", "group": ""}
        tables.append(table.iloc[:, : 2 + _MOST_OUTCOMES].rename(columns=headings))
    text = (
        f"Outcomes at the end of {about['runs']:,} runs of each scenario. The {about['level']:.0%} intervals show the "
        "Monte Carlo error of the means, not the spread of single outbreaks or the uncertainty of the parameters."
    )
    if "posterior" in (about.get("estimate_kind"), (about.get("from_fit") or {}).get("estimate_kind")):
        text += " Each run has its own draw from the posterior, so the means are averages over it."
    return Section("Scenarios", text, tables, figures, findings=contrast_findings(contrasts, display))
