"""What happened: the hidden states, counters and curves given all the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit.conditioning.effort import EFFORT, Filtering, choose_effort, expected_work
from epifit.conditioning.paths import Paths, check_size, draw_paths
from epifit.conditioning.sets import ParameterSets, parameter_sets, sets_work
from epifit.conditioning.tables import over_rows
from epifit.conditioning.variables import chosen_names, counting, observed_levels, with_sums_over_strata
from epifit.inference.simulate import labels_of
from epifit.job.bands import time_columns
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND
from epifit.job.problem import Target
from epifit.job.study import Study, StudyResult
from epifit.language.names import free_name
from epifit.language.series import Series
from epifit.runtime.tasks import Plan
from epifit.settings import Names
from epifit.studies.history.report import history_section
from epifit.studies.history.totals import Sighting, missed_table, sightings, totals_table

_MOST_STORED_VALUES = 1_000_000


class History(Filtering):
    """Without `variables`, every state, counter and curve."""

    variables: Names = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class HistoryResult(StudyResult):
    """`distinct` is the effective number of different ancestors at the row that has fewest."""

    key = "history"

    estimate_kind: str
    paths: int
    filters: int
    particles: int
    distinct: float
    counts: list[str]
    """The variables that count events."""
    levels: list[str]
    """The compartments that are observed."""
    curves: list[str]


@dataclass(frozen=True, eq=False)
class _Followed:
    """`target` may follow more than the job's model does."""

    target: Target
    names: list[str]
    by_row: list[str]
    running: list[str]
    sighted: list[Sighting]


def _followed(context: Context, settings: History) -> _Followed:
    spec, series = context.problem.spec, context.problem.series
    known, (by_row, running), sighted = list(labels_of(spec).values()), counting(spec), sightings(spec)
    detail = context.model.in_detail and context.model.in_detail(spec)
    if detail:
        known, by_row = [*known, detail.seen], [*by_row, detail.seen]
        sighted.append(Sighting(detail.seen, (detail.cases,), (detail.seen,)))
    names = chosen_names(settings.variables, known, "history.variables") or known
    sighted = [each for each in sighted if {*each.cases, *each.seen} <= {*names, *series.observed}]
    target = Target(detail.spec, series) if detail and detail.seen in names else context.problem.target
    return _Followed(target, names, by_row, running, sighted)


def check(context: Context, settings: History) -> float:
    work = sets_work(context)
    followed = _followed(context, settings)
    check_size(followed.target, len(followed.names), settings, "history")
    return work + expected_work(context.problem, settings)


def plan(context: Context, settings: History) -> Plan[HistoryResult]:
    problem, followed = context.problem, _followed(context, settings)
    sets = yield from parameter_sets(context)
    effort = yield from choose_effort(problem, sets, settings, "history")
    paths = yield from draw_paths(followed.target, sets, effort, context.rng("history/sets"), "history", followed.names)

    series, labels = problem.series, labels_of(problem.spec)
    variables = with_sums_over_strata(problem.spec, paths.variables)
    by_row, running = followed.by_row, followed.running
    tables = {
        "history": over_rows(series, variables),
        "history_totals": totals_table(series, variables, by_row, running),
        "history_missed": missed_table(series, variables, followed.sighted),
        **_path_tables(series, sets, paths, context.rng("history/stored")),
    }
    return HistoryResult(
        tables={name: table for name, table in tables.items() if len(table)},
        warnings=[*sets.warnings, *effort.warnings, *paths.warnings],
        estimate_kind=sets.kind,
        paths=len(paths),
        filters=effort.filters,
        particles=effort.particles,
        distinct=float(paths.distinct[~series.is_start].min()),
        counts=[name for name in variables if name in (*by_row, *running)],
        levels=[name for name in observed_levels(problem.spec) if name in variables],
        curves=[labels[name] for name in problem.spec.curves if labels[name] in variables],
    )


def _path_tables(
    series: Series, sets: ParameterSets, paths: Paths, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """As many whole paths as make a table of a handy size, and the parameters of each."""
    count = int(np.clip(_MOST_STORED_VALUES // (len(series) * len(paths.variables)), 1, len(paths)))
    chosen, numbers = np.sort(rng.permutation(len(paths))[:count]), np.arange(1, count + 1)
    columns = {"path": np.repeat(numbers, len(series))}
    columns |= {name: np.tile(each, count) for name, each in time_columns(series).items()}
    for name, each in paths.variables.items():
        columns[free_name(name, columns, "state_")] = each[chosen].ravel().astype(float)
    points = pd.DataFrame(paths.points[chosen], columns=[free_name(name, {"path"}, "own_") for name in sets.names])
    points.insert(0, "path", numbers)
    return {"history_paths": pd.DataFrame(columns)} | ({"history_parameters": points} if sets.names else {})


STUDY = Study(History, check, plan, {"history": history_section}, uses=ANY_KIND, effort=EFFORT, carries_doubt=True)
