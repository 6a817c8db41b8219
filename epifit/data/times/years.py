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
from epifit.data.times.seasons import in_whole_file, season_start, start_question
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
        if stated := source.section.season_start:
            found[own] += numbers[own] < stated
            continue
        if first and not is_season[at]:
            cause = (
                f"{unit} {numbers[own].min():g} follows {unit} {numbers[own].max():g} in the same year. If {unit} "
                f"{first} is the one before that New Year, give it the year {year - 1}. If the year is a season's "
                f"first, set {source.section.key('season_start')} = {first}"
            )
            raise source.table.error(at, cause, column)
        # A financial year begins in April, and a season in summer or autumn.
        doubtful = {4, 5, 6} & set(numbers[own]) if unit == "month" else {26, 27} <= set(numbers[own])
        if is_season[at] and not first and doubtful:
            raise start_question(source, unit, [7, 4, 10] if unit == "month" else [40, 27, 14])
        found[own] += is_season[own] * (numbers[own] < (first or per_year // 2 + 1))
    return found


def years_from_key(source: TimeColumn, numbers: np.ndarray, unit: str) -> np.ndarray | None:
    if (year := source.section.year) is None:
        return None
    section = source.section
    turns = None if section.sum_over or section.names_from or section.season_start else _new_years(numbers, unit)
    if turns is None:
        return np.asarray(year + (numbers < (season_start(source, numbers, unit) or 0)))
    if getattr(section, "count", None) and len(set(zip(turns, numbers, strict=True))) > len(set(numbers)):
        answer = Answer("all the cases are of one year", {"season_start": int(numbers[turns == 0].min())})
        finding = f"{source.where} starts again, as for another year or another list."
        raise ask(section, finding, [answer], "If they are of several, add a column of years.")
    return np.asarray(year + turns)


def _new_years(numbers: np.ndarray, unit: str) -> np.ndarray | None:
    """How many come before each row, if the rows are in order, either way, but for starting again at each."""
    half = IN_A_YEAR[unit] / 2
    for direction in (1, -1):
        steps = direction * np.diff(numbers)
        is_turn, rises = steps < -half, steps[steps >= -half]
        if is_turn.any() and rises.any() and ((rises >= 0) & (rises < half)).all():
            turns = np.r_[0, np.cumsum(is_turn)] * direction
            return np.asarray(turns - turns.min())
    return None


def over_new_year(source: TimeColumn, numbers: np.ndarray, unit: str) -> np.ndarray:
    if numbers.min() < 1 or not (first := season_start(source, numbers, unit)):
        return numbers
    length = max(IN_A_YEAR[unit], numbers.max(), *in_whole_file(source, unit))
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
