"""Sections on how far a fit can be trusted: comparison, sensitivity and recovery."""

import numpy as np
import pandas as pd

from epifit.io.display import Display, fixed, number
from epifit.io.folder import Stored
from epifit.report.parts import BLUE, GREY, ORANGE, Section, log_ticks, on_axis, panels


def comparison(stored: Stored) -> Section:
    rows = stored.tables["comparison"]
    table = pd.DataFrame({"Variant": rows.variant, "Data": rows.data, "Estimated": rows.n_estimated})
    table["Log-likelihood"] = [
        f"{fixed(a)} \u00b1 {fixed(b)}" for a, b in zip(rows.loglik, rows.loglik_se, strict=True)
    ]
    table["AIC"] = rows.aic.map(fixed)
    table["\u0394AIC"] = rows.delta_aic.map(fixed) + np.where(rows.within_error, " (within Monte Carlo error)", "")
    text = (
        "A lower AIC is better; a difference under 2 is weak evidence. Differences are from the best variant on the "
        "same data, and fits to different data are not ranked."
    )
    ranked = rows.dropna(subset="delta_aic")
    if rows.data_id.nunique() == 1:
        table = table.drop(columns="Data")
    if ranked.empty:
        return Section("Comparison", text, [table])
    groups = [group for _, group in ranked.groupby("data_id", sort=False)]
    figure, axes = panels(len(groups), columns=1, height=0.9 + 0.28 * max(map(len, groups)))
    for each, group in zip(axes, groups, strict=True):
        errors = 2 * group.delta_aic_se.fillna(0)
        each.errorbar(group.delta_aic, range(len(group)), xerr=errors, fmt="o", color=BLUE)
        each.set_yticks(range(len(group)), list(group.variant))
        each.set(xlabel=f"AIC above the best on {group.data.iloc[0]}", ylim=(len(group) - 0.5, -0.5))
        each.grid(axis="y", alpha=0.3)
    return Section("Comparison", text, [table], {"comparison": figure})


def sensitivity(stored: Stored) -> Section:
    display, rows = Display(stored.summary), stored.tables["sensitivity"]
    scenarios = list(rows.scenario.unique())
    shown = rows[rows.has_interval] if rows.has_interval.any() else rows
    groups = list(shown.groupby("quantity", sort=False))
    figure, axes = panels(len(groups), height=1 + 0.21 * len(scenarios), sharey=True)
    for each, (key, group) in zip(axes, groups, strict=True):
        name, y = str(key), np.array([scenarios.index(scenario) for scenario in group.scenario])
        estimate, low, high = (on_axis(each.xaxis, display, name, group[c]) for c in ("estimate", "low", "high"))
        edges = np.nanmin([estimate, low]), np.nanmax([estimate, high])
        each.axvline(estimate[0], color=GREY, linewidth=0.8)
        each.scatter(estimate, y, s=16, color=np.where(y == 0, ORANGE, BLUE), zorder=3)
        if group.has_interval.any():
            each.hlines(y, np.nan_to_num(low, nan=edges[0]), np.nan_to_num(high, nan=edges[1]), color=BLUE, linewidth=1)
            for end, edge, marker in ((low, edges[0], "<"), (high, edges[1], ">")):
                each.plot(np.full(np.isnan(end).sum(), edge), y[np.isnan(end)], marker, color=BLUE, markersize=4)
        each.set(title=name, ylim=(len(scenarios) - 0.5, -0.5))
        each.set_yticks(range(len(scenarios)), scenarios)
        if not display.is_date(name) and 0 < 10 * edges[0] < edges[1]:
            log_ticks(each.xaxis)
    level = stored.summary["sensitivity"]["level"]
    text = (
        f"The model refitted under other fixed values, with {level:.0%} chi-square intervals. An arrow is an open end."
    )
    return Section("Sensitivity", text, figures={"sensitivity": figure})


def recovery(stored: Stored) -> Section:
    display, about = Display(stored.summary), stored.summary["recovery"]
    table = pd.DataFrame(
        {
            "Parameter": name,
            "True": display.value(name, row["truth"]),
            "Median estimate": display.value(name, row["median"]),
            "Mean bias": f"{number(row['bias'], 2)} \u00b1 {number(row['bias_se'], 2)}",
            "Median ratio": number(row["median_ratio"]),
            f"Coverage of {about['level']:.0%} intervals": f"{row['coverage']:.0%}",
        }
        for name, row in about["parameters"].items()
    )
    groups = list(stored.tables["recovery"].groupby("parameter", sort=False))
    figure, axes = panels(len(groups), height=2.4)
    for each, (name, rows) in zip(axes, groups, strict=True):
        each.hist(on_axis(each.xaxis, display, str(name), rows.estimate), bins=15, color=BLUE, alpha=0.7)
        each.axvline(on_axis(each.xaxis, display, str(name), rows.truth.iloc[0]), color=ORANGE)
        each.set_xlabel(f"estimated {name}")
    axes[0].set_ylabel("simulated outbreaks")
    text = f"{about['outbreaks']} outbreaks were simulated from known values (orange) and refitted."
    if "analysable" in about:
        verdict = "can" if about["analysable"] else "cannot"
        rule = f"a median ratio of at most {about['rule_ratio']:g} for {about['rule_parameter']}"
        text += f" By the rule of Shirreff et al. (2022), {rule}, data like these {verdict} be analysed."
    return Section("Recovery of known values", text, [table], {"recovery": figure})
