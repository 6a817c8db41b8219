"""Daily cases from totals over weeks or other periods (Nash et al. 2023).

Their EM alternates two steps: estimate each period's R from the daily cases; then spread the period's total along the
exponential curve whose growth rate that R implies. A period's R depends on no later period. So here the EM's fixed
point is found one period after another, as the root of one equation, and there is no convergence to watch.

Cases grow by all new cases for each infector, whether they were infected here or not. So the totals include imported
ones: an R of 0.6 with steady imports gives a level curve, not a falling one.

The EM takes R as constant within each period. Where it was not, the estimates zigzag about the truth, and for periods
of several serial intervals they go on doing so. `smooth_cases` is a second opinion that cannot zigzag.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

STEEPEST = 3.0
"""A growth rate per day at which nearly all of a total falls on one day."""


@dataclass(frozen=True)
class Prior:
    """A gamma distribution of R. It counts as `shape` cases under a pressure of `rate`."""

    shape: float
    rate: float

    @classmethod
    def of(cls, mean: float, sd: float) -> Prior:
        return cls((mean / sd) ** 2, mean / sd**2)


def daily_cases(totals: np.ndarray, days: np.ndarray, serial: np.ndarray, prior: Prior) -> np.ndarray:
    """They add up to each total. Periods of one day stay as they are."""
    if (days == 1).all():
        return totals
    edges = np.r_[0, np.cumsum(days)]
    daily, serial = np.repeat(totals / days, days), serial[: np.flatnonzero(serial)[-1] + 1]

    def spread(periods: list[int], growth: float) -> None:
        for period in periods:
            daily[edges[period] : edges[period + 1]] = totals[period] * _shares(growth, days[period])

    def mismatch(periods: list[int], reach: np.ndarray, growth: float) -> float:
        """The log of the R that this growth implies, over the R that is estimated with it."""
        spread(periods, growth)
        end = edges[periods[-1] + 1]
        estimate = (prior.shape + totals[periods[-1]]) / (prior.rate + reach @ daily[end - len(reach) : end])
        return _log_reproduction(growth, serial) - float(np.log(estimate))

    opening = int(np.flatnonzero(totals)[0])
    for period in range(opening + 1, len(totals)):
        begin, end = edges[period : period + 2]
        reach = np.convolve(serial, np.ones(days[period]))[:end][::-1]
        carried_in = reach[: -days[period]] @ daily[end - len(reach) : begin]
        # With next to no infectors, R is the prior's and says nothing of growth: the total stays level.
        if carried_in >= 1:
            # The first total has no R of its own, and takes the growth of the second.
            periods = [opening, period] if period == opening + 1 else [period]
            spread(periods, _root(partial(mismatch, periods, reach)))
    return daily


def smooth_cases(totals: np.ndarray, days: np.ndarray) -> np.ndarray:
    """As `daily_cases`, but each period's growth is that from the total before it to the one after."""
    if (days == 1).all():
        return totals
    growths = np.gradient(np.log((totals + 0.5) / days), np.cumsum(days) - days / 2)
    return np.concatenate([_shares(*each) for each in zip(growths, days, strict=True)]) * np.repeat(totals, days)


def _shares(growth: float, days: int) -> np.ndarray:
    exponents = growth * np.arange(days)
    curve = np.exp(exponents - exponents.max())
    return np.asarray(curve / curve.sum())


def _log_reproduction(growth: float, serial: np.ndarray) -> float:
    """By the Euler-Lotka equation (Wallinga and Lipsitch 2007)."""
    lags = np.flatnonzero(serial)
    terms = np.log(serial[lags]) - growth * lags
    return -float(terms.max() + np.log(np.exp(terms - terms.max()).sum()))


def _root(rising: Callable[[float], float]) -> float:
    from scipy import optimize  # slow to import

    if rising(-STEEPEST) >= 0:
        return -STEEPEST
    if rising(STEEPEST) <= 0:
        return STEEPEST
    return float(optimize.brentq(rising, -STEEPEST, STEEPEST, xtol=1e-10))
