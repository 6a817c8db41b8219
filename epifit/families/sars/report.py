"""The report's section on case-reproduction numbers."""

import numpy as np

from epifit.report.display import Display
from epifit.report.parts import BLUE, GREY, ORANGE, Section, over_time, panels
from epifit.storage.folder import Stored


def case_reproduction_section(stored: Stored) -> Section:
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
