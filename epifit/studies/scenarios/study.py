"""What if? Simulates a model under changed settings and contrasts its outcomes at the end of the run.

An experiment crosses the settings in `vary` with those in `across`. Within each combination of
`across`, every scenario is compared with the first of `vary`. Intervals show Monte Carlo error.
With a posterior, each run has a draw of its own, which is the same in every scenario.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifit.cautions import Caution
from epifit.inference.simulate import simulate
from epifit.job.context import Child, Context
from epifit.job.estimates import ANY_KIND, Given, runs_of
from epifit.job.problem import Target
from epifit.job.stored import differences
from epifit.job.study import Study, StudyResult
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.scenarios import report
from epifit.studies.scenarios.design import (
    Borrowed,
    Scenario,
    Scenarios,
    design,
    outcome_names,
)

_RUNS_PER_TASK = 256
_FROM_ESTIMATES = Caution(
    "estimates_taken_as_exact",
    "The scenarios take the estimates as exact: their intervals show Monte Carlo error alone. Where a profile is "
    "wide, other values fit as well and may reverse a contrast. To carry that uncertainty, run them from a "
    "posterior, by smc, pmcmc or abc.",
)


def final_values(
    target: Target, rng: np.random.Generator, values: dict[str, Any], runs: int, names: list[str]
) -> dict[str, Any]:
    """By run and unit."""
    simulated = simulate(target.spec, target.series, values, runs, rng)
    paths = simulated.states | simulated.curves
    paths |= simulated.labelled(paths)
    last_rows = np.flatnonzero(np.r_[target.series.is_start[1:], True])
    return {name: paths[name][:, last_rows] for name in names}


@dataclass(frozen=True, kw_only=True, eq=False)
class ScenariosResult(StudyResult):
    """`estimate_kind` is that of the job's own estimate; `from_fit` gives the other job's, and what was taken."""

    key = "scenarios"

    estimate_kind: str
    from_fit: dict[str, Any] | None
    count: int
    runs: int
    level: float


def check(context: Context, settings: Scenarios) -> float:
    scenarios = design(context, settings).scenarios
    for scenario in scenarios:
        outcome_names(scenario.problem, settings)
        if not (context.job.estimate or context.job.priors or settings.from_fit):
            scenario.values({})
    return len(scenarios) * settings.runs


def plan(context: Context, settings: Scenarios) -> Plan[ScenariosResult]:
    laid_out, estimate = design(context, settings), context.estimate(*ANY_KIND)
    scenarios, borrowed = laid_out.scenarios, laid_out.borrowed
    estimated = estimate.draw(settings.runs, context.rng("scenarios/draws"))
    if borrowed:
        drawn = borrowed.estimate.draw(settings.runs, context.rng("scenarios/from_fit"))
        estimated = {n: v for n, v in estimated.items() if not {n, n.rpartition("[")[0]} & set(borrowed.names)}
        estimate = estimate if estimated else Given()
        estimated |= {name: drawn[name] for name in borrowed.names}
    sizes = {first: min(_RUNS_PER_TASK, settings.runs - first) for first in range(0, settings.runs, _RUNS_PER_TASK)}
    values, tasks = {each: each.values(estimated) for each in scenarios}, []
    for each in scenarios:
        names = outcome_names(each.problem, settings)
        for part, (first, size) in enumerate(sizes.items()):
            arguments = {"values": runs_of(values[each], first, size), "names": names, "runs": size}
            tasks.append(Task(f"scenarios/{each.key}/{part}", final_values, each.problem.target, arguments, size))

    results, rows = iter((yield from all_of(tasks))), []
    samples: list[np.ndarray] = []
    z = float(special.ndtri((1 + settings.level) / 2))
    for each in scenarios:
        parts, units = [next(results) for _ in sizes], each.problem.spec.units or ("",)
        about = {"experiment": each.experiment, "scenario": each.name, "group": each.group}
        found = {
            (name, unit): np.concatenate([part[name][:, index] for part in parts])
            for name in parts[0]
            for index, unit in enumerate(units)
        }
        quantities = each.problem.spec.quantity_draws(values[each], each.problem.series.final_time)
        means = {f"quantity_{name}": float(np.mean(value)) for name, value in quantities.items()}
        rows += [about | {"unit": u, "outcome": name} | _describe(runs, z) | means for (name, u), runs in found.items()]
        samples += found.values()
        context.record(
            Child(f"scenario {each.key}", about, {f"{n} {u}": runs.mean() for (n, u), runs in found.items()})
        )

    table, is_drawn = pd.DataFrame(rows), [bool(np.ndim(value)) for value in estimated.values()]
    contrasts = _contrasts(table, samples if any(is_drawn) else None, z)
    return ScenariosResult(
        tables={"scenarios": table, "contrasts": contrasts} | _model_tables(scenarios),
        warnings=[_FROM_ESTIMATES] * (not all(is_drawn)) + _borrowing_warnings(context, borrowed),
        estimate_kind=estimate.kind,
        from_fit={"estimate_kind": borrowed.estimate.kind, "taken": borrowed.names} if borrowed else None,
        count=len(scenarios),
        runs=settings.runs,
        level=settings.level,
    )


def _borrowing_warnings(context: Context, borrowed: Borrowed | None) -> list[Caution]:
    if borrowed is None or not borrowed.estimate.belongs_to or "model" not in differences(context, borrowed.estimate):
        return []
    return [
        Caution(
            "fit_of_another_model",
            f"scenarios.from_fit: {', '.join(borrowed.names)} came from a fit of another model, and may not suit this "
            "one. Check that they mean the same in both, and name in scenarios.take only those that do.",
        )
    ]


def _describe(values: np.ndarray, z: float) -> dict[str, float]:
    mean, se = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    spread = dict(zip(("q025", "median", "q975"), np.quantile(values, [0.025, 0.5, 0.975]), strict=True))
    return {"mean": mean, "se": se, "low": mean - z * se, "high": mean + z * se, **spread}


def _contrasts(table: pd.DataFrame, paired: list[np.ndarray] | None, z: float) -> pd.DataFrame:
    """Differences of means, and percent changes with the delta method's interval on the log of their ratio.

    `paired` holds each row's runs if scenarios share their draws, which makes their means covary.
    """
    keys = ["experiment", "group", "unit", "outcome"]
    groups = table.assign(row=range(len(table))).groupby(keys, sort=False)
    first = groups[["scenario", "mean", "se", "row"]].transform("first")
    covariance = pd.Series(0.0, table.index)
    if paired:
        covariance[:] = [
            np.cov(runs, paired[row])[0, 1] / len(runs) for runs, row in zip(paired, first.row, strict=True)
        ]

    def error(own: pd.Series, reference: pd.Series, shared: pd.Series) -> Any:
        return np.sqrt((own**2 + reference**2 - 2 * shared).clip(lower=0)) if paired else np.hypot(own, reference)

    difference, margin = table["mean"] - first["mean"], z * error(table.se, first.se, covariance)
    ratio = (table["mean"] / first["mean"]).where((table["mean"] > 0) & (first["mean"] > 0))
    shared = covariance / (table["mean"] * first["mean"])
    factor = np.exp(z * error(table.se / table["mean"], first.se / first["mean"], shared))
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


STUDY = Study(Scenarios, check, plan, {"scenarios": report.outcomes_section}, uses=ANY_KIND, effort=("runs",), method=2)
