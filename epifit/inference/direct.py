"""The two estimates that Shirreff et al. (2022) take straight from test records."""

import numpy as np
from scipy import special


def shedding_loglik(
    days: np.ndarray, positive: np.ndarray, durations: np.ndarray, infectious_days: float, chances: tuple[float, ...]
) -> np.ndarray:
    """The log-likelihood of each shedding duration, given repeat tests taken `days` after a first positive.

    `chances` are those of a positive while infectious, while shedding, and afterwards.
    """
    stage = (days > infectious_days).astype(int) + (days > infectious_days + durations[:, None])
    chance = np.asarray(chances)[stage]
    return np.asarray((special.xlogy(positive, chance) + special.xlogy(1 - positive, 1 - chance)).sum(axis=1))


def retest_rates(first: int, symptomatic: int, repeat: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """Bootstrap values of repeat tests over first and newly symptomatic tests, resampling the tests."""
    total = first + symptomatic + repeat
    repeats = rng.binomial(total, repeat / total, resamples)
    with np.errstate(divide="ignore"):
        return np.asarray(repeats / (total - repeats))
