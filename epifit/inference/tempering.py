"""Weights of a population: their effective number, the next temperature, and resampling."""

import math

import numpy as np
from scipy import special

_SMALLEST_RISE = 1e-120


def effective_size(log_weights: np.ndarray) -> float:
    """Kish's: the number of equal weights that would be as precise."""
    if (top := log_weights.max()) == -math.inf:
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.sum() ** 2 / np.square(weights).sum())


def next_rise(most: float, slopes: np.ndarray, share: float) -> float:
    """The largest rise in temperature whose weights keep this share of the points. A log weight is rise times slope."""
    slopes = slopes[slopes > -math.inf]

    def keeps_enough(rise: float) -> bool:
        return effective_size(rise * slopes) >= share * len(slopes)

    if keeps_enough(most):
        return most
    low, high = math.log(_SMALLEST_RISE), math.log(most)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_enough(math.exp(middle)) else (low, middle)
    return math.exp(low)


def resample(log_weights: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic: the indices are in order, and each is within one copy of its expected number."""
    return systematic(special.softmax(log_weights), size, 1 - rng.random())


def systematic(weights: np.ndarray, size: int, offset: float) -> np.ndarray:
    """The indices at even steps through the weights, from an `offset` between 0 and 1."""
    reached = np.cumsum(weights)
    return np.searchsorted(reached, reached[-1] * (np.arange(size) + offset) / size)


def log_means(log_weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The log of each group's mean weight."""
    own = [log_weights[groups == group] for group in range(groups.max() + 1)]
    return np.array([np.logaddexp.reduce(each) - math.log(len(each)) for each in own])
