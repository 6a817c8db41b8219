"""Maximum likelihood for small regressions whose mean is `design @ coefficients`: the benchmarks' numerics."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

# Of coefficients and sizes on their log or logit scales. At these a limit, such as Poisson, is as good as reached.
_BOUND = 32.0
_SCAN = np.linspace(-_BOUND, _BOUND, 33)
_STIRLING = 1e3
_GAIN = 1e-6
_ROUNDS = 10

Loglik = Callable[[np.ndarray, bool], tuple[float, Any]]
"""From a point, the log-likelihood and, if asked for, its gradient."""


def _rising(x: Any, n: np.ndarray) -> np.ndarray:
    """log(Γ(x + n) / (Γ(x) xⁿ)), whose terms would cancel for a large x."""
    stirling = (x + n - 0.5) * np.log1p(n / x) - n - n / (12 * x * (x + n))
    return np.where(x > _STIRLING, stirling, special.gammaln(x + n) - special.gammaln(x) - n * np.log(x))


def _rising_slope(x: Any, n: np.ndarray) -> np.ndarray:
    """The derivative of `_rising` by log x."""
    stirling = x * np.log1p(n / x) + n / (2 * (x + n)) + (1 / x - x / (x + n) ** 2) / 12
    return np.where(x > _STIRLING, stirling, x * (special.digamma(x + n) - special.digamma(x))) - n


def _scanned(loglik: Loglik, point: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    for axis in axes:
        trials = np.tile(point, (len(_SCAN) + 1, 1))
        trials[1:, axis] = _SCAN
        point = max(trials, key=lambda trial: loglik(trial, False)[0])
    return point


def _maximise(loglik: Loglik, starts: Sequence[np.ndarray]) -> float:
    """Climbs from each start. Slopes vanish towards the bounds, so scans then look for a way off them."""
    from scipy import optimize  # slow to import

    def downhill(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loglik(inside := point.clip(-_BOUND, _BOUND), True)
        return -value, -gradient * (inside == point)

    def climb(point: np.ndarray) -> tuple[float, np.ndarray]:
        # L-BFGS-B would take the bounds, but wakes BLAS's threads at every step, which is ten times as slow.
        found = optimize.minimize(downhill, point, jac=True, method="BFGS", options={"gtol": 1e-5})
        return -float(found.fun), found.x.clip(-_BOUND, _BOUND)

    points = [np.r_[np.clip(start, -_BOUND, _BOUND), 0] for start in starts]
    points += [_scanned(loglik, point, [-1]) for point in points]
    best, point = max(map(climb, points), key=lambda found: found[0])
    for _ in range(_ROUNDS):
        value, point = climb(_scanned(loglik, point, range(len(point))))
        if value < best + _GAIN:
            return max(value, best)
        best = value
    return best


def _pooled(terms: np.ndarray, rows: np.ndarray | None) -> tuple[float, Any]:
    """The log-likelihood, where the terms of one row are alternatives; and each term's share of its row."""
    if rows is None:
        return float(terms.sum()), 1.0
    by_row = np.logaddexp.reduceat(terms, np.flatnonzero(np.diff(rows, prepend=-1)))
    return float(by_row.sum()), np.exp(terms - by_row[rows])


def negative_binomial(
    counts: np.ndarray, design: np.ndarray, starts: Sequence[np.ndarray], rows: np.ndarray | None = None
) -> float:
    """The highest log-likelihood over positive coefficients and the size.

    With `rows`, which rise from 0, each count is one of those that its row of the design may have had.
    """
    design = design if rows is None else design[rows]
    constant = special.gammaln(counts + 1)

    def loglik(point: np.ndarray, with_gradient: bool) -> tuple[float, Any]:
        coefficients, size = np.exp(point[:-1]), math.exp(point[-1])
        mean = design @ coefficients
        spread = np.log1p(mean / size)
        value, share = _pooled(
            _rising(size, counts) + counts * np.log(mean) - constant - (size + counts) * spread, rows
        )
        if not with_gradient:
            return value, None
        pull = (size + counts) / (size + mean)
        by_size = (share * (_rising_slope(size, counts) - size * spread + pull * mean)).sum()
        return value, np.append((share * (counts / mean - pull)) @ design * coefficients, by_size)

    return _maximise(loglik, [np.log(np.maximum(start, math.exp(-_BOUND))) for start in starts])


def log_ways(positives: np.ndarray, trials: np.ndarray) -> Any:
    return special.gammaln(trials + 1) - special.gammaln(positives + 1) - special.gammaln(trials - positives + 1)


def beta_binomial(
    positives: np.ndarray,
    trials: np.ndarray,
    design: np.ndarray,
    starts: Sequence[np.ndarray],
    rows: np.ndarray | None = None,
) -> float:
    """The design's rows add up to 1, and the coefficients are chances.

    The binomial coefficient is left out, except with `rows`, which are as for `negative_binomial`.
    """
    ways = 0.0
    if rows is not None:
        trials, design, ways = trials[rows], design[rows], log_ways(positives, trials[rows])
    counts = np.array([positives, trials - positives])

    def loglik(point: np.ndarray, with_gradient: bool) -> tuple[float, Any]:
        coefficients, size = special.expit([point[:-1], -point[:-1]]), math.exp(point[-1])
        chances = coefficients @ design.T
        terms = (_rising(size * chances, counts) + counts * np.log(chances)).sum(0) - _rising(size, trials)
        value, share = _pooled(terms + ways, rows)
        if not with_gradient:
            return value, None
        slopes = _rising_slope(size * chances, counts)
        for_it, against = (slopes + counts) / chances
        by_size = (share * slopes).sum() - (share * _rising_slope(size, trials)).sum()
        return value, np.append((share * (for_it - against)) @ design * coefficients.prod(0), by_size)

    return _maximise(loglik, [special.logit(start) for start in starts])


def normal(values: np.ndarray, design: np.ndarray) -> float:
    """Infinite if the design fits the values exactly."""
    lengths = np.linalg.norm(design, axis=0)
    design = design / np.where(lengths > 0, lengths, 1)
    sd = math.sqrt(np.mean((values - design @ np.linalg.lstsq(design, values, rcond=None)[0]) ** 2))
    if sd <= 1e-12 * np.abs(values).max():
        return math.inf
    return -len(values) * (math.log(sd) + math.log(2 * math.pi * math.e) / 2)
