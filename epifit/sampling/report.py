"""The report's sections on a posterior and its chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.job.stored import weight_column
from epifit.report.display import Display, number, worded_condition
from epifit.report.parts import (
    BLUE,
    INK,
    WIDTH,
    Section,
    band_figure,
    caption,
    new_figure,
    on_axis,
    panels,
)
from epifit.sampling.prior_report import draw_prior, weight_between
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_PAIRED = 7
_BINS = 40


def _edges(values: np.ndarray) -> np.ndarray:
    low, high = np.quantile(values, [0.001, 0.999])
    if np.all(values == np.rint(values)) and high - low < 2 * _BINS:
        return np.arange(np.floor(low) - 0.5, high + 1.5)
    return np.linspace(low, high + 1e-12 * (1 + abs(high)), _BINS + 1)


def _parameters(stored: Stored) -> list[str]:
    return [name for name in Display(stored.summary).posterior["estimates"] if name in stored.tables["posterior"]]


def _pairs_figure(stored: Stored) -> Figure:
    from scipy import ndimage  # slow to import

    sample, display = stored.tables["posterior"], Display(stored.summary)
    names = _parameters(stored)
    weights = sample.get(weight_column(list(stored.tables["posterior_summary"].quantity)))
    edges = {name: _edges(sample[name].to_numpy()) for name in names}
    if len(names) > _MOST_PAIRED:
        figure, axes = panels(len(names), columns=4, height=1.9)
        diagonal = dict(zip(names, axes, strict=True))
    else:
        side = min(WIDTH, 1.5 + 2 * len(names))
        figure = new_figure(side, 0.9 * side)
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
    priors = dict(list(stored.tables["prior"].groupby("parameter"))) if "prior" in stored.tables else {}
    for name, each in diagonal.items():
        counts = np.histogram(sample[name], edges[name], weights=weights)[0]
        shares = counts / (len(sample) if weights is None else weights.sum())
        x = on_axis(each.xaxis, display, name, edges[name])
        each.stairs(shares, x, fill=True, color=BLUE, alpha=0.7)
        if name in priors:
            prior = weight_between(priors[name], "prior", edges[name])
            draw_prior(each, prior, x)
            each.stairs(prior, x, baseline=None, color=INK, linewidth=0.8)
            each.set_ylim(0, min(each.get_ylim()[1], 2 * shares.max()))  # a prior may be infinite at an end
        each.set(title=name, yticks=[])
    return figure


def posterior_section(stored: Stored) -> Section:
    rows, display = stored.tables["posterior_summary"], Display(stored.summary)
    rows = rows[rows.quantity.isin(_parameters(stored))]
    text, tables = (
        "The estimates above are posterior means, and their intervals hold the central 95% of the posterior.",
        [],
    )
    worded = [
        f"{display.value(r.quantity, r.mean)} ({display.interval(r.quantity, (r.low, r.high))})"
        for r in rows.itertuples()
    ]
    is_staged = "stage" in rows and rows.stage.nunique() > 1
    if not stored.summary.get("bayesian"):
        text = "Posterior means and their central 95% intervals. The estimates above are the maximum of the likelihood."
        tables += [pd.DataFrame({"Quantity": rows.quantity, "Posterior": worded})] * (not is_staged)
    if is_staged:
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
    if "prior" in stored.tables:
        text += " The dark line over grey is each prior, on the same scale as its posterior."
    return Section("Posterior", text, tables, {"posterior": _pairs_figure(stored)})


def chains_section(stored: Stored) -> Section:
    display, about = Display(stored.summary), stored.summary["chains"]
    # A later posterior may have taken the table's name.
    samples = [stored.tables.get(f"{step}_posterior") for step in stored.summary["steps"]] + [
        stored.tables["posterior"]
    ]
    sample = next(each for each in samples if each is not None and each.columns[0].lstrip("_") == "chain")
    chain, draw = sample.iloc[:, 0], sample.iloc[:, 1]
    names = list(about["r_hat"])
    figure, axes = panels(len(names), height=1.9)
    for each, name in zip(axes, names, strict=True):
        for _, rows in sample[draw % -(-draw.max() // 600) == 0].groupby(chain.name):
            each.plot(rows[draw.name], on_axis(each.yaxis, display, name, rows[name]), linewidth=0.5, alpha=0.7)
        each.set_title(f"{name}: R-hat {number(about['r_hat'][name], 4)}, ESS {number(about['ess'][name])}", fontsize=9)
    text = (
        f"{chain.max()} chains of {draw.max():,} draws; {about['acceptance']:.0%} of proposals "
        f"were accepted. "
        "Chains that have mixed overlap, with R-hat under 1.05. ArviZ opens the draws in posterior.nc."
    )
    return Section("Chains", text, figures={"chains": figure}, is_diagnostic=True)


def predictive_curves_section(stored: Stored) -> Section:
    figure = band_figure(stored, stored.tables["posterior_predictive"], "runs")
    caption(figure, condition := worded_condition(stored.summary.get("posterior_predictive", {})))
    text = f"Outbreaks simulated from posterior draws. {condition}"
    return Section("Posterior predictive curves", text, figures={"posterior_predictive": figure})


CHAIN_SECTIONS = {"posterior": posterior_section, "chains": chains_section}
