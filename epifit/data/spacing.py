"""How far apart a table's rows are on the model's clock: by an even step, or by calendar months."""

from dataclasses import dataclass

import numpy as np

from epifit.data.calendars.months import Months
from epifit.language.calendar import DAYS, Calendar


@dataclass(frozen=True)
class Spacing:
    """With `months`, `step` is only their mean length."""

    calendar: Calendar
    step: float
    months: Months | None = None

    @classmethod
    def monthly(cls, calendar: Calendar, months: Months) -> Spacing:
        return cls(calendar, months.every * DAYS["month"] / calendar.days, months)

    def __str__(self) -> str:
        return f"{self.months.every} month{'s' * (self.months.every > 1)}" if self.months else f"{self.step:g}"

    def before(self, rows: np.ndarray) -> np.ndarray:
        """The time of the row before each."""
        return self._times(self.months.moved(self.ordinals(rows), -1)) if self.months else rows - self.step

    def between(self, row: float, first: float, last: float) -> np.ndarray:
        """The times from `first` to `last` that are whole steps from `row`."""
        if self.months:
            return self._times(self.months.between(*self.ordinals(np.array([row, first, last]))))
        low, high = np.ceil((first - row) / self.step - 1e-6), np.floor((last - row) / self.step + 1e-6)
        return np.asarray(row + self.step * np.arange(low, high + 1))

    def ordinals(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.round(times * self.calendar.days, 6) + self._zero)

    def _times(self, ordinals: np.ndarray) -> np.ndarray:
        return np.asarray((ordinals - self._zero) / self.calendar.days)

    @property
    def _zero(self) -> int:
        assert self.calendar.origin is not None, "only dates have ordinals"
        return self.calendar.origin.toordinal()
