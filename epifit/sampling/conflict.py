"""Whether the real data lie far outside those simulated from the priors.

The values of one outbreak hang together, so a count of those outside their bands has no known law. But if the data
came from the priors, they would be one run like any other. So each run is judged against all the rest, the real data
among them, and the real data's rank is a p-value. Of data from the priors, at most 1 in 100 are called outside.
"""

from dataclasses import dataclass

import numpy as np

# For many values outside all the other runs, and for one that is far outside.
_LEVEL_OF_MANY, _LEVEL_OF_FAR = 0.006, 0.004


@dataclass(frozen=True, eq=False)
class Conflict:
    gaps: np.ndarray
    """For each real value, how far it lies outside all the runs, in widths of their range."""
    is_far: bool


def _gaps(data: np.ndarray) -> np.ndarray:
    """By run and value: how far it lies outside all the other runs."""
    lowest, low, high, highest = np.sort(data, axis=0)[[0, 1, -2, -1]]
    # Counts that never vary still have a width of 1, and other numbers that of their rounding.
    least = np.where((data == np.rint(data)).all(axis=0), 1, 1e-6 * np.maximum(np.abs(lowest), np.abs(highest)))
    with np.errstate(all="ignore"):
        above = np.maximum(data - high, 0) / np.maximum(high - lowest, least)
        below = np.maximum(low - data, 0) / np.maximum(highest - low, least)
    is_rounding = np.maximum(data - high, low - data) <= 1e-9 * np.abs(data)
    return np.where(is_rounding, 0, above + below)


def judge(simulated: np.ndarray, low: np.ndarray, high: np.ndarray) -> Conflict:
    """`simulated` is by run and value. A real value lies from `low` to `high`, and counts where it fits best."""
    real = np.clip(np.median(simulated, axis=0), low, high)
    gaps = _gaps(np.vstack([real, simulated]))
    counts, widest = np.count_nonzero(gaps, axis=1), gaps.max(axis=1)
    are_many = np.mean(counts >= counts[0]) <= _LEVEL_OF_MANY
    is_one_far = widest[0] > 1 and np.mean(widest >= widest[0]) <= _LEVEL_OF_FAR
    return Conflict(gaps[0], bool(are_many or is_one_far))
