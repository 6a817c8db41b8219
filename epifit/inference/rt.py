"""The instantaneous reproduction number from counts (Cori et al. 2013).

Local cases on a day are Poisson with mean R times the pressure: all earlier cases, imported ones too, weighted by the
serial interval. With R constant over a window and a gamma prior, its posterior is a gamma distribution.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from epifit import limits
from epifit.errors import InputError
from epifit.inference.rt_totals import Prior, daily_cases, smooth_cases


@dataclass(frozen=True)
class Counts:
    """Consecutive periods, each of a whole number of `days`."""

    local: np.ndarray
    imported: np.ndarray
    days: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return np.asarray(self.local + self.imported)


def serial_interval(mean: float, sd: float) -> np.ndarray:
    """The chance of 0, 1, 2, ... days: one day plus a gamma delay, discretised with a triangular kernel."""
    if not (1 < mean < np.inf and 0 < sd < np.inf):
        raise InputError(f"The serial interval needs a mean above 1 day and an SD above 0, not {mean:g} and {sd:g}.")
    if not (mean < 1000 and 1e-6 < sd < 1000):
        raise InputError(f"A serial interval with a mean of {mean:g} days and an SD of {sd:g} is out of range.")
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    days = int(min(scale * special.gammainccinv(shape, 1e-14) + 4, limits.SERIES_ROWS))
    x = np.maximum(np.arange(-2, days), 0)
    integrated_cdf = x * special.gammainc(shape, x / scale) - shape * scale * special.gammainc(shape + 1, x / scale)
    return np.asarray(np.maximum(np.diff(integrated_cdf, 2), 0))


def reproduction_numbers(counts: Counts, serial: np.ndarray, window: int, prior: Prior) -> pd.DataFrame:
    """A row for each window, given by the indexes of its first and last period."""
    first, last = _windows(counts, serial, window)
    pressure, from_outside = _pressures(daily_cases(counts.total, counts.days, serial, prior), counts, serial)
    otherwise, _ = _pressures(smooth_cases(counts.total, counts.days), counts, serial)

    def summed(values: np.ndarray) -> np.ndarray:
        # Differences of a running sum would lose a small pressure that follows a large epidemic.
        return np.array([values[low : high + 1].sum() for low, high in zip(first, last, strict=True)])

    shape, rate = prior.shape + summed(counts.local), prior.rate + summed(pressure)
    # Totals do not say how their cases were spread, so the interval holds under both guesses. For days they agree.
    other_rate = prior.rate + summed(otherwise)
    return pd.DataFrame(
        {
            "first": first,
            "last": last,
            "mean": shape / rate,
            "q025": special.gammaincinv(shape, 0.025) / np.maximum(rate, other_rate),
            "median": special.gammaincinv(shape, 0.5) / rate,
            "q975": special.gammaincinv(shape, 0.975) / np.minimum(rate, other_rate),
            "mostly_prior": (summed(from_outside) < 1) | (rate < 2 * prior.rate),
        }
    )


def _windows(counts: Counts, serial: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The fewest whole periods that cover `window` days: totals say nothing of R within a period."""
    if not counts.total.any():
        raise InputError("There are no cases, so R cannot be estimated.")
    edges, mean = np.r_[0, np.cumsum(counts.days)], float(serial @ np.arange(len(serial)))
    last = np.arange(np.flatnonzero(counts.total)[0], len(counts.days))
    first = np.searchsorted(edges, edges[last + 1] - window, side="right") - 1
    # The first period has no infectors, and a series shorter than the serial interval has no second generation.
    usable = (first > 0) & (edges[last + 1] > mean + 1e-6)
    if not usable.any():
        raise InputError(
            f"{edges[-1]} days are too few for a window of {window} after the first row "
            f"and a serial interval of {mean:.3g}."
        )
    return first[usable], last[usable]


def _pressures(daily: np.ndarray, counts: Counts, serial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On each period: all of it, and the part that the period's own local cases do not exert."""
    ends = np.cumsum(counts.days)
    pressure = np.add.reduceat(np.convolve(daily, serial[: len(daily)])[: len(daily)], ends - counts.days)
    days_left = np.repeat(ends, counts.days) - 1 - np.arange(len(daily))
    within = np.add.reduceat(daily * np.cumsum(serial)[np.minimum(days_left, len(serial) - 1)], ends - counts.days)
    return pressure, pressure - within * counts.local / np.maximum(counts.total, 1)
