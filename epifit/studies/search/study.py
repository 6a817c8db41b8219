"""The search for the maximum likelihood."""

import heapq

import numpy as np
import pandas as pd

from epifit import limits
from epifit.errors import InputError
from epifit.fitting.climbing import TRACES_KEPT, Climber, Optimum
from epifit.fitting.multistart import (
    Search,
    agreeing,
    fit_warnings,
    search,
)
from epifit.fitting.report import FIT_SECTIONS
from epifit.job.context import Child, Context
from epifit.job.problem import Problem
from epifit.job.study import Outcome, Study
from epifit.runtime.tasks import Plan
from epifit.studies.search import report


def check(context: Context, settings: Search) -> float:
    context.problem.require_estimates()
    if settings.starts * settings.repeats > limits.STARTS:
        raise InputError(f"search.starts times search.repeats exceeds the limit of {limits.STARTS:,}.")
    return settings.total_work


def plan(context: Context, settings: Search) -> Plan[Outcome]:
    problem = context.problem

    def record(climber: Climber) -> None:
        metrics = {**climber.fit.row(), "stage": climber.stage}
        context.record(Child(f"start {climber.number}", _start_columns(climber), metrics))

    warm = [context.fit.estimates] if context.fit else []
    optimum = yield from search(context, problem, settings, "search", warm, record)
    finalists = {climber.number for climber in optimum.finalists}
    starts = pd.DataFrame(
        {"start": c.number, **_start_columns(c), "stage": c.stage, "finalist": c.number in finalists, **c.fit.row()}
        for c in optimum.climbers
    )
    summary = {"starts": len(starts), "finalists": len(finalists), "agreeing": agreeing(optimum)}
    tables = {"starts": starts, "traces": _traces(problem, optimum)}
    return Outcome({"search": summary}, tables, fit_warnings(problem, optimum, settings), optimum.fit)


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


STUDY = Study(Search, check, plan, FIT_SECTIONS | {"traces": report.convergence_section}, makes_fit=True)
