"""Priors, shared by ABC and MCMC. Each is cut off at its parameter's range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from epifit.errors import InputError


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


@dataclass(frozen=True)
class Prior:
    """The numbers are: low and high; mean and SD; median and SD of the log; shape and rate; a and b; the mean."""

    kind: str
    numbers: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf

    def check(self, name: str) -> "Prior":
        low, high = _law(self.kind, self.numbers).cdf([self.low, self.high])
        if not high - low > 1e-9:
            raise InputError(
                f"priors.{name}: {self.kind} {list(self.numbers)} has no weight within the parameter's range."
            )
        return self

    def quantile(self, fraction: Any) -> np.ndarray:
        law = _law(self.kind, self.numbers)
        low, high = law.cdf([self.low, self.high])
        return np.asarray(np.clip(law.ppf(low + (high - low) * np.asarray(fraction)), self.low, self.high))

    def log_density(self, values: Any) -> np.ndarray:
        """Up to a constant."""
        inside = (values >= self.low) & (values <= self.high)
        return np.where(inside, _law(self.kind, self.numbers).logpdf(values), -np.inf)


def sample_priors(priors: Mapping[str, Prior], size: int, rng: np.random.Generator) -> np.ndarray:
    """By draw and parameter."""
    return np.column_stack([prior.quantile(rng.random(size)) for prior in priors.values()])


def log_priors(priors: Mapping[str, Prior], points: np.ndarray) -> np.ndarray:
    return np.sum([prior.log_density(column) for prior, column in zip(priors.values(), points.T, strict=True)], axis=0)
