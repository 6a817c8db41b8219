"""Scores of quantile forecasts, and the forecast that they are compared with: that things stay as they are."""

import numpy as np

_BASELINE_PATHS = 20_000


def weighted_interval_score(quantiles: np.ndarray, levels: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss, over the last axis of `quantiles`. It is in the unit of the values; less is better.

    For a median and central intervals, that is the score of Bracher et al. (2021).
    """
    errors = np.asarray(observed, float)[..., None] - quantiles
    return np.asarray(2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=-1))


def persistence(
    past: np.ndarray, ahead: np.ndarray, levels: np.ndarray, rng: np.random.Generator, *, signed: bool = False
) -> np.ndarray:
    """Quantiles, by each number of periods `ahead` of the end of `past`, which has NaN where a value is missing.

    A random walk sets out from the last value. Each step is one of the past changes from a period to the next, up or
    down with equal chance. Quantiles are cut off at 0, unless the values are `signed`.
    """
    given = np.flatnonzero(~np.isnan(past))
    if not len(given) or not len(ahead):
        return np.full((len(ahead), len(levels)), np.nan)
    changes = np.diff(past)
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        changes = np.diff(past[given]) / np.sqrt(np.diff(given)) if len(given) > 1 else np.zeros(1)
    steps = ahead + len(past) - 1 - given[-1]
    evenly = np.resize(np.r_[changes, -changes], 2 * len(changes) * max(_BASELINE_PATHS // (4 * len(changes)), 1))
    walk, found = np.zeros(len(evenly)), np.empty((len(ahead), len(levels)))
    for step in range(1, steps.max() + 1):
        walk += rng.permutation(evenly)
        if step in steps:  # each path with its mirror image, so that the median is the last value exactly
            found[steps == step] = past[given[-1]] + np.quantile(np.r_[walk, -walk], levels)
    return found if signed else np.maximum(found, 0)
