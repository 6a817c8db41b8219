"""Sections on estimates that need no fitted model."""

import pandas as pd

from epifit.io.display import Display, number
from epifit.io.folder import Stored
from epifit.report.parts import BLUE, GREY, Section, date_ticks, panels


def rt(stored: Stored) -> Section:
    rows = stored.tables["rt"]
    figure, (axes,) = panels(1, height=3.2)
    axes.fill_between(rows.window_end, rows.q025, rows.q975, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(rows.window_end, rows["median"], color=BLUE)
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.9)
    axes.set(xlabel="end of window", ylabel="R", ylim=(0, None))
    if not pd.api.types.is_numeric_dtype(rows.window_end):
        date_ticks(axes.xaxis)
    text = (
        "The median and 95% credible interval by the method of Cori et al. (2013). It takes counts at face value, "
        "so more testing looks like more transmission; early windows mostly reflect the prior."
    )
    return Section("Reproduction number over time", text, figures={"rt": figure})


def shedding(stored: Stored) -> Section:
    rows, about = stored.tables["shedding"], stored.summary["shedding"]
    figure, (axes,) = panels(1)
    axes.plot(rows.days, rows.loglik, color=BLUE, drawstyle="steps-mid")
    axes.set(xlabel="days of shedding after the infectious period", ylabel="log-likelihood")
    interval = Display({}).interval("", about["interval"])
    text = f"From {about['tests']} repeat tests: {about['days']} days ({about['level']:.0%} interval {interval})."
    return Section("Shedding duration", text, figures={"shedding": figure})


def retest(stored: Stored) -> Section:
    about = stored.summary["retest"]
    interval = Display({}).interval("", about["interval"])
    return Section("Retest rate", f"{number(about['rate'])} ({about['level']:.0%} bootstrap interval {interval}).")
