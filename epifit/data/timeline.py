"""Puts a table's rows in order of time, and finds repeats and gaps."""

import datetime
from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.language.series import Calendar

TIME_COLUMNS = ("date", "time", "day", "week", "t", "year")


@dataclass(frozen=True)
class Timeline:
    """`table` holds the rows from the job's start to its end, sorted; `step` is their usual spacing."""

    table: Table
    column: str
    times: np.ndarray
    calendar: Calendar
    start: float | None
    step: float
    dated: bool

    def first_gap(self) -> InputError | None:
        for index in np.flatnonzero(~np.isclose(np.diff(self.times), self.step, rtol=1e-2))[:1] + 1:
            before, after = (self.calendar.label(time) for time in self.times[index - 1 : index + 1])
            return self.table.error(index, f"rows are {self.step:g} apart, but {after} follows {before}")
        return None


def read_timeline(table: Table, data: DataSection, step: float | None = None, lead: int = 0) -> Timeline:
    """Without an origin, day 0 is the start: the job's, or else `lead` steps before the first row."""
    column = data.time or next((name for name in TIME_COLUMNS if name in table), None)
    if column is None:
        raise InputError(f"{table.label} has no column of dates or times. Name it with data.time: {table.header}.")
    dated = table.holds_dates(column)
    times = table.days(column) if dated else table.numbers(column)
    order = np.argsort(times, kind="stable")
    table, times = table.keep(order), times[order]
    for index in np.flatnonzero(np.diff(times) == 0)[:1]:
        cause = f"{table.cells(column)[index]} is repeated from row {table.row_number(index)}"
        raise table.error(index + 1, cause, column)
    spacings = np.diff(times)
    step = data.step or step or (float(np.sort(spacings)[(len(spacings) - 1) // 2]) if len(spacings) else 1.0)

    origin = data.origin
    if dated and origin is None:
        is_date = isinstance(data.start, datetime.date)
        origin = data.start if is_date else datetime.date.fromordinal(int(times[0] - lead * step))  # type: ignore[assignment]
    calendar = Calendar(origin)
    if dated and origin is not None:
        times = times - origin.toordinal()
    start = None if data.start is None else calendar.number(data.start, "data.start")
    end = np.inf if data.end is None else calendar.number(data.end, "data.end")
    inside = np.flatnonzero((times >= (-np.inf if start is None else start)) & (times <= end))
    if not len(inside):
        span = f"{calendar.label(times[0])} to {calendar.label(times[-1])}"
        raise InputError(f"{table.label} runs from {span}, and has no row between data.start and data.end.")
    if len(inside) > limits.SERIES_ROWS:
        raise InputError(f"{table.label} has {len(inside):,} times; the limit is {limits.SERIES_ROWS:,}.")
    return Timeline(table.keep(inside), column, times[inside], calendar, start, step, dated)
