"""What the measures prevented: the outbreak as it was up to a time, and from there with and without a change."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.conditioning.effort import EFFORT, choose_effort, expected_work
from epifit.conditioning.paths import Paths, check_size, draw_paths
from epifit.conditioning.sets import ParameterSets, parameter_sets, sets_work
from epifit.conditioning.tables import over_rows
from epifit.conditioning.variables import (
    chosen_names,
    counting,
    has_mean,
    observed_levels,
    strata_of,
    with_sums_over_strata,
)
from epifit.inference.simulate import labels_of
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND, runs_of
from epifit.job.problem import Problem, Target
from epifit.job.study import Study, StudyResult
from epifit.kernels.vectors.lanes import LANES
from epifit.runtime.tasks import Plan, Task, all_of, together
from epifit.studies.counterfactual.changes import Change, read_change
from epifit.studies.counterfactual.comparison import Comparison, Variables
from epifit.studies.counterfactual.pairs import run_on, simulated_rows
from epifit.studies.counterfactual.report import counterfactual_section
from epifit.studies.counterfactual.settings import AS_IT_WAS, Counterfactual

KEY = "counterfactual"
_BLOCKS_PER_TASK, _VALUES_PER_TASK = 32, 2**24


@dataclass(frozen=True, kw_only=True, eq=False)
class CounterfactualResult(StudyResult):
    """`counts` are the variables that count events, `columns` the observed ones, `levels` the compartments observed."""

    key = KEY

    estimate_kind: str
    paths: int
    paired: bool
    scenarios: list[dict[str, Any]]
    counts: list[str]
    columns: list[str]
    levels: list[str]


def _names(problem: Problem, settings: Counterfactual) -> list[str]:
    known = [*labels_of(problem.spec).values(), *(each.name for each in problem.spec.observations if has_mean(each))]
    return chosen_names(settings.variables, known, f"{KEY}.variables") or known


def check(context: Context, settings: Counterfactual) -> float:
    problem, work = context.problem, sets_work(context)
    check_size(problem.target, len(_names(problem, settings)), settings, KEY, copies=3)
    # Values that are still to be estimated can be judged only later.
    unknown = {*problem.ranged.names, *context.job.priors}
    for scenario in settings.scenarios:
        read_change(problem, settings, scenario).parameters(problem.values, is_final=not unknown)
    return work + expected_work(problem, settings) + 2 * len(settings.scenarios) * settings.paths


def plan(context: Context, settings: Counterfactual) -> Plan[CounterfactualResult]:
    problem, names = context.problem, _names(context.problem, settings)
    changes = [read_change(problem, settings, scenario) for scenario in settings.scenarios]
    kept_rows = sorted({row for change in changes for row in change.last_rows})
    sets = yield from parameter_sets(context)
    effort = yield from choose_effort(problem, sets, settings, KEY)
    paths = yield from draw_paths(problem.target, sets, effort, context.rng(f"{KEY}/sets"), KEY, names, kept_rows)
    values = _values(sets, paths)
    happened = with_sums_over_strata(problem.spec, paths.variables)
    by_row, running = counting(problem.spec)

    def runs(change: Change, target: Target, own: dict[str, Any], stream: str) -> Plan[Variables]:
        states = paths.states[:, np.searchsorted(kept_rows, change.last_rows)]
        return _run_on(context, target, own, states, change, paths.variables, stream)

    over_time = [over_rows(problem.series, happened).assign(scenario=AS_IT_WAS)]
    rows, warnings = list[dict[str, Any]](), [*sets.warnings, *effort.warnings, *paths.warnings]
    for change in changes:
        changed_values = values | change.parameters(values)
        unchanged, changed = yield from together(
            [
                runs(change, problem.target, values, "unchanged"),
                runs(change, change.target, changed_values, "unchanged" if settings.paired else "changed"),
            ]
        )
        over_time.append(over_rows(problem.series, changed).assign(scenario=change.scenario.name))
        compared = Comparison(change, happened, unchanged, changed, by_row, running)
        rows += compared.rows(paths)
        warnings += [*change.warnings(values), *compared.warnings(change.is_null(values))]
    table = pd.concat(over_time, ignore_index=True)
    columns = [each.name for each in problem.spec.observations]
    return CounterfactualResult(
        tables={KEY: table[["scenario", *table.columns.drop("scenario")]], "averted": pd.DataFrame(rows)},
        warnings=warnings,
        estimate_kind=sets.kind,
        paths=len(paths),
        paired=settings.paired,
        scenarios=[{"name": each.scenario.name, "after": each.after} for each in changes],
        counts=[name for name in happened if name in by_row or name in running],
        columns=[*columns, *strata_of(columns)],
        levels=[name for name in observed_levels(problem.spec) if name in happened],
    )


def _values(sets: ParameterSets, paths: Paths) -> dict[str, Any]:
    return sets.values | dict(zip(sets.names, paths.points.T.copy(), strict=True))


def _run_on(
    context: Context,
    target: Target,
    values: dict[str, Any],
    states: np.ndarray,
    change: Change,
    happened: Variables,
    stream: str,
) -> Plan[Variables]:
    """Whole courses: as they happened up to the change, and simulated from there."""
    blocks = _VALUES_PER_TASK // (LANES * len(target.series) * states.shape[2])
    size, tasks = LANES * int(np.clip(blocks, 1, _BLOCKS_PER_TASK)), []
    for first in range(0, len(states), size):
        part, key = states[first : first + size], f"{KEY}/{change.after:g}/{stream}/{first}"
        arguments = {"values": runs_of(values, first, len(part)), "states": part, "last_rows": change.last_rows}
        arguments |= {"variables": list(happened), "seed": int(context.rng(key).integers(2**62))}
        tasks.append(Task(key, run_on, target, arguments, 10 * len(part)))
    results = yield from all_of(tasks)
    courses = {name: paths.astype(float) for name, paths in happened.items()}
    is_simulated = simulated_rows(target.series, change.last_rows)
    for name, paths in courses.items():
        paths[:, is_simulated] = np.concatenate([result["variables"][name] for result in results])
    return with_sums_over_strata(target.spec, courses)


STUDY = Study(
    Counterfactual, check, plan, {KEY: counterfactual_section}, uses=ANY_KIND, effort=EFFORT, carries_doubt=True
)
