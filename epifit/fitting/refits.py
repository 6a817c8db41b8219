"""The best fit with some parameters held: by an ascent from nearby fits and, as a second route, by IF2."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epifit.fitting.climbing import climb
from epifit.fitting.designs import allowed_starts
from epifit.fitting.likelihood import Evaluation, filter_at, filter_precisely
from epifit.fitting.stages import Stage
from epifit.fitting.summits import find_summit
from epifit.fitting.walks import cooling_between, first_and_last_walks, search_widths
from epifit.inference.ascent.ascend import Summit
from epifit.inference.ascent.gauge import Effort
from epifit.inference.ascent.terrain import Terrain
from epifit.inference.if2 import Schedule
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Failure, Plan, Task, attempt
from epifit.settings import Count, Particles, Settings

_REPEATS, _PASSES, _PARTICLES = 3, 30, 1000
_MOST_EVALUATION = Evaluation(particles=20_000, replicates=6)
_WANTED_SE, _FEWEST_PARTICLES = 0.05, 200
_SE_ASIDE, _NEAR_A_MARK, _ROUGH_SE = 0.1, 0.6, 0.25
_ROUNDS, _BUDGET, _NOISE, _TOLERANCE = 12, 8, 0.45, 0.25
_SLIP = 0.15
_FINE_NOISE, _FINE_TOLERANCE, _WHOLE_STEPS = 0.3, 0.1, (-2, -1, 1, 2)


class Refitting(Settings):
    """The effort at each point. IF2 runs at every one if any of its keys is given, and otherwise where in doubt."""

    repeats: Count | None = None
    sweeps: Count | None = None
    passes: Count | None = None
    particles: Particles | None = None
    evaluation: Evaluation | None = None

    @property
    def always_searches(self) -> bool:
        return any((self.repeats, self.sweeps, self.passes, self.particles))

    @property
    def is_precise(self) -> bool:
        """Such an evaluation would be wasted on a point that is only roughly the best."""
        return self.evaluation is not None and self.evaluation.work > _MOST_EVALUATION.work

    @property
    def stage(self) -> Stage:
        return Stage(passes=self.passes or _PASSES, particles=self.particles or _PARTICLES)

    @property
    def effort(self) -> Effort:
        most = self.evaluation or _MOST_EVALUATION
        return Effort(_ROUNDS, _BUDGET * most.work, most.particles, _NOISE, _TOLERANCE)

    def work(self, points: int) -> float:
        """A guess, since the noise decides."""
        searching = self.always_searches * (self.repeats or _REPEATS) * self.stage.work
        return points * (self.sweeps or 1) * (searching + 2 * (self.evaluation or _MOST_EVALUATION).work)


@dataclass(frozen=True, eq=False)
class Refit:
    """`fit` has the held parameters too, and `terrain` only the others.

    Where its likelihood is 0, `obstacle` says if that is because no allowed point was found, or the model failed.
    """

    fit: Fit
    terrain: Terrain
    is_settled: bool = True
    is_searched: bool = False
    obstacle: Literal["not_allowed", "failed"] | None = None

    @property
    def is_possible(self) -> bool:
        return self.fit.loglik > -math.inf


@dataclass(frozen=True)
class Interest:
    """The log-likelihoods at which a refit is worth its effort.

    A fit under `floor` gets no further effort, and one under `rough_under` only needs to be shown to lie there.
    `marks` are where something is decided. If there are any, a fit that is far from all gets fewer particles.
    """

    floor: float = -math.inf
    rough_under: float = -math.inf
    marks: tuple[float, ...] = ()

    def error_at(self, height: float) -> float:
        if height < self.rough_under:
            return _ROUGH_SE
        is_aside = bool(self.marks) and all(abs(height - mark) > _NEAR_A_MARK for mark in self.marks)
        return _SE_ASIDE if is_aside else _WANTED_SE


_EVERYWHERE = Interest()


def sized_evaluation(roughness: float, se: float = _WANTED_SE, most: Evaluation = _MOST_EVALUATION) -> Evaluation:
    """The effort that gives this standard error, as far as `most` allows."""
    wanted = np.nan_to_num(roughness / (most.replicates * se**2), nan=most.particles)
    return Evaluation(particles=int(min(max(wanted, _FEWEST_PARTICLES), most.particles)), replicates=most.replicates)


def refit(
    context: Context,
    joint: Problem,
    held: Mapping[str, float],
    starts: Sequence[Mapping[str, float]],
    terrain: Terrain,
    settings: Refitting,
    key: str,
    *,
    search: bool = False,
    finely: bool = False,
    interest: Interest = _EVERYWHERE,
) -> Plan[Refit]:
    """The first start is the likeliest."""
    problem, floor = joint.fixing(held), interest.floor
    if search and problem.space:
        starts = [*starts, *(yield from _search(context, problem, starts[0], terrain, settings, f"{key}/search"))]
    effort = dataclasses.replace(settings.effort, rough_under=interest.rough_under)
    summit = yield from find_summit(context, problem, starts, terrain, effort, f"{key}/ascent")
    point = problem.space.named(summit.point)
    is_hopeless = summit.height + 10 * np.nan_to_num(summit.gain) < floor
    is_settled = summit.is_settled or summit.gain < _TOLERANCE

    def again(start: Mapping[str, float], around: Terrain) -> Plan[Refit]:
        wider, name = dataclasses.replace(interest, floor=-math.inf), f"{key}/again"
        return refit(
            context, joint, held, [start, *starts], around, settings, name, search=True, finely=finely, interest=wider
        )

    if not (is_settled or search or is_hopeless):
        return (yield from again(point, summit.terrain))
    if finely and problem.space and summit.height > floor and not problem.spec.has_exact_likelihood:
        point = yield from _refined(context, problem, summit, settings, f"{key}/refined")
    fit = Fit({name: {**point, **held}[name] for name in joint.space.names}, -math.inf, math.nan)
    found = Refit(fit, summit.terrain, is_settled, search or not problem.space)
    if not problem.spec.allows(problem.values | point):
        return dataclasses.replace(found, obstacle="not_allowed")
    if problem.spec.has_exact_likelihood and summit.height > -math.inf:
        return dataclasses.replace(found, fit=Fit(fit.estimates, summit.height, 0.0))
    evaluation = _evaluation(summit, terrain, settings, interest)
    likelihood = yield from attempt(filter_precisely(problem, point, evaluation, key))
    if isinstance(likelihood, Failure):
        return dataclasses.replace(found, obstacle="failed")
    found = dataclasses.replace(found, fit=likelihood.fit(fit.estimates))
    if is_hopeless or not (regained := (yield from _regained(problem, summit, found.fit, evaluation, key))):
        return found
    if not search:
        return (yield from again(regained.estimates, terrain))
    return dataclasses.replace(found, fit=regained, is_settled=False)


def _regained(problem: Problem, summit: Summit, fit: Fit, evaluation: Evaluation, key: str) -> Plan[Fit | None]:
    """The best point that the ascent passed, if it ended clearly lower.

    A quadratic that is fitted across a low hill between two shelves can put its top on a shelf.
    """
    if not summit.foothold or not fit.loglik + 2 * np.nan_to_num(fit.se) + _SLIP < summit.foothold.floor:
        return None
    point = problem.space.named(summit.foothold.point)
    found = yield from attempt(filter_precisely(problem, point, evaluation, f"{key}/foothold"))
    if isinstance(found, Failure):
        return None
    regained = found.fit({**fit.estimates, **point})
    return regained if regained.beats(fit) and regained.loglik > fit.loglik + _SLIP else None


def _refined(
    context: Context, problem: Problem, summit: Summit, settings: Refitting, key: str
) -> Plan[dict[str, float]]:
    """A closer ascent. Then nearby values of each rounded parameter, whose likelihood is seldom a quadratic."""
    space, effort = problem.space, dataclasses.replace(settings.effort, noise=_FINE_NOISE, tolerance=_FINE_TOLERANCE)
    summit = yield from find_summit(context, problem, [space.named(summit.point)], summit.terrain, effort, key)
    point, terrain, chart = summit.point, summit.terrain, summit.terrain.chart
    evaluation = sized_evaluation(terrain.roughness, most=settings.evaluation or _MOST_EVALUATION)
    for index in np.flatnonzero(chart.whole):
        ridge = terrain.root @ terrain.root[index] / terrain.widths[index] ** 2 / chart.slopes(point)[index]
        nearby = chart.back(chart.forward(point) + np.outer(_WHOLE_STEPS, ridge))
        points = np.r_[[point], nearby[problem.allowed(nearby)]]
        found = yield from attempt(filter_at(problem, [*map(space.named, points)], evaluation, f"{key}/whole{index}"))
        if not isinstance(found, Failure):
            point = points[np.argmax([each.fit({}).loglik for each in found])]
    return space.named(point)


def _evaluation(summit: Summit, before: Terrain, settings: Refitting, interest: Interest) -> Evaluation:
    if -math.inf < summit.height < interest.floor:
        return sized_evaluation(summit.terrain.roughness, _ROUGH_SE, settings.evaluation or _MOST_EVALUATION)
    # A few filters can agree by chance, so the noise is not believed to fall far from one point to the next.
    roughness = max(summit.terrain.roughness, before.roughness / 4) if summit.height > -math.inf else math.nan
    return settings.evaluation or sized_evaluation(roughness, interest.error_at(summit.height))


def _search(
    context: Context, problem: Problem, warm: Mapping[str, float], terrain: Terrain, settings: Refitting, key: str
) -> Plan[list[dict[str, float]]]:
    """Where IF2 ends from the warm start, and from others scattered over the ranges, which begin with a hot walk."""
    space, stage, repeats = problem.space, settings.stage, settings.repeats or _REPEATS
    defaults = np.array([axis.walk for axis in space])
    sized, last = first_and_last_walks(problem, warm, search_widths(problem, warm, terrain), defaults)
    sized = np.where(np.isin(space.names, problem.given_walks), defaults, sized)
    warm_ones = (repeats - repeats // 2) * bool(problem.allowed(space.row(warm)[None])[0])
    scattered = allowed_starts(problem, repeats - warm_ones, context.rng(key))
    tasks = []
    for number, (start, walks) in enumerate([(warm, sized)] * warm_ones + [(each, defaults) for each in scattered]):
        schedule = Schedule(stage.passes, stage.particles, tuple(cooling_between(walks, last, stage.passes)))
        arguments = {"values": problem.values | space.named(space.row(start)), "swarm": space.to_vector(start)}
        arguments |= {"space": space.with_walks(walks), "schedule": schedule, "keep_swarm": False}
        tasks.append(Task(f"{key}/{number}", climb, problem.target, arguments, stage.work))
    return [result["estimates"] for result in (yield tasks) if not isinstance(result, Failure)]
