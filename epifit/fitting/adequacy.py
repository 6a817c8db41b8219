"""Is the model any good? Its maximum beside simple benchmarks, and its one-step predictions beside the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.fitting import benchmarks, predictions
from epifit.inference.one_step import can_predict
from epifit.job.estimates import Fit
from epifit.job.problem import Target
from epifit.job.study import StudyResult
from epifit.runtime.tasks import Failure, Plan, Task

_NOISY_SE = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Adequacy(StudyResult):
    """All of it is of the maximum. `notes` say what could not be checked, and why."""

    key = "adequacy"

    benchmarks: Mapping[str, Mapping[str, Any]]
    calibration: Mapping[str, Mapping[str, Any]]
    notes: Mapping[str, list[str]]


def plan(target: Target, values: dict[str, float], fit: Fit, particles: int, ess: np.ndarray) -> Plan[Adequacy]:
    """A check that fails is left out. `ess` is by row, from the filter whose record the fit's other tables hold."""
    estimated, effort = {"values": values, "estimated": list(fit.estimates)}, {"values": values, "particles": particles}
    simple, ahead = yield [
        Task("diagnostics/benchmarks", benchmarks.benchmark_columns, target, estimated),
        Task("diagnostics/one_step", predictions.predict_rows, target, effort, particles),
    ]
    tables: dict[str, pd.DataFrame] = {}
    notes: dict[str, list[str]] = {"benchmarks": [], "one_step": []}
    totals, calibration, beaten, surprises = {}, {}, [], []

    if isinstance(simple, Failure) or not simple["rows"]:
        reason = simple.cause.rstrip(".") if isinstance(simple, Failure) else simple["why_none"] or "nothing was tested"
        notes["benchmarks"].append(f"There is no benchmark: {reason}.")
    else:
        table = benchmarks.benchmark_table(simple)
        tables["benchmarks"], totals = table.drop(columns="allowance"), benchmarks.totals(table, fit)
        refiltered = -math.inf if isinstance(ahead, Failure) else ahead["loglik"]
        beaten = benchmarks.benchmark_warnings(target.spec, table, fit, refiltered)

    if isinstance(ahead, Failure):
        notes["one_step"].append(f"There are no one-step predictions: {ahead.cause}")
    else:
        table = predictions.prediction_table(target, ahead)
        notes["one_step"] += _prediction_notes(target, table, ahead["ess"])
        if len(table):
            tables |= {"one_step": table.reset_index(drop=True), "worst_rows": predictions.worst_rows(table)}
            calibration = predictions.calibration(target, table, len(fit.estimates))
            surprises = predictions.surprise_warnings(target.series, table)
        ess = np.minimum(ess, ahead["ess"])
    warnings = predictions.calibration_warnings(calibration) + surprises
    # A filter that runs out of particles can put a right model's likelihood far too low, in every replicate.
    if warnings or not (ess < predictions.FEW_PARTICLES).any():
        warnings = beaten + warnings
    elif beaten:
        notes["benchmarks"].append(
            "The model's likelihood may be far too low, since the filter ran short of particles."
        )
    warnings += _collapse_warnings(target, ess, particles) or (
        [] if surprises else _noise_warnings(target, ess, fit, bool(beaten))
    )
    return Adequacy(tables=tables, warnings=warnings, benchmarks=totals, calibration=calibration, notes=notes)


def _prediction_notes(target: Target, table: pd.DataFrame, ess: np.ndarray) -> list[str]:
    notes = [
        f"{each.name!r} has no one-step predictions: give its Custom law a `sample`."
        for each in target.spec.observations
        if not can_predict(each.law)
    ]
    notes += [
        f"They end at {target.series.label(int(row))}, which no particle explains." for row in np.flatnonzero(ess == 0)
    ]
    if len(table) and (doubtful := int((~table.reliable).sum())):
        notes.append(
            f"Not judged, since the row before left fewer than {predictions.FEW_PARTICLES} effective particles: "
            f"{doubtful:,} of the {len(table):,} values."
        )
    return notes


def _collapse_warnings(target: Target, ess: np.ndarray, particles: int) -> list[Caution]:
    return [
        Caution(
            "diagnostic_filter_collapsed",
            f"At the maximum, a filter of {particles:,} particles had none that could explain the data of "
            f"{target.series.label(row)}, so its checks of the fit end there. Check the data there. If they are "
            "right, use an observation law that allows them, for example with a small background rate.",
        )
        for row in np.flatnonzero(ess == 0)[:1]
    ]


def _noise_warnings(target: Target, ess: np.ndarray, fit: Fit, is_beaten: bool) -> list[Caution]:
    """Few effective particles are no fault in themselves: sharp observations give them under a right model too."""
    few = np.flatnonzero(ess < predictions.FEW_PARTICLES)
    if not len(few) or (fit.se <= _NOISY_SE and not is_beaten):
        return []
    error = f"has a standard error of {fit.se:.2g}" if math.isfinite(fit.se) else "is of unknown precision"
    error = "is well below a simple benchmark's" if is_beaten else error
    text = (
        f"The log-likelihood {error}, and the filter keeps fewer than {predictions.FEW_PARTICLES} effective particles "
        f"at {len(few):,} of the rows, fewest at {target.series.label(int(np.nanargmin(ess)))}. Use more particles and "
        "replicates in search.final, or an observation law with more noise."
    )
    return [Caution("filter_too_noisy", text)]
