"""The report's sections on ABC's generations and predictive checks."""

import numpy as np

from epifit.report.parts import BLUE, INK, Section, panels
from epifit.storage.folder import Stored


def predictive_checks_section(stored: Stored) -> Section:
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


def generations_section(stored: Stored) -> Section:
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
    return Section("Generations", text, figures={"generations": figure}, is_diagnostic=True)
