"""Sets the maximum beside simple benchmarks, and warns if one of them clearly fits better."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.benchmarks import KINDS, NoBenchmark, fit_benchmarks
from epifit.job.estimates import Fit
from epifit.job.problem import Target
from epifit.language.observations import Cumulative, Custom
from epifit.language.spec import ModelSpec

# Even if a benchmark holds the true model, P(chi-square(k) > 2k + 10) is at most about 0.001 for any k.
_MARGIN = 10
_STANDARD_ERRORS = 3


def benchmark_columns(
    target: Target, rng: np.random.Generator, values: dict[str, float], estimated: list[str]
) -> dict[str, Any]:
    try:
        found = fit_benchmarks(target.spec, target.series, values, estimated)
    except NoBenchmark as reason:
        return {"rows": [], "why_none": str(reason)}
    rows = [
        {"benchmark": kind, "variable": name, **dataclasses.asdict(each)}
        for name, pair in found.items()
        for kind, each in zip(KINDS, pair, strict=True)
    ]
    return {"rows": rows, "why_none": None}


def benchmark_table(found: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each kind of benchmark and column."""
    table = pd.DataFrame(found["rows"])
    return table.assign(aic=2 * table.n_parameters - 2 * table.loglik)


def totals(table: pd.DataFrame, fit: Fit) -> dict[str, dict[str, Any]]:
    """By kind, over all columns. `delta_aic` is above 0 where the model is the better."""
    return {
        str(kind): {
            "law": " and ".join(rows.law.unique()),
            "n_parameters": int(rows.n_parameters.sum()),
            "loglik": float(rows.loglik.sum()),
            "aic": float(rows.aic.sum()),
            "delta_aic": float(rows.aic.sum() - fit.aic),
        }
        for kind, rows in table.groupby("benchmark", sort=False)
    }


def benchmark_warnings(spec: ModelSpec, table: pd.DataFrame, fit: Fit, refiltered: float) -> list[Caution]:
    """`refiltered` is a second estimate of the log-likelihood, since one from few particles is too low.

    The model is not charged for its parameters here: having more than the data need does not make it wrong.
    """
    laws = [each.law.base for each in spec.observations if each.name in set(table.variable)]
    if any(isinstance(law, Cumulative) for law in laws):
        return []  # its Poisson noise is a device for fitting, so a right model can lose
    loglik = max(fit.loglik + (0 if math.isnan(fit.se) else _STANDARD_ERRORS * fit.se), refiltered)
    sums = table.groupby("benchmark")[["loglik", "allowance"]].sum()
    leads = 2 * (sums.loglik - loglik) - sums.allowance
    if not math.isfinite(fit.loglik) or not leads.max() > _MARGIN:
        return []
    best = totals(table, fit)[kind := str(leads.idxmax())]
    text = (
        f"A simple benchmark ({kind} {best['law']}) fits these data clearly better than the model: its AIC is "
        f"{best['aic']:.1f} against {fit.aic:.1f}. Check that the search has converged and that its ranges and the "
        "fixed values are right. Then look at the one-step predictions for what the model misses; often it needs "
        "more noise, in the observations or in its rates."
    )
    if any(isinstance(law, Custom) for law in laws):
        text += " The comparison holds only if each Custom log-density includes its constants."
    return [Caution("benchmark_beats_model", text)]
