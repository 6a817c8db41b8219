"""Refits the model under named changes to its fixed parameters, each with its own intervals."""

from typing import Any

import pandas as pd
from pydantic import Field

from epifit.errors import InputError
from epifit.io.settings import Level, Names, Setting, Settings
from epifit.runtime.tasks import Failure, Plan, attempt, together
from epifit.studies.base import Child, Context, Fit, Outcome, Study
from epifit.studies.climbing import Stage
from epifit.studies.coordinates import coordinate
from epifit.studies.curves import all_intervals, trace_curve
from epifit.studies.likelihood import Evaluation
from epifit.studies.problem import Problem
from epifit.studies.profiling import PILOT_POINTS, Refitting
from epifit.studies.search import Search, fit_warnings, search
from epifit.studies.variants import Variant, variant_problem

BASELINE = "baseline"

QUICK_SEARCH = Search(
    starts=16,
    stages=(Stage(passes=20, particles=500), Stage(keep=0.25, passes=40, particles=1500)),
    halving=25,
    finalists=4,
    evaluation=Evaluation(particles=5000, replicates=4),
    final=Evaluation(particles=20_000, replicates=5),
)
QUICK_REFIT = Refitting(
    repeats=1, sweeps=1, passes=25, particles=500, evaluation=Evaluation(particles=4000, replicates=4)
)


class Sensitivity(Settings):
    """`intervals` names what gets a chi-square interval in each scenario; by default, every estimated parameter."""

    scenarios: dict[str, dict[str, Setting]] = {}
    intervals: Names | None = None
    points: int = Field(default=7, ge=3, le=1000)
    level: Level = 0.95
    search: Search = QUICK_SEARCH
    refit: Refitting = QUICK_REFIT


def _problems(context: Context, settings: Sensitivity) -> dict[str, Problem]:
    if not settings.scenarios or BASELINE in settings.scenarios:
        raise InputError(f"sensitivity.scenarios needs at least one scenario, and none named {BASELINE!r}.")
    variants = [Variant(name=name, parameters=values) for name, values in settings.scenarios.items()]
    return {BASELINE: context.problem} | {variant.name: variant_problem(context, variant) for variant in variants}


def _profiled(context: Context, problem: Problem, settings: Sensitivity) -> list[str]:
    names = context.problem.space.names if settings.intervals is None else settings.intervals
    return [name for name in names if name not in problem.fixed]


def check(context: Context, settings: Sensitivity) -> float:
    context.problem.require_estimates()
    for name in settings.intervals or ():
        coordinate(context.problem, name)
    problems = _problems(context, settings)
    curves = sum(len(_profiled(context, problem, settings)) for problem in problems.values())
    curve_work = settings.refit.work(settings.points) + settings.refit.pilot.work(PILOT_POINTS)
    return (len(problems) - 1) * settings.search.total_work + curves * curve_work


def plan(context: Context, settings: Sensitivity) -> Plan[Outcome]:
    problems = _problems(context, settings)
    found = yield from together(attempt(_refit(context, name, problem, settings)) for name, problem in problems.items())
    rows, warnings = [], []
    for name, result in zip(problems, found, strict=True):
        if isinstance(result, Failure):
            warnings.append(f"Scenario {name!r} could not be fitted. {result.cause}")
        else:
            rows += result[0]
            warnings += [f"Scenario {name!r}: {note}" for note in result[1]]
    table = pd.DataFrame(rows).astype({"low": float, "high": float})
    ranges = table.groupby("quantity", sort=False).estimate.agg(["min", "max"])
    summary = {"level": settings.level, "ranges": {name: [*row] for name, row in ranges.iterrows()}}
    return Outcome({"sensitivity": summary}, {"sensitivity": table}, warnings)


def _refit(
    context: Context, name: str, problem: Problem, settings: Sensitivity
) -> Plan[tuple[list[dict[str, Any]], list[str]]]:
    fit: Fit = context.required_fit()
    key, warnings = f"sensitivity/{name}", []
    if name != BASELINE:
        optimum = yield from search(context, problem, settings.search, key, [fit.estimates] * 2)
        fit, warnings = optimum.fit, fit_warnings(problem, optimum, settings.search)
    curves = yield from together(
        trace_curve(
            context, problem, coordinate(problem, q), fit, settings.points, settings.level, settings.refit, f"{key}/{q}"
        )
        for q in _profiled(context, problem, settings)
    )
    intervals = all_intervals(problem, curves, fit, settings.level, span=1)
    estimates = fit.estimates | problem.quantities(fit.estimates)
    changed = settings.scenarios.get(name, {})
    context.record(Child(f"scenario {name}", {"scenario": name, **changed}, fit.row() | estimates | {"aic": fit.aic}))
    rows = []
    for quantity, estimate in estimates.items():
        low, high = intervals.get(quantity, {}).get("chi_square", (None, None))
        row = {"scenario": name, "quantity": quantity, "estimate": estimate, "low": low, "high": high}
        rows.append(row | {"has_interval": quantity in intervals, "loglik": fit.loglik, "loglik_se": fit.se})
    return rows, warnings


STUDY = Study(Sensitivity, check, plan, needs_fit=True)
