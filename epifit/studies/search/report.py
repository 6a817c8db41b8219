"""The report's section on how the starts converged."""

from typing import Any

import numpy as np

from epifit.report.display import Display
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
    axes[0].set_ylabel("log-likelihood")
    shared_legend(start_figure, axes[0])
    text = (
        f"Of {about['starts']:,} independent starts, {about['finalists']} reached the final, and "
        f"{about['agreeing']} of "
        "those ended within 1 of the best log-likelihood. Lines that come together mean that the search has settled. "
        "Starts that left early have rougher likelihoods, so some lie above the finalists by chance."
    )
    return Section("Convergence", text, figures={"traces": trace_figure, "starts": start_figure}, is_diagnostic=True)
