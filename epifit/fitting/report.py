"""The report's sections on how a fit meets its data."""

from epifit.fitting.adequacy_report import benchmark_section, one_step_section, worst_rows_section
from epifit.fitting.hidden import hidden_section
from epifit.report.display import Display
from epifit.report.many import overview_figure, series_titles
from epifit.report.parts import (
    BLUE,
    Section,
    band_figure,
    over_time,
    panels,
)
from epifit.storage.folder import Stored

_MOST_WITHOUT_OVERVIEW = 24


def against_data_section(stored: Stored) -> Section:
    text = (
        "The bands show outbreaks simulated from the fitted model without looking at the observations, including "
        "any that die out. The orange line is what the model expects at its mean state given the data up to each time."
    )
    if stored.summary.get("bayesian"):
        text += " Both are at the maximum of the likelihood, not at the posterior means."
    table = stored.tables["fitted"]
    figures = {"fit": band_figure(stored, table, "simulations")}
    if series_titles(table).nunique() > _MOST_WITHOUT_OVERVIEW:
        figures["fit_overview"] = overview_figure(stored, table, "simulations")
    return Section("Fit against data", text, figures=figures)


def sample_size_section(stored: Stored) -> Section:
    rows, display = stored.tables["filter"].dropna(subset="ess_share"), Display(stored.summary)
    figure, (left, right) = panels(2, height=2.5)
    for _, own in rows.groupby("unit", sort=False) if "unit" in rows else [("", rows)]:
        left.plot(over_time(left, display, own.time), 100 * own.ess_share, ".-", color=BLUE, linewidth=0.8)
        right.plot(over_time(right, display, own.time), own.loglik, ".-", color=BLUE, linewidth=0.8)
    left.set(title="effective sample size, % of particles", ylim=(0, 103))
    right.set_title("log-likelihood of each observation")
    text = (
        "A dip marks an observation that few simulated outbreaks could explain: a surprising one, or just a sharp one."
    )
    return Section("Effective sample size", text, figures={"effective_sample_size": figure}, is_diagnostic=True)


FIT_SECTIONS = {
    "fitted": against_data_section,
    "hidden": hidden_section,
    "adequacy": benchmark_section,
    "one_step": one_step_section,
    "worst_rows": worst_rows_section,
    "filter": sample_size_section,
}
