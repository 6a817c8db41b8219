"""Reads the records' dates with their clock times, and knows the dates that systems write when they have none."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from epifit.data.tables import Table
from epifit.families.hospital.records.clocks import DAY, holds_clocks, read_clocks, seconds_of

_CLOCK_COLUMNS = {"start": "start_time", "end": "end_time", "date": "time"}

# The zero and the last of databases and spreadsheets, some of which are no dates at all.
_NO_DATE = re.compile(
    r"(0+([.,]0+)?|0+[-/.]0+[-/.]0+|0?0[-/.]0?1[-/.](19)?00|0?1[-/.]0?0[-/.](19)?00|1900-01-00|-?infinity"
    r"|2958465([.,]\d+)?|9{8}|9999[-/.]\d\d[-/.]\d\d|\d\d?[-/.]\d\d?[-/.]9999|0001-01-01|0?1[-/.]0?1[-/.]0001)([T ].*)?"
    r"|0?0:00(:00)?",
    re.I,
)
_FIRST_YEAR, _LAST_YEAR = 1905, 2900
_LIMITS = {(6, 6, 2079), (19, 1, 2038), (11, 4, 2262)}  # of SQL Server, Unix and pandas
_FAR = 5 * 365


class When(NamedTuple):
    """`day` is an ordinal. `second` counts from the same origin, and is None without a clock time."""

    day: int
    second: int | None


class Dates(NamedTuple):
    """A column: None where it is blank or a placeholder."""

    values: list[When | None]
    placeholders: set[int]


def read_dates(table: Table, *names: str) -> list[Dates]:
    """Columns of one table, which share the order of day and month."""
    zeros = [_zero_dates(table.raw(name)) for name in names]
    for name, zero in zip(names, zeros, strict=True):
        if zero:
            table = table.with_column(name, (None if k in zero else cell for k, cell in enumerate(table.raw(name))))
    table = table.dated_alike(*names)
    columns = [table.moments(name, required=False) for name in names]
    far = _placeholder_days({moment.date() for column in columns for moment in column if moment})
    return [
        _dates(column, _clocks(table, name, column), zero, far)
        for name, column, zero in zip(names, columns, zeros, strict=True)
    ]


def _zero_dates(cells: list[Any]) -> set[int]:
    found = {cell for cell in set(cells) if cell is not None and _NO_DATE.fullmatch(str(cell))}
    return {index for index, cell in enumerate(cells) if cell in found}


def _placeholder_days(dates: Iterable[datetime.date]) -> set[int]:
    """A turn of the year far from all other dates. No fixed list will do: anonymised records lie in any century."""
    certain, round_dates, others = set(), [], []
    for date in dates:
        if not _FIRST_YEAR <= date.year <= _LAST_YEAR:
            certain.add(date.toordinal())
        elif (date.day, date.month) in ((1, 1), (30, 12), (31, 12)) or (date.day, date.month, date.year) in _LIMITS:
            round_dates.append(date)
        else:
            others.append(date.toordinal())
    others = others or [date.toordinal() for date in round_dates if 2000 < date.year < 2049]
    if not others:
        return certain
    low, high = min(others) - _FAR, max(others) + _FAR
    return certain | {date.toordinal() for date in round_dates if not low <= date.toordinal() <= high}


def _clocks(table: Table, name: str, moments: list[datetime.datetime | None]) -> list[int | None]:
    own = _CLOCK_COLUMNS[name]
    if own in table.form.columns or holds_clocks(table, own):
        return read_clocks(table, own)
    clocks = [seconds_of(moment) if moment else None for moment in moments]
    # A date alone reads as midnight, so midnight is a time only in a column that mostly has others.
    midnight_counts = 2 * clocks.count(0) < len(clocks) - clocks.count(None)
    return clocks if midnight_counts else [clock or None for clock in clocks]


def _dates(moments: list[datetime.datetime | None], clocks: list[int | None], zero: set[int], far: set[int]) -> Dates:
    days = [moment.toordinal() if moment else None for moment in moments]
    values = [
        None if day is None or day in far else When(day, None if clock is None else day * DAY + clock)
        for day, clock in zip(days, clocks, strict=True)
    ]
    return Dates(values, zero | {index for index, day in enumerate(days) if day in far})
