"""IF2 from many starts, in stages.

Each stage runs on the swarms that did best in the one before, with a walk that is sized at their
leader. A stage may be run in legs, between which `pruning` ends the swarms that add nothing.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from epifit.fitting.pruning import are_alike, are_outrun, are_repeats
from epifit.fitting.stages import STAGE_CHECKS, Climbing
from epifit.fitting.summits import widths_at
from epifit.fitting.walks import cooling_between, first_and_last_walks
from epifit.inference.filter import bootstrap_filter, panel_log_mean_exp
from epifit.inference.if2 import Schedule, iterated_filter
from epifit.inference.space import Space
from epifit.inference.trajectory import match_trajectory
from epifit.job.estimates import Fit
from epifit.job.problem import Problem, Target
from epifit.runtime.tasks import Failure, Plan, Task, TaskResult

TRACES_KEPT = 100
_FIRST_HALVING = 50
# Swarms are pruned after these shares of a stage's passes, and carry so many particles to their next leg.
_CUTS, _CARRIED, _LEG_CHECKS = (0.2, 0.5), 64, 2
_PROBE_FILTERS = 100  # for each parameter, the passes that must be at stake before widths are worth measuring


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


class Climbed(NamedTuple):
    """The finalists `are_settled` if they were so alike that the last stage ended early."""

    climbers: list[Climber]
    finalists: list[Climber]
    are_settled: bool


def climb(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    space: Space,
    swarm: np.ndarray,
    schedule: Schedule,
    keep_swarm: bool,
    is_leg: bool = False,
) -> dict[str, Any]:
    maximise = match_trajectory if target.spec.has_exact_likelihood else iterated_filter
    result = maximise(target.spec, target.series, values, space, swarm, schedule, rng)
    estimates = space.to_point(result.estimate)
    checks = [
        bootstrap_filter(target.spec, target.series, values | estimates, schedule.particles, rng)
        for _ in range(_LEG_CHECKS if is_leg else STAGE_CHECKS)
    ]
    swarm = result.swarm[:: max(len(result.swarm) // _CARRIED, 1)] if is_leg else result.swarm
    loglik, se = panel_log_mean_exp(np.array([check.by_unit for check in checks]))
    with np.errstate(over="ignore"):  # a hopeless swarm's log-likelihood may be beyond single precision
        trace = [result.centres.astype(np.float32), result.logliks.astype(np.float32)]
    return {
        "estimates": estimates,
        "loglik": loglik,
        "se": se,
        "particles": schedule.particles,
        "rows_explained": max(int(np.isfinite(check.conditional).sum()) for check in checks),
        "collapse": checks[0].collapse,
        "swarm": swarm if keep_swarm else None,
        "trace": trace,
    }


def climb_in_stages(
    problem: Problem,
    starts: Sequence[Mapping[str, float]],
    settings: Climbing,
    key: str,
    on_finished: Callable[[Climber], None],
    is_checked: bool = False,
) -> Plan[Climbed]:
    """`on_finished` hears of each climber that drops out, as soon as it does.

    If the winner `is_checked` by an ascent, the last stage need not bring it to the very top.
    """
    space = problem.space
    climbers = [Climber(n, {k: s[k] for k in space.names}, space.to_vector(s)) for n, s in enumerate(starts, 1)]
    swarms = _Field(problem, settings, climbers, on_finished)
    walks, are_settled = np.array([axis.walk for axis in space]), False
    cooling = np.full(len(space), settings.cooling or 0.5 ** (1 / (settings.halving or _FIRST_HALVING)))
    for number, (stage, survivors) in enumerate(zip(settings.stages, settings.sizes(len(starts))[1:], strict=True), 1):
        if number > 1 and not problem.spec.has_exact_likelihood:
            leader = swarms.running[0].fit.estimates
            widths = yield from widths_at(problem, leader, stage.particles, f"{key}/widths{number}")
            if widths is not None:
                first, last = first_and_last_walks(problem, leader, widths, walks)
                walks = np.where(np.isin(space.names, problem.given_walks), walks, first)
                if not (settings.cooling or settings.halving):
                    cooling = cooling_between(walks, last, sum(each.passes for each in settings.stages[number - 1 :]))
                swarms.drop_repeats(widths)
        may_stop = swarms.is_pruned and is_checked and 1 < number == len(settings.stages) and swarms.are_alike
        are_settled = yield from swarms.run_stage(number, walks, cooling, survivors, may_stop, f"{key}/stage{number}")
        walks = walks * cooling**stage.passes

    return Climbed(climbers, swarms.running, are_settled)


class _Field:
    """The climbers that are still `running`, best first once they have run."""

    def __init__(
        self, problem: Problem, settings: Climbing, climbers: list[Climber], on_finished: Callable[[Climber], None]
    ) -> None:
        self._problem, self._settings, self._on_finished, self.running = problem, settings, on_finished, climbers
        self.is_pruned = settings.prunes and not problem.spec.has_exact_likelihood
        spans = np.ptp([each.swarm for each in climbers if each.swarm is not None], axis=0)
        self._spans = np.where(spans > 0, spans, 1)

    def run_stage(
        self, number: int, walks: np.ndarray, cooling: np.ndarray, survivors: int, may_stop: bool, key: str
    ) -> Plan[bool]:
        """Returns whether it stopped after one leg, which it may if its larger swarms come upon nothing new."""
        stage, done = self._settings.stages[number - 1], 0
        for climber in self.running:
            climber.stage = number
        # A narrow peak is often found by a swarm that passes it on a long way up, and that looks hopeless until then.
        count = self._settings.explorers(len(self.running)) if number == 1 else 0
        explorers, self.running = self.running[:count], self.running[count:]

        def tasks(climbers: list[Climber], begin: int, end: int) -> list[Task]:
            is_leg, is_first = end < stage.passes, number == 1 and not begin
            # At first the way up is plain, even to a small swarm.
            particles = math.ceil(stage.particles / 2) if is_leg and is_first else stage.particles
            shared: dict[str, Any] = {
                "space": self._problem.space.with_walks(walks * cooling**begin),
                "schedule": Schedule(end - begin, particles, tuple(cooling), self._settings.spread * is_first),
                "keep_swarm": is_leg or number < len(self._settings.stages),
            } | ({"is_leg": True} if is_leg else {})
            cost = (end - begin + (_LEG_CHECKS if is_leg else STAGE_CHECKS)) * particles
            name, target = key + f"/to{end}" * is_leg, self._problem.target
            return [
                Task(f"{name}/{c.number}", climb, target, shared | c.arguments(self._problem), cost) for c in climbers
            ]

        shares = _CUTS[:1] if may_stop else _CUTS
        for end in sorted({max(round(share * stage.passes), 1) for share in shares} - {stage.passes}):
            if may_stop or (self.is_pruned and len(self.running) > 2 * self._settings.finalists):
                results = yield tasks(self.running, done, end)
                self.running, done = _absorb(self.running, results, len(self.running)), end
                self.go_on([each for each in self.running if each.fit.estimates])
                if may_stop and self.are_alike:
                    self.go_on(self.running[:survivors])
                    return True
                if number == 1:
                    self._drop(are_outrun(self._places, self._spans), survivors // 2)
                if _PROBE_FILTERS * len(walks) < (stage.passes - end) * len(self.running):
                    leader, name = self.running[0].fit.estimates, f"{key}/to{end}/widths"
                    self.drop_repeats((yield from widths_at(self._problem, leader, stage.particles, name)))
        results = yield tasks(explorers, 0, stage.passes) + tasks(self.running, done, stage.passes)
        self.running = _absorb(explorers + self.running, results, survivors)
        self.go_on([each for each in self.running[:survivors] if each.fit.estimates])
        return False

    @property
    def are_alike(self) -> bool:
        return are_alike([each.fit for each in self.running])

    @property
    def _places(self) -> np.ndarray:
        return np.array([self._problem.space.to_vector(each.fit.estimates) for each in self.running])

    def drop_repeats(self, widths: np.ndarray | None) -> None:
        if self.is_pruned and widths is not None:
            self._drop(are_repeats(self._places, self._spans, widths))

    def _drop(self, is_needless: np.ndarray, safe: int = 0) -> None:
        """None of the first `safe`, and none that is needed to fill the final."""
        is_needless[: max(safe, self._settings.finalists)] = False
        self.go_on([*compress(self.running, ~is_needless)])

    def go_on(self, chosen: list[Climber]) -> None:
        numbers = {each.number for each in chosen}
        for place, climber in enumerate(self.running):
            if climber.number not in numbers:
                climber.swarm, climber.traces = None, climber.traces if place < TRACES_KEPT else []
                self._on_finished(climber)
        self.running = chosen


def _absorb(climbers: list[Climber], results: Iterable[TaskResult], survivors: int) -> list[Climber]:
    """Ranks the climbers, best first. Only the leaders' swarms and traces stay in memory."""
    leaders: list[tuple[Any, Climber]] = []
    failures = []
    for climber, result in zip(climbers, results, strict=True):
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
