"""Times that are numbers, whose unit comes from their header."""

from dataclasses import replace

import numpy as np

from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.calendars import decimal_years
from epifit.data.calendars.months import month_end
from epifit.data.times.column import IN_A_YEAR, TimeColumn, Times, day_of
from epifit.data.times.finding import unit_column
from epifit.data.times.named_periods import counted, of_months, of_weeks
from epifit.data.times.years import days_of_years, over_new_year, years_beside, years_from_key
from epifit.errors import Answer
from epifit.language.calendar import DAYS


def numbered(source: TimeColumn, numbers: np.ndarray, said: str | None, *, is_label: bool = False) -> Times:
    is_whole = not (numbers % 1).any()
    if said == "week" and decimal_years.are_decimal_years(numbers):
        return of_weeks(source, np.floor(numbers), np.rint(numbers % 1 * 100))
    if said in IN_A_YEAR and is_whole and numbers.max() <= IN_A_YEAR[said] + (said == "week"):
        return _within_years(source, numbers, said, is_label)
    if said == "day" and is_whole and (dated := days_of_years(source, numbers)):
        return dated
    if said in ("year", None) and decimal_years.are_decimal_years(numbers):
        return _decimal_years(source, numbers, said)
    if said == "year" and source.unit not in (None, "year") and is_whole and 1500 <= numbers.min() <= 2200:
        return Times(month_end(numbers * 12 + 11), True, "calendar years", "month", named_months=12)
    return _converted(source, numbers, said)


def _converted(source: TimeColumn, numbers: np.ndarray, said: str | None) -> Times:
    if said is None or source.unit in (None, said):
        return Times(numbers, False, f"numbers of {said}s" if said else "plain numbers")
    scale = DAYS[said] / DAYS[str(source.unit)]
    rule = f"{said} {numbers.max():g} is time {numbers.max() * scale:g}"
    plain = {key: getattr(source.section, key, None) for key in ("start", "end")}
    doubtful = [key for key, time in plain.items() if isinstance(time, float) and 0 < time <= numbers.max()]
    if not source.section.time_unit or (doubtful and scale > 1):
        confirm = f'Set {source.section.key("time_unit")} = "{said}" to confirm it, or name the right unit.'
        if doubtful and scale > 1:
            key, time = source.section.key(doubtful[0]), plain[doubtful[0]]
            confirm = f'Give {key} its unit: "{time:g} {said}s", or "{time:g} {source.unit}s" as it is taken now.'
        source.table.note(
            Caution(
                "time_unit_assumed",
                f"{source.where} counts {said}s, which are converted to the model's {source.unit}s: {rule}. Plain "
                f"numbers in the job and in the results are {source.unit}s. {confirm}",
            )
        )
    return Times(numbers * scale, False, f"numbers of {said}s", scale=scale, assumed={"time_unit": said})


def _within_years(source: TimeColumn, numbers: np.ndarray, unit: str, is_label: bool) -> Times:
    """Weeks or months that may start again at New Year."""
    companion = unit_column(source.table, "year", source.name)
    years = years_beside(source, companion, numbers, unit) if companion else years_from_key(source, numbers, unit)
    if years is None:
        return _converted(source, over_new_year(source, numbers, unit), unit)
    if source.unit is None and not np.ptp(years):
        found = Times(numbers, False, f"numbers of {unit}s")
    elif unit == "week":
        found = of_weeks(source, years, numbers)
    elif source.unit is None and not is_label:
        found = counted(source, years * 12 + numbers, years, numbers, unit, None)
    else:
        found = of_months(source, years, numbers)
    return replace(found, companions=(companion,) if companion else ())


def _decimal_years(source: TimeColumn, numbers: np.ndarray, said: str | None) -> Times:
    years, which = np.unique(numbers, return_inverse=True)
    if source.unit in (None, "year"):
        step = getattr(source.section, "step", None)
        even = decimal_years.evened(years, step if isinstance(step, float) else None)
        if even is not None and not step:
            source.table.note(
                Caution(
                    "calendar_assumed",
                    f"{source.where} is taken as rounded from even steps of 1/{1 / np.diff(even).min():.5g}. If "
                    f"they are of another length, give more digits or set {source.section.key('step')}.",
                )
            )
        return Times((years if even is None else even)[which], False, "decimal years")
    if said is None and (len(years) < 2 or np.median(np.diff(years)) > 0.3):
        return _converted(source, numbers, None)
    if said is None:
        answers = [Answer(f"it counts {unit}s", {"time_unit": unit}) for unit in ("year", source.unit)]
        raise ask(source.section, f"{source.where} looks like years, but the model counts {source.unit}s.", answers)
    ordinals = decimal_years.as_dates(years)
    if not source.section.time_unit:
        source.table.note(
            Caution(
                "calendar_assumed",
                f"{source.where} is taken as decimal years, of which {years[0]:.10g} is {day_of(ordinals[0])}. "
                f'Set {source.section.key("time_unit")} = "year" to confirm it, or give dates.',
            )
        )
    return Times(ordinals[which], True, "decimal years", assumed={"time_unit": "year"})
