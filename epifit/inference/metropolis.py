"""Random-walk Metropolis, with a proposal that learns during warm-up only."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_SIZE_SPREAD = 0.5
_OLD_SHARE = 0.05
_THINNEST = 1e-13
_LEAPS, _LEAP_BLUR = 0.3, 0.1
# A normal density falls by this much at two standard deviations.
_FALL = 2.0
_REPLICATES, _MOST_SHRINKS, _SHRINK = 7, 24, 3


@dataclass(frozen=True, eq=False)
class Walk:
    covariance: np.ndarray
    size: float = 1.0

    def steps(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Normal steps of varying length, so that a tail or a narrow ridge gets some that suit it."""
        dimensions = len(self.covariance)
        lengths = self.size * 2.38 / math.sqrt(dimensions) * rng.lognormal(0, _SIZE_SPREAD, (*shape, 1))
        return np.asarray(lengths * rng.standard_normal((*shape, dimensions)) @ np.linalg.cholesky(self.covariance).T)

    def adapted(self, draws: np.ndarray, acceptance: float, wanted: float) -> Walk:
        """`draws` is by chain, iteration and parameter. Differences between chains are left out of the covariance."""
        chains, iterations, dimensions = draws.shape
        centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, dimensions)
        # A few draws span only some directions, and must not flatten the others.
        old = max(_OLD_SHARE, dimensions / (dimensions + wanted * chains * (iterations - 1)))
        covariance = (1 - old) * centred.T @ centred / len(centred) + old * self.covariance
        widths = np.sqrt(np.diag(covariance))
        if np.linalg.eigvalsh(covariance / np.outer(widths, widths))[0] < _THINNEST:
            covariance = covariance + np.diag(dimensions * _THINNEST * widths**2)
        return Walk(covariance, float(np.clip(self.size * math.exp(2 * (acceptance - wanted)), 0.3, 3)))


def with_leaps(steps: np.ndarray, peaks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Some steps become the way from one peak to another, which is as likely as the way back."""
    count, is_leap = len(peaks), rng.random((len(steps), 1)) < _LEAPS
    origins = rng.integers(count, size=len(steps))
    ways = peaks[(origins + rng.integers(1, count, len(steps))) % count] - peaks[origins]
    return np.where(is_leap, ways + _LEAP_BLUR * steps, steps)


def fitting_widths(log_density: Callable[[np.ndarray], float], centre: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Shrinks each width until a step of it changes the density, which may be noisy, by little.

    A walk that starts too short grows within a few segments. One that starts too long never moves, and learns nothing.
    """
    heights = [height for _ in range(_REPLICATES) if (height := log_density(centre)) > -math.inf]
    if not heights:
        return widths
    top, allowed, widths = np.median(heights), _FALL + 3 * np.std(heights), widths.copy()
    for k, direction in enumerate(np.eye(len(centre))):
        for _ in range(_MOST_SHRINKS):
            sides = [log_density(centre + sign * widths[k] * direction) for sign in (-1, 1)]
            # The mean of both sides cancels the slope, which a centre beside the peak has.
            possible = [side for side in sides if side > -math.inf]
            if possible and abs(top - np.mean(possible)) <= allowed:
                break
            widths[k] /= _SHRINK
    return widths
