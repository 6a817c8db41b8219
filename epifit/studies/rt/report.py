"""The report's section on R(t)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.cautions import read_cautions
from epifit.report.parts import BLUE, GREY, Section, date_ticks, panels, shared_legend
from epifit.storage.folder import Stored
from epifit.studies.rt.findings import rt_findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rt_section(stored: Stored) -> Section:
    rows = stored.tables["rt"]
    # Folders of format 1 have no flags.
    flagged = rows.mostly_prior.to_numpy(bool) if "mostly_prior" in rows else np.zeros(len(rows), bool)
    figure, (axes,) = panels(1, height=3.4)
    _draw(axes, rows, ~flagged, BLUE, "median and 95% interval")
    _draw(axes, rows, flagged, GREY, "mostly the prior: too few earlier cases")
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.9)
    # The prior's wide intervals would flatten the estimates.
    top = max(1.1 * rows.q975[flagged if flagged.all() else ~flagged].max(), 1.2)
    axes.set(xlabel="end of window", ylabel="R", ylim=(0, top))
    if pd.api.types.is_numeric_dtype(rows.window_end):
        axes.set_xlabel("last day of window")
    else:
        date_ticks(axes.xaxis)
    shared_legend(figure, axes)
    text = (
        "The median and 95% credible interval by the method of Cori et al. (2013). It takes counts at face value, "
        "so more testing looks like more transmission. Early windows are too high if cases came before the first row."
    )
    if any(caution.code == "rt_from_totals" for caution in read_cautions(stored.summary)):
        text += " Daily cases were reconstructed from totals (Nash et al. 2023); after a sudden change R may zigzag."
    if flagged.any():
        text += " Grey windows say little about transmission, and may run off the top."
    return Section("Reproduction number over time", text, figures={"rt": figure}, findings=rt_findings(rows))


def _draw(axes: Axes, rows: pd.DataFrame, chosen: np.ndarray, colour: str, label: str) -> None:
    if not chosen.any():
        return
    x = rows.window_end
    axes.fill_between(x, rows.q025, rows.q975, where=chosen.tolist(), color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, rows["median"].where(chosen), color=colour, label=label)
    # A window without a neighbour of its kind would draw neither a line nor a band.
    alone = rows[chosen & ~np.r_[False, chosen[:-1]] & ~np.r_[chosen[1:], False]]
    axes.vlines(alone.window_end, alone.q025, alone.q975, color=colour, alpha=0.3, linewidth=3)
    axes.plot(alone.window_end, alone["median"], "o", color=colour, markersize=3)
