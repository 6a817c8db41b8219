"""What stands in for `numpy.random` in a user's function: five basic draws, and plain functions of them.

The plain functions are translated or compiled like a user's helpers, so they are written once for both ways.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epifit.kernels.steppers.own.scalar_samplers import (
    basic_binomial,
    basic_gamma,
    basic_normal,
    basic_poisson,
    basic_uniform,
)

_LARGEST_COUNT = 9e18


def random() -> Any:
    return basic_uniform()


def uniform(low: float = 0.0, high: float = 1.0) -> Any:
    return low + (high - low) * basic_uniform()


def standard_normal() -> Any:
    return basic_normal()


def normal(loc: float = 0.0, scale: float = 1.0) -> Any:
    if scale < 0:
        raise ValueError
    return loc + scale * basic_normal()


def lognormal(mean: float = 0.0, sigma: float = 1.0) -> Any:
    return math.exp(normal(mean, sigma))


def standard_exponential() -> Any:
    return -math.log(basic_uniform())


def exponential(scale: float = 1.0) -> Any:
    if scale < 0:
        raise ValueError
    return scale * standard_exponential()


def standard_gamma(shape: float) -> Any:
    if not (shape >= 0) & (shape < math.inf):
        raise ValueError
    return basic_gamma(shape * 1.0)


def gamma(shape: float, scale: float = 1.0) -> Any:
    if not scale >= 0:
        raise ValueError
    return scale * standard_gamma(shape)


def chisquare(df: float) -> Any:
    return 2 * standard_gamma(df / 2)


def binomial(n: float, p: float) -> Any:
    if not (n >= 0) & (n < _LARGEST_COUNT) & (p >= 0) & (p <= 1):
        raise ValueError
    return basic_binomial(int(n) * 1.0, p * 1.0)


def poisson(lam: float = 1.0) -> Any:
    if not (lam >= 0) & (lam < _LARGEST_COUNT):
        raise ValueError
    return basic_poisson(lam * 1.0)


def negative_binomial(n: float, p: float) -> Any:
    if not (n > 0) & (p > 0) & (p <= 1):
        raise ValueError
    return poisson(standard_gamma(n) * ((1 - p) / p))


_STAND_INS: dict[str, Callable[..., Any]] = {
    "rand": random,
    "random_sample": random,
    "randn": standard_normal,
    "random": random,
    "uniform": uniform,
    "standard_normal": standard_normal,
    "normal": normal,
    "lognormal": lognormal,
    "standard_exponential": standard_exponential,
    "exponential": exponential,
    "standard_gamma": standard_gamma,
    "gamma": gamma,
    "chisquare": chisquare,
    "binomial": binomial,
    "poisson": poisson,
    "negative_binomial": negative_binomial,
}


def stand_in(function: Any, positional: int, keywords: list[str]) -> Callable[..., Any] | None:
    """For a call of `numpy.random` that draws one number. A worker has a copy of the generator that owns it."""
    is_numpys = isinstance(getattr(function, "__self__", None), np.random.RandomState)
    if not is_numpys or not (found := _STAND_INS.get(function.__name__)):
        return None
    try:
        inspect.signature(found).bind(*range(positional), **dict.fromkeys(keywords))
    except TypeError:
        return None
    return found
