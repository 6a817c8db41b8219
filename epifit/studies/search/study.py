"""The search for the maximum likelihood."""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit import limits
from epifit.errors import InputError
from epifit.fitting.climbing import TRACES_KEPT, Climber
from epifit.fitting.large_panels import unit_tables, units_section
from epifit.fitting.multistart import Optimum, Search, search
from epifit.fitting.report import FIT_SECTIONS
from epifit.fitting.verdicts import agreeing, fit_warnings, level_spans
from epifit.job.context import Child, Context
from epifit.job.estimates import Maximum
from epifit.job.problem import Problem
from epifit.job.study import Study, StudyResult
from epifit.runtime.tasks import Plan
from epifit.studies.search import report


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchResult(StudyResult):
    key = "search"

    estimate: Maximum
    starts: int
    finalists: int
    agreeing: int


def check(context: Context, settings: Search) -> float:
    context.problem.require_estimates()
    if settings.starts * settings.repeats > limits.STARTS:
        raise InputError(f"search.starts times search.repeats exceeds the limit of {limits.STARTS:,}.")
    return settings.total_work


def plan(context: Context, settings: Search) -> Plan[SearchResult]:
    problem = context.problem

    def record(climber: Climber) -> None:
        metrics = {**climber.fit.row(), "stage": climber.stage}
        context.record(Child(f"start {climber.number}", _start_columns(climber), metrics))

    earlier = context.find(Maximum)
    warm = [point for point in [earlier.point if earlier else context.starting_point] if point]
    optimum = yield from search(context, problem, settings, "search", warm, record)
    finalists = {climber.number for climber in optimum.finalists}
    starts = pd.DataFrame(
        {"start": c.number, **_start_columns(c), "stage": c.stage, "finalist": c.number in finalists, **c.fit.row()}
        for c in optimum.climbers
    )
    return SearchResult(
        estimate=problem.maximum(optimum.fit, optimum.modes),
        tables={"starts": starts, "traces": _traces(problem, optimum)}
        | _peak_tables(problem, optimum)
        | unit_tables(problem, optimum.likelihood, optimum.fit.estimates),
        warnings=fit_warnings(problem, optimum, settings),
        starts=len(starts),
        finalists=len(finalists),
        agreeing=agreeing(optimum),
    )


def _peak_tables(problem: Problem, optimum: Optimum) -> dict[str, pd.DataFrame]:
    """What the check found: the peaks, and for each parameter the one that the data can least tell it from."""
    if not optimum.peaks or np.isnan((peak := optimum.peaks[0]).gain):
        return {}
    terrain, names, spans = peak.terrain, problem.space.names, level_spans(problem, peak)
    others = terrain.correlations - np.eye(len(names))
    partners = np.abs(others).argmax(axis=1)
    trade_offs = pd.DataFrame(
        {
            "parameter": names,
            "inflation": terrain.tilts,
            "partner": [names[k] if len(names) > 1 else None for k in partners],
            "correlation": others[np.arange(len(names)), partners] if len(names) > 1 else np.nan,
            "level_from": [spans.get(name, (np.nan,))[0] for name in names],
            "level_to": [spans.get(name, (np.nan,))[-1] for name in names],
        }
    )
    modes = {"modes": pd.DataFrame(fit.row() for fit in (optimum.fit, *optimum.modes))} if optimum.modes else {}
    return {"trade_offs": trade_offs} | modes


def _start_columns(climber: Climber) -> dict[str, float]:
    return {f"start_{name}": value for name, value in climber.start.items()}


def _traces(problem: Problem, optimum: Optimum) -> pd.DataFrame:
    """The leading swarms' means after each pass; `loglik` here is the perturbed model's."""
    frames = []
    for climber in heapq.nlargest(TRACES_KEPT, optimum.climbers, key=lambda each: (each.stage, each.rank)):
        if climber.traces:
            centres, logliks = (np.concatenate(parts).astype(float) for parts in zip(*climber.traces, strict=True))
            values = {
                a.name: a.parameter.domain.from_search_scale(x) for a, x in zip(problem.space, centres.T, strict=True)
            }
            passes = np.arange(1, len(logliks) + 1)
            frames.append(pd.DataFrame({"start": climber.number, "pass": passes, **values, "loglik": logliks}))
    return pd.concat(frames, ignore_index=True)


STUDY = Study(
    Search,
    check,
    plan,
    {"units": units_section} | FIT_SECTIONS | report.SECTIONS,
    makes=Maximum,
    effort=("starts", "repeats", "stages", "prune", "finalists", "evaluation", "final", "race", "checks"),
    method=2,
)
