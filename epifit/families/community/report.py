"""Sections on a community's network: where infections happen, and to whom."""

import numpy as np
import pandas as pd

from epifit.report.findings.phrases import percent, span
from epifit.report.parts import Finding, Section, panels
from epifit.storage.folder import Stored


def _worded(rows: pd.DataFrame, column: str) -> list[str]:
    return [
        f"{m:.1%} ({low:.1%} to {high:.1%})"
        for m, low, high in rows[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    ]


def settings_section(stored: Stored) -> Section:
    rows = stored.tables["settings"]
    table = pd.DataFrame(
        {
            "Setting": rows.setting,
            "Share of transmission": _worded(rows, "share"),
            "Relative risk": _worded(rows, "risk"),
        }
    )
    figure, (left, right) = panels(2, height=3.4)
    positivity = stored.tables["positivity"]
    groups = list(positivity.groupby("group")["mean"].mean().sort_values().index)
    for offset, (sex, own) in enumerate(positivity.groupby("sex")):
        x = np.array([groups.index(group) for group in own.group]) + 0.16 * offset - 0.08
        (line,) = left.plot(x, own["mean"], "o", label=sex)
        left.vlines(x, own.low, own.high, color=line.get_color())
    left.set(title="share infected", ylim=(0, 1))
    left.set_xticks(range(len(groups)), groups)
    left.legend()
    shares = stored.tables["sources_by_household_size"].pivot_table("share", "household_size", "setting", sort=False)
    for setting in shares:
        right.bar(shares.index, shares[setting], bottom=shares.cumsum(axis=1)[setting] - shares[setting], label=setting)
    right.set(title="sources of infection", xlabel="household size")
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    text = (
        f"From {stored.summary['community']['runs']:,} simulated epidemics, with the range of 95% of them. A setting's "
        "relative risk is its infections for each of its members."
    )
    top = rows.iloc[int(rows.share.fillna(0).argmax())]
    sentence = (
        f'In simulated epidemics, "{top.setting}" has the largest mean share of transmission: {percent(top.share)} '
        f"(in 95% of them, {span((top.share_low, top.share_high), percent)})."
    )
    findings = [Finding("spread", sentence)] if top.share > 0 else []
    return Section("Where infections happen", text, [table], {"settings": figure}, findings=findings)


def network_changes_section(stored: Stored) -> Section:
    rows = stored.tables["network_changes"]
    groups, networks = list(rows.groupby("setting", sort=False)), list(rows.network.unique())
    figure, axes = panels(len(groups), columns=6, height=1 + 0.2 * len(networks), sharey=True)
    for each, (setting, own) in zip(axes, groups, strict=True):
        each.hlines(range(len(own)), 100 * own.share_low, 100 * own.share_high, linewidth=1)
        each.plot(100 * own.share, range(len(own)), "o", markersize=3)
        each.set(title=setting, xlabel="% of infections", ylim=(len(own) - 0.5, -0.5), xlim=(0, None))
        each.set_yticks(range(len(own)), networks)
    text = "The same rates on a changed network: large places split, or households removed or copied."
    return Section("Sensitivity to the network", text, figures={"network_changes": figure})
