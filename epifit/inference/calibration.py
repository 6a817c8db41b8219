"""Whether predictions are calibrated, by the probability integral transform (PIT).

A count's PIT is spread evenly from P(Y < observed) to P(Y <= observed), as by Czado et al. (2009), so nothing here is
random. For a right model the PITs of one column are uniform. Spreading only lessens the variance of their shares,
so binomial tests of those err on the model's side.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Departure:
    """A way in which the share of PITs from `start` to `end` can be wrong. `limit` is the share at which it matters."""

    verdict: str
    start: float
    end: float
    limit: float


_DEPARTURES = (
    Departure("too low", 0, 0.5, 0.4),
    Departure("too high", 0, 0.5, 0.6),
    Departure("too narrow", 0.025, 0.975, 0.9),
    Departure("too narrow", 0.25, 0.75, 0.4),
    Departure("too wide", 0.25, 0.75, 0.6),
)


def _below(low: np.ndarray, high: np.ndarray, level: float) -> float:
    if not 0 < level < 1:
        return level
    width = high - low
    spread = np.clip(level - low, 0, width) / np.where(width > 0, width, 1)
    return float(np.mean(np.where(width > 0, spread, high <= level)))


def share_between(low: np.ndarray, high: np.ndarray, start: float, end: float) -> float:
    return _below(low, high, end) - _below(low, high, start)


def histogram(low: np.ndarray, high: np.ndarray, bins: int) -> np.ndarray:
    """Shares, which add up to 1."""
    return np.diff([_below(low, high, edge / bins) for edge in range(bins + 1)])


def clear_departure(low: np.ndarray, high: np.ndarray, false_alarms: float) -> str | None:
    """What is most clearly wrong with the predictions, if it is both large and beyond chance."""
    found, size = [], len(low)
    for each in _DEPARTURES if size else ():
        share, nominal, limit = share_between(low, high, each.start, each.end), each.end - each.start, each.limit
        if limit < nominal:
            share, nominal, limit = 1 - share, 1 - nominal, 1 - limit
        if share > limit:
            found.append((special.betainc(share * size, (1 - share) * size + 1, nominal), each.verdict))
    chance, verdict = min(found, default=(1, None))
    return verdict if chance < false_alarms / len(_DEPARTURES) else None
