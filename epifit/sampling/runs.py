"""Outbreaks simulated from sets of parameters."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.inference.simulate import simulate
from epifit.job.context import Context
from epifit.job.problem import Problem, Target
from epifit.language.series import Series
from epifit.runtime.tasks import Plan, Task, all_of

_RUNS_PER_TASK = 256


def simulate_runs(
    target: Target, rng: np.random.Generator, values: dict[str, Any], runs: int, at_least: dict[str, float]
) -> dict[str, Any]:
    simulated = simulate(target.spec, target.series, values, runs, rng)
    kept = simulated.reach(at_least, runs)
    paths = {each.name: simulated.observed[each.name] for each in target.spec.observations}
    return {
        "paths": {
            name: v[kept].astype(np.float32) for name, v in (paths | (simulated.curves or simulated.states)).items()
        }
    }


def simulate_sets(
    context: Context, sets: pd.DataFrame, runs: int, at_least: dict[str, float], key: str
) -> Plan[dict[str, np.ndarray]]:
    """Paths by variable, run and row; each run takes a set drawn with replacement."""
    problem, tasks = context.problem, []
    chosen = sets.iloc[context.rng(f"{key}/sets").integers(len(sets), size=runs)]
    for first in range(0, runs, _RUNS_PER_TASK):
        part = chosen.iloc[first : first + _RUNS_PER_TASK]
        values = problem.values | {name: part[name].to_numpy(float) for name in sets}
        arguments = {"values": values, "runs": len(part), "at_least": at_least}
        tasks.append(Task(f"{key}/runs/{first}", simulate_runs, problem.target, arguments, len(part)))
    parts = [result["paths"] for result in (yield from all_of(tasks))]
    if not any(len(paths) for part in parts for paths in part.values()):
        raise InputError(f"None of {runs:,} simulated runs reached {key}.at_least, {at_least}.")
    return {name: np.concatenate([part[name] for part in parts]).astype(float) for name in parts[0]}


def default_at_least(problem: Problem, given: dict[str, float] | None) -> dict[str, float]:
    if given is not None:
        return given
    return {state.name: 3 for state in problem.spec.states if state.name == "infections" and state.resets}


def with_simulated(series: Series, columns: dict[str, np.ndarray]) -> Series:
    """Simulated columns in place of the real ones; what was missing stays missing."""

    def replaced(real: Any) -> dict[str, np.ndarray]:
        return {
            name: np.where(np.isnan(values) | series.is_start, values, columns.get(name, values))
            for name, values in real.items()
        }

    return dataclasses.replace(series, covariates=replaced(series.covariates), observed=replaced(series.observed))
