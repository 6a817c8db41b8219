"""The report's section on a network of wards."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.report.parts import GREY, Section, panels
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _network_figure(links: pd.DataFrame) -> Figure:
    import networkx as nx  # slow to import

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


def network_section(stored: Stored) -> Section:
    figures = {"network": _network_figure(stored.tables["scenario_network"])} | _reach_figures(
        stored.tables["scenarios"]
    )
    return Section(
        "The network of wards",
        "A line is shared staff, thicker for more hours. Colours are buildings.",
        figures=figures,
    )
