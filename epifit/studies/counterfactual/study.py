"""What the measures prevented: the outbreak as it was up to a time, and from there with and without a change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.conditioning.effort import EFFORT, choose_effort, expected_work
from epifit.conditioning.paths import Paths, check_size, draw_paths
from epifit.conditioning.sets import ParameterSets, parameter_sets, sets_work
from epifit.conditioning.tables import described, groups_of, over_rows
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
from epifit.runtime.tasks import Plan, Task, all_of, together
from epifit.studies.counterfactual.changes import Change, read_change
from epifit.studies.counterfactual.pairs import outcomes, run_on, simulated_rows
from epifit.studies.counterfactual.report import counterfactual_section
from epifit.studies.counterfactual.settings import AS_IT_WAS, Counterfactual

KEY = "counterfactual"
_PATHS_PER_TASK = 512

Variables = dict[str, np.ndarray]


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
    check_size(problem.target, 3 * len(_names(problem, settings)), settings, KEY)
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
        rows += _comparison(change, happened, unchanged, changed, len(paths) // paths.filters)
        warnings += change.warnings(values)
        warnings += _idle_warnings(change, values, changed_values, unchanged, changed)
    table = pd.concat(over_time, ignore_index=True)
    counted = [name for each in counting(problem.spec) for name in (*each, *strata_of(each))]
    columns = [each.name for each in problem.spec.observations]
    return CounterfactualResult(
        tables={KEY: table[["scenario", *table.columns.drop("scenario")]], "averted": pd.DataFrame(rows)},
        warnings=warnings,
        estimate_kind=sets.kind,
        paths=len(paths),
        paired=settings.paired,
        scenarios=[{"name": each.scenario.name, "after": each.after} for each in changes],
        counts=[name for name in happened if name in counted],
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
    tasks = []
    for first in range(0, len(states), _PATHS_PER_TASK):
        part, key = states[first : first + _PATHS_PER_TASK], f"{KEY}/{change.after:g}/{stream}/{first}"
        arguments = {"values": runs_of(values, first, len(part)), "states": part, "last_rows": change.last_rows}
        arguments |= {"variables": list(happened), "seed": int(context.rng(key).integers(2**62))}
        tasks.append(Task(key, run_on, target, arguments, 10 * len(part)))
    results = yield from all_of(tasks)
    courses = {name: paths.astype(float) for name, paths in happened.items()}
    is_simulated = simulated_rows(target.series, change.last_rows)
    for name, paths in courses.items():
        paths[:, is_simulated] = np.concatenate([result["variables"][name] for result in results])
    return with_sums_over_strata(target.spec, courses)


def _comparison(
    change: Change, happened: Variables, unchanged: Variables, changed: Variables, each: int
) -> Iterator[dict[str, Any]]:
    """`each` paths in a row come from one filter, and share some of their error."""
    series = change.problem.series
    by_row, running = ({*names, *strata_of(names)} for names in counting(change.problem.spec))
    for unit, own in groups_of(series):
        spans = [slice(change.last_rows[series.unit_of_row[rows.start]], rows.stop) for rows in own]
        real, without, with_change = (outcomes(of, spans, by_row, running) for of in (happened, unchanged, changed))
        for key in real:
            about = {"scenario": change.scenario.name, **unit, "variable": key[0], "of": key[1]}
            averted = without[key] - with_change[key]
            found = {"happened": real[key], "unchanged": without[key], "changed": with_change[key], "averted": averted}
            for measure, values in found.items():
                row = about | {"measure": measure} | described(values) | {"mean_se": _error(values, each)}
                if measure == "averted":
                    row |= {"chance_fewer": float(np.mean(values > 0)), "chance_more": float(np.mean(values < 0))}
                yield row


def _error(values: np.ndarray, each: int) -> float:
    by_filter = values.reshape(-1, each).mean(axis=1)
    with np.errstate(invalid="ignore"):
        return float(by_filter.std(ddof=1) / np.sqrt(len(by_filter))) if len(by_filter) > 1 else np.nan


def _idle_warnings(
    change: Change, values: dict[str, Any], changed_values: dict[str, Any], unchanged: Variables, changed: Variables
) -> list[Caution]:
    def are_same(first: Any, second: Any) -> bool:
        return all(np.all((first[name] == second[name]) | np.isnan(first[name])) for name in first)

    series = change.problem.series
    is_null = are_same(values, changed_values) and are_same(series.covariates, change.target.series.covariates)
    if is_null or not are_same(unchanged, changed):
        return []
    text = (
        f"{change.key} changed nothing in any course. Check that what it changes still acts after "
        f"{series.calendar.label(change.after)}."
    )
    return [Caution("change_too_late", text)]


STUDY = Study(
    Counterfactual, check, plan, {KEY: counterfactual_section}, uses=ANY_KIND, effort=EFFORT, carries_doubt=True
)
