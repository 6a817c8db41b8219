"""A quadratic fitted to noisy log-likelihoods around a point, on the scales that suit it best, and its top."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from epifit.inference.ascent.terrain import Chart, Terrain, scales_for, triangular

Allows = Callable[[np.ndarray], np.ndarray]

# Beyond so many parameters, the products of pairs would take too many filters and are left out.
MOST_WITH_PAIRS = 14
_POOL = 24
# In log-likelihood of the regression: what other scales must gain, all together and each on its own.
_CLEARLY_BETTER, _BETTER = 3.0, 1.0


@lru_cache
def _pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size) if size <= MOST_WITH_PAIRS else np.diag_indices(size)


def coefficients(size: int) -> int:
    return 1 + size + len(_pairs(size)[0])


def scatter(terrain: Terrain, centre: np.ndarray, count: int, allowed: Allows, rng: np.random.Generator) -> np.ndarray:
    """Allowed points where the log-likelihood should have fallen by 1/2 to 3 times the square of the reach.

    They come in opposite pairs where both are allowed, which keeps the slope apart from the curvature.
    """
    chart, size = terrain.chart, len(centre)
    scaled, margins = chart.forward(centre), 0.499 * chart.whole / np.maximum(chart.slopes(centre), 1e-300)
    found, shrink = np.empty((0, size)), 1.0
    while len(found) < count and shrink > 1e-4:
        directions = rng.standard_normal((_POOL * count, size))
        directions *= rng.uniform(1, 2.5, (len(directions), 1)) / np.linalg.norm(directions, axis=1, keepdims=True)
        steps = shrink * terrain.reach * directions @ terrain.root.T
        # A rounded parameter must take other values however short the reach.
        steps += rng.uniform(-2, 2, steps.shape) * margins * (terrain.reach * terrain.widths < 2 * margins)
        moved = scaled + np.stack([steps, -steps], axis=1).reshape(-1, size)
        inside = ((moved >= chart.box[0] - margins) & (moved <= chart.box[1] + margins)).all(axis=1)
        # In a corner of many bounds hardly any point is inside, so there they are reflected.
        if inside.sum() < count:
            moved = np.where(
                inside[:, None], moved, chart.box[1] - np.abs(np.abs(moved - chart.box[0]) - np.ptp(chart.box, axis=0))
            )
            inside[:] = True
        points = chart.back(moved[inside][: _POOL * count])
        found, shrink = np.r_[found, points[allowed(points)]], shrink / 3
    return found[:count]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """height + slope @ u - u @ curvature @ u / 2, where a step on the terrain's chart is `root @ u`."""

    terrain: Terrain
    centre: np.ndarray
    height: float
    slope: np.ndarray
    curvature: np.ndarray
    residual: float
    slope_covariance: np.ndarray
    least_curvature: float
    """What cannot be told from none."""

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.terrain.root)

    def steps_to(self, points: np.ndarray) -> np.ndarray:
        chart = self.terrain.chart
        return np.asarray((chart.forward(points) - chart.forward(self.centre)) @ self._whitening.T)

    @cached_property
    def _bowl(self) -> np.ndarray:
        """The root of a curvature that has a top."""
        values, vectors = np.linalg.eigh(self.curvature)
        return np.asarray(np.sqrt(np.maximum(np.abs(values), self.least_curvature))[:, None] * vectors.T)

    def gains(self, points: np.ndarray) -> np.ndarray:
        steps = self.steps_to(points)
        return np.asarray(steps @ self.slope - np.sum((steps @ self._bowl.T) ** 2, axis=-1) / 2)

    def top(self, allowed: Allows, rng: np.random.Generator) -> np.ndarray:
        chart = self.terrain.chart
        point = self._top_in_box(self.centre, np.full(len(self.centre), True))
        if chart.whole.any() and not chart.whole.all():
            point = self._top_in_box(point, ~chart.whole)
        if not allowed(point[None])[0]:
            point = self._top_allowed(point, allowed, rng)
        return point if self.gains(point) > 0 else self.centre

    def _top_in_box(self, start: np.ndarray, free: np.ndarray) -> np.ndarray:
        from scipy import optimize  # slow to import

        chart = self.terrain.chart
        matrix = (self._bowl @ self._whitening)[:, free]
        wanted = np.linalg.solve(self._bowl.T, self.slope) - self._bowl @ self.steps_to(start)
        scaled, norms = chart.forward(start), np.linalg.norm(matrix, axis=0)
        low, high = (chart.box - scaled)[:, free] * norms
        step = np.linalg.lstsq(matrix / norms, wanted)[0]
        if (step < low).any() or (step > high).any():
            step = optimize.lsq_linear(matrix / norms, wanted, (low, high), method="bvls").x
        scaled[free] += np.where(step <= low, -np.inf, np.where(step >= high, np.inf, step / norms))
        return chart.back(scaled)

    def _top_allowed(self, wanted: np.ndarray, allowed: Allows, rng: np.random.Generator) -> np.ndarray:
        """A requirement can have any form, so this is a random search, in steps of the shape that has paid so far."""
        chart, best, size = self.terrain.chart, self.centre, len(wanted)
        root = self.terrain.root @ np.linalg.inv(self._bowl)
        for _ in range(10):
            scaled, lengths = chart.forward(best), 10 ** rng.uniform(-2, 1, (400, 1))
            towards = (chart.forward(wanted) - scaled) * rng.random((50, 1))
            points = np.r_[
                [best], chart.back(scaled + np.r_[towards, lengths * rng.standard_normal((400, size)) @ root.T])
            ]
            points = points[allowed(points)]
            leaders = points[np.argsort(-self.gains(points))[: 8 * size]]
            best, steps = leaders[0] if len(leaders) else best, chart.forward(leaders) - scaled
            root = triangular(np.c_[0.3 * root, steps.T / math.sqrt(max(len(steps), 1))])
        return best

    def _walls(self, top: np.ndarray) -> np.ndarray:
        """Roots of the curvature that a slope against a bound amounts to, and of that which the ranges do."""
        chart, steps = self.terrain.chart, self.steps_to(top)
        left = self.slope - self._bowl.T @ self._bowl @ steps
        by_parameter = left @ self._whitening * ~chart.whole
        on_bound = (top <= chart.limits[0]) | (top >= chart.limits[1])
        against = (by_parameter * on_bound)[:, None] * self.terrain.root
        elsewhere = (by_parameter * ~on_bound) @ self.terrain.root
        return np.asarray(np.r_[against, [elsewhere]] / 1.5)

    def terrain_at(self, top: np.ndarray) -> tuple[Terrain, float, float]:
        """The terrain that this fit shows; by what factor at most it is wider than the one sampled; and the loss to
        be expected from the slope's error.
        """
        old = self.terrain.root
        ranges = old / self.terrain.chart.widest[:, None]
        _, sizes, vectors = np.linalg.svd(np.r_[self._bowl, self._walls(top), ranges], full_matrices=False)
        change = vectors.T / np.minimum(sizes, 30)
        root = triangular(old @ change)
        if len(top) > MOST_WITH_PAIRS:
            root = np.diag(np.linalg.norm(root, axis=1))
        loss = float(np.trace(change.T @ self.slope_covariance @ change)) / 2
        return Terrain(self.terrain.chart, root, self.terrain.reach), float(1 / sizes.min()), loss


def fit_quadratic(
    terrain: Terrain, centre: np.ndarray, points: np.ndarray, logliks: np.ndarray, good_enough: float
) -> Quadratic:
    """Other scales are tried unless the residual is `good_enough`: a product is straight on logs, and a sum is not."""
    middle = np.median(logliks)
    typical = max(2 * terrain.reach**2, np.median(np.abs(logliks - middle)))
    weights = 1 / (1 + ((logliks - middle) / (3 * typical)) ** 2)
    offsets = terrain.chart.forward(points) - terrain.chart.forward(centre)

    def on(chart: Chart) -> Quadratic:
        stretch = np.linalg.norm(chart.forward(points) - chart.forward(centre), axis=0)
        before = np.linalg.norm(offsets, axis=0)
        stretch = np.divide(stretch, before, out=np.ones(len(centre)), where=(before > 0) & (stretch > 0))
        return _fit(Terrain(chart, terrain.root * stretch[:, None], terrain.reach), centre, points, logliks, weights)

    best = own = _fit(terrain, centre, points, logliks, weights)
    if own.residual <= good_enough or len(centre) > MOST_WITH_PAIRS:
        return own
    options, space = [scales_for(axis) for axis in terrain.chart.space], terrain.chart.space
    freedom = max(len(points) - coefficients(len(centre)), 1)
    for scale in ("log", "linear"):
        alike = Chart(space, tuple(scale if scale in each else "linear" for each in options))
        best = min(best, on(alike), key=lambda fit: fit.residual)
    for index, scales in enumerate(options):
        chart = best.terrain.chart
        others = (on(chart.with_scale(index, scale)) for scale in scales if scale != chart.scales[index])
        best = min([best, *others], key=lambda fit: fit.residual * (1 if fit is best else math.exp(_BETTER / freedom)))
    return best if best.residual * math.exp(_CLEARLY_BETTER / freedom) < own.residual else own


def _fit(
    terrain: Terrain, centre: np.ndarray, points: np.ndarray, logliks: np.ndarray, weights: np.ndarray
) -> Quadratic:
    size, reach, (first, second) = len(centre), terrain.reach, _pairs(len(centre))
    offsets = terrain.chart.forward(points) - terrain.chart.forward(centre)
    steps = np.linalg.solve(terrain.root, offsets.T).T / reach
    design = np.c_[np.ones(len(steps)), steps, steps[:, first] * steps[:, second]] * weights[:, None]
    # Fitted as a change from the curvature known so far, which so stands wherever the points say nothing.
    base = logliks.max()
    response = (logliks - base + reach**2 * np.sum(steps**2, axis=1) / 2) * weights
    inverse = np.linalg.pinv(design, 1e-9)
    found = inverse @ response
    variance = float(np.sum((response - design @ found) ** 2)) / max(len(steps) - len(found), 1)
    change = np.zeros((size, size))
    change[first, second] = found[1 + size :] / reach**2
    errors = np.sqrt(variance) * np.linalg.norm(inverse[1 + size :], axis=1) / reach**2
    slope_root = inverse[1 : 1 + size] / reach
    return Quadratic(
        terrain,
        centre,
        float(base + found[0]),
        found[1 : 1 + size] / reach,
        np.eye(size) - change - change.T,
        math.sqrt(variance),
        variance * slope_root @ slope_root.T,
        float(np.clip(2 * np.median(errors) * math.sqrt(size), 0.003, 0.25)),
    )
