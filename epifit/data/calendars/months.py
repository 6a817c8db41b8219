"""Rows that are calendar months apart, and so of unequal length."""

from dataclasses import dataclass

import numpy as np

_EPOCH = 719_163  # the ordinal of 1970-01-01, from which numpy counts


def month_index(ordinals: np.ndarray) -> np.ndarray:
    """Months since January of the year 0."""
    return np.asarray((np.rint(ordinals).astype(int) - _EPOCH).astype("M8[D]").astype("M8[M]").astype(int) + 1970 * 12)


def month_end(index: np.ndarray) -> np.ndarray:
    following = (np.asarray(index, int) + 1 - 1970 * 12).astype("M8[M]")
    return np.asarray(following.astype("M8[D]").astype(int) + _EPOCH - 1, float)


@dataclass(frozen=True)
class Months:
    """Rows come `every` so many months, on the `day` of a month or, if that is 0, on its last."""

    every: int = 1
    day: int = 0

    @classmethod
    def of(cls, ordinals: np.ndarray) -> Months | None:
        """None unless these dates, of which there must be two, all fall on one day of the month."""
        if len(dates := np.unique(ordinals)) < 2:
            return None
        index = month_index(dates)
        days = np.where(dates == month_end(index), 0, dates - month_end(index - 1))
        if days.any():
            days = dates - month_end(index - 1)
        if np.ptp(days) or days[0] > 28 or days[0] % 1 or (len(dates) < 3 and days[0] > 1):
            return None
        return cls(int(np.gcd.reduce(np.diff(index))), int(days[0]))

    def moved(self, ordinals: np.ndarray, rows: int | np.ndarray) -> np.ndarray:
        return month_end(month_index(ordinals - self.day) + rows * self.every) + self.day

    def between(self, row: float, first: float, last: float) -> np.ndarray:
        """The dates from `first` to `last` that are whole rows from the date `row`."""
        low, high = ((end - row) / (30.436875 * self.every) for end in (first, last))
        dates = self.moved(np.array([row]), np.arange(int(low) - 2, int(high) + 3))
        return dates[(dates >= first - 1e-6) & (dates <= last + 1e-6)]
