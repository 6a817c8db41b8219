"""Answers what a model asks of its data's calendar."""

import datetime
from collections.abc import Iterable

from epifit.data.clock import Run
from epifit.data.timeline import Timeline
from epifit.errors import InputError
from epifit.language.calendar import Calendar
from epifit.language.landmarks import BY_DATE, BY_DATES, BY_MONDAY, BY_VALUES, WEEKDAYS


def landmark(source: str, number: float, run: Run) -> float | None:
    """None if the source is not the calendar."""
    if source == BY_VALUES:
        return float(run.rows[-1]) if run.last_value is None else run.last_value
    if source == BY_DATE:
        return run.calendar.number(datetime.date.fromordinal(int(number)), "The model's as_of")
    if source in (BY_DATES, BY_MONDAY):
        return _week_phase(run.calendar, number if source == BY_MONDAY else None)
    return None


def last_value(line: Timeline, columns: Iterable[str]) -> float | None:
    times = line.whole.on(line.calendar)
    return max((float(time) for name in columns for time in times[line.whole.has_value(name)][-1:]), default=None)


def _week_phase(calendar: Calendar, monday: float | None) -> float:
    """A date is the end of its day, and so is the time of a stated Monday."""
    by_dates = None if calendar.origin is None or calendar.unit == "hour" else (calendar.origin.weekday() + 1) % 7
    if monday is None:
        if by_dates is None:
            raise InputError(
                "The model has a weekday effect, but no dates of whole days to tell the weekdays by. Give the data "
                "dates, set data.origin to the date of time 0, or name the time of a Monday: weekday_effect(monday=)."
            )
        return by_dates
    stated = (1 - monday * calendar.days) % 7
    if by_dates is not None and abs((stated - by_dates + 3.5) % 7 - 3.5) > 1e-6:
        date = calendar.date(monday)
        found = f"{date}, a {WEEKDAYS[date.weekday()]}" if date else "not"
        raise InputError(
            f"The model takes time {monday:g} for a Monday, but by the data's dates it is {found}. Remove monday=."
        )
    return stated if by_dates is None else by_dates
