"""Sections on one fit: against its data, its convergence, its filter, and what it predicts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epifit.io.display import Display
from epifit.io.folder import Stored
from epifit.report.parts import (
    BLUE,
    GREY,
    ORANGE,
    Section,
    draw_bands,
    log_ticks,
    on_axis,
    over_time,
    panels,
    shared_legend,
)


def band_figure(stored: Stored, table: pd.DataFrame, label: str) -> Figure:
    """A panel for each variable of a table of quantiles over time."""
    titles = table.variable + ", " + table.unit if "unit" in table else table.variable
    groups = list(table.groupby(titles, sort=False))[:24]
    figure, axes = panels(len(groups), columns=1 if len(groups) == 1 else 2, height=3.4 if len(groups) == 1 else 2.5)
    for each, (name, rows) in zip(axes, groups, strict=True):
        x = over_time(each, Display(stored.summary), rows.time)
        draw_bands(each, x, rows, label)
        if "filtered" in rows:
            each.plot(x, rows.filtered, color=ORANGE, linewidth=1.2, label="following the data")
        each.set_title(str(name))
    shared_legend(figure, axes[0])
    return figure


def against_data(stored: Stored) -> Section:
    text = (
        "The bands show outbreaks simulated from the fitted model without looking at the observations, including "
        "any that die out. The orange line is what the model expects at its mean state given the data up to each time."
    )
    return Section(
        "Fit against data", text, figures={"fit": band_figure(stored, stored.tables["fitted"], "simulations")}
    )


def prediction(stored: Stored) -> Section:
    about = stored.summary["prediction"]
    rule = " and ".join(f"{amount:g} {name}" for name, amount in about["at_least"].items())
    left_out = f" {about['runs'] - about['kept']:,} runs with fewer than {rule} are left out." if rule else ""
    text = f"{about['runs']:,} runs from parameter sets inside the {about['level']:.0%} confidence region.{left_out}"
    return Section(
        "Predictive curves", text, figures={"prediction": band_figure(stored, stored.tables["prediction"], "runs")}
    )


def convergence(stored: Stored) -> Section:
    display, about = Display(stored.summary), stored.summary["search"]
    starts, traces = stored.tables["starts"], stored.tables["traces"]
    names = list(stored.summary["estimates"])[:17]
    finalists = set(starts.start[starts.finalist])

    trace_figure, axes = panels(len(names) + 1, height=2.4)
    for each, name in zip(axes, ["loglik", *names], strict=True):
        for start, rows in traces.groupby("start"):
            look: dict[str, Any] = (
                {"color": BLUE, "zorder": 3, "alpha": 0.8} if start in finalists else {"color": GREY, "alpha": 0.3}
            )
            each.plot(rows["pass"], on_axis(each.yaxis, display, name, rows[name]), linewidth=0.7, **look)
        each.set(title="log-likelihood while perturbed" if name == "loglik" else name, xlabel="pass")
    if len(finite := traces.loglik[np.isfinite(traces.loglik)]):
        axes[0].set_ylim(finite.quantile(0.03) - 1, finite.max() + 1)

    near = starts[starts.loglik > starts.loglik.max() - 25]
    start_figure, axes = panels(len(names), sharey=True)
    for each, name in zip(axes, names, strict=True):
        for rows, colour, label in (
            (near[~near.finalist], GREY, "other starts"),
            (near[near.finalist], ORANGE, "finalists"),
        ):
            each.scatter(
                on_axis(each.xaxis, display, name, rows[name]),
                rows.loglik,
                s=9 if colour == GREY else 22,
                color=colour,
                alpha=0.6,
                label=label,
                linewidths=0,
            )
        each.set_xlabel(name)
        if not display.is_date(name) and 0 < 20 * near[name].min() < near[name].max():
            log_ticks(each.xaxis)
    axes[0].set_ylabel("log-likelihood")
    shared_legend(start_figure, axes[0])
    text = (
        f"Of {about['starts']:,} independent starts, {about['finalists']} reached the final, and "
        f"{about['agreeing']} of "
        "those ended within 1 of the best log-likelihood. Lines that come together mean that the search has settled. "
        "Starts that left early have rougher likelihoods, so some lie above the finalists by chance."
    )
    return Section("Convergence", text, figures={"traces": trace_figure, "starts": start_figure})


def sample_size(stored: Stored) -> Section:
    rows, display = stored.tables["filter"].dropna(subset="ess_share"), Display(stored.summary)
    figure, (left, right) = panels(2, height=2.5)
    for _, own in rows.groupby("unit", sort=False) if "unit" in rows else [("", rows)]:
        left.plot(over_time(left, display, own.time), 100 * own.ess_share, ".-", color=BLUE, linewidth=0.8)
        right.plot(over_time(right, display, own.time), own.loglik, ".-", color=BLUE, linewidth=0.8)
    left.set(title="effective sample size, % of particles", ylim=(0, 103))
    right.set_title("log-likelihood of each observation")
    text = "A dip marks an observation that few simulated outbreaks could explain."
    return Section("Effective sample size", text, figures={"effective_sample_size": figure})
