"""A model's data as arrays, and the calendar that turns its times into dates."""

import datetime
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.language.evaluate import evaluate
from epifit.language.functions import FINAL_TIME, INTERVAL_END, INTERVAL_START, TIME
from epifit.language.spec import ModelSpec

Time = float | datetime.date


@dataclass(frozen=True)
class Calendar:
    """Time 0 is `origin`. Without an origin, times are bare numbers."""

    origin: datetime.date | None = None

    def number(self, time: Time, purpose: str) -> float:
        if not isinstance(time, datetime.date):
            return float(time)
        if self.origin is None:
            raise InputError(f"{purpose} is the date {time}, but the data have no dates. Set data.origin.")
        return float(time.toordinal() - self.origin.toordinal())

    def date(self, time: float) -> datetime.date | None:
        if self.origin is None or not abs(time) < 100_000:
            return None
        return self.origin + datetime.timedelta(days=round(time))

    def label(self, time: float) -> str:
        date = self.date(time)
        return f"{date} (day {time:g})" if date else f"time {time:g}"


@dataclass(frozen=True, eq=False)
class Series:
    """Row i covers the time (starts[i], times[i]]. A row of no length sets the initial state; row 0 is one.

    NaN in `observed` is a missing value.
    """

    starts: np.ndarray
    times: np.ndarray
    covariates: Mapping[str, np.ndarray]
    observed: Mapping[str, np.ndarray]
    calendar: Calendar = field(default_factory=Calendar)
    units: tuple[str, ...] = ()

    @classmethod
    def from_times(
        cls,
        times: np.ndarray,
        covariates: Mapping[str, np.ndarray] | None = None,
        observed: Mapping[str, np.ndarray] | None = None,
        calendar: Calendar | None = None,
    ) -> "Series":
        """Consecutive intervals from `times[0]`, the start."""
        times = np.asarray(times, float)
        return cls(np.r_[times[0], times[:-1]], times, covariates or {}, observed or {}, calendar or Calendar())

    def __len__(self) -> int:
        return len(self.times)

    @property
    def is_start(self) -> np.ndarray:
        return np.asarray(self.starts == self.times)

    @property
    def final_time(self) -> float:
        return float(self.times[-1])

    @property
    def unit_of_row(self) -> np.ndarray:
        """The number of each row's unit; 0 throughout, except in a panel."""
        return np.cumsum(self.is_start) - 1

    def label(self, row: int) -> str:
        unit = f" in {self.units[self.unit_of_row[row]]}" if self.units else ""
        return self.calendar.label(self.times[row]) + unit

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.sha256, self.calendar, self.units)

    @cached_property
    def sha256(self) -> str:
        """Of the numbers alone. Summaries and MLflow runs show it, so it stays the same in every release."""
        hashed = hashlib.sha256(self.starts.tobytes() + self.times.tobytes())
        for name, values in (*self.covariates.items(), *self.observed.items()):
            hashed.update(name.encode() + np.nan_to_num(np.asarray(values, float), nan=np.inf).tobytes())
        return hashed.hexdigest()

    def scope(self, row: int | slice = slice(None)) -> dict[str, np.ndarray | float]:
        """What formulas can read of the given rows, `time` being their end."""
        return {
            **{name: values[row] for name, values in self.covariates.items()},
            TIME.name: self.times[row],
            INTERVAL_START.name: self.starts[row],
            INTERVAL_END.name: self.times[row],
            FINAL_TIME.name: self.final_time,
        }

    def informative(self, spec: ModelSpec) -> np.ndarray:
        """Which rows hold an observation that can tell particles apart."""
        rows = np.zeros(len(self), bool)
        for observation in spec.observations:
            if (values := self.observed.get(observation.name)) is not None:
                can_vary = evaluate(observation.law.informative(), self.scope()) != 0
                rows |= ~np.isnan(values) & (can_vary | (values != 0))
        return np.asarray(rows & ~self.is_start)
