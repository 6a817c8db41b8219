"""Sections on simulated scenarios, and on a network of wards."""

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epifit.io.display import number
from epifit.io.folder import Stored
from epifit.report.parts import GREY, Section, panels, shared_legend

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


def _experiment_figure(name: str, rows: pd.DataFrame) -> Figure:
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
        each.set(title=f"mean {outcome}", xlabel=_keys(ticks[0]), xlim=(-0.6, len(ticks) - 0.4))
        each.axhline(0, linewidth=0)  # brings zero into view
    figure.suptitle(name, x=0.01, ha="left", fontweight="bold")
    if rows[series].iloc[0]:
        shared_legend(figure, axes[0])
    return figure


def outcomes(stored: Stored) -> Section:
    about, rows, contrasts = (
        stored.summary["scenarios"],
        *map(_with_units, (stored.tables["scenarios"], stored.tables["contrasts"])),
    )
    experiments = enumerate(rows.groupby("experiment", sort=False), 1)
    figures = {f"scenarios_{index}": _experiment_figure(str(name), own) for index, (name, own) in experiments}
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
    return Section("Scenarios", text, tables, figures)


def _network_figure(links: pd.DataFrame) -> Figure:
    versions = list(links.groupby("options", sort=False))[:6]
    graphs = [nx.from_pandas_edgelist(own, "ward", "works_in", "share") for _, own in versions]
    for graph in graphs:
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    turns = 2 * np.pi * np.arange(links.ward.nunique()) / links.ward.nunique()
    at = dict(zip(links.ward.unique(), zip(np.sin(turns), np.cos(turns), strict=True), strict=True))
    buildings = dict(zip(links.ward, pd.factorize(links.building)[0] % 12, strict=True))
    figure, axes = panels(len(versions), height=3.3 if len(versions) > 1 else 5)
    for each, graph, (options, _) in zip(axes, graphs, versions, strict=True):
        widths = [0.4 + 6 * share for *_, share in graph.edges(data="share")]
        nx.draw_networkx_edges(graph, at, ax=each, width=widths, edge_color=GREY)
        colours = [buildings[ward] for ward in graph]
        x, y = np.transpose([at[ward] for ward in graph])
        each.scatter(
            x,
            y,
            s=min(190, 5000 / len(at)),
            c=colours,
            cmap="Set3",
            vmin=0,
            vmax=12,
            zorder=3,
        )
        for ward in graph if len(at) <= 60 else ():
            each.text(at[ward][0], at[ward][1], ward, ha="center", va="center", fontsize=6.5)
        each.set(title=str(options) or "as given", aspect="equal")
        each.set_axis_off()
    return figure


def _reach_figures(rows: pd.DataFrame) -> dict[str, Figure]:
    """For the first experiment that moves the index case."""
    rows = rows.assign(ward=(rows.scenario + ", " + rows.group).str.extract(r"index_ward = ([^,]+)")[0]).dropna(
        subset="ward"
    )
    if rows.empty or "quantity_index_degree" not in rows or not rows.outcome.str.startswith("reached[").any():
        return {}
    rows = rows[rows.experiment == rows.experiment.iloc[0]]
    rows = rows.assign(
        rest=(rows.scenario + ", " + rows.group).str.replace(r"index_ward = [^,]+", "", regex=True).str.strip(", ")
    )
    figure, (left, right) = panels(2, height=4.2)
    first = rows[(rows.rest == rows.rest.iloc[0]) & rows.outcome.str.startswith("reached[")]
    chances = first.pivot_table("mean", "ward", "outcome", sort=False)
    figure.colorbar(left.imshow(chances, cmap="Blues", vmin=0, vmax=1), shrink=0.7)
    left.set_xticks(range(chances.shape[1]), [name[8:-1] for name in chances.columns], rotation=90, fontsize=6.5)
    left.set_yticks(range(len(chances)), list(chances.index), fontsize=6.5)
    left.set(title="chance of a transmission", xlabel="in ward", ylabel="index ward")
    for rest, own in rows[rows.outcome == "wards_reached"].groupby("rest", sort=False):
        right.errorbar(
            own.quantity_index_degree,
            own["mean"],
            own.high - own["mean"],
            fmt="o",
            markersize=3.5,
            linewidth=0.8,
            label=rest or None,
        )
    right.set(title="other wards reached", xlabel="wards linked to the index ward")
    if rows.rest.iloc[0]:
        right.legend()
    return {"reach": figure}


def network(stored: Stored) -> Section:
    figures = {"network": _network_figure(stored.tables["scenario_network"])} | _reach_figures(
        stored.tables["scenarios"]
    )
    return Section(
        "The network of wards",
        "A line is shared staff, thicker for more hours. Colours are buildings.",
        figures=figures,
    )
