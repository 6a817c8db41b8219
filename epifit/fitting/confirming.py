"""Checks a search's winner without IF2, and looks for other peaks.

An ascent climbs to the top of the winner's hill. If that is a ridge, the ridge is walked, because it
may bend or be level. Then the starts that ended behind a valley are climbed too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.climbing import Climber
from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.fitting.refits import Refitting, sized_evaluation
from epifit.fitting.ridges import Ridge
from epifit.fitting.summits import find_summit, look
from epifit.inference.ascent.gauge import Effort
from epifit.inference.ascent.terrain import TILTED, Chart, Terrain
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

LEVEL = 0.5
"""Fits within this of the best are about as good."""
_BUDGET, _NOISE, _TOLERANCE = 40, 0.3, 0.05
_RIDGE_DEPTH, _MOST_RIDGES, _MOST_RESTARTS = 1.5, 3, 4
_WORTH_A_RESTART = 0.1
_MOST_FINALISTS, _MOST_OTHERS, _MOST_CLIMBED = 10, 10, 4
# As a share of the ranges, the distance within which starts have ended at one place.
_SAME_PLACE = 0.08
_BETWEEN = np.array([0.15, 0.35, 0.5, 0.65, 0.85])
_HOPELESS = 12.0


@dataclass(eq=False)
class Peak:
    """`level` holds other fits on it that are about as good, and `starts` the numbers of those that ended on it."""

    fit: Fit
    terrain: Terrain
    is_settled: bool
    gain: float
    level: list[Fit]
    starts: set[int]


@dataclass(frozen=True)
class Confirming:
    """`evaluation` is the most that one point gets, and sets the budget."""

    context: Context
    problem: Problem
    rounds: int
    evaluation: Evaluation

    def summit(
        self, start: Mapping[str, float], key: str, terrain: Terrain | None = None, share: float = 1
    ) -> Plan[Peak]:
        """`share` is of the budget, and less gives a rougher peak."""
        budget, noise = share * _BUDGET * self.evaluation.work, _NOISE / share**0.25
        effort = Effort(self.rounds, budget, self.evaluation.particles, noise, _TOLERANCE / share)
        summit = yield from find_summit(self.context, self.problem, [start], terrain, effort, key, always_polish=True)
        fit = Fit(self.problem.space.named(summit.point), summit.height, 0.0)
        if not self.problem.spec.has_exact_likelihood and summit.height > -math.inf:
            evaluation = sized_evaluation(summit.terrain.roughness, 0.04, self._most)
            (found,) = yield from filter_at(self.problem, [fit.estimates], evaluation, f"{key}/height")
            fit = found.fit(fit.estimates)
        return Peak(fit, summit.terrain, summit.is_settled, summit.gain, [], set())

    @property
    def _most(self) -> Evaluation:
        return Evaluation(particles=self.evaluation.particles, replicates=max(self.evaluation.replicates, 4))

    def peak(self, start: Mapping[str, float], key: str) -> Plan[Peak]:
        return (yield from self.along_ridges((yield from self.summit(start, key)), key))

    def along_ridges(self, peak: Peak, key: str) -> Plan[Peak]:
        """The peak with its level ground, or a higher one that its ridges lead to."""
        for attempt in range(_MOST_RESTARTS):
            if math.isnan(peak.gain):  # not even one round could be afforded
                break
            walks = [self._walk(peak, name, f"{key}/ridge{attempt}") for name in self._ridge_parameters(peak.terrain)]
            fits = [point.fit for ridge in (yield from together(walks)) for point in ridge.points.values()]
            peak.level += [fit for fit in fits if fit.loglik > peak.fit.loglik - LEVEL]
            highest = max(fits, key=lambda fit: fit.loglik, default=peak.fit)
            if highest.loglik < peak.fit.loglik + _WORTH_A_RESTART or not highest.beats(peak.fit):
                break
            higher = yield from self.summit(highest.estimates, f"{key}/again{attempt}")
            if higher.fit.loglik < peak.fit.loglik:
                break
            higher.starts, higher.is_settled = peak.starts, higher.is_settled and attempt < _MOST_RESTARTS - 1
            peak = higher
        return peak

    def _ridge_parameters(self, terrain: Terrain) -> list[str]:
        """One for each direction in which the top is tilted, or nearly as wide as the ranges."""
        need = np.maximum(terrain.tilts / TILTED, 2 * terrain.widths / terrain.chart.widest)
        chosen: list[int] = []
        for index in np.argsort(-need):
            if need[index] > 1 and (np.abs(terrain.correlations[index, chosen]) < 0.9).all():
                chosen.append(int(index))
        return [self.problem.space.names[index] for index in chosen[:_MOST_RIDGES]]

    def _ridge(self, peak: Peak, name: str, depth: float, key: str) -> tuple[Ridge, float]:
        evaluation = sized_evaluation(peak.terrain.roughness, 0.03, self._most)
        stage = {"passes": 15, "particles": min(500, self.evaluation.particles), "repeats": 1}
        settings = Refitting(evaluation=evaluation, **stage)
        ridge = Ridge(self.context, self.problem, name, peak.fit.loglik, depth, settings, f"{key}/{name}")
        return ridge, ridge.set_out(peak.fit, peak.terrain)

    def _walk(self, peak: Peak, name: str, key: str) -> Plan[Ridge]:
        ridge, step = self._ridge(peak, name, _RIDGE_DEPTH, key)
        yield from together(ridge.march(peak.fit.estimates[name], sign * step) for sign in (1, -1))
        return ridge

    def peaks(
        self, winner: Fit, finalists: Sequence[Climber], climbers: Sequence[Climber], key: str
    ) -> Plan[list[Peak]]:
        """The highest first."""
        peaks = [(yield from self.summit(winner.estimates, f"{key}/0"))]
        waiting = _places(self.problem, finalists, climbers, peaks[0].fit.loglik)
        waiting = yield from self._not_on(peaks[0], waiting, f"{key}/0/valleys")
        for number in range(1, _MOST_CLIMBED + 1):
            if not waiting:
                break
            (start, numbers), *waiting = waiting
            peak = yield from self.summit(start.estimates, f"{key}/{number}", share=0.2)
            if peak.fit.loglik > -math.inf:
                peak.starts |= numbers
                waiting = yield from self._not_on(peak, waiting, f"{key}/{number}/valleys")
                peaks.append(peak)
        best = max(peaks, key=lambda peak: peak.fit.loglik - _WORTH_A_RESTART * (peak is not peaks[0]))
        others = sorted((peak for peak in peaks if peak is not best), key=lambda peak: -peak.fit.loglik)
        if best is not peaks[0]:
            starts, best = best.starts, (yield from self.summit(best.fit.estimates, f"{key}/best", best.terrain))
            best.starts = starts
        distinct = [(yield from self.along_ridges(best, key))]
        for number, peak in enumerate(others):
            for index, higher in enumerate(distinct):
                if (yield from self._are_joined(higher, peak, f"{key}/joined/{number}/{index}")):
                    higher.starts |= peak.starts
                    higher.level += [peak.fit] * (peak.fit.loglik > higher.fit.loglik - LEVEL)
                    break
            else:
                distinct.append(peak)
        return distinct

    def _not_on(self, peak: Peak, places: list["Place"], key: str) -> Plan[list["Place"]]:
        """Gives the peak the starts from which a straight line leads up to it, and returns the others."""
        behind = yield from self._behind_valleys(peak, [fit for fit, _ in places], key)
        peak.starts.update(*(numbers for (_, numbers), is_behind in zip(places, behind, strict=True) if not is_behind))
        return [place for place, is_behind in zip(places, behind, strict=True) if is_behind]

    def _behind_valleys(self, peak: Peak, fits: Sequence[Fit], key: str) -> Plan[np.ndarray]:
        if not fits:
            return np.zeros(0, bool)
        space, chart = self.problem.space, peak.terrain.chart
        top, ends = (
            chart.forward(space.row(peak.fit.estimates)),
            chart.forward(np.array([space.row(f.estimates) for f in fits])),
        )
        lines = chart.back(ends[:, None] + np.r_[0, _BETWEEN][:, None] * (top - ends)[:, None])
        evaluation = sized_evaluation(peak.terrain.roughness, 0.15, self._most)
        logliks = yield from look(self.problem, lines.reshape(-1, len(space)), evaluation.particles, key)
        logliks = np.nan_to_num(logliks.reshape(len(fits), -1), nan=-1e300, neginf=-1e300)
        noise = np.nan_to_num(math.sqrt(peak.terrain.roughness / evaluation.particles))
        # Filters grow noisier on the way down.
        slack = 0.2 + 3 * noise * (1 + np.maximum(peak.fit.loglik - logliks, 0) / 10)
        is_valley = (np.maximum.accumulate(logliks, axis=1) - logliks > slack).any(axis=1)
        return np.asarray(is_valley | (logliks[:, 0] > peak.fit.loglik + slack[:, 0]))

    def _are_joined(self, higher: Peak, lower: Peak, key: str) -> Plan[bool]:
        """By a straight line or else, if the lower one matters, by a ridge."""
        if not (yield from self._behind_valleys(higher, [lower.fit], f"{key}/line"))[0]:
            return True
        if (drop := higher.fit.loglik - lower.fit.loglik) > _HOPELESS:
            return False
        space, chart = self.problem.space, higher.terrain.chart
        apart = np.ptp(chart.forward(np.array([space.row(peak.fit.estimates) for peak in (higher, lower)])), axis=0)
        name = space.names[int(np.argmax(apart / chart.widest))]
        start, end = higher.fit.estimates[name], lower.fit.estimates[name]
        ridge, step = self._ridge(higher, name, max(drop, 0) + LEVEL, key)
        yield from ridge.march(start, math.copysign(step, end - start), end)
        if end not in ridge.points or ridge.drop(end) > ridge.depth or start == end:
            return False
        arrived = Peak(ridge.points[end].fit, higher.terrain, True, 0, [], set())
        return not (yield from self._behind_valleys(arrived, [lower.fit], f"{key}/arrived"))[0]


Place = tuple[Fit, set[int]]
"""Where some starts ended, and their numbers."""


def _places(problem: Problem, finalists: Sequence[Climber], climbers: Sequence[Climber], top: float) -> list[Place]:
    """The finalists, and the best of each other place at which starts ended."""
    chart, space = Chart.usual(problem.space), problem.space
    ranked = sorted(
        (each for each in climbers if each.fit.loglik > -math.inf), key=lambda each: each.rank, reverse=True
    )
    leaders = [each for each in finalists[:_MOST_FINALISTS] if each.fit.loglik > -math.inf]
    places: list[Place] = [(each.fit, {each.number}) for each in leaders]

    def position(fit: Fit) -> np.ndarray:
        return np.asarray(chart.forward(space.row(fit.estimates)) / (3 * chart.widest))

    # On a sharp likelihood a start ends far below the peak that it is near. The better starts show how far.
    floor = top - max(_HOPELESS, 10 * (top - ranked[len(ranked) // 5].fit.loglik))
    positions = [position(fit) for fit, _ in places]
    for climber in ranked[: 50 * _MOST_OTHERS]:
        is_new = np.abs(position(climber.fit) - np.array(positions)).max(axis=1).min() > _SAME_PLACE
        if is_new and climber.fit.loglik >= floor and len(places) < len(leaders) + _MOST_OTHERS:
            places.append((climber.fit, {climber.number}))
            positions.append(position(climber.fit))
    return places
