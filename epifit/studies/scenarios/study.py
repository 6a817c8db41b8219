"""What if? Simulates a model under changed settings and contrasts its outcomes at the end of the run.

An experiment crosses the settings in `vary` with those in `across`. Within each combination of
`across`, every scenario is compared with the first of `vary`. Intervals show Monte Carlo error.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifit.inference.simulate import simulate
from epifit.job.context import Child, Context
from epifit.job.problem import Target
from epifit.job.study import Outcome, Study
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.scenarios import report
from epifit.studies.scenarios.design import (
    Scenario,
    Scenarios,
    fitted_values,
    lay_out,
    outcome_names,
)

_RUNS_PER_TASK = 256
_FROM_ESTIMATES = (
    "The scenarios take the estimates as exact: their intervals show Monte Carlo error alone. Where a profile is "
    "wide, other values fit as well and may reverse a contrast."
)


def final_values(
    target: Target, rng: np.random.Generator, values: dict[str, float], runs: int, names: list[str]
) -> dict[str, Any]:
    """By run and unit."""
    paths = simulate(target.spec, target.series, values, runs, rng).everything
    last_rows = np.flatnonzero(np.r_[target.series.is_start[1:], True])
    return {name: paths[name][:, last_rows] for name in names}


def check(context: Context, settings: Scenarios) -> float:
    scenarios = lay_out(context, settings)
    for scenario in scenarios:
        outcome_names(scenario.problem, settings)
    return len(scenarios) * settings.runs


def plan(context: Context, settings: Scenarios) -> Plan[Outcome]:
    scenarios, tasks = lay_out(context, settings), []
    sizes = [min(_RUNS_PER_TASK, settings.runs - first) for first in range(0, settings.runs, _RUNS_PER_TASK)]
    for each in scenarios:
        shared = {"values": each.values, "names": outcome_names(each.problem, settings)}
        tasks += [
            Task(f"scenarios/{each.key}/{part}", final_values, each.problem.target, shared | {"runs": size}, size)
            for part, size in enumerate(sizes)
        ]
    results, rows = iter((yield from all_of(tasks))), []
    z = float(special.ndtri((1 + settings.level) / 2))
    for each in scenarios:
        parts, units = [next(results) for _ in sizes], each.problem.spec.units or ("",)
        about = {"experiment": each.experiment, "scenario": each.name, "group": each.group}
        own: list[dict[str, Any]] = [
            about
            | {"unit": unit, "outcome": name}
            | _describe(np.concatenate([part[name][:, index] for part in parts]), z)
            for name in parts[0]
            for index, unit in enumerate(units)
        ]
        rows += [row | {f"quantity_{k}": v for k, v in each.problem.quantities(each.values).items()} for row in own]
        context.record(Child(f"scenario {each.key}", about, {f"{r['outcome']} {r['unit']}": r["mean"] for r in own}))
    table = pd.DataFrame(rows)
    tables = {"scenarios": table, "contrasts": _contrasts(table, z)} | _model_tables(scenarios)
    summary = {"count": len(scenarios), "runs": settings.runs, "level": settings.level}
    return Outcome({"scenarios": summary}, tables, [_FROM_ESTIMATES] if fitted_values(context, settings) else [])


def _describe(values: np.ndarray, z: float) -> dict[str, float]:
    mean, se = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    spread = dict(zip(("q025", "median", "q975"), np.quantile(values, [0.025, 0.5, 0.975]), strict=True))
    return {"mean": mean, "se": se, "low": mean - z * se, "high": mean + z * se, **spread}


def _contrasts(table: pd.DataFrame, z: float) -> pd.DataFrame:
    """Differences of means, and percent changes with the delta method's interval on the log of their ratio."""
    keys = ["experiment", "group", "unit", "outcome"]
    first = table.groupby(keys, sort=False)[["scenario", "mean", "se"]].transform("first")
    difference, margin = table["mean"] - first["mean"], z * np.hypot(table.se, first.se)
    ratio = (table["mean"] / first["mean"]).where((table["mean"] > 0) & (first["mean"] > 0))
    factor = np.exp(z * np.hypot(table.se / table["mean"], first.se / first["mean"]))
    contrasts = table[[*keys, "scenario"]].assign(
        reference=first.scenario,
        difference=difference,
        difference_low=difference - margin,
        difference_high=difference + margin,
        percent=100 * (ratio - 1),
        percent_low=100 * (ratio / factor - 1),
        percent_high=100 * (ratio * factor - 1),
    )
    return contrasts[contrasts.scenario != contrasts.reference].reset_index(drop=True)


def _model_tables(scenarios: list[Scenario]) -> dict[str, pd.DataFrame]:
    """The models' own tables, once for each set of options that changes them."""
    distinct: dict[str, dict[str, pd.DataFrame]] = {}
    for each in sorted(scenarios, key=lambda scenario: len(scenario.options)):
        for name, table in each.problem.tables.items():
            if not any(table.equals(seen) for seen in distinct.setdefault(name, {}).values()):
                distinct[name][each.options] = table
    return {
        f"scenario_{name}": pd.concat(
            [table.assign(options=options) for options, table in tables.items()], ignore_index=True
        )
        for name, tables in distinct.items()
    }


STUDY = Study(Scenarios, check, plan, {"scenarios": report.outcomes_section})
