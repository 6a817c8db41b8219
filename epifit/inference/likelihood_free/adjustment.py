"""Regression adjustment (Beaumont et al. 2002).

An accepted simulation only came near the data. A regression of the parameters on the features says
how they would differ had it hit, and each draw is moved by that much. A second regression
brings each draw's residual to the spread that they have at the data (Blum and François 2010).

The moves are made on the priors' normal scores, from which no value outside a prior comes back. A
whole number is the rounding of a value that moves like any other.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifit.inference.abc import Population
from epifit.inference.likelihood_free.ridge import Axes, Ridge, ridge
from epifit.inference.rulers import JointPrior

_LARGEST_SCORE = 36
_FEWEST_EFFECTIVE = 20
_LEAST_ALLOWED = 0.5
_MOST_RESCALED = 4
_MOST_SMEARED = 0.1
_FAR_SQUARE, _FAR_SQUARE_EACH = 12, 3


@dataclass(frozen=True, eq=False)
class Adjustment:
    """`kept` marks the draws that still meet the requirements, and `lost` is the others' weight.

    With an `obstacle`, the population is as it was.
    """

    population: Population
    kept: np.ndarray
    lost: float = 0.0
    obstacle: str | None = None


def normal_scores(joint: JointPrior, points: np.ndarray) -> np.ndarray:
    columns = [
        column if ruler.scale == "score" else ruler.prior.score(ruler.unrounded(column))
        for ruler, column in zip(joint.rulers.values(), points.T, strict=True)
    ]
    return np.clip(np.column_stack(columns), -_LARGEST_SCORE, _LARGEST_SCORE)


def _points_at(joint: JointPrior, scores: np.ndarray) -> np.ndarray:
    scores = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    columns = [
        column if ruler.scale == "score" else ruler.coordinate(ruler.prior.at_score(column))
        for ruler, column in zip(joint.rulers.values(), scores.T, strict=True)
    ]
    return np.column_stack(columns)


def adjust(joint: JointPrior, population: Population, features: np.ndarray, wanted: np.ndarray) -> Adjustment:
    """A draw's residual is that from the regression without it, so many features cannot shrink the posterior."""
    everyone, weights = np.full(len(features), True), population.weights
    if population.ess < _FEWEST_EFFECTIVE:
        return Adjustment(population, everyone, obstacle="few")
    offsets = (features - wanted)[:, np.isfinite(features).all(axis=0) & np.isfinite(wanted)]
    if not offsets.any():
        return Adjustment(population, everyone)
    fit = ridge(offsets, scores := normal_scores(joint, population.points), weights)
    if _lies_outside(offsets, weights, fit.axes):
        return Adjustment(population, everyone, obstacle="outside")
    moved = fit.line.intercepts + fit.residuals * _rescaling(offsets, fit, weights)
    # Across two modes a line is no guide, and would smear both.
    helps = fit.line.slopes.any(axis=0) & (_log_width(moved) < _log_width(scores) + _MOST_SMEARED)
    points = np.where(helps, _points_at(joint, moved), population.points)
    kept = joint.log_density(points) > -np.inf
    if (allowed := weights[kept].sum()) < _LEAST_ALLOWED:
        return Adjustment(population, everyone, obstacle="requirements")
    return Adjustment(Population(points[kept], weights[kept] / allowed), kept, float(weights[~kept].sum()))


def _log_width(scores: np.ndarray) -> np.ndarray:
    """Each column's entropy up to a constant, from the gaps between its values (Vasicek 1976)."""
    ordered, apart = np.sort(scores, axis=0), math.isqrt(len(scores))
    return np.asarray(np.log(ordered[apart:] - ordered[:-apart] + 1e-300).mean(axis=0))


def _rescaling(offsets: np.ndarray, fit: Ridge, weights: np.ndarray) -> np.ndarray:
    # The floor keeps a residual that is near 0 by chance from ruling the logarithms.
    sizes = np.log(fit.residuals**2 + 0.05 * fit.errors + 1e-300) / 2
    spread = ridge(offsets, sizes, weights)
    ratios = np.exp(spread.line.intercepts - (sizes - spread.residuals))
    return np.asarray(np.clip(ratios, 1 / _MOST_RESCALED, _MOST_RESCALED))


def _lies_outside(offsets: np.ndarray, weights: np.ndarray, axes: Axes) -> bool:
    """Whether the data, at 0, are clearly beyond the simulations in one feature, or stranger than any in all.

    Of many features, one is a little beyond by chance.
    """
    beyond = np.maximum(offsets.min(axis=0), -offsets.max(axis=0))
    if (beyond > offsets.std(axis=0) * (offsets.shape[1] > 1)).any():
        return True
    shrink = 1 / (axes.variances + 1e-3)
    own, data = axes(offsets) ** 2 @ shrink, axes(np.zeros(offsets.shape[1])) ** 2 @ shrink
    # A few stray simulations beyond the data do not make a line through the others hold there.
    if data > _FAR_SQUARE + _FAR_SQUARE_EACH * len(axes.variances):
        return True
    return bool(data > (1 + 1e-6) * np.max(own / np.maximum(1 - weights * (1 + own), 1e-10)))
