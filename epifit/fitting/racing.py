"""The finalists' race on precise likelihoods."""

import math

from epifit.fitting.climbing import Climbed
from epifit.fitting.likelihood import filter_at
from epifit.fitting.stages import Climbing
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan

_ROUNDS = 2
_ENOUGH_SE = 0.05


def race(problem: Problem, climbed: Climbed, settings: Climbing, key: str) -> Plan[None]:
    """Evaluates the finalists, spends more on the leaders for as long as noise hides their order, and sorts them."""
    finalists, evaluation, rounds = climbed.finalists, settings.evaluation, _ROUNDS * settings.race
    if climbed.are_settled:  # it hardly matters from which of them the ascent sets out
        particles = min(evaluation.particles, settings.stages[-1].particles)
        evaluation, rounds = evaluation.model_copy(update={"particles": particles}), 0
    racing = [*finalists]
    for number in range(rounds + 1):
        points = [climber.fit.estimates for climber in racing]
        likelihoods = yield from filter_at(problem, points, evaluation.scaled(2**number), f"{key}/{number}")
        for climber, found in zip(racing, likelihoods, strict=True):
            climber.fit, climber.cause = found.fit(climber.fit.estimates), found.collapse
        finalists.sort(key=lambda climber: climber.rank, reverse=True)
        racing = [each for each in finalists[: math.ceil(len(racing) / 2)] if not finalists[0].fit.beats(each.fit)]
        if len(racing) < 2 or not any(climber.fit.se > _ENOUGH_SE for climber in racing):
            break
