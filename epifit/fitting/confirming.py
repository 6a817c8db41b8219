"""Checks a maximum without IF2.

An ascent climbs to the top of its hill. If that is a ridge, the ridge is walked, because it may bend or be level.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.fitting.refits import Refitting, sized_evaluation
from epifit.fitting.ridges import Ridge
from epifit.fitting.summits import find_summit
from epifit.inference.ascent.blocks import climbed_apart
from epifit.inference.ascent.gauge import Effort
from epifit.inference.ascent.terrain import TILTED, Terrain
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

LEVEL = 0.5
"""Fits within this of the best are about as good."""
_BUDGET, _NOISE, _TOLERANCE = 40, 0.3, 0.05
_RIDGE_DEPTH, _MOST_RIDGES, _MOST_RESTARTS = 1.5, 3, 4
WORTH_A_RESTART = 0.1


@dataclass(eq=False)
class Peak:
    """`level` holds other fits on it that are about as good, and `starts` the numbers of those that ended on it."""

    fit: Fit
    terrain: Terrain
    is_settled: bool
    gain: float
    level: list[Fit]
    starts: set[int]

    def is_topped_by(self, point: np.ndarray) -> bool:
        """Whether the point is within one width of the top."""
        chart = self.terrain.chart
        step = chart.forward(point) - chart.forward(chart.space.row(self.fit.estimates))
        return bool(np.linalg.norm(np.linalg.solve(self.terrain.root, step)) < min(self.terrain.reach, 1))


@dataclass(frozen=True)
class Confirming:
    """`evaluation` is the most that one point gets, and sets the budget."""

    context: Context
    problem: Problem
    rounds: int
    evaluation: Evaluation
    most_particles: float = math.inf
    """A further limit on the filters of an ascent."""
    known: Peak | None = None
    """An ascent that comes to its top, and is no higher there, gives this peak."""

    def summit(
        self,
        start: Mapping[str, float],
        key: str,
        terrain: Terrain | None = None,
        share: float = 1,
        others: Sequence[Mapping[str, float]] = (),
    ) -> Plan[Peak]:
        """`share` is of the budget, and less gives a rougher peak. `others` are further starts to choose from."""
        budget, noise = share * _BUDGET * self.evaluation.work, _NOISE / share**0.25
        particles = int(min(self.evaluation.particles, self.most_particles))
        effort = Effort(self.rounds, budget, particles, noise, _TOLERANCE / share)
        starts = [start, *others]
        is_known = self.known.is_topped_by if self.known else None
        summit = yield from find_summit(self.context, self.problem, starts, terrain, effort, key, True, is_known)
        if self.known and self.known.is_topped_by(summit.point) and summit.height < self.known.fit.loglik + LEVEL:
            return self.known
        fit = Fit(self.problem.space.named(summit.point), summit.height, 0.0)
        if not self.problem.spec.has_exact_likelihood and summit.height > -math.inf:
            evaluation = sized_evaluation(summit.terrain.roughness, 0.04, self.most)
            (found,) = yield from filter_at(self.problem, [fit.estimates], evaluation, f"{key}/height")
            fit = found.fit(fit.estimates)
        return Peak(fit, summit.terrain, summit.is_settled, summit.gain, [], set())

    @property
    def most(self) -> Evaluation:
        return Evaluation(particles=self.evaluation.particles, replicates=max(self.evaluation.replicates, 4))

    def above(self, start: Fit, key: str) -> Plan[Peak]:
        """On a bent and nearly level ridge an ascent can slip, and then the start is kept."""
        peak = yield from self.summit(start.estimates, key)
        if start.loglik - 2 * start.se > peak.fit.loglik:
            peak.fit = start
        return peak

    def peak(self, start: Fit, key: str) -> Plan[Peak]:
        return (yield from self.along_ridges((yield from self.above(start, key)), key))

    def along_ridges(self, peak: Peak, key: str) -> Plan[Peak]:
        """The peak with its level ground, or a higher one that its ridges lead to."""
        for attempt in range(_MOST_RESTARTS):
            if math.isnan(peak.gain):  # not even one round could be afforded
                break
            walks = [self._walk(peak, name, f"{key}/ridge{attempt}") for name in self._ridge_parameters(peak.terrain)]
            fits = [point.fit for ridge in (yield from together(walks)) for point in ridge.points.values()]
            peak.level += [fit for fit in fits if fit.loglik > peak.fit.loglik - LEVEL]
            highest = max(fits, key=lambda fit: fit.loglik, default=peak.fit)
            if highest.loglik < peak.fit.loglik + WORTH_A_RESTART or not highest.beats(peak.fit):
                break
            higher = yield from self.above(highest, f"{key}/again{attempt}")
            if higher.fit.loglik < peak.fit.loglik:
                break
            higher.starts, higher.is_settled = peak.starts, higher.is_settled and attempt < _MOST_RESTARTS - 1
            peak = higher
        return peak

    def _ridge_parameters(self, terrain: Terrain) -> list[str]:
        """One for each direction in which the top is tilted, or nearly as wide as the ranges."""
        need = np.maximum(terrain.tilts / TILTED, 2 * terrain.widths / terrain.chart.widest)
        need[climbed_apart(self.problem.space)] = 0  # each would take refits of the whole panel
        chosen: list[int] = []
        for index in np.argsort(-need):
            if need[index] > 1 and (np.abs(terrain.correlations[index, chosen]) < 0.9).all():
                chosen.append(int(index))
        return [self.problem.space.names[index] for index in chosen[:_MOST_RIDGES]]

    def ridge(self, peak: Peak, name: str, depth: float, key: str) -> tuple[Ridge, float]:
        evaluation = sized_evaluation(peak.terrain.roughness, 0.03, self.most)
        stage = {"passes": 15, "particles": min(500, self.evaluation.particles), "repeats": 1}
        settings = Refitting(evaluation=evaluation, **stage)
        ridge = Ridge(self.context, self.problem, name, peak.fit.loglik, depth, settings, f"{key}/{name}")
        return ridge, ridge.set_out(peak.fit, peak.terrain)

    def _walk(self, peak: Peak, name: str, key: str) -> Plan[Ridge]:
        ridge, step = self.ridge(peak, name, _RIDGE_DEPTH, key)
        yield from together(ridge.march(peak.fit.estimates[name], sign * step) for sign in (1, -1))
        return ridge
