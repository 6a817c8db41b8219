"""Mixtures of multivariate t laws, fitted to a weighted sample, from which samplers propose.

Several components follow modes and curved ridges. The heavy tails keep an importance weight bounded.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

_COMPONENTS = (2, 3, 5, 8, 12, 20, 32, 50)
_ITERATIONS, _SETTLED = 30, 2e-3
_THINNEST = 1e-12
# The width of a sample that is a single point.
_LEAST_WIDTH = 1e-9


@dataclass(frozen=True, eq=False)
class Mixture:
    """Arrays are by component. `factors` are the Cholesky factors of the scales. Infinite `freedom` makes it normal."""

    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray
    freedom: float = math.inf

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self.factors)

    def _whitened(self, points: np.ndarray) -> np.ndarray:
        """By component, point and coordinate."""
        return np.asarray((points - self.means[:, None]) @ self._inverses.transpose(0, 2, 1))

    def log_parts(self, points: np.ndarray) -> np.ndarray:
        """By component and point: the log of its share times its density."""
        whitened, size, freedom = self._whitened(points), self.means.shape[1], self.freedom
        squares = np.einsum("kij,kij->ki", whitened, whitened)
        scales = np.log(self.shares) - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        if freedom == math.inf:
            return np.asarray(scales[:, None] - 0.5 * (size * math.log(2 * math.pi) + squares))
        scales += math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
        return np.asarray(scales[:, None] - (freedom + size) / 2 * np.log1p(squares / freedom))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(np.logaddexp.reduce(self.log_parts(points), axis=0))

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        components = rng.choice(len(self.shares), size, p=self.shares)
        stretch = np.sqrt(self.freedom / rng.chisquare(self.freedom, (size, 1)))
        return self._placed(components, stretch * rng.standard_normal((size, self.means.shape[1])))

    def nudged(self, points: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A move that is reversible under the mixture. A step is a share of a component's width; 1 is a fresh draw.

        Each point's component and stretch are drawn given the point. Given those it is normal, and takes an
        autoregressive step (Cotter et al. 2013).
        """
        parts = self.log_parts(points)
        components = np.argmax(parts + rng.gumbel(size=parts.shape), axis=0)
        whitened = self._whitened(points)[components, np.arange(len(points))]
        squares, step = np.square(whitened).sum(axis=1, keepdims=True), steps[:, None]
        stretch = np.sqrt((self.freedom + squares) / rng.chisquare(self.freedom + points.shape[1], squares.shape))
        moved = np.sqrt(1 - step**2) * whitened + step * stretch * rng.standard_normal(points.shape)
        return np.where(step < 1, self._placed(components, moved), self.sample(len(points), rng))

    def with_wider_copy(self, share: float, factor: float) -> Mixture:
        shares = np.r_[(1 - share) * self.shares, share * self.shares]
        return Mixture(shares, np.r_[self.means, self.means], np.r_[self.factors, factor * self.factors], self.freedom)

    def _placed(self, components: np.ndarray, whitened: np.ndarray) -> np.ndarray:
        points = np.empty_like(whitened)
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[components == k] = mean + whitened[components == k] @ factor.T
        return points


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, freedom: float, rng: np.random.Generator, most: int = _COMPONENTS[-1]
) -> Mixture:
    """Normal components by expectation-maximisation, as many as an information criterion allows, then given tails."""
    points, copies = np.unique(points[weights > 0], axis=0, return_inverse=True)
    weights = np.bincount(copies.ravel(), weights[weights > 0]) / weights.sum()
    count, size = 1 / np.square(weights).sum(), points.shape[1]
    numbers_each = 1 + size * (size + 3) / 2

    def merit(mixture: Mixture) -> float:
        fit = count * (weights * mixture.log_density(points)).sum()
        return float(fit - 2 * numbers_each * len(mixture.shares))

    best = whole = _components(points, weights[None])
    top, misses = merit(best), 0
    for components in _COMPONENTS:
        if components > most or misses == 2 or count < 2 * components * (numbers_each + 2):
            break
        trial = _maximised(points, weights, _first_guess(whole._whitened(points)[0], weights, components, rng))
        misses += 1
        if (found := merit(trial)) > top:
            best, top, misses = trial, found, 0
    return Mixture(best.shares, best.means, best.factors, freedom)


def _first_guess(whitened: np.ndarray, weights: np.ndarray, components: int, rng: np.random.Generator) -> np.ndarray:
    """By component and point, who belongs where. Centres far from the others are preferred, which finds small modes."""
    distances, chances = [], weights
    for _ in range(components):
        centre = whitened[rng.choice(len(weights), p=chances / chances.sum())]
        distances.append(np.square(whitened - centre).sum(axis=1))
        chances = weights * (np.min(distances, axis=0) + _THINNEST)
    return np.asarray(np.argmin(distances, axis=0) == np.arange(components)[:, None])


def _maximised(points: np.ndarray, weights: np.ndarray, belonging: np.ndarray) -> Mixture:
    before = -math.inf
    for _ in range(_ITERATIONS):
        masses = belonging * weights
        # A component of a few points would shrink onto them.
        sizes = _effective_counts(masses)
        mixture = _components(points, masses[sizes >= min(points.shape[1] + 3, sizes.max())])
        parts = mixture.log_parts(points)
        belonging, fit = special.softmax(parts, axis=0), (weights * np.logaddexp.reduce(parts, axis=0)).sum()
        if abs(fit - before) < _SETTLED:
            break
        before = fit
    return mixture


def _effective_counts(masses: np.ndarray) -> np.ndarray:
    return np.asarray(masses.sum(axis=1) ** 2 / np.maximum(np.square(masses).sum(axis=1), 1e-300))


def _components(points: np.ndarray, masses: np.ndarray) -> Mixture:
    """`masses` is by component and point. A scale from few points is widened, and its correlations are weakened."""
    totals, size = masses.sum(axis=1), points.shape[1]
    shares, counts = masses / totals[:, None], _effective_counts(masses)[:, None, None]
    means = np.einsum("ki,ij->kj", shares, points)
    centred = points - means[:, None]
    scales = (centred * shares[..., None]).transpose(0, 2, 1) @ centred * (1 + 2 / counts)
    variances = np.einsum("kii->ki", scales)[:, None]
    loosening = np.where(counts < 2 * size + 2, 0.1, _THINNEST)
    scales += (loosening * variances + _LEAST_WIDTH**2) * np.eye(size)
    return Mixture(totals / totals.sum(), means, np.linalg.cholesky(scales))
