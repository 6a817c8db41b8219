"""A search: IF2 from a Sobol design of starts, a check of the winner, and its likelihood with fresh seeds."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from epifit.errors import EpifitError, InputError
from epifit.fitting.climbing import Climber, climb_in_stages
from epifit.fitting.confirming import Confirming, Peak
from epifit.fitting.designs import allowed_starts
from epifit.fitting.likelihood import Evaluation, Likelihood, filter_at, filter_precisely, thinned
from epifit.fitting.modes import LOWEST_MODE, find_peaks
from epifit.fitting.racing import race
from epifit.fitting.stages import STAGE_CHECKS, Climbing, Stage
from epifit.fitting.summits import look
from epifit.inference.ascent.blocks import Blocks, is_climbed_apart
from epifit.inference.ascent.terrain import Chart
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan
from epifit.settings import Count

CHECKS = 40
_NOISY, _THINNING_TRIES = 0.1, 3
_NEIGHBOUR_ROUNDS = 4
_TYPICAL_CHECK = 15  # in evaluations


class Search(Climbing):
    """`checks` is the most rounds of the ascent that checks the winner."""

    starts: Count = 200
    repeats: Count = 1
    checks: int = Field(default=CHECKS, ge=0, le=10_000)

    @property
    def total_work(self) -> float:
        return self.work(self.starts * self.repeats) + bool(self.checks) * _TYPICAL_CHECK * self.evaluation.work


@dataclass(frozen=True)
class Optimum:
    """`peaks` are what the check found, the highest first. `fit` is at that one, unless a mean is wanted."""

    fit: Fit
    likelihood: Likelihood
    climbers: list[Climber]
    finalists: list[Climber]
    peaks: list[Peak]
    has_all_peaks: bool = True

    @property
    def modes(self) -> list[Fit]:
        """The other peaks that could matter."""
        return [peak.fit for peak in self.peaks[1:] if peak.fit.loglik > self.fit.loglik - LOWEST_MODE]


def search(
    context: Context,
    problem: Problem,
    settings: Search,
    key: str,
    warm: Sequence[Mapping[str, float]] = (),
    on_finished: Callable[[Climber], None] = lambda climber: None,
) -> Plan[Optimum]:
    """`warm` points take the place of the design's last starts."""
    space = problem.space
    if not space:
        found = yield from filter_precisely(problem, {}, settings.final, f"{key}/winner")
        return Optimum(found.fit({}), found, [], [], [])
    starts = [start for start in _design(context, problem, settings, key, warm) for _ in range(settings.repeats)]
    is_checked = bool(settings.checks) and settings.combine == "best"
    climbed = yield from climb_in_stages(problem, starts, settings, key, on_finished, is_checked)
    climbers, finalists = climbed.climbers, climbed.finalists
    if settings.checks and _is_noisy(finalists, settings):
        leaders = [each.fit.estimates for each in finalists[:_THINNING_TRIES]]
        problem = yield from thinned(problem, leaders, settings.evaluation.work, key)
    yield from race(problem, climbed, settings, f"{key}/finalists")
    for climber in finalists:
        on_finished(climber)
    if finalists[0].fit.loglik == -math.inf:
        raise EpifitError(f"No start reached parameters that can explain the data. At the best: {finalists[0].cause}")
    best, has_all_peaks = finalists[0].fit, True
    peaks: list[Peak] = []
    if settings.checks:
        confirming = Confirming(context, problem, settings.checks, settings.evaluation)
        peaks, has_all_peaks = yield from find_peaks(confirming, finalists, climbers, f"{key}/check")
        # IF2's winner was picked partly for its luck, and must beat the check's by more than that.
        if peaks[0].fit.loglik > best.loglik - 3 * np.nan_to_num(math.hypot(best.se, peaks[0].fit.se), posinf=0):
            best = peaks[0].fit
    if settings.combine == "mean":
        winner = space.to_point(np.mean([space.to_vector(each.fit.estimates) for each in finalists], axis=0))
        if not problem.spec.allows(problem.values | winner):
            raise InputError("The finalists' mean breaks one of the model's requirements. Use search.combine = 'best'.")
    else:
        winner = yield from _try_neighbours(problem, best, settings.evaluation, f"{key}/neighbours")
    found = yield from filter_precisely(problem, winner, settings.final, f"{key}/winner")
    return Optimum(found.fit(winner), found, climbers, finalists, peaks, has_all_peaks)


def _is_noisy(finalists: Sequence[Climber], settings: Search) -> bool:
    """Whether an evaluation will leave so large an error that the check runs into its budget."""
    errors = np.nan_to_num([each.fit.se for each in finalists])
    return bool(
        np.median(errors) * math.sqrt(STAGE_CHECKS * settings.stages[-1].particles / settings.evaluation.work) > _NOISY
    )


def _design(
    context: Context, problem: Problem, settings: Search, key: str, warm: Sequence[Mapping[str, float]]
) -> list[dict[str, float]]:
    space = problem.space
    if not (design := allowed_starts(problem, settings.starts, context.rng(f"{key}/design"))):
        messages = "; ".join(dict.fromkeys(each.message for each in problem.spec.requirements))
        raise InputError(f"No start within the ranges under [estimate] meets the model's requirements: {messages}.")
    for index, point in enumerate(warm[: len(design)], 1):
        start = design[-index] | {name: point[name] for name in space.names if name in point}
        if problem.allowed(space.row(start)[None])[0]:
            design[-index] = start
    return design


def _try_neighbours(problem: Problem, best: Fit, evaluation: Evaluation, key: str) -> Plan[dict[str, float]]:
    """The likelihood need not be smooth in a rounded parameter, so the next values are tried."""
    if is_apart := is_climbed_apart(problem.space):
        best = dataclasses.replace(
            best, estimates=(yield from _own_neighbours(problem, best.estimates, evaluation, key))
        )
    tried = [best.estimates]
    for number in range(_NEIGHBOUR_ROUNDS):
        points = [
            point
            for axis in problem.space
            if axis.parameter.domain.whole and not (is_apart and axis.parameter.unit is not None)
            for value in (best.estimates[axis.name] - 1, best.estimates[axis.name] + 1)
            if axis.low <= value <= axis.high and (point := best.estimates | {axis.name: value}) not in tried
            if problem.spec.allows(problem.values | point)
        ]
        if not points:
            break
        tried += points
        # The holder's value was picked for being high, so it runs again on equal terms.
        points.append(best.estimates)
        likelihoods = yield from filter_at(problem, points, evaluation, f"{key}/{number}")
        best = max((found.fit(p) for found, p in zip(likelihoods, points, strict=True)), key=lambda fit: fit.loglik)
        if best.estimates == points[-1]:
            break
    return best.estimates


def _own_neighbours(
    problem: Problem, estimates: dict[str, float], evaluation: Evaluation, key: str
) -> Plan[dict[str, float]]:
    """The same for a large panel's own parameters, in all of its units at once."""
    space, blocks = problem.space, Blocks.of(problem.spec, problem.space)
    chart, point = Chart.usual(space), space.row(estimates)
    rounded = [own[chart.whole[own]] for own in blocks.own]
    for number in range(_NEIGHBOUR_ROUNDS if (most := max(map(len, rounded))) else 0):
        points = np.tile(point, (1 + 2 * most, 1))
        for place, index in (each for own in rounded for each in enumerate(own)):
            points[1 + 2 * place : 3 + 2 * place, index] += (-1, 1)
        points = np.clip(points, *chart.limits)
        logliks = yield from look(problem, points, evaluation.particles, f"{key}/own{number}", by_unit=True)
        before, point = point, blocks.mixed(points, np.nan_to_num(logliks, nan=-np.inf).argmax(axis=0), point)
        if (point == before).all():
            break
    return space.named(point) if most else estimates


QUICK_SEARCH = Search(
    starts=16,
    stages=(Stage(passes=20, particles=500), Stage(keep=0.25, passes=40, particles=1500)),
    finalists=4,
    evaluation=Evaluation(particles=5000, replicates=4),
    final=Evaluation(particles=20_000, replicates=5),
)
