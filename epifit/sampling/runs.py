"""Outbreaks simulated from sets of parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.inference.simulate import simulate
from epifit.job.bands import bands
from epifit.job.estimates import runs_of
from epifit.job.problem import Problem, Target
from epifit.language.ranges import hidden_alike
from epifit.language.series import Series
from epifit.runtime.tasks import Plan, Task, all_of

_RUNS_PER_TASK = 256


def simulate_paths(
    target: Target, rng: np.random.Generator, values: dict[str, Any], runs: int, at_least: dict[str, float]
) -> dict[str, Any]:
    simulated = simulate(target.spec, target.series, values, runs, rng)
    kept = simulated.reach(at_least, runs)
    paths = {each.name: simulated.observed[each.name] for each in target.spec.observations}
    paths |= simulated.labelled(simulated.curves or simulated.states)
    return {"paths": {name: values[kept].astype(np.float32) for name, values in paths.items()}}


def predictive_bands(
    problem: Problem, drawn: Mapping[str, np.ndarray], runs: int, at_least: dict[str, float], key: str
) -> Plan[tuple[pd.DataFrame, int]]:
    """Quantiles over the runs that reach `at_least`, and how many do. `drawn` has a value for each run."""
    tasks = []
    for first in range(0, runs, _RUNS_PER_TASK):
        size = min(_RUNS_PER_TASK, runs - first)
        arguments = {"values": problem.values | runs_of(drawn, first, size), "runs": size, "at_least": at_least}
        tasks.append(Task(f"{key}/runs/{first}", simulate_paths, problem.target, arguments, size))
    parts = [result["paths"] for result in (yield from all_of(tasks))]
    paths = {name: np.concatenate([part[name] for part in parts]).astype(float) for name in parts[0]}
    if not (kept := len(next(iter(paths.values())))):
        raise InputError(f"None of {runs:,} simulated runs reached {key}.at_least, {at_least}.")
    return bands(problem.series, paths), kept


def with_simulated(series: Series, columns: dict[str, np.ndarray]) -> Series:
    """Simulated columns in place of the real ones; what was missing stays missing, and ranges hide values alike."""

    def replaced(real: Any) -> dict[str, np.ndarray]:
        return {
            name: np.where(np.isnan(values) | series.is_start, values, columns.get(name, values))
            for name, values in real.items()
        }

    observed, ranges = replaced(series.with_stand_ins().observed), {}
    for name, ends in series.ranges.items():
        ranges[name] = hidden_alike(np.where(series.is_start, np.nan, series.observed[name]), ends, observed[name])
        observed[name] = np.where(np.isnan(ranges[name][:, 0]), observed[name], np.nan)
    return dataclasses.replace(series, covariates=replaced(series.covariates), observed=observed, ranges=ranges)
