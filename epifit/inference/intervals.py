"""Confidence intervals from a profile likelihood. An end that the profile does not close is None.

The chi-square interval holds the values whose profile is within half a chi-square quantile of the
maximum. The Monte Carlo adjusted profile (MCAP; Ionides et al. 2017) smooths the noisy points
first, and widens the cut-off by the Monte Carlo error of the smooth maximum's position.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

Interval = tuple[float | None, float | None]

_GRID = 1000
_FEWEST_POINTS = 8
_CELL, _MARGIN = 0.2, 0.005
_DEEPEST = 12.0
_SMOOTHER_SLACK = 0.08


def chi_square_cutoff(level: float, freedom: int = 1) -> float:
    """How far below the maximum log-likelihood the region ends."""
    return float(special.gammaincinv(freedom / 2, level))


def chi_square_interval(values: np.ndarray, logliks: np.ndarray, cutoff: float) -> Interval:
    """From the outermost crossings, interpolating the root of the drop, which is linear for a parabola.

    A likelihood of 0 closes an end, halfway from the last value that has one.
    """
    order = np.argsort(values)
    values, roots = values[order], np.sqrt(logliks.max() - logliks[order])
    inside = np.flatnonzero(roots <= np.sqrt(cutoff))

    def crossing(within: int, beyond: int) -> float | None:
        if not 0 <= beyond < len(values):
            return None
        if np.isinf(roots[beyond]):
            return float(values[within] + values[beyond]) / 2
        share = (np.sqrt(cutoff) - roots[within]) / (roots[beyond] - roots[within])
        return float(values[within] + share * (values[beyond] - values[within]))

    return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1)


def straightest_scale(values: np.ndarray, logliks: np.ndarray, scales: Mapping[str, Callable[..., np.ndarray]]) -> str:
    """The scale on which the upper part of a profile is nearest to a parabola; the first, unless another clearly is."""
    with np.errstate(all="ignore"):
        scaled = {name: found for name, scale in scales.items() if np.isfinite(found := scale(values)).all()}
    near = np.isfinite(logliks) & (logliks >= logliks.max(initial=-np.inf) - _DEEPEST)
    if near.sum() < 4:
        return next(iter(scaled))

    def misfit(name: str) -> float:
        own = scaled[name][near]
        design = np.vander((own - own.mean()) / max(np.ptp(own), 1e-300), 3)
        residuals = logliks[near] - design @ np.linalg.lstsq(design, logliks[near])[0]
        # On a scale that crowds the points into a few clusters any parabola fits, and a grid would miss the profile.
        gaps = np.diff(np.sort(design[:, 1]))
        steps = np.abs(np.diff(logliks[near][np.argsort(own)]))
        crowding = max(float(np.max(steps / np.maximum(gaps, 1e-9))) / 100 - 1, 0)
        return (float(np.std(residuals)) + crowding + 0.01) * (1 if name == next(iter(scaled)) else 1.5)

    return min(scaled, key=misfit)


@dataclass(frozen=True)
class AdjustedProfile:
    grid: np.ndarray
    smoothed: np.ndarray
    maximum: float
    cutoff: float
    interval: Interval


def _tricube(distances: np.ndarray, reach: float) -> np.ndarray:
    return np.asarray(np.clip(1 - (distances / reach) ** 3, 0, None) ** 3)


def _weighted_parabola(offsets: np.ndarray, logliks: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of 1, x and x², and their covariance."""
    design = np.vander(offsets, 3, increasing=True) * np.sqrt(weights)[:, None]
    response = logliks * np.sqrt(weights)
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ response
    variance = np.sum((response - design @ coefficients) ** 2) / max(np.count_nonzero(weights) - 3, 1)
    return coefficients, variance * inverse @ inverse.T


def _cuts(ordered: np.ndarray, most: int) -> list[float]:
    """Halves the points, and each half again, until no part holds more than `most`."""
    if len(ordered) <= most:
        return []
    half = (len(ordered) + 1) // 2
    return [*_cuts(ordered[:half], most), ordered[half - 1], *_cuts(ordered[half:], most)]


def local_quadratic(values: np.ndarray, logliks: np.ndarray, grid: np.ndarray, span: float) -> np.ndarray:
    """Loess of degree 2, as R computes it for pomp's `mcap`.

    At each of a few knots, a tricube-weighted parabola through the nearest `span` of the points gives
    a height and a slope. Cubics join the knots.
    """
    from scipy.interpolate import CubicHermiteSpline  # slow to import

    nearest, margin = min(max(int(span * len(values)), 5), len(values)), _MARGIN * np.ptp(values)
    cuts = _cuts(np.sort(values), max(int(_CELL * span * len(values)), 1))
    knots, heights, slopes = np.unique([values.min() - margin, *cuts, values.max() + margin]), [], []
    for knot in knots:
        distances = np.abs(values - knot)
        reach = np.sort(distances)[nearest - 1]
        (height, slope, _), _ = _weighted_parabola((values - knot) / reach, logliks, _tricube(distances, reach))
        heights.append(height)
        slopes.append(slope / reach)
    return np.asarray(CubicHermiteSpline(knots, heights, slopes)(grid))


def adjusted_profile(
    values: np.ndarray, logliks: np.ndarray, level: float = 0.95, span: float = 0.75
) -> AdjustedProfile | None:
    """None if the points are too few, or form no peak inside the grid."""
    if len(np.unique(values)) < _FEWEST_POINTS or not np.isfinite(logliks).all():
        return None
    grid = np.linspace(values.min(), values.max(), _GRID)
    smoothed = local_quadratic(values, logliks, grid, span)
    peak = int(smoothed.argmax())
    distances = np.abs(values - grid[peak])
    near = distances[distances < np.sort(distances)[max(int(span * len(values)), 6) - 1]]
    reach = near.max()
    (_, slope, curve), covariance = _weighted_parabola(
        (values - grid[peak]) / reach, logliks, _tricube(distances, reach)
    )
    if curve >= 0 or peak in (0, _GRID - 1):
        return None
    gradient = np.array([0, -1 / (2 * curve), slope / (2 * curve**2)])
    position_variance = gradient @ covariance @ gradient
    cutoff = chi_square_cutoff(level) * (1 - 2 * curve * position_variance)
    return AdjustedProfile(
        grid, smoothed, float(grid[peak]), float(cutoff), chi_square_interval(grid, smoothed, cutoff)
    )


def smoother_fits(adjusted: AdjustedProfile, values: np.ndarray, logliks: np.ndarray, errors: np.ndarray) -> bool:
    """Whether it passes the points in and next to its interval within their Monte Carlo error."""
    near = logliks >= logliks.max() - adjusted.cutoff - 1
    residuals = (logliks - np.interp(values, adjusted.grid, adjusted.smoothed))[near]
    variance = np.mean(np.nan_to_num(errors[near], posinf=0) ** 2)
    return bool(np.mean(residuals**2) <= 2 * variance + _SMOOTHER_SLACK**2)
