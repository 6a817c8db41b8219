"""Refits the model under named changes to its fixed parameters, each with its own intervals."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.fitting.coordinates import coordinate, without_idle
from epifit.fitting.large_panels import left_out_warnings, profiled_unasked
from epifit.fitting.likelihood import Evaluation
from epifit.fitting.multistart import QUICK_SEARCH, Search, search
from epifit.fitting.profiling import profile_around
from epifit.fitting.quantities import all_intervals, quantity_warnings
from epifit.fitting.refits import Refitting
from epifit.fitting.surveying import peaks_of, survey
from epifit.fitting.tracing import MARCH_POINTS
from epifit.fitting.verdicts import fit_warnings
from epifit.inference.intervals import chi_square_cutoff
from epifit.job.context import Child, Context
from epifit.job.estimates import Maximum
from epifit.job.problem import Problem
from epifit.job.study import Study, StudyResult
from epifit.job.variants import Variant, variant_problem
from epifit.report.display import Display
from epifit.report.findings.phrases import Phrases, is_known
from epifit.report.parts import BLUE, GREY, ORANGE, Finding, Section, log_ticks, on_axis, panels
from epifit.runtime.tasks import Failure, Plan, attempt, together
from epifit.settings import Level, Names, Setting, Settings
from epifit.storage.folder import Stored

BASELINE = "baseline"
QUICK_REFIT = Refitting(evaluation=Evaluation(particles=4000, replicates=6))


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
    varied = context.read("sensitivity", lambda: {each.name: variant_problem(context, each) for each in variants})
    return {BASELINE: context.problem} | varied


def _profiled(context: Context, problem: Problem, settings: Sensitivity) -> list[str]:
    unasked = profiled_unasked(context.problem, context.problem.ranged.names)
    names = unasked if settings.intervals is None else settings.intervals
    return [name for name in without_idle(problem, names) if name not in problem.fixed]


@dataclass(frozen=True, kw_only=True, eq=False)
class SensitivityResult(StudyResult):
    """`ranges` holds each quantity's lowest and highest estimate over the scenarios."""

    key = "sensitivity"

    level: float
    ranges: dict[str, list[float]]


def check(context: Context, settings: Sensitivity) -> float:
    context.problem.require_estimates()
    for name in without_idle(context.problem, settings.intervals or ()):
        coordinate(context.problem, name)
    problems = _problems(context, settings)
    profiles = sum(len(_profiled(context, problem, settings)) for problem in problems.values())
    profile_work = settings.refit.work(settings.points + MARCH_POINTS)
    return (len(problems) - 1) * settings.search.total_work + profiles * profile_work


def plan(context: Context, settings: Sensitivity) -> Plan[SensitivityResult]:
    problems = _problems(context, settings)
    found = yield from together(attempt(_refit(context, name, problem, settings)) for name, problem in problems.items())
    rows, warnings = [], []
    for name, result in zip(problems, found, strict=True):
        if isinstance(result, Failure):
            text = f"Scenario {name!r} could not be fitted. {result.cause} Check its values against the ranges."
            warnings.append(Caution("scenario_failed", text))
        else:
            rows += result[0]
            warnings += [note.about(f"Scenario {name!r}") for note in result[1]]
    if settings.intervals is None:
        remedy = "Name others in sensitivity.intervals."
        warnings += left_out_warnings(context.problem, "only the shared ones get intervals", remedy)
    table = pd.DataFrame(rows).astype({"low": float, "high": float})
    ranges = table.groupby("quantity", sort=False).estimate.agg(["min", "max"])
    return SensitivityResult(
        tables={"sensitivity": table},
        warnings=warnings,
        level=settings.level,
        ranges={str(name): [*row] for name, row in ranges.iterrows()},
    )


def _refit(
    context: Context, name: str, problem: Problem, settings: Sensitivity
) -> Plan[tuple[list[dict[str, Any]], list[Caution]]]:
    given, key, warnings = context.estimate(Maximum), f"sensitivity/{name}", []
    if name == BASELINE:
        peaks = yield from survey(context, problem, [given.fit, *given.modes], settings.search, f"{key}/survey")
    else:
        optimum = yield from search(context, problem, settings.search, key, [given.point] * 2)
        peaks = yield from peaks_of(context, problem, optimum, settings.search, f"{key}/survey")
        warnings = [note for note in problem.reading.warnings if note not in context.problem.reading.warnings]
        warnings += fit_warnings(problem, optimum, settings.search)
    grids = [(coordinate(problem, quantity), settings.points) for quantity in _profiled(context, problem, settings)]
    cutoffs = [chi_square_cutoff(settings.level)]
    traced = yield from profile_around(context, problem, peaks, grids, cutoffs, settings.search, settings.refit, key)
    fit, warnings = traced.peaks[0].fit, warnings + traced.of_fit + traced.of_intervals
    intervals = all_intervals(problem, traced.profiles, fit, settings.level, span=1)
    warnings += quantity_warnings(problem, traced.profiles, [through.name for through, _ in grids], intervals)
    estimates = fit.estimates | problem.quantities(fit.estimates)
    changed = settings.scenarios.get(name, {})
    context.record(Child(f"scenario {name}", {"scenario": name, **changed}, fit.row() | estimates | {"aic": fit.aic}))
    rows = []
    for quantity, estimate in estimates.items():
        low, high = intervals.get(quantity, {}).get("chi_square", (None, None))
        row = {"scenario": name, "quantity": quantity, "estimate": estimate, "low": low, "high": high}
        rows.append(row | {"has_interval": quantity in intervals, "loglik": fit.loglik, "loglik_se": fit.se})
    return rows, warnings


def sensitivity_section(stored: Stored) -> Section:
    display, rows = Display(stored.summary), stored.tables["sensitivity"]
    scenarios = list(rows.scenario.unique())
    shown = rows[rows.has_interval] if rows.has_interval.any() else rows
    groups = list(shown.groupby("quantity", sort=False))
    figure, axes = panels(len(groups), height=1 + 0.21 * len(scenarios), sharey=True)
    for each, (key, group) in zip(axes, groups, strict=True):
        name, y = str(key), np.array([scenarios.index(scenario) for scenario in group.scenario])
        estimate, low, high = (on_axis(each.xaxis, display, name, group[c]) for c in ("estimate", "low", "high"))
        edges = np.nanmin([estimate, low]), np.nanmax([estimate, high])
        each.axvline(estimate[0], color=GREY, linewidth=0.8)
        each.scatter(estimate, y, s=16, color=np.where(y == 0, ORANGE, BLUE), zorder=3)
        if group.has_interval.any():
            each.hlines(y, np.nan_to_num(low, nan=edges[0]), np.nan_to_num(high, nan=edges[1]), color=BLUE, linewidth=1)
            for end, edge, marker in ((low, edges[0], "<"), (high, edges[1], ">")):
                each.plot(np.full(np.isnan(end).sum(), edge), y[np.isnan(end)], marker, color=BLUE, markersize=4)
        each.set(title=textwrap.fill(display.label(name), 28), ylim=(len(scenarios) - 0.5, -0.5))
        each.set_yticks(range(len(scenarios)), scenarios)
        if not display.is_date(name) and 0 < 10 * edges[0] < edges[1]:
            log_ticks(each.xaxis)
    level = stored.summary["sensitivity"]["level"]
    text = (
        f"The model refitted under other fixed values, with {level:.0%} chi-square intervals. An arrow is an open end."
    )
    return Section("Sensitivity", text, figures={"sensitivity": figure}, findings=_findings(stored, shown))


def _findings(stored: Stored, rows: pd.DataFrame) -> list[Finding]:
    """Reproduction numbers first."""
    phrases, found = Phrases(stored), []
    rows = rows[rows.estimate.map(is_known)]
    for name in sorted(rows.quantity.unique(), key=lambda name: phrases.role(name) != "reproduction")[:2]:
        own = rows[rows.quantity == name].sort_values("estimate")
        least, most = (f'{phrases.amount(name, own.estimate.iloc[k])} ("{own.scenario.iloc[k]}")' for k in (0, -1))
        text = f"Across {len(own):,} choices of the fixed values, the best fit of {phrases.called(name)} runs from "
        found += [Finding("trust", f"{text}{least} to {most}.")] * (len(own) > 1)
    return found


STUDY = Study(
    Sensitivity,
    check,
    plan,
    {"sensitivity": sensitivity_section},
    uses=(Maximum,),
    effort=("points", "search", "refit"),
    method=3,
)
