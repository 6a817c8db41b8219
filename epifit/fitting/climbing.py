"""IF2 from many starts, in stages.

Each stage runs on the swarms that did best in the one before, with a walk that is sized at their
leader. The finalists then race on precise likelihoods.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import Field

from epifit.errors import EpifitError
from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.fitting.summits import widths_at
from epifit.fitting.walks import cooling_between, first_and_last_walks
from epifit.inference.filter import bootstrap_filter, panel_log_mean_exp
from epifit.inference.if2 import Schedule, iterated_filter
from epifit.inference.space import Space
from epifit.inference.trajectory import match_trajectory
from epifit.job.estimates import Fit
from epifit.job.problem import Problem, Target
from epifit.runtime.tasks import Failure, Plan, Task, TaskResult
from epifit.settings import Count, Fraction, Particles, Positive, Settings

_CHECKS = 3
TRACES_KEPT = 100
_RACE_ROUNDS = 2
_RACE_SE = 0.05
_FIRST_HALVING = 50


class Stage(Settings):
    """`keep` is the share of the previous stage's swarms that enter this one."""

    passes: Count
    particles: Particles
    keep: Fraction = 1

    @property
    def work(self) -> int:
        return (self.passes + _CHECKS) * self.particles


class Climbing(Settings):
    stages: tuple[Stage, ...] = Field(
        (
            Stage(passes=20, particles=500),
            Stage(keep=0.1, passes=50, particles=1000),
            Stage(keep=0.16, passes=40, particles=4000),
        ),
        min_length=1,
    )
    halving: Positive | None = None
    cooling: Fraction | None = None
    spread: float = Field(default=0, ge=0)
    finalists: Count = 10
    evaluation: Evaluation = Evaluation(particles=20_000, replicates=5)
    final: Evaluation = Evaluation(particles=100_000, replicates=10, se=0.1, budget=8)
    race: bool = True
    combine: Literal["best", "mean"] = "best"

    def sizes(self, starts: int) -> list[int]:
        """The swarms in each stage, then the finalists."""
        sizes = [starts]
        for stage in self.stages[1:]:
            sizes.append(min(sizes[-1], max(math.ceil(round(stage.keep * sizes[-1], 6)), self.finalists)))
        return [*sizes, min(sizes[-1], self.finalists)]

    def work(self, starts: int) -> float:
        *sizes, finalists = self.sizes(starts)
        passes = sum(size * stage.work for size, stage in zip(sizes, self.stages, strict=True))
        return passes + (finalists + 3) * self.evaluation.work + self.final.work


@dataclass
class Climber:
    """One start's progress. `fit` holds its latest estimate."""

    number: int
    start: dict[str, float]
    swarm: np.ndarray | None
    fit: Fit = field(default_factory=lambda: Fit({}, -math.inf, math.nan))
    stage: int = 0
    rows_explained: int = 0
    cause: str | None = None
    traces: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def arguments(self, problem: Problem) -> dict[str, Any]:
        return {"values": problem.values | (self.fit.estimates or self.start), "swarm": self.swarm}

    @property
    def rank(self) -> tuple[float, int, int]:
        return self.fit.loglik, self.rows_explained, -self.number


def climb(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    space: Space,
    swarm: np.ndarray,
    schedule: Schedule,
    keep_swarm: bool,
) -> dict[str, Any]:
    maximise = match_trajectory if target.spec.has_exact_likelihood else iterated_filter
    result = maximise(target.spec, target.series, values, space, swarm, schedule, rng)
    estimates = space.to_point(result.estimate)
    checks = [
        bootstrap_filter(target.spec, target.series, values | estimates, schedule.particles, rng)
        for _ in range(_CHECKS)
    ]
    loglik, se = panel_log_mean_exp(np.array([check.by_unit for check in checks]))
    return {
        "estimates": estimates,
        "loglik": loglik,
        "se": se,
        "particles": schedule.particles,
        "rows_explained": max(int(np.isfinite(check.conditional).sum()) for check in checks),
        "collapse": checks[0].collapse,
        "swarm": result.swarm if keep_swarm else None,
        "trace": [result.centres.astype(np.float32), result.logliks.astype(np.float32)],
    }


def climb_in_stages(
    problem: Problem,
    starts: Sequence[Mapping[str, float]],
    settings: Climbing,
    key: str,
    on_finished: Callable[[Climber], None],
) -> Plan[tuple[list[Climber], list[Climber]]]:
    """All the climbers, and the finalists in order. `on_finished` hears of each as soon as its result is final."""
    space = problem.space
    climbers = [Climber(n, {k: s[k] for k in space.names}, space.to_vector(s)) for n, s in enumerate(starts, 1)]
    running, walks = climbers, np.array([axis.walk for axis in space])
    cooling = np.full(len(space), settings.cooling or 0.5 ** (1 / (settings.halving or _FIRST_HALVING)))
    for number, (stage, survivors) in enumerate(zip(settings.stages, settings.sizes(len(starts))[1:], strict=True), 1):
        if number > 1 and not problem.spec.has_exact_likelihood:
            widths = yield from widths_at(problem, running[0].fit.estimates, stage.particles, f"{key}/widths{number}")
            if widths is not None:
                first, last = first_and_last_walks(problem, running[0].fit.estimates, widths, walks)
                walks = np.where(np.isin(space.names, problem.given_walks), walks, first)
                if not (settings.cooling or settings.halving):
                    cooling = cooling_between(walks, last, sum(each.passes for each in settings.stages[number - 1 :]))
        schedule = Schedule(stage.passes, stage.particles, tuple(cooling), settings.spread * (number == 1))
        shared = {"space": space.with_walks(walks), "schedule": schedule, "keep_swarm": number < len(settings.stages)}
        cost = stage.work
        results = yield [
            Task(f"{key}/stage{number}/{each.number}", climb, problem.target, shared | each.arguments(problem), cost)
            for each in running
        ]
        ranked = _absorb(running, results, survivors)
        running, walks = [each for each in ranked[:survivors] if each.fit.estimates], walks * cooling**stage.passes
        for climber in ranked[len(running) :]:
            on_finished(climber)

    yield from _race(problem, running, settings.evaluation, _RACE_ROUNDS * settings.race, f"{key}/finalists")
    running.sort(key=lambda climber: climber.rank, reverse=True)
    for climber in running:
        on_finished(climber)
    if running[0].fit.loglik == -math.inf:
        raise EpifitError(f"No start reached parameters that can explain the data. At the best: {running[0].cause}")
    return climbers, running


def _absorb(climbers: list[Climber], results: Iterable[TaskResult], survivors: int) -> list[Climber]:
    """Ranks the climbers, best first. Only the leaders' swarms and traces stay in memory."""
    leaders: list[tuple[Any, Climber]] = []
    failures = []
    for climber, result in zip(climbers, results, strict=True):
        climber.stage += 1
        if isinstance(result, Failure):
            failures.append(result)
            climber.fit, climber.rows_explained, climber.cause = Fit({}, -math.inf, math.nan), -1, result.cause
            continue
        climber.fit = Fit(result["estimates"], result["loglik"], result["se"])
        climber.swarm, climber.rows_explained, climber.cause = (
            result["swarm"],
            result["rows_explained"],
            result["collapse"],
        )
        climber.traces.append(tuple(result["trace"]))
        heapq.heappush(leaders, (climber.rank, climber))
        if len(leaders) > max(survivors, TRACES_KEPT):
            dropped = heapq.heappop(leaders)[1]
            dropped.swarm, dropped.traces = None, []
    if not leaders:
        raise failures[0].error()
    return sorted(climbers, key=lambda climber: climber.rank, reverse=True)


def _race(problem: Problem, finalists: list[Climber], evaluation: Evaluation, rounds: int, key: str) -> Plan[None]:
    """Evaluates the finalists, then spends more on the leaders for as long as noise hides their order."""
    racing = finalists
    for number in range(rounds + 1):
        points = [climber.fit.estimates for climber in racing]
        likelihoods = yield from filter_at(problem, points, evaluation.scaled(2**number), f"{key}/{number}")
        for climber, found in zip(racing, likelihoods, strict=True):
            climber.fit, climber.cause = found.fit(climber.fit.estimates), found.collapse
        racing = sorted(finalists, key=lambda climber: climber.rank, reverse=True)[: math.ceil(len(racing) / 2)]
        racing = [climber for climber in racing if not racing[0].fit.beats(climber.fit)]
        if len(racing) < 2 or not any(climber.fit.se > _RACE_SE for climber in racing):
            return
