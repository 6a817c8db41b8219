"""Puts a table's rows in order of time, in the model's unit, and finds repeats and gaps."""

import dataclasses
import datetime
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.calendar import Calendar, read_period

TIME_COLUMNS = ("date", "time", "day", "week", "t", "year")


@dataclass(frozen=True)
class Sorted:
    """A whole table in order of time. `times` holds its numbers, or its dates as ordinals."""

    table: Table
    column: str
    dated: bool
    times: np.ndarray

    def on(self, calendar: Calendar) -> np.ndarray:
        if not self.dated:
            return self.times
        if calendar.origin is None:
            raise InputError(f"{self.table.label} has dates, but the data have none. Set data.origin.")
        return np.asarray((self.times - calendar.origin.toordinal()) / calendar.days)

    def has_value(self, name: str) -> np.ndarray:
        return np.array([cell is not None for cell in self.table.cells(name)])


@dataclass(frozen=True)
class Timeline:
    """`table` holds the rows from the job's start to its end; `step` is their usual spacing.

    A row `is_blank` if it has no value that the model reads, while others have.
    """

    whole: Sorted
    table: Table
    times: np.ndarray
    is_blank: np.ndarray
    calendar: Calendar
    start: float | None
    step: float

    @property
    def dated(self) -> bool:
        return self.whole.dated

    def keep(self, wanted: np.ndarray) -> "Timeline":
        table = self.table.keep(np.flatnonzero(wanted))
        return dataclasses.replace(self, table=table, times=self.times[wanted], is_blank=self.is_blank[wanted])

    def first_gap(self) -> InputError | None:
        for index in np.flatnonzero(~np.isclose(np.diff(self.times), self.step, rtol=ROUNDED, atol=0))[:1] + 1:
            before, after = (self.calendar.label(time) for time in self.times[index - 1 : index + 1])
            return self.table.error(index, f"rows are {self.step:g} apart, but {after} follows {before}")
        return None


def in_order(table: Table, column: str | None, key: str) -> Sorted:
    column = column or next((name for name in TIME_COLUMNS if name in table), None)
    if column is None:
        raise InputError(f"{table.label} has no column of dates or times. Name it with {key}: {table.header}.")
    dated = table.holds_dates(column)
    times = table.days(column) if dated else table.numbers(column)
    order = np.argsort(times, kind="stable")
    table, times = table.keep(order), times[order]
    for index in np.flatnonzero(np.diff(times) == 0)[:1]:
        cause = f"{table.cells(column)[index]} is repeated from row {table.row_number(index)}"
        raise table.error(index + 1, cause, column)
    return Sorted(table, column, dated, times)


def usual_spacing(times: np.ndarray, otherwise: float = 1.0) -> float:
    spacings = np.diff(times)
    return float(np.sort(spacings)[(len(spacings) - 1) // 2]) if len(spacings) else otherwise


def is_whole(steps: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(steps - np.rint(steps)) <= ROUNDED * np.maximum(np.abs(steps), 1) ** 0.5)


def length_of(period: float | str, calendar: Calendar, dated: bool, key: str) -> float:
    if dated and isinstance(period, str) and (read := read_period(period)) and read.unit in ("month", "year"):
        raise InputError(
            f"{key}: between dates, {read.unit}s differ in length. Use 'span', for all the time since the value before."
        )
    return calendar.length(period, key)


def read_timeline(
    table: Table,
    data: DataSection,
    step: float | None = None,
    lead: int = 0,
    unit: str | None = None,
    columns: Collection[str] = (),
) -> Timeline:
    """Without an origin, day 0 is the start: the job's, or else `lead` steps before the first row."""
    whole = in_order(table, data.time, "data.time")
    is_blank = ~np.any([np.zeros(len(table), bool), *map(whole.has_value, columns)], axis=0)
    is_blank &= not is_blank.all()
    origin = data.origin or (data.start if whole.dated and isinstance(data.start, datetime.date) else None)
    first = datetime.date.fromordinal(int(whole.times[0])) if whole.dated else None
    calendar = Calendar(origin or first, unit)
    if data.step:
        step = length_of(data.step, calendar, whole.dated, "data.step")
    step = step or _step_of(whole.on(calendar), is_blank)
    if first and not origin:
        calendar = Calendar(first - datetime.timedelta(math.ceil(lead * step * calendar.days - 1e-6)), unit)

    times = whole.on(calendar)
    start = None if data.start is None else calendar.number(data.start, "data.start")
    end = np.inf if data.end is None else calendar.number(data.end, "data.end")
    if start is not None and abs((closest := times[np.abs(times - start).argmin()]) - start) < 1e-6 * step:
        start = float(closest)
    inside = (times >= (-np.inf if start is None else start)) & (times <= end + 1e-6 * step)
    if not inside.any():
        span = f"{calendar.label(times[0])} to {calendar.label(times[-1])}"
        raise InputError(f"{table.label} runs from {span}, and has no row between data.start and data.end.")
    if inside.sum() > limits.SERIES_ROWS:
        raise InputError(f"{table.label} has {inside.sum():,} times; the limit is {limits.SERIES_ROWS:,}.")
    is_blank &= not is_blank[inside].all()
    return Timeline(whole, whole.table, times, is_blank, calendar, start, step).keep(inside)


def _step_of(times: np.ndarray, is_blank: np.ndarray) -> float:
    """Blank rows count only where they make a regular table."""
    step = usual_spacing(times)
    return step if is_whole(np.diff(times) / step).all() else usual_spacing(times[~is_blank], step)
