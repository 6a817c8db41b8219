"""The report's sections on a search: its peaks, what the data can tell apart, and how the starts converged."""

from typing import Any

import numpy as np
import pandas as pd

from epifit.report.display import Display, fixed, number
from epifit.report.parts import (
    BLUE,
    GREY,
    ORANGE,
    Section,
    log_ticks,
    on_axis,
    panels,
    shared_legend,
)
from epifit.storage.folder import Stored

_TIED = 0.9


def convergence_section(stored: Stored) -> Section:
    display, about = Display(stored.summary), stored.summary["search"]
    starts, traces = stored.tables["starts"], stored.tables["traces"]
    names = list(display.maximum["estimates"])[:17]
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
        elif not display.is_date(name):
            each.locator_params(axis="x", nbins=3)
    axes[0].set_ylabel("log-likelihood")
    shared_legend(start_figure, axes[0])
    text = (
        f"Of {about['starts']:,} independent starts, {about['finalists']} reached the final, and "
        f"{about['agreeing']} of "
        "those ended at the best fit or on its hill. Lines that come together mean that the search has settled. "
        "Starts that left early have rougher likelihoods, so some lie above the finalists by chance."
    )
    return Section("Convergence", text, figures={"traces": trace_figure, "starts": start_figure}, is_diagnostic=True)


def trade_offs_section(stored: Stored) -> Section:
    display, rows = Display(stored.summary), stored.tables["trade_offs"]
    table = pd.DataFrame({"Parameter": rows.parameter})
    if len(rows) > 1:
        table["Moves most with"] = rows.partner
        table["Correlation"] = [f"{value:.3f}" if abs(value) > 0.98 else f"{value:.2f}" for value in rows.correlation]
        table["Times as uncertain for the others"] = [number(value, 2) for value in rows.inflation]
    table["Fits equally well"] = [
        "" if np.isnan(low) else display.interval(name, (low, high))
        for name, low, high in zip(rows.parameter, rows.level_from, rows.level_to, strict=True)
    ]
    level, tied = rows.parameter[rows.level_from.notna()], rows.parameter[rows.correlation.abs() > _TIED]
    text = "The data tell every parameter from the others." if len(rows) > 1 else "The data limit the parameter."
    if len(level):
        text = f"The data do not settle {', '.join(level)}: fits over much of the range are about equally good."
    elif len(tied):
        text = f"The data settle a combination of {', '.join(tied)} far better than each on its own."
    if len(rows) == 1 and not len(level):
        return Section("What the data can tell apart", text)
    text += " Correlations are from the likelihood's curvature at the search's maximum."
    return Section("What the data can tell apart", text, [table if len(level) else table.iloc[:, :-1]])


def modes_section(stored: Stored) -> Section:
    """From the summary, because a job that starts from a search has its peaks but not its tables."""
    display, best = Display(stored.summary), stored.summary["maximum"]
    table = pd.DataFrame(
        {name: display.value(name, value) for name, value in peak["estimates"].items()}
        | {"Log-likelihood": fixed(peak["loglik"])}
        for peak in (best, *best.get("modes", ()))
    )
    text = "The search found these peaks, with valleys between them. An interval spans all that are within its cut-off."
    return Section("Separate peaks", text, [table])


SECTIONS = {"modes": modes_section, "trade_offs": trade_offs_section, "traces": convergence_section}
