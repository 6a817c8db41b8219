"""Times such as 2024-W03, 202403, March 2024 and Week 3."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from epifit.data.asking import ask
from epifit.data.calendars.dates import as_text
from epifit.data.calendars.labels import Label, read_label
from epifit.data.calendars.months import month_index
from epifit.data.times.column import IN_A_YEAR, TimeColumn, Times
from epifit.data.times.named_periods import counted, of_months, of_weeks
from epifit.data.times.numbered import numbered
from epifit.errors import Answer, InputError


def labelled(
    source: TimeColumn, distinct: list[Any], months: Mapping[str, int | None], said: str | None
) -> Times | None:
    """None for numbers that only look like 202403."""
    is_numeric, example = source.table.holds_numbers(source.name), as_text(distinct[0])
    known = {cell: read_label(cell, months) for cell in distinct}
    is_label = all(label and 1 <= label.number <= 53 for label in known.values())
    if is_numeric and not is_label and not (said in IN_A_YEAR and source.unit):
        return None
    kind = known[distinct[0]]
    assert kind is not None

    def alike(cell: Any) -> Label:
        label = known[cell]
        if label is None or label.unit != kind.unit or (label.year is None) != (kind.year is None):
            raise ValueError(f"{cell!r:.60} is not a time like {example!r}")
        return label

    labels = source.table.converted(source.name, alike)
    numbers = np.array([label.number for label in labels], float)
    if kind.year is None:
        if kind.unit == "quarter":
            raise InputError(f"{source.where}: {example!r} has no year. Write quarters as 2024-Q1.")
        return numbered(source, numbers, kind.unit, is_label=True)
    years = np.array([label.year for label in labels])
    unit = kind.unit or (said if said in IN_A_YEAR else _week_or_month(source, years, numbers, example, is_numeric))
    if unit == "week":
        as_written = years * 100.0 + numbers if is_numeric and not np.ptp(years) else None
        return of_weeks(source, years, numbers, is_iso="w" in example.lower(), as_written=as_written)
    if unit == "month" and is_numeric and source.unit is None:
        return counted(source, month_index(of_months(source, years, numbers).values), years, numbers, "month", None)
    if unit in ("month", "quarter"):
        _refuse_days_without_year(source, [label for label in known.values() if label], example)
        length = 3 if unit == "quarter" else 1
        return of_months(source, years, numbers * length, length)
    if unit:
        raise InputError(f"{source.where}: {example!r} is not a date, a week or a month.")
    return None


def _week_or_month(
    source: TimeColumn, years: np.ndarray, numbers: np.ndarray, example: str, is_numeric: bool
) -> str | None:
    last_of_year = {numbers[years == year].max() for year in np.unique(years)[:-1]}
    if (last_of_year and min(last_of_year) >= 52) or (not is_numeric and numbers.max() > 12):
        return "week"
    if last_of_year == {12} or not is_numeric:
        return "month"
    if source.section.time_unit or (source.unit is None and source.header.lower() != "date"):
        return None
    answers = [Answer(f"week {int(example[4:])} of {example[:4]}", {"time_unit": "week"})]
    answers += [Answer("a year and a month", {"time_unit": "month"})] * bool(numbers.max() <= 12)
    answers += [Answer("a year, a month and a day", {"date_format": "%y%m%d"})] * bool(numbers.max() <= 31)
    raise ask(source.section, f"{source.where}: it is not clear what {example} is.", answers)


def _refuse_days_without_year(source: TimeColumn, distinct: list[Label], example: str) -> None:
    """Jan 24 may be a month, but not if Jan 25 follows."""
    has_short_year = sum(map(str.isdigit, example)) == 2
    if has_short_year and 2 * sum(a.number == b.number for a, b in pairwise(distinct)) >= len(distinct):
        raise InputError(f"{source.where}: {example!r} seems to be a day without its year. Write the year in full.")
