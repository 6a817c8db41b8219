"""A model's data as arrays."""

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epifit.fingerprint import Fingerprint, fingerprint
from epifit.language.calendar import Calendar
from epifit.language.evaluate import evaluate
from epifit.language.functions import FINAL_TIME, INTERVAL_END, INTERVAL_START, JUST_BEFORE, TIME
from epifit.language.ranges import range_ends, range_text, stand_in
from epifit.language.spec import Covariate, ModelSpec
from epifit.language.switches import at_row
from epifit.language.tracks import Track

# As a share of a row: far above the rounding of its time, and far below anything that a model means.
_INSTANT = 1e-7


@dataclass(frozen=True, eq=False)
class Timing:
    """What does not follow the rows: when the model's steps begin and the last ends, and covariates' own times."""

    steps: np.ndarray | None = None
    tracks: Mapping[str, Track] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Series:
    """Row i covers the time (starts[i], times[i]]. A row of no length sets the initial state; row 0 is one.

    NaN in `observed` is a missing value. `covariates` holds their values at the rows' times.
    """

    starts: np.ndarray
    times: np.ndarray
    covariates: Mapping[str, np.ndarray]
    observed: Mapping[str, np.ndarray]
    calendar: Calendar = field(default_factory=Calendar)
    units: tuple[str, ...] = ()
    periods: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a column whose values do not cover their rows: when each began. NaN where no period ends."""
    timings: tuple[Timing, ...] = (Timing(),)
    """One for each unit."""
    ranges: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a column with cells such as <5: by row, the least and the most that it can be, or else NaN twice.

    `observed` is NaN in those rows, so that no range passes for a value.
    """

    @classmethod
    def from_times(
        cls,
        times: np.ndarray,
        covariates: Mapping[str, np.ndarray] | None = None,
        observed: Mapping[str, np.ndarray] | None = None,
        calendar: Calendar | None = None,
    ) -> Series:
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

    @property
    def unit_rows(self) -> list[slice]:
        firsts = np.flatnonzero(self.is_start)
        return [slice(first, stop) for first, stop in zip(firsts, [*firsts[1:], len(self)], strict=True)]

    def track(self, covariate: Covariate, unit: int, rows: slice) -> Track:
        """`rows` are the unit's."""
        values = self.covariates[covariate.name][rows]
        by_row = Track(self.times[rows], values if covariate.interpolate else values[1:])
        return self.timings[unit].tracks.get(covariate.name, by_row)

    def has_period(self, column: str) -> np.ndarray:
        """The rows at which the column could have a value."""
        return ~self.is_start & ~np.isnan(self.periods.get(column, self.starts))

    def bounds(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each row's value can be. They are equal, except in a range; NaN if missing."""
        values = self.observed.get(column, np.full(len(self), np.nan))
        if column not in self.ranges:
            return values, values
        low, high = self.ranges[column].T
        return np.where(np.isnan(low), values, low), np.where(np.isnan(low), values, high)

    def is_given(self, column: str) -> np.ndarray:
        """The rows in which the column has a value or a range."""
        return np.asarray(~np.isnan(self.bounds(column)[0]))

    def shown(self, column: str, row: int) -> str | None:
        """A value or a range as text."""
        low, high = self.ranges[column][row] if column in self.ranges else (np.nan, np.nan)
        if np.isnan(low) and column in self.observed:
            low = high = self.observed[column][row]
        return None if np.isnan(low) else range_text(low, high)

    def with_stand_ins(self) -> Series:
        """With a number in place of each range. It has the same rows with values, but not the same likelihood."""
        numbers = {name: stand_in(*self.bounds(name)) for name in self.ranges}
        return dataclasses.replace(self, observed={**self.observed, **numbers}, ranges={})

    @property
    def range_columns(self) -> dict[str, np.ndarray]:
        """The ends of the ranges, by the names under which compiled code reads them."""
        return {end.name: ends[:, k] for name, ends in self.ranges.items() for k, end in enumerate(range_ends(name))}

    def label(self, row: int) -> str:
        unit = f" in {self.units[self.unit_of_row[row]]}" if self.units else ""
        return self.calendar.label(self.times[row]) + unit

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.sha256, self.calendar, self.units, self.periods, self.timings)

    @cached_property
    def sha256(self) -> str:
        """Of the numbers alone. Summaries and MLflow runs show it, so it stays the same in every release."""
        hashed = hashlib.sha256(self.starts.tobytes() + self.times.tobytes())
        for name, values in (*self.covariates.items(), *self.observed.items()):
            hashed.update(name.encode() + np.nan_to_num(np.asarray(values, float), nan=np.inf).tobytes())
        for name, ends in self.ranges.items():
            hashed.update(f"ranges\t{name}".encode() + np.nan_to_num(ends, nan=np.inf).tobytes())
        return hashed.hexdigest()

    def scope(self, row: int | slice = slice(None)) -> dict[str, np.ndarray | float]:
        """What formulas can read of the given rows, `time` being their end."""
        ends = self.times[np.r_[self.is_start[1:], True]]
        return {
            **{name: values[row] for name, values in self.covariates.items()},
            TIME.name: self.times[row],
            INTERVAL_START.name: self.starts[row],
            INTERVAL_END.name: self.times[row],
            JUST_BEFORE.name: self.times[row] - _INSTANT * (self.times[row] - self.starts[row]),
            FINAL_TIME.name: ends[self.unit_of_row[row]],
        }

    def informative(self, spec: ModelSpec) -> np.ndarray:
        """Which rows hold an observation that can tell particles apart."""
        rows = np.zeros(len(self), bool)
        for observation in spec.observations:
            if observation.name in self.observed:
                values, _ = self.bounds(observation.name)
                can_vary = evaluate(at_row(observation.law.informative()), self.scope()) != 0
                rows |= ~np.isnan(values) & (can_vary | (values != 0))
        return np.asarray(rows & ~self.is_start)
