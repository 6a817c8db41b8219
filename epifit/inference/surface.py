"""The unperturbed likelihood as a function of the estimated parameters. A point is a row of their values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.errors import ModelError
from epifit.inference.space import Space
from epifit.kernels.particles.swarm import Swarm, Thinning
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.units import units_of


@dataclass(frozen=True, eq=False)
class Allowed:
    """Tells which points meet the model's requirements. `values` gives the other parameters."""

    spec: ModelSpec
    values: Mapping[str, float]
    space: Space

    def __call__(self, points: np.ndarray) -> np.ndarray:
        columns = dict(zip(self.space.names, points.T, strict=True))
        return np.broadcast_to(self.spec.allows({**self.values, **columns}), len(points))

    def by_unit(self, points: np.ndarray) -> np.ndarray:
        """By point and unit of a panel."""
        columns = dict(zip(self.space.names, points.T, strict=True))
        return units_of(self.spec).allow({**self.values, **columns}, len(points))


class Surface:
    """A filter at each point. The likelihood is 0 where that is not allowed, and NaN where the model fails."""

    def __init__(
        self,
        allowed: Allowed,
        series: Series,
        particles: int,
        rng: np.random.Generator,
        thinning: Thinning | None = None,
    ) -> None:
        self._allowed, self._series, self._rng, self._thinning = allowed, series, rng, thinning
        self._particles = 1 if allowed.spec.has_exact_likelihood else particles
        self._units = len(series.unit_rows)
        self._swarm: Swarm | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        allowed = self._allowed(points)
        return np.array([self._filter(point) if ok else -math.inf for point, ok in zip(points, allowed, strict=True)])

    def by_unit(self, points: np.ndarray) -> np.ndarray:
        """By point and unit of a panel. What goes wrong in one unit leaves the others their likelihoods."""
        allowed = self._allowed.by_unit(points)
        logliks = np.full(allowed.shape, -math.inf)
        for point, units, found in zip(points, allowed, logliks, strict=True):
            values = self._values(point)
            found[units] = [self._filter_unit(values, int(unit)) for unit in np.flatnonzero(units)]
        return logliks

    def _values(self, point: np.ndarray) -> dict[str, float]:
        return {**self._allowed.values, **self._allowed.space.named(point)}

    def _filter(self, point: np.ndarray) -> float:
        values, total = self._values(point), 0.0
        for unit in range(self._units):
            if not math.isfinite(total := total + self._filter_unit(values, unit)):
                break
        return total

    def _filter_unit(self, values: Mapping[str, float], unit: int) -> float:
        swarm = self._swarm = self._swarm or Swarm(
            self._allowed.spec, self._series, self._particles, self._rng, thinning=self._thinning
        )
        try:
            return swarm.run_unit(values, unit)
        except ModelError:
            self._swarm = None
            return math.nan
