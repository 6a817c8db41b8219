"""The days on which transmission changes, as the user writes them."""

import datetime
import re

from epifit.data.labels import as_label
from epifit.data.timeline import Timeline
from epifit.errors import InputError
from epifit.language.calendar import DAYS


def job_time(line: Timeline, time: float) -> datetime.date | float:
    """As a job gives a time: a date if the data have dates, and otherwise in days."""
    date = line.calendar.date(time)
    return date if date and line.dated else int(time) if float(time).is_integer() else float(time)


def start_time(line: Timeline, time: float) -> datetime.date | float | str:
    """With its unit, where a bare number could be taken for one of the table's."""
    when = job_time(line, time)
    return when if isinstance(when, datetime.date) or line.whole.scale == 1 or when <= 0 else f"{when:.15g} days"


def time_text(line: Timeline, time: float) -> str:
    when = job_time(line, time)
    if isinstance(when, datetime.date):
        return str(when)
    return f"week {when / 7:g} (day {when:g})" if line.whole.scale == 7 and when % 7 == 0 else f"day {when:g}"


def read_changes(given: tuple[str | datetime.date | float, ...], line: Timeline, start: float) -> list[float]:
    """The first day of each new phase, in order. Every phase must hold some of the fitted days."""
    days = sorted(_first_day(each, line) for each in given)
    last = float(line.times[~line.is_blank][-1])
    for day, before in zip(days, [None, *days], strict=False):
        if not start + 1 < day <= last:
            raise InputError(
                f"--change: {time_text(line, day)} would leave a phase with no data. It must lie from "
                f"{time_text(line, start + 2)} to {time_text(line, last)}."
            )
        if day == before:
            raise InputError(f"--change: {time_text(line, day)} is given twice.")
    return days


def _first_day(given: str | datetime.date | float, line: Timeline) -> float:
    text = str(given.date() if isinstance(given, datetime.datetime) else given).strip()
    if line.dated or (line.calendar.origin and re.fullmatch(r"\d{4}-\d\d-\d\d", text)):
        try:
            # Python also reads 2024-W03, as its Monday, and 20240115.
            return line.calendar.number(datetime.date.fromisoformat(text), "--change")
        except ValueError:
            raise InputError(
                f"--change {text!r:.80}: the table has dates, so give one, such as {time_text(line, line.times[-1])}."
            ) from None
    if not (found := re.fullmatch(r"(day|week|month) *(-?\d{1,6})", text.lower())):
        raise InputError(
            f"--change {text!r:.80}: the table has no dates, so give a number with its unit, such as 'week 12' or "
            "'day 80'."
        )
    unit, number = found[1], int(found[2])
    if line.whole.assumed.get("time_unit") == unit:
        # In a season, the table's week 3 comes after its week 52.
        for cell, time in zip(line.table.cells(line.whole.column), line.times, strict=True):
            if [int(each) for each in re.findall(r"-?\d+", as_label(cell))] == [number]:
                return float(time - DAYS[unit] + 1)
    return (number - 1) * DAYS[unit] + 1
