"""The unperturbed likelihood as a function of the estimated parameters. A point is a row of their values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.errors import ModelError
from epifit.inference.space import Space
from epifit.kernels.particles.swarm import Swarm
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Allowed:
    """Tells which points meet the model's requirements. `values` gives the other parameters."""

    spec: ModelSpec
    values: Mapping[str, float]
    space: Space

    def __call__(self, points: np.ndarray) -> np.ndarray:
        columns = dict(zip(self.space.names, points.T, strict=True))
        return np.broadcast_to(self.spec.allows({**self.values, **columns}), len(points))


class Surface:
    """A filter at each point. The likelihood is 0 where that is not allowed, and NaN where the model fails."""

    def __init__(self, allowed: Allowed, series: Series, particles: int, rng: np.random.Generator) -> None:
        self._allowed, self._series, self._rng = allowed, series, rng
        self._particles = 1 if allowed.spec.has_exact_likelihood else particles
        self._swarm: Swarm | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        allowed = self._allowed(points)
        return np.array([self._filter(point) if ok else -math.inf for point, ok in zip(points, allowed, strict=True)])

    def _filter(self, point: np.ndarray) -> float:
        swarm = self._swarm = self._swarm or Swarm(self._allowed.spec, self._series, self._particles, self._rng)
        swarm.restart({**self._allowed.values, **self._allowed.space.named(point)})
        try:
            return float(swarm.buffers.logliks.sum()) if swarm.run() else -math.inf
        except ModelError:
            self._swarm = None
            return math.nan
