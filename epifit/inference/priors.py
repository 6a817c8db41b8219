"""Priors, shared by ABC and MCMC. Each is cut off at its parameter's range."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from epifit.errors import InputError

_SUPPORTS = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}
# Stands for a value that underflows. Its square and its inverse are still numbers.
_LEAST = 1e-150


@lru_cache(maxsize=256)
def _law(kind: str, numbers: tuple[float, ...]) -> Any:
    from scipy import stats  # slow to import

    first, second = numbers[0], numbers[-1]
    return {
        "uniform": lambda: stats.uniform(first, second - first),
        "loguniform": lambda: stats.loguniform(first, second),
        "normal": lambda: stats.norm(first, second),
        "lognormal": lambda: stats.lognorm(second, scale=first),
        "gamma": lambda: stats.gamma(first, scale=1 / second),
        "beta": lambda: stats.beta(first, second),
        "exponential": lambda: stats.expon(scale=first),
    }[kind]()


@lru_cache(maxsize=256)
def _weights(kind: str, numbers: tuple[float, ...], low: float, high: float) -> tuple[float, float, float]:
    """Below the range, within it and above it."""
    law = _law(kind, numbers)
    return float(law.cdf(low)), float(law.cdf(high) - law.cdf(low)), float(law.sf(high))


@dataclass(frozen=True)
class Prior:
    """The numbers are: low and high; mean and SD; median and SD of the log; shape and rate; a and b; the mean."""

    kind: str
    numbers: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf

    def check(self, name: str) -> Prior:
        low, high = _law(self.kind, self.numbers).cdf([self.low, self.high])
        if not high - low > 1e-9:
            raise InputError(
                f"priors.{name}: {self.kind} {list(self.numbers)} has no weight within the parameter's range, or "
                "under a billionth."
            )
        return self

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.numbers if self.kind.endswith("uniform") else _SUPPORTS.get(self.kind, (0.0, math.inf))
        return max(low, self.low), min(high, self.high)

    @property
    def has_pole(self) -> bool:
        """Whether the density is infinite at an end."""
        return (self.kind == "beta" and min(self.numbers) < 1) or (self.kind == "gamma" and self.numbers[0] < 1)

    @property
    def spans_magnitudes(self) -> bool:
        """Whether much of the weight lies in a sliver of the range, beside 0."""
        if self.kind not in ("loguniform", "lognormal"):
            return False
        lower, upper = self.quantile([0.25, 0.75])
        return bool(upper > 5 * lower)

    def score(self, values: Any) -> np.ndarray:
        """The point of a standard normal that has as much weight below it."""
        law, (below, inside, above) = _law(self.kind, self.numbers), self._weights
        lower, upper = (law.cdf(values) - below) / inside, (law.sf(values) - above) / inside
        return np.where(lower < 0.5, special.ndtri(lower), -special.ndtri(upper))

    def at_score(self, scores: Any) -> np.ndarray:
        """Each half is counted from its own end, which keeps the far tails. No value is rounded onto an end."""
        law, (below, inside, above) = _law(self.kind, self.numbers), self._weights
        tail, is_lower = inside * special.ndtr(-np.abs(scores)), np.less(scores, 0)
        if is_lower.ndim:
            values = np.where(is_lower, law.ppf(below + tail), law.isf(above + tail))
        else:
            values = law.ppf(below + tail) if is_lower else law.isf(above + tail)
        low, high = self.support
        return np.asarray(np.clip(values, np.nextafter(low, high) if low else _LEAST, np.nextafter(high, low)))

    @property
    def _weights(self) -> tuple[float, float, float]:
        return _weights(self.kind, self.numbers, self.low, self.high)

    def quantile(self, fraction: Any) -> np.ndarray:
        law = _law(self.kind, self.numbers)
        low, high = law.cdf([self.low, self.high])
        return np.asarray(np.clip(law.ppf(low + (high - low) * np.asarray(fraction)), self.low, self.high))

    def log_density(self, values: Any) -> np.ndarray:
        """Up to a constant."""
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, _law(self.kind, self.numbers).logpdf(values), -np.inf)
