"""Asks for likelihoods, with as many particles as their noise calls for, and counts what they cost.

An ascent is a generator. It yields points and a number of particles, and is sent a log-likelihood for each point.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

type Asking[T] = Generator[tuple[np.ndarray, int], np.ndarray, T]

REPLICATES = 6
_FEWEST_PARTICLES, _FIRST_PARTICLES = 128, 1000
# Filters that differ by less have no randomness, only rounding.
_EXACT = 1e-7
_NOISE_FAR_AWAY, _COLLAPSING_NOISE = 0.8, 3.0
_FILTERS_IN_A_BUDGET = 150


@dataclass(frozen=True)
class Effort:
    """An ascent ends when it expects to gain less than `tolerance`, or after `rounds`, or `budget` particles in all.

    Each filter gets the particles that make its SD `noise`, up to `most_particles`. A top that is clearly under
    `rough_under` is only found roughly.
    """

    rounds: int
    budget: float
    most_particles: int
    noise: float
    tolerance: float
    rough_under: float = -math.inf


@dataclass(frozen=True, eq=False)
class Foothold:
    """The best point whose height was measured, and not only foretold. It is almost surely above `floor`."""

    point: np.ndarray
    floor: float


class Gauge:
    def __init__(
        self, effort: Effort, allowed: Callable[[np.ndarray], np.ndarray], is_exact: bool, roughness: float
    ) -> None:
        self.effort, self.allowed, self.roughness = effort, allowed, 0.0 if is_exact else roughness
        self.wanted_noise, self._is_free, self._spent = effort.noise, is_exact, 0.0
        self.is_far = False
        """Far from the top, rough filters will do."""
        self.foothold: Foothold | None = None
        self.is_known: Callable[[np.ndarray], bool] | None = None
        """Whether a point is on a top that need not be climbed again."""

    @property
    def is_exact(self) -> bool:
        return self._is_free or self.roughness < _EXACT

    @property
    def particles(self) -> int:
        noise = _NOISE_FAR_AWAY if self.is_far else self.wanted_noise
        wanted = _FIRST_PARTICLES if math.isnan(self.roughness) else self.roughness / noise**2
        most = min(self.effort.most_particles, max(self.effort.budget / _FILTERS_IN_A_BUDGET, 16))
        return int(min(16 if self.is_exact else max(wanted, _FEWEST_PARTICLES), most))

    @property
    def noise(self) -> float:
        return 0.0 if self.is_exact else math.sqrt(self.roughness / self.particles)

    def affords(self, points: int) -> bool:
        return self._is_free or self._spent + points * self.particles <= self.effort.budget

    def look(self, points: np.ndarray) -> Asking[np.ndarray]:
        """Minus infinity where the model fails, too."""
        self._spent += len(points) * self.particles
        logliks = yield points, self.particles
        return np.where(np.isnan(logliks), -np.inf, logliks)

    def look_around(self, centre: np.ndarray, points: np.ndarray) -> Asking[tuple[np.ndarray, np.ndarray]]:
        """Several filters at the centre, which show the noise, and one at each point."""
        count, particles = 1 if self._is_free else REPLICATES, self.particles
        logliks = yield from self.look(np.r_[np.tile(centre, (count, 1)), points])
        here = logliks[:count]
        if not self._is_free and np.isfinite(here).any():
            seen = particles * (np.var(here, ddof=1) if np.isfinite(here).all() else _COLLAPSING_NOISE**2)
            # Noise falls steeply on the way up, so an old measure that is far higher is dropped.
            self.roughness = (self.roughness + seen) / 2 if self.roughness < 8 * seen else 2 * seen
            floor = float(here.mean() - 2 * math.sqrt(self.roughness / particles / count))
            if floor > (self.foothold.floor if self.foothold else -math.inf):
                self.foothold = Foothold(centre, floor)
        return here, logliks[count:]


def answered[T](asking: Asking[T], surface: Callable[[np.ndarray], np.ndarray]) -> T:
    """The answer of an ascent whose likelihoods all come from this function of the points."""
    try:
        points, _ = next(asking)
        while True:
            points, _ = asking.send(surface(points))
    except StopIteration as stop:
        answer: T = stop.value
        return answer


def height_of(replicates: np.ndarray) -> float:
    """The mean on the log scale, like the quadratic's, of the filters that did not collapse."""
    finite = replicates[np.isfinite(replicates)]
    return float(finite.mean()) if len(finite) else -math.inf
