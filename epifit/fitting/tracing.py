"""Traces a profile likelihood.

A march from each peak, and along each byway, finds how far it reaches. A grid fills that. Then refits that lie under
their neighbours are redone, points are added until each crossing is pinned, and the point just
outside each end is tried once more by IF2, since a failed refit there would close it too soon.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.byways import take_byways
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import Coordinate
from epifit.fitting.likelihood import Evaluation
from epifit.fitting.profiles import Traced
from epifit.fitting.refits import Refit, Refitting
from epifit.fitting.ridges import Ridge
from epifit.inference.ascent.terrain import scales_for
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

MARCH_POINTS = 10
_BEYOND_CUTOFF, _ROUGH_BEYOND = 1.5, 0.3
_MOST_ROUNDS, _MOST_FAR_ROUNDS, _FAR_DEPTHS = 24, 48, 3
_DECADE = 10
_CLOSE_BESIDE = 0.4  # of the grid's step
_DIP, _NEIGHBOURS = 0.15, 3
# A crossing is pinned by a point so many standard errors from it, or by two that are such a share of the width apart.
_NEAR, _NEAR_IF_EXACT, _GAP, _GAP_IF_EXACT = 0.3, 0.02, 0.02, 0.002


def evenly(low: float, high: float, points: int) -> np.ndarray:
    """As `linspace`, but a value that two grids share is the same to the last bit."""
    return np.r_[low + (high - low) * (np.arange(points - 1) / (points - 1)), high]


def set_out(
    context: Context,
    problem: Problem,
    through: Coordinate,
    peaks: Sequence[Peak],
    depth: float,
    settings: Refitting,
    key: str,
) -> tuple[Ridge, list[Plan[None]]]:
    """A ridge, and the marches along it from each peak within the depth. The first peak is the best."""
    ridge, marches = Ridge(context, through.problem, through.name, peaks[0].fit.loglik, depth, settings, key), []
    for peak in peaks:
        if peak.fit.loglik >= ridge.top - depth:
            summit = dataclasses.replace(peak.fit, estimates=through.own(problem, peak.fit.estimates))
            step = ridge.set_out(summit, through.terrain(problem, peak.fit.estimates, peak.terrain))
            marches += [ridge.march(summit.estimates[through.name], side * step) for side in (-1, 1)]
    return ridge, marches


def light(settings: Refitting) -> Refitting:
    """For points that only show the way."""
    particles = min((settings.evaluation or Evaluation()).particles, 8000)
    return settings.model_copy(update={"evaluation": Evaluation(particles=particles, replicates=4)})


def begin_profile(
    context: Context,
    problem: Problem,
    through: Coordinate,
    peaks: Sequence[Peak],
    scan: Mapping[float, Refit],
    is_given: bool,
    cutoffs: Sequence[float],
    settings: Refitting,
    key: str,
) -> Plan[Tracer]:
    """The marches, for a grid that `is_given` or is to be found. The first cut-off is the one that will be reported.

    A `scan` from the best peak takes the place of the marches from there.
    """
    depth = max(cutoffs) + _BEYOND_CUTOFF
    ridge, marches = set_out(context, problem, through, peaks, depth, light(settings) if is_given else settings, key)
    ridge.marks = () if is_given else (ridge.top, ridge.top - cutoffs[0])
    summits, ridge.rough_depth = [*ridge.points], depth + _ROUGH_BEYOND
    tracer = Tracer(ridge, through, ridge.points[summits[0]].fit, summits, is_given)
    if scan:
        yield from together(ridge.follow(summits[0], scan))
    else:
        yield from together(marches[:2])  # the best peak's, which the others may then join
    yield from together(marches[2:])
    return tracer


def finish_profile(
    tracer: Tracer,
    grid: np.ndarray | int,
    cutoffs: Sequence[float],
    settings: Refitting,
    good: Sequence[Mapping[str, float]],
) -> Plan[Traced]:
    """`grid` holds the values, or says how many to find. `good` are fits that were met elsewhere."""
    ridge, summits, traced = tracer.ridge, tracer.summits, tracer.traced()
    brackets = [traced.bracket(tracer.best, tracer.centre, cutoff, side) for cutoff in cutoffs for side in (-1, 1)]
    yield from take_byways(ridge, [(inside, outside) for inside, outside in brackets if outside is not None], good)
    yield from tracer.refit({value: False for value in ridge.overshadowed() if value != summits[0]}, "branches")
    tracer.grid = tracer.even_grid(grid) if isinstance(grid, int) else [*map(float, grid)]
    if tracer.through.has_pole and not tracer.is_given:
        yield from tracer.cross_pole()
    ridge.settings, ridge.is_fine, search = settings, settings.is_precise, settings.always_searches
    marched = set() if tracer.is_given or ridge.is_fine or search else tracer.take_marched()
    ridge.rough_depth, fresh = math.inf, [value for value in tracer.grid if value not in marched]
    found = yield from together(ridge.refit_between(value, "grid", search=search) for value in fresh)
    if tracer.is_given:
        ridge.points = {value: ridge.points[value] for value in summits}
    for value, point in zip(fresh, found, strict=True):
        ridge.keep(value, point)
    for sweep in range(1, settings.sweeps or 1):
        yield from tracer.refit(dict.fromkeys(tracer.grid, True), f"sweep{sweep}")
    ridge.marks = ()  # a point beside an end decides it, however far it lies from the cut-off
    yield from tracer.mend(cutoffs)
    return tracer.traced()


def found_grid(
    context: Context,
    problem: Problem,
    through: Coordinate,
    peaks: Sequence[Peak],
    points: int,
    cutoff: float,
    settings: Refitting,
    key: str,
) -> Plan[list[float]]:
    """The values that a profile's grid would have."""
    ridge, marches = set_out(context, problem, through, peaks, cutoff + _BEYOND_CUTOFF, light(settings), key)
    summits = [*ridge.points]
    yield from together(marches)
    return Tracer(ridge, through, ridge.points[summits[0]].fit, summits, False).even_grid(points)


@dataclass
class Tracer:
    """`best` is in the coordinate's parameters."""

    ridge: Ridge
    through: Coordinate
    best: Fit
    summits: list[float]
    is_given: bool
    grid: list[float] = dataclasses.field(default_factory=list)

    @property
    def centre(self) -> float:
        return self.best.estimates[self.through.name]

    def traced(self) -> Traced:
        """Until there is a grid, the marches' points."""
        values = sorted(self.grid if self.is_given and self.grid else self.ridge.points)
        scales = list(dict.fromkeys([*scales_for(self.through.axis), *self.ridge.chart.scales]))
        return Traced(self.through, {v: self.ridge.points[v] for v in values}, self.grid, self.is_given, scales)

    def even_grid(self, points: int) -> list[float]:
        """Over the values that are within the depth."""
        traced, whole = self.traced(), self.through.axis.parameter.domain.whole
        low, high = (
            traced.bracket(self.best, self.centre, self.ridge.depth, side)[0] if end is None else end
            for end, side in zip(traced.crossings(self.best, self.centre, self.ridge.depth), (-1, 1), strict=True)
        )
        first, last = traced.to_scale(np.array([low, high]))
        values = np.r_[low, traced.from_scale(evenly(first, last, points)[1:-1]), high]
        return [*map(float, np.unique(np.rint(values) if whole else values))]

    def take_marched(self) -> set[float]:
        """Moves each value of the grid to a settled point close beside it, if there is one, and returns those."""
        ridge, scaled, taken = self.ridge, self.traced().to_scale, set()
        sound = [v for v, point in ridge.points.items() if point.is_settled and ridge.drop(v) < ridge.rough_depth]
        if len(self.grid) > 2 and sound and not ridge.problem.spec.has_exact_likelihood:
            places, theirs = scaled(np.array(self.grid)), scaled(np.array(sound))
            for index, gaps in enumerate(np.abs(places[:, None] - theirs)):
                if gaps.min() < _CLOSE_BESIDE * np.diff(places).min():
                    self.grid[index] = sound[gaps.argmin()]
                    taken.add(self.grid[index])
        return taken

    def cross_pole(self) -> Plan[None]:
        """A march that has run on towards infinity comes back from the other side."""
        ridge, (low, high) = self.ridge, self.through.axis.limits
        for end, other in ((high, low), (low, high)):
            if end in ridge.points and other not in ridge.points and ridge.drop(end) <= ridge.depth:
                last = ridge.points[end]
                ridge.keep(other, (yield from ridge.refit(other, [last.fit.estimates], last.terrain, "pole")))

    def refit(self, wanted: dict[float, bool], label: str) -> Plan[list[float]]:
        """Each value, by IF2 too if it says so. Returns those whose fit rose."""
        ridge, risen = self.ridge, []
        found = yield from together(ridge.refit_between(v, label, search=search) for v, search in wanted.items())
        for value, point in zip(wanted, found, strict=True):
            earlier = ridge.points.get(value)
            if (
                earlier
                and point.is_possible
                and point.fit.loglik - earlier.fit.loglik > _DIP + _noise(point.fit, earlier.fit)
            ):
                risen.append(value)
            ridge.keep(value, point)
        return risen

    def mend(self, cutoffs: Sequence[float]) -> Plan[None]:
        redone: set[float] = {self.summits[0]}
        risen: list[float] = []
        can_redo, rounds_left = len(self.ridge.problem.space) > 1, _MOST_ROUNDS
        for number in range(_MOST_ROUNDS + _MOST_FAR_ROUNDS):
            doubtful = (self._dips() - redone | self._beside(risen) - {self.summits[0]}) if can_redo else set()
            wanted = dict.fromkeys(sorted(doubtful), False)
            if not wanted and not self.is_given:
                wanted = dict.fromkeys(self._further(cutoffs), False)
            if not (wanted := wanted or dict.fromkeys(self._unsearched_ends(cutoffs[0]), True)):
                return
            redone |= doubtful
            risen = yield from self.refit(wanted, f"mend{number}")
            # A march that leapt far past an end takes many cheap rounds to come back from.
            rounds_left -= any(self.ridge.drop(value) < _FAR_DEPTHS * self.ridge.depth for value in wanted)
            if not rounds_left:
                return

    def _dips(self) -> set[float]:
        """Points that lie under a line between two of their neighbours, where that could matter."""
        ridge, found = self.ridge, set()
        possible = sorted(value for value, point in ridge.points.items() if point.is_possible)
        for value, point in ridge.points.items():
            below, above = [v for v in possible if v < value][-_NEIGHBOURS:], [v for v in possible if v > value]
            for around in itertools.product(below, above[:_NEIGHBOURS]):
                line = np.interp(ridge.scaled(value), [*map(ridge.scaled, around)], [*map(ridge.drop, around)])
                noise = _noise(point.fit, *(ridge.points[each].fit for each in around))
                if line < ridge.depth and ridge.drop(value) > line + _DIP + noise:
                    found.add(value)
        return found

    def _beside(self, values: list[float]) -> set[float]:
        ordered = sorted(self.ridge.points)
        places = [ordered.index(value) for value in values if self.ridge.drop(value) < 2 * self.ridge.depth]
        return {ordered[k] for place in places for k in (place - 1, place + 1) if 0 <= k < len(ordered)}

    def _further(self, cutoffs: Sequence[float]) -> list[float]:
        """Values that extend the grid to a crossing, or pin one."""
        traced, found = self.traced(), []
        for cutoff in dict.fromkeys(cutoffs):
            brackets = [traced.bracket(self.best, self.centre, cutoff, side) for side in (-1, 1)]
            ends = traced.crossings(self.best, self.centre, cutoff)
            for side, (inside, outside), end in zip((-1, 1), brackets, ends, strict=True):
                if outside is None:
                    found.append(self._beyond(inside, side))
                    continue
                plain, logged = traced.gaps(self.best, self.centre, cutoff, side)
                if not self._is_pinned(inside, outside, cutoff, plain):
                    found.append(self._between(traced, inside, outside, end))
                elif not self._is_pinned(inside, outside, cutoff, logged):
                    is_far = not 1 / _DECADE < inside / outside < _DECADE and not self.ridge.chart.whole[0]
                    found.append(math.sqrt(inside * outside) if is_far else self._between(traced, inside, outside, end))
        return [value for value in dict.fromkeys(found) if value not in self.ridge.points]

    def _beyond(self, last: float, side: int) -> float:
        ridge = self.ridge
        gaps = sorted(abs(ridge.scaled(value) - ridge.scaled(last)) for value in ridge.points)
        value = ridge.unscaled(ridge.scaled(last) + side * 2 * gaps[min(2, len(gaps) - 1)])
        return (
            float(np.clip(last + side, *self.through.axis.limits)) if value == last and ridge.chart.whole[0] else value
        )

    def _is_pinned(self, inside: float, outside: float, cutoff: float, gap: float) -> bool:
        """`gap` is as a share of the width."""
        ridge, is_exact = self.ridge, self.ridge.problem.spec.has_exact_likelihood or not self.best.se
        misses = sorted(abs(ridge.errors_down(value) - math.sqrt(2 * cutoff)) for value in (inside, outside))
        if gap <= (_GAP_IF_EXACT if is_exact else _GAP) or abs(outside - inside) <= ridge.chart.whole[0]:
            return True
        is_gentle = misses[1] < 1.5 and gap < 0.25
        return (
            is_gentle
            and misses[0] < (_NEAR_IF_EXACT if is_exact else _NEAR)
            and not (is_exact and ridge.chart.whole[0])
        )

    def _between(self, traced: Traced, inside: float, outside: float, end: float | None) -> float:
        """Where the crossing seems to be, but never so near to either that the gap would hardly shrink."""
        first, second = traced.to_scale(np.array([inside, outside]))
        share = 0.5 if end is None else (traced.to_scale(end) - first) / (second - first)
        value = float(traced.from_scale(first + np.clip(share, 0.1, 0.9) * (second - first)))
        if self.ridge.chart.whole[0]:
            return float(np.clip(round(value), min(inside, outside) + 1, max(inside, outside) - 1))
        return value

    def _unsearched_ends(self, cutoff: float) -> list[float]:
        traced = self.traced()
        outside = [traced.bracket(self.best, self.centre, cutoff, side)[1] for side in (-1, 1)]
        return [value for value in outside if value is not None and not traced.points[value].is_searched]


def _noise(*fits: Fit) -> float:
    return 2.5 * float(np.linalg.norm(np.nan_to_num([fit.se for fit in fits], posinf=0)))
