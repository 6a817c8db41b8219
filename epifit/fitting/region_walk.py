"""Random steps that spread parameter sets evenly over a confidence region."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from epifit.fitting.confirming import Peak
from epifit.fitting.ridges import Ridge
from epifit.inference.ascent.terrain import Chart

_ROOMY, _CROSSING_REACH = 1.15, 1.5


class Walk:
    """Every kind of step is as likely as its reverse, so the sets end up even on the chart."""

    def __init__(
        self,
        chart: Chart,
        peaks: Sequence[Peak],
        ridges: Sequence[Ridge],
        floor: float,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._chart, self._rng, space = chart, rng, chart.space
        inside = [point.fit for ridge in ridges for point in ridge.points.values() if point.fit.loglik >= floor]
        chosen = [inside[index] for index in np.resize(rng.permutation(len(inside)), size)]
        self.sets = np.array([space.row(fit.estimates) for fit in chosen])
        self.logliks, self.moves = np.array([fit.loglik for fit in chosen]), np.zeros(size, int)
        # Around each peak, an ellipsoid a little larger than the quadratic's, on the chart where that fits.
        self._ellipsoids = [
            (peak.terrain.chart, space.row(peak.fit.estimates), _ROOMY * math.sqrt(2 * depth) * peak.terrain.root)
            for peak in peaks
            if (depth := peak.fit.loglik - floor) > 0
        ]

    def propose(self) -> tuple[np.ndarray, np.ndarray]:
        """Which sets try a step, and where to."""
        rng, (size, dimensions) = self._rng, self.sets.shape
        chart, centre, root = self._ellipsoids[rng.integers(len(self._ellipsoids))]
        scaled, kinds = chart.forward(self.sets), rng.integers(3, size=(size, 1))
        directions = rng.standard_normal((size, dimensions))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        # A step of the quadratic's shape; one along the line between two other sets; a leap within the ellipsoid.
        local = directions @ root.T * 10 ** rng.uniform(-1.5, 0, (size, 1))
        first, second = ((np.arange(size) + rng.integers(1, max(size, 2), size)) % size for _ in range(2))
        across = (scaled[first] - scaled[second]) * 10 ** rng.uniform(-1, 0.1, (size, 1))
        leap = chart.forward(centre) + directions @ root.T * rng.random((size, 1)) ** (1 / dimensions)
        can_leap = np.linalg.norm(np.linalg.solve(root, (scaled - chart.forward(centre)).T), axis=0) <= 1
        moved = np.where(kinds == 0, scaled + local, np.where(kinds == 1, scaled + across, leap))
        proposals = chart.back(moved)
        is_fair = self._stretch(chart, proposals) - self._stretch(chart, self.sets) >= -rng.exponential(size=size)
        movers = np.flatnonzero(_is_in_box(chart, centre, moved) & is_fair & (can_leap | (kinds[:, 0] < 2)))
        return movers, proposals[movers]

    @property
    def can_cross(self) -> bool:
        return len(self._ellipsoids) > 1

    def propose_crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """Steps to the like place in another peak's ellipsoid, so that each gets sets in proportion to its size."""
        rng, size, count = self._rng, len(self.sets), len(self._ellipsoids)
        sources = rng.integers(count, size=size)
        targets = (sources + rng.integers(1, count, size)) % count
        proposals, is_moving = self.sets.copy(), np.zeros(size, bool)
        for source, target in itertools.permutations(range(count), 2):
            (chart, centre, root), (other, middle, shape) = self._ellipsoids[source], self._ellipsoids[target]
            sets = self.sets[own := (sources == source) & (targets == target)]
            places = np.linalg.solve(root, (chart.forward(sets) - chart.forward(centre)).T).T
            moved = other.forward(middle) + places @ shape.T
            proposals[own] = other.back(moved)
            growth = np.linalg.slogdet(shape)[1] - np.linalg.slogdet(root)[1]
            growth += self._stretch(other, proposals[own]) - self._stretch(chart, sets)
            is_near = np.linalg.norm(places, axis=1) <= _CROSSING_REACH
            is_moving[own] = is_near & _is_in_box(other, middle, moved) & (growth >= -rng.exponential(size=len(sets)))
        return np.flatnonzero(is_moving), proposals[is_moving]

    def _stretch(self, chart: Chart, points: np.ndarray) -> np.ndarray:
        """The steps are even on a peak's chart, and the sets are to be even on another."""
        return np.asarray(np.log(chart.slopes(points) / self._chart.slopes(points)).sum(axis=1))

    def accept(self, movers: np.ndarray, points: np.ndarray, logliks: np.ndarray) -> None:
        self.sets[movers], self.logliks[movers] = points, logliks
        self.moves[movers] += 1


def _is_in_box(chart: Chart, centre: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    margins = 0.5 * chart.whole / np.maximum(chart.slopes(centre), 1e-300)
    return np.asarray(((scaled >= chart.box[0] - margins) & (scaled <= chart.box[1] + margins)).all(axis=1))
