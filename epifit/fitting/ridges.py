"""Follows a likelihood's ridge: the best fits as one parameter is moved, each refitted from those before it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epifit.fitting.refits import Interest, Refit, Refitting, refit
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan

Point = Mapping[str, float]

_MOST_STEPS, _MOST_RETREATS = 24, 4
# In standard errors, which is the root of twice the drop: the stride that is aimed at, and one that is too long.
_STRIDE, _LEAP = 1.3, 4.0
# So far under the depth that is wanted, a fit needs no precision.
_OF_NO_INTEREST = 8.0
# A line between two points of a march lies about so far under the curve.
_SAG = 0.3
_MOST_BRANCHES = 4
_SAME_WAY = 1.0  # in widths


class Ridge:
    """`points` are by the parameter's value. Drops are measured from `top`, and wanted down to `depth`."""

    def __init__(
        self, context: Context, problem: Problem, name: str, top: float, depth: float, settings: Refitting, key: str
    ) -> None:
        self.problem, self.name, self.top, self.depth, self.settings = problem, name, top, depth, settings
        self._context, self.key, self.is_fine = context, key, False
        self.marks: tuple[float, ...] = ()
        """If any are given, the only log-likelihoods near which points must be precise."""
        self.rough_depth = math.inf
        """Where a drop is clearly larger, its size hardly matters."""
        self._held = np.array([each == name for each in problem.space.names])
        self.points: dict[float, Refit] = {}
        self.chart = Chart.usual(problem.space).part(self._held)
        self._tangents: dict[float, Point] = {}
        # By the value at which they set out, what each peak's own marches found.
        self._branches: dict[float, dict[float, Fit]] = {}

    def drop(self, value: float) -> float:
        return self.top - self.points[value].fit.loglik

    def errors_down(self, value: float) -> float:
        return math.sqrt(2 * max(self.drop(value), 0))

    def scaled(self, value: float) -> float:
        return float(self.chart.forward(np.clip([value], *self.chart.limits))[0])

    def unscaled(self, scaled: float) -> float:
        return float(self.chart.back(np.array([scaled]))[0])

    def set_out(self, summit: Fit, terrain: Terrain) -> float:
        """Adds a maximum as a point, and returns the length of a first step from it."""
        space, value = self.problem.space, summit.estimates[self.name]
        if not self.points:
            self.chart = terrain.chart.part(self._held)
        (others, pull), row = terrain.holding(self._held), space.row(summit.estimates)
        if value not in self.points or summit.loglik > self.points[value].fit.loglik:
            self.points[value] = Refit(summit, others, is_searched=True)
        # A second point on the tangent, to extrapolate from. It lies on the side where the ranges leave room.
        width, ahead = float(terrain.widths[self._held][0]), np.ones(len(space))
        ahead[~self._held] = pull[:, 0]
        length = 1 / terrain.chart.slopes(row)[self._held][0] if self.chart.whole[0] else width / 10
        moved = terrain.chart.forward(row) + length * np.outer([1, -1], ahead)
        is_inside = ((moved >= terrain.chart.box[0]) & (moved <= terrain.chart.box[1])).sum(axis=1)
        self._tangents[value] = space.named(terrain.chart.back(moved[is_inside.argmax()]))
        slopes = terrain.chart.slopes(row)[self._held][0] / self.chart.slopes(np.array([value]))[0]
        return float(_STRIDE * width * slopes)

    def follow(self, start: float, points: Mapping[float, Refit]) -> list[Plan[None]]:
        """Takes points as if a march from `start` had found them. Returns the marches that they leave to be done."""
        self._branches[start] = {value: point.fit for value, point in points.items() if point.is_possible}
        for value, point in points.items():
            self.keep(value, point)
        ends = [end for end in (min(points), max(points)) if end != start and self.drop(end) <= self.depth]
        return [self.march(end, (self.scaled(end) - self.scaled(start)) / 4) for end in ends]

    def branch_off(self, value: float, found: Refit) -> None:
        """Puts a point of another ridge in the place of the one that is there, to march from."""
        self.points[value], self._branches[value] = found, {value: found.fit}

    def march(self, start: float, step: float, end: float | None = None) -> Plan[None]:
        """From a point, in steps that learn their length, until the drop passes the depth or the range ends."""
        end = self.chart.limits[int(step > 0), 0] if end is None else end
        here, before, retreats = start, self._tangents.get(start), 0
        branch = self._branches.setdefault(start, {start: self.points[start].fit})
        for _ in range(_MOST_STEPS):
            if here == end:
                return
            value = self.unscaled(self.scaled(here) + step)
            value = here + math.copysign(1, step) if value == here and self.chart.whole[0] else value
            value = float(min(value, end) if step > 0 else max(value, end))
            last = self.points[here]
            starts = [*self.along(before, last.fit.estimates, value, last.terrain), last.fit.estimates]
            found = yield from self.refit(value, starts, last.terrain, f"march/{here!r}")
            self.keep(value, found)
            branch |= {value: found.fit} if found.is_possible else {}
            if self._has_joined_first(start, value, found):
                return
            stride = math.sqrt(2 * max(self.top - found.fit.loglik, 0)) - self.errors_down(here)
            step = self.scaled(value) - self.scaled(here)
            is_shortest = self.chart.whole[0] and abs(value - here) <= 1
            if stride > _LEAP and retreats < _MOST_RETREATS and not is_shortest:
                step, retreats = step * max(_STRIDE / stride, 1 / 8), retreats + 1
            elif self.drop(value) > self.depth:
                return
            else:
                here, before, step = (
                    value,
                    last.fit.estimates,
                    step * min(max(_STRIDE / max(abs(stride), 1e-9), 0.5), 3),
                )

    def _has_joined_first(self, start: float, value: float, found: Refit) -> bool:
        """Whether a later peak's march has come onto the first one's way, which filters need not find twice."""
        (first, branch), *_ = self._branches.items()
        if start == first or not (found.is_possible and found.fit.se > 0) or not (fits := _around(branch, value)):
            return False
        if self.top - max(fit.loglik for fit in fits) > self.depth:
            return False
        space, chart = found.terrain.chart.space, found.terrain.chart
        ways = self.along(fits[0].estimates, fits[1].estimates, value, found.terrain)
        here, *theirs = chart.forward(np.array([space.row(each) for each in (found.fit.estimates, *ways[:1])]))
        return any(np.linalg.norm(np.linalg.solve(found.terrain.root, each - here)) < _SAME_WAY for each in theirs)

    def _branches_at(self, value: float) -> list[tuple[float, Fit, Fit]]:
        """Of each that passes the value between two of its points: its drop there, and those points."""
        found = []
        for branch in self._branches.values():
            if fits := _around(branch, value):
                ends = [self.scaled(fit.estimates[self.name]) for fit in fits]
                drop = self.top - float(np.interp(self.scaled(value), ends, [fit.loglik for fit in fits]))
                found.append((drop, *fits))
        return sorted(found, key=lambda each: each[0])

    def overshadowed(self) -> list[float]:
        """The values at which another peak's branch may be higher than the point that is there."""
        return [
            value
            for value in sorted(self.points)
            if (others := self._branches_at(value)) and others[0][0] - _SAG < min(self.drop(value), self.depth)
        ]

    def along(self, first: Point | None, second: Point, value: float, terrain: Terrain) -> list[Point]:
        """Where the line through two points has this value, on each of a few charts."""
        if first is None or first[self.name] == second[self.name]:
            return []
        space, scales = self.problem.space, np.empty(len(self._held), object)
        scales[self._held], scales[~self._held] = self.chart.scales, terrain.chart.scales
        found: list[Point] = []
        for each in dict.fromkeys([tuple(scales), Chart.usual(space).scales, ("linear",) * len(space)]):
            chart = Chart(space, each)
            a, b, c = chart.forward(np.array([space.row(p) for p in (first, second, {**second, self.name: value})]))
            with np.errstate(all="ignore"):
                moved = b + (b - a) * ((c - b)[self._held] / (b - a)[self._held])
            found += [space.named(chart.back(moved))] if np.isfinite(moved).all() else []
        return found

    def refit_between(
        self, value: float, label: str, *, search: bool = False, also: Sequence[Point] = ()
    ) -> Plan[Refit]:
        """From the points on either side. A point that is there already is refitted from each side's own line too."""
        possible = sorted(each for each, point in self.points.items() if point.is_possible and each != value)
        sides = [[v for v in reversed(possible) if v < value][:2], [v for v in possible if v > value][:2]]
        sides = sorted(filter(None, sides), key=lambda side: abs(self.scaled(side[0]) - self.scaled(value)))
        own = self.points.get(value)
        nearest = [self.points[side[0]] for side in sides] or [self.points[value]]
        starts = []
        if len(sides) == 2:
            starts += self.along(nearest[1].fit.estimates, nearest[0].fit.estimates, value, nearest[0].terrain)
        for side, near in zip(sides, nearest, strict=False):
            if own or len(sides) == 1:
                behind = self._tangents.get(side[0]) or (self.points[side[1]].fit.estimates if side[1:] else None)
                starts += self.along(behind, near.fit.estimates, value, near.terrain)
        starts += [*(each.fit.estimates for each in nearest), *also]
        for _, below, above in self._branches_at(value)[: _MOST_BRANCHES * (len(self._branches) > 1)]:
            starts += self.along(below.estimates, above.estimates, value, nearest[0].terrain)
        starts = [own.fit.estimates, *starts] if own and own.is_possible else starts
        return (yield from self.refit(value, starts, nearest[0].terrain, label, search))

    def refit(
        self, value: float, starts: list[Point], terrain: Terrain, label: str, search: bool = False
    ) -> Plan[Refit]:
        interest = Interest(self.top - self.depth - _OF_NO_INTEREST, self.top - self.rough_depth, self.marks)
        key, held = f"{self.key}/{label}/{value!r}", {self.name: value}
        options = {"search": search, "finely": self.is_fine}
        return refit(
            self._context, self.problem, held, starts, terrain, self.settings, key, interest=interest, **options
        )

    def keep(self, value: float, found: Refit) -> None:
        """The later fit, unless the earlier is clearly better: the higher of two noisy ones would be too high."""
        earlier = self.points.get(value)
        if earlier and earlier.is_possible and (not found.is_possible or earlier.fit.beats(found.fit)):
            found = Refit(earlier.fit, earlier.terrain, earlier.is_settled, earlier.is_searched or found.is_searched)
        self.points[value] = found


def _around(branch: Mapping[float, Fit], value: float) -> tuple[Fit, Fit] | None:
    below, above = [v for v in branch if v < value], [v for v in branch if v > value]
    return (branch[max(below)], branch[min(above)]) if below and above and value not in branch else None
