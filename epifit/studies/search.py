"""The search for the maximum likelihood, from a Sobol design of starts."""

import heapq
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from epifit import limits
from epifit.errors import InputError
from epifit.io.settings import Count
from epifit.runtime.tasks import Plan
from epifit.studies.base import Child, Context, Outcome, Study
from epifit.studies.climbing import TRACES_KEPT, Climber, Climbing, Optimum, optimise
from epifit.studies.likelihood import precision_warnings
from epifit.studies.problem import Problem

AGREEMENT = 1.0
_FEWEST_AGREEING = 3
_LEVEL, _WIDE = 0.3, 0.3  # in log-likelihood, and as a share of the range


class Search(Climbing):
    starts: Count = 200
    repeats: Count = 1

    @property
    def total_work(self) -> float:
        return self.work(self.starts * self.repeats)


def search(
    context: Context,
    problem: Problem,
    settings: Search,
    key: str,
    warm: Sequence[Mapping[str, float]] = (),
    on_finished: Callable[[Climber], None] = lambda climber: None,
) -> Plan[Optimum]:
    """`warm` points take the place of the design's last starts."""
    design = problem.space.sobol(settings.starts, context.rng(f"{key}/design"))
    for index, point in enumerate(warm[: len(design)], 1):
        design[-index] |= {name: point[name] for name in problem.space.names if name in point}
    starts = [start for start in design for _ in range(settings.repeats)]
    return (yield from optimise(problem, starts, settings, key, on_finished))


def agreeing(optimum: Optimum) -> int:
    """How many finalists came within `AGREEMENT` of the best, give or take Monte Carlo error."""
    best = optimum.finalists[0].fit
    errors = np.nan_to_num([np.hypot(best.se, each.fit.se) for each in optimum.finalists], posinf=0)
    return int(np.sum([each.fit.loglik for each in optimum.finalists] >= best.loglik - AGREEMENT - 2 * errors))


def fit_warnings(problem: Problem, optimum: Optimum, settings: Climbing) -> list[str]:
    warnings = precision_warnings(optimum.likelihood, settings.final)
    if optimum.finalists and (count := agreeing(optimum)) < max(2, min(_FEWEST_AGREEING, len(optimum.finalists))):
        warnings.append(
            f"Independent starts do not agree: {count} of {len(optimum.finalists)} finalists came within "
            f"{AGREEMENT:g} of the best log-likelihood, so a better fit may exist. Use more starts or passes."
        )
    return warnings + _ridge_warnings(problem, optimum) + bound_warnings(problem, optimum.fit.estimates)


def bound_warnings(problem: Problem, estimates: Mapping[str, float]) -> list[str]:
    warnings = []
    for axis in problem.space:
        if (bound := axis.bound_reached(estimates[axis.name])) is not None:
            can_widen = bound not in (axis.parameter.domain.low, axis.parameter.domain.high)
            advice = " Widen the range; if that changes little, the data do not limit it on that side." * can_widen
            warnings.append(
                f"The estimate of {axis.name}, {estimates[axis.name]:.4g}, lies on the bound {bound:g} of its "
                f"range.{advice}"
            )
    return warnings


def _ridge_warnings(problem: Problem, optimum: Optimum) -> list[str]:
    """Finalists that fit equally well but lie far apart show a likelihood that is flat."""
    level = [
        each.fit.estimates for each in optimum.finalists if each.fit.loglik > optimum.finalists[0].fit.loglik - _LEVEL
    ]
    spans = []
    for axis in problem.space if level else ():
        values = np.array([estimates[axis.name] for estimates in level])
        if np.ptp(np.interp(values, axis.at(fractions := np.linspace(0, 1, 50)), fractions)) > _WIDE:
            spans.append(f"{axis.name} from {values.min():.3g} to {values.max():.3g}")
    text = f"Fits with {', '.join(spans)} are about equally good, so the data say little there. See a profile."
    return [text] if spans else []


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


STUDY = Study(Search, check, plan, makes_fit=True)
