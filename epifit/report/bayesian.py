"""Sections on posteriors: densities, checks, and how the sampler got there."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage

from epifit.io.display import Display, number
from epifit.io.folder import Stored
from epifit.report.fitting import band_figure
from epifit.report.parts import BLUE, GREY, INK, ORANGE, WIDTH, Section, on_axis, over_time, panels

_MOST_PAIRED = 7
_BINS = 40


def _edges(values: np.ndarray) -> np.ndarray:
    low, high = np.quantile(values, [0.001, 0.999])
    if np.all(values == np.rint(values)) and high - low < 2 * _BINS:
        return np.arange(np.floor(low) - 0.5, high + 1.5)
    return np.linspace(low, high + 1e-12 * (1 + abs(high)), _BINS + 1)


def _pairs_figure(stored: Stored) -> Figure:
    sample, display = stored.tables["posterior"], Display(stored.summary)
    names, weights = list(stored.summary["estimates"]), sample.get("weight")
    edges = {name: _edges(sample[name].to_numpy()) for name in names}
    if len(names) > _MOST_PAIRED:
        figure, axes = panels(len(names), columns=4, height=1.9)
        diagonal = dict(zip(names, axes, strict=True))
    else:
        side = min(WIDTH, 1.5 + 2 * len(names))
        figure = Figure(figsize=(side, 0.9 * side), layout="constrained")
        grid = figure.subplots(len(names), len(names), squeeze=False, sharex="col")
        diagonal = {name: grid[k, k] for k, name in enumerate(names)}
        for (row, column), each in np.ndenumerate(grid):
            x, y = names[column], names[row]
            if column > row:
                each.remove()
            elif column < row:
                counts = np.histogram2d(sample[y], sample[x], [edges[y], edges[x]], weights=weights)[0]
                smooth = ndimage.gaussian_filter(counts, 1 if len(sample) > 10_000 else 2.5, mode="nearest")
                each.pcolormesh(
                    on_axis(each.xaxis, display, x, edges[x]),
                    on_axis(each.yaxis, display, y, edges[y]),
                    smooth,
                    cmap="Blues",
                )
                each.set(ylabel=y if column == 0 else "", xlabel=x if row == len(names) - 1 else "")
                each.tick_params(labelleft=column == 0)
    for name, each in diagonal.items():
        counts = np.histogram(sample[name], edges[name], weights=weights)[0]
        each.stairs(counts, on_axis(each.xaxis, display, name, edges[name]), fill=True, color=BLUE, alpha=0.7)
        each.set(title=name, yticks=[])
    return figure


def posterior(stored: Stored) -> Section:
    rows, display = stored.tables["posterior_summary"], Display(stored.summary)
    rows = rows[rows.quantity.isin(list(stored.summary["estimates"]))]
    text, tables = (
        "The estimates above are posterior means, and their intervals hold the central 95% of the posterior.",
        [],
    )
    worded = [
        f"{display.value(r.quantity, r.mean)} ({display.interval(r.quantity, (r.low, r.high))})"
        for r in rows.itertuples()
    ]
    if "stage" in rows and rows.stage.nunique() > 1:
        table = rows.assign(text=worded).pivot_table("text", "quantity", "stage", aggfunc="first", sort=False)
        tables.append(
            table.rename(columns={1: "First stage", 2: "Second stage (too narrow)"})
            .rename_axis("Quantity")
            .reset_index()
        )
    if "truth" in rows:
        truths = [display.value(name, value) for name, value in zip(rows.quantity, rows.truth, strict=True)]
        tables.append(
            pd.DataFrame(
                {
                    "Quantity": rows.quantity,
                    "Posterior": worded,
                    "True": truths,
                    "Covered": rows.covered.map({True: "yes", False: "no"}),
                }
            )
        )
        text += f" The data are simulated: {rows.covered.sum()} of {len(rows)} intervals cover the true value."
    return Section("Posterior", text, tables, {"posterior": _pairs_figure(stored)})


def predictive_curves(stored: Stored) -> Section:
    figure = band_figure(stored, stored.tables["posterior_predictive"], "runs")
    return Section(
        "Posterior predictive curves",
        "Outbreaks simulated from posterior draws.",
        figures={"posterior_predictive": figure},
    )


def predictive_checks(stored: Stored) -> Section:
    rows = stored.tables["predictive_checks"]
    figure, (axes,) = panels(1, height=3.6)
    x, every = np.arange(len(rows)), -(-len(rows) // 45)
    axes.vlines(x, rows.q025, rows.q975, color=BLUE, alpha=0.45, linewidth=3, label="95% of simulations")
    axes.plot(x, rows["median"], "_", color=BLUE, label="median")
    axes.plot(x, rows.observed, "o", color=INK, markersize=3, label="data")
    axes.set_xticks(x[::every], list(rows.label[::every]), rotation=90, fontsize=7.5)
    axes.legend()
    inside = rows.observed.between(rows.q025, rows.q975).sum()
    text = (
        f"Data simulated from the posterior, beside the real data: {inside} of {len(rows)} values lie within the bands."
    )
    return Section("Predictive checks", text, figures={"predictive_checks": figure})


def generations(stored: Stored) -> Section:
    figure, axes = panels(3, height=2.4)
    titles = {"threshold": "threshold", "acceptance": "acceptance rate", "ess": "effective sample size"}
    for each, (column, title) in zip(axes, titles.items(), strict=True):
        for stage, rows in stored.tables["generations"].groupby("stage"):
            each.plot(rows.generation, rows[column].replace(np.inf, np.nan), ".-", label=f"stage {stage}")
        each.set(title=title, xlabel="generation", ylim=(0, None))
        each.locator_params("x", integer=True)
    axes[0].legend()
    ends = (
        f"Stage {s['stage']} was stopped by its {s['stopped_by']}, and kept {s['generation']} generations."
        for s in stored.summary["abc"]["stages"]
    )
    text = f"{' '.join(ends)} An ABC posterior is wider than the true one for as long as the threshold matters."
    return Section("Generations", text, figures={"generations": figure})


def chains(stored: Stored) -> Section:
    sample, display, about = stored.tables["posterior"], Display(stored.summary), stored.summary["chains"]
    names = list(about["r_hat"])
    figure, axes = panels(len(names), height=1.9)
    for each, name in zip(axes, names, strict=True):
        for _, rows in sample[sample.draw % -(-sample.draw.max() // 600) == 0].groupby("chain"):
            each.plot(rows.draw, on_axis(each.yaxis, display, name, rows[name]), linewidth=0.5, alpha=0.7)
        each.set_title(f"{name}: R-hat {number(about['r_hat'][name], 4)}, ESS {number(about['ess'][name])}", fontsize=9)
    text = (
        f"{sample.chain.max()} chains of {sample.draw.max():,} draws; {about['acceptance']:.0%} of proposals "
        f"were accepted. "
        "Chains that have mixed overlap, with R-hat under 1.05. ArviZ opens the draws in posterior.nc."
    )
    return Section("Chains", text, figures={"chains": figure})


def case_reproduction(stored: Stored) -> Section:
    rows, display = stored.tables["case_reproduction"], Display(stored.summary)
    rows = rows[rows.cases >= 0.5]
    figure, axes = panels(12, columns=4, height=2.1, sharex=True, sharey="row")
    groups = ("gp", "hw", "hp")
    for each, (source, target) in zip(axes, ((a, b) for a in groups for b in (*groups, "all")), strict=True):
        own = (
            rows[(rows["from"] == source) & (rows.to == target)]
            .set_index("time")
            .reindex(np.arange(rows.time.min(), rows.time.max() + 1))
        )
        x = over_time(each, display, own.index, most=4)
        each.fill_between(x, own.q025, own.q975, color=BLUE, alpha=0.25, linewidth=0)
        each.plot(x, own["mean"], color=BLUE, linewidth=1, marker=".", markersize=1.5)
        each.axhline(1, color=ORANGE, linewidth=0.7, linestyle="--")
        if rows.incomplete.any():
            each.axvspan(
                *over_time(each, display, [rows.time[rows.incomplete].min(), rows.time.max()], most=4),
                color=GREY,
                alpha=0.25,
                linewidth=0,
            )
        each.set_title(f"{source} \u2192 {target}")
    shares = stored.tables["infection_sources"]
    worded = [f"{row.mean:.0%} ({row.q025:.0%} to {row.q975:.0%})" for row in shares.itertuples()]
    table = shares.assign(text=worded).pivot_table("text", "source", "group", aggfunc="first", sort=False)
    text = (
        "How many people a case infected on each day went on to infect, with 95% bands: gp is the general "
        "population, hw "
        "healthcare workers and hp patients. Grey days are incomplete, because their cases were still infectious when "
        "the data end. The table gives the share of each group's infections that came from each source."
    )
    return Section(
        "Case-reproduction numbers", text, [table.rename_axis("Source").reset_index()], {"case_reproduction": figure}
    )
