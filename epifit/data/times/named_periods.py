"""Places weeks and months whose years are known."""

import datetime

import numpy as np

from epifit.cautions import Caution
from epifit.data.calendars import weeks
from epifit.data.calendars.months import month_end
from epifit.data.form import toml_value
from epifit.data.section import DataSection
from epifit.data.times.column import TimeColumn, Times, day_of
from epifit.errors import InputError


def of_weeks(
    source: TimeColumn,
    years: np.ndarray,
    numbers: np.ndarray,
    *,
    is_iso: bool = False,
    as_written: np.ndarray | None = None,
) -> Times:
    hinted = weeks.CDC if any(mark in source.header.lower() for mark in ("mmwr", "cdc", "epi")) else weeks.ISO
    convention = source.section.weeks or weeks.likeliest_convention(years, numbers, hinted)
    is_said = (is_iso and hinted == weeks.ISO) or "iso" in source.header.lower()
    if is_said and not source.section.weeks and not np.isnan(weeks.numbered_week_end(years, numbers, weeks.ISO)).any():
        convention = weeks.ISO
    ends = weeks.numbered_week_end(years, numbers, convention)
    for index in np.flatnonzero(np.isnan(ends))[:1]:
        cause = f"in {weeks.DESCRIBED[convention]}, {years[index]:g} has no week {numbers[index]:g}"
        remedy = f"Correct it or its year, give dates, or see the setting {source.section.key('weeks')}"
        raise source.table.error(index, f"{cause}. {remedy}", source.name)
    if source.unit is None:
        return counted(source, ends / 7, years, numbers, "week", as_written)
    if not source.section.weeks:
        first, other = ends.argmin(), next(each for each in weeks.DESCRIBED if each != convention)
        source.table.note(
            Caution(
                "calendar_assumed",
                f"{source.where} is taken as {weeks.DESCRIBED[convention]}: week {numbers[first]:g} of "
                f"{years[first]:g} ends on {day_of(ends[first])}. Set {source.section.key('weeks')} = "
                f"{toml_value(convention)} to confirm it, or {toml_value(other)} for {weeks.DESCRIBED[other]}.",
            )
        )
    return Times(ends, True, weeks.DESCRIBED[convention], "week", assumed={"weeks": convention})


def of_months(source: TimeColumn, years: np.ndarray, numbers: np.ndarray, length: int = 1) -> Times:
    """`numbers` are the last months of periods of that `length`."""
    for index in np.flatnonzero((numbers < 1) | (numbers > 12))[:1]:
        raise source.table.error(index, f"{source.table.cells(source.name)[index]!r} is no month", source.name)
    return Times(month_end(years * 12 + numbers - 1), True, "calendar months", "month", named_months=length)


def counted(
    source: TimeColumn,
    elapsed: np.ndarray,
    years: np.ndarray,
    numbers: np.ndarray,
    unit: str,
    as_written: np.ndarray | None,
) -> Times:
    """For a model without a unit, in which a week or a month is a time of 1 as it is in any column of numbers."""
    if as_written is not None:
        return Times(as_written, False, f"numbers of {unit}s")
    first = elapsed.argmin()
    keys = (getattr(source.section, key, None) for key in ("origin", "start", "end"))
    if not isinstance(source.section, DataSection) or any(isinstance(time, datetime.date) for time in keys):
        raise InputError(f"To place the {unit}s of {source.where} among other times, give the model a time_unit.")
    if not source.section.time_unit:
        source.table.note(
            Caution(
                "calendar_assumed",
                f"{source.where}: the model has no unit of time, so each {unit} counts as 1, on from {unit} "
                f"{numbers[first]:g} of {years[first]:g}. If its rates are not per {unit}, give it a time_unit; "
                f'if they are, set data.time_unit = "{unit}".',
            )
        )
    counted = np.rint(elapsed - elapsed[first]) + numbers[first]
    return Times(counted, False, f"numbers of {unit}s", assumed={"time_unit": unit})
