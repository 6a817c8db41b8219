"""Finds the year of each numbered week, month or day."""

import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.calendars import weeks
from epifit.data.calendars.dates import as_text, months_in
from epifit.data.calendars.labels import read_label, read_year
from epifit.data.calendars.months import month_end
from epifit.data.times.column import IN_A_YEAR, TimeColumn, Times
from epifit.data.times.finding import unit_column
from epifit.errors import Answer


def years_beside(source: TimeColumn, column: str, numbers: np.ndarray, unit: str) -> np.ndarray | None:
    """None if the numbers run on through New Year, and so count from the outbreak's start."""
    years, is_season = np.array(source.table.converted(column, read_year)).T
    spans = [(numbers[years == year].min(), numbers[years == year].max()) for year in np.unique(years)]
    runs_on = all(later[0] == earlier[1] + 1 for earlier, later in pairwise(spans))
    if runs_on and not is_season.any() and (len(spans) > 1 or numbers.min() < 1):
        return None
    found, per_year = years.copy(), IN_A_YEAR[unit]
    for year in np.unique(years):
        own = years == year
        first, at = weeks.season_start(numbers[own], per_year), int(own.argmax())
        if first and not is_season[at]:
            cause = f"{unit} {numbers[own].min():g} follows {unit} {numbers[own].max():g} in the same year"
            raise source.table.error(at, f"{cause}. For a season, write {year}/{year + 1}", column)
        if is_season[at] and not first and {per_year // 2, per_year // 2 + 1} <= set(numbers[own]):
            cause = f"it is not clear in which {unit} the season begins. Give each row's own year"
            raise source.table.error(at, cause, column)
        found[own] += is_season[own] * (numbers[own] < (first or per_year // 2 + 1))
    return found


def years_from_key(source: TimeColumn, numbers: np.ndarray, unit: str) -> np.ndarray | None:
    if (year := source.section.year) is None:
        return None
    per_year, steps = IN_A_YEAR[unit], np.diff(numbers)
    if (first := weeks.season_start(numbers, per_year)) or source.section.sum_over or source.section.names_from:
        return np.asarray(year + (numbers < (first or 0)))
    direction = -1 if np.median(np.r_[steps, 0]) < 0 else 1
    turns = np.r_[0, np.cumsum(direction * steps < -per_year / 2)] * direction
    return np.asarray(year + turns - turns.min())


def over_new_year(source: TimeColumn, numbers: np.ndarray, unit: str) -> np.ndarray:
    if numbers.min() < 1 or not (first := weeks.season_start(numbers, IN_A_YEAR[unit])):
        return numbers
    length = max(IN_A_YEAR[unit], numbers.max())
    source.table.note(
        Caution(
            "calendar_assumed",
            f"{source.where} is taken as a season that begins in {unit} {first}, and in which {unit} 1 follows "
            f"{unit} {length:g} and counts as {length + 1:g}. For dates, set {source.section.key('year')} to the "
            "year in which it begins.",
        )
    )
    return np.asarray(numbers + length * (numbers < first))


def days_of_years(source: TimeColumn, days: np.ndarray) -> Times | None:
    """Days beside months and years. None for days that count from an outbreak's start."""
    month, year = (unit_column(source.table, unit, source.name) for unit in ("month", "year"))
    varying = [name for name in (month, year) if name and len(set(source.table.raw(name))) > 1]
    if not varying or days.min() < 1 or days.max() > (31 if month else 366):
        return None
    spans: dict[Any, list[float]] = {}
    for period, day in zip(source.table.raw(varying[0]), days.tolist(), strict=True):
        spans.setdefault(period, []).append(day)
    ends = sorted((min(own), max(own)) for own in spans.values())
    if all(0 < later[0] - earlier[1] <= 7 for earlier, later in pairwise(ends)):
        return None
    months = np.ones(len(days)) if month is None else _month_numbers(source, month)
    if year:
        years = np.array([number for number, _ in source.table.converted(year, read_year)])
    elif (years_given := years_from_key(source, months, "month")) is not None:
        years = years_given
    else:
        answer = Answer("or whichever year the first row is in", {"year": datetime.date.today().year})
        raise ask(source.section, f"{source.where} holds days of months, but not their year.", [answer])
    first = years * 12 + months - 1
    ordinals = month_end(first - 1) + days
    for index in np.flatnonzero(ordinals > month_end(first + (0 if month else 11)))[:1]:
        raise source.table.error(index, f"there is no day {days[index]:g} in that {varying[0]!r}", source.name)
    return Times(ordinals, True, "dates", companions=tuple(filter(None, (month, year))))


def _month_numbers(source: TimeColumn, column: str) -> np.ndarray:
    names = months_in(map(as_text, set(source.table.cells(column)) - {None}))

    def read(cell: Any) -> float:
        label = read_label(cell, names)
        number = label.number if label and label.unit == "month" else source.table.number(cell)
        if number not in range(1, 13):
            raise ValueError(f"{cell!r:.60} is no month")
        return number

    return np.array(source.table.converted(column, read))
