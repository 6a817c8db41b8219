"""A model's unit of time, and the calendar that turns its times into dates."""

import datetime
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from epifit.errors import InputError

Time = float | datetime.date

DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Period(NamedTuple):
    """A length of time with its unit, such as 2 weeks."""

    amount: float
    unit: str


def read_period(text: str) -> Period | None:
    found = re.fullmatch(rf"(\d+\.?\d*|\.\d+)? *({'|'.join(DAYS)})s?", text.strip().lower())
    return found and Period(float(found[1] or 1), found[2])


@dataclass(frozen=True)
class Calendar:
    """Time 0 is `origin`. Without an origin, times are bare numbers. Without a unit, dates count days."""

    origin: datetime.date | None = None
    unit: str | None = None

    @property
    def days(self) -> float:
        """In one unit of time."""
        return DAYS[self.unit or "day"]

    def number(self, time: Time | str, purpose: str) -> float:
        """Text is a period, counted from time 0."""
        if isinstance(time, str):
            return self.length(time, purpose)
        if not isinstance(time, datetime.date):
            return float(time)
        if self.origin is None:
            raise InputError(f"{purpose} is the date {time}, but the data have no dates. Set data.origin.")
        return (time.toordinal() - self.origin.toordinal()) / self.days

    def length(self, period: float | str, purpose: str) -> float:
        """A number is already in the model's unit."""
        if not isinstance(period, str):
            return period
        read = read_period(period)
        assert read is not None, "the settings have checked it"
        if self.unit is None and self.origin is None:
            raise InputError(
                f"{purpose} is {period!r}, but the model has no unit of time. Give a number, or the model a time_unit."
            )
        return read.amount * DAYS[read.unit] / self.days

    def date(self, time: float) -> datetime.date | None:
        if self.origin is None or not abs(days := time * self.days) < 100_000:
            return None
        return self.origin + datetime.timedelta(days=round(days) if self.days >= 1 else math.floor(days + 1e-9))

    def label(self, time: float) -> str:
        date = self.date(time)
        return f"{date} ({self.unit or 'day'} {time:g})" if date else f"time {time:g}"
