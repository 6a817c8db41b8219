"""Reads a column of times in any calendar: as the last day of each row's period, or as numbers in the model's unit."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.calendars import decimal_years, weeks
from epifit.data.calendars.dates import as_text, months_in
from epifit.data.calendars.labels import Label, read_label, read_year
from epifit.data.calendars.months import month_end, month_index
from epifit.data.calendars.words import header_unit
from epifit.data.form import toml_value
from epifit.data.section import DataSection, TimedTable
from epifit.data.tables import Table
from epifit.data.time_columns import unit_column
from epifit.errors import Answer, InputError
from epifit.language.calendar import DAYS

_IN_A_YEAR = {"week": 52, "month": 12}


@dataclass(frozen=True)
class Times:
    """`values` are ordinals if `dated`. Otherwise they are the table's numbers times `scale`.

    `period` is the week or month that a label names. `assumed` holds the keys that would state what was assumed.
    """

    values: np.ndarray
    dated: bool
    described: str
    period: str | None = None
    scale: float = 1.0
    assumed: Mapping[str, Any] = field(default_factory=dict)
    companions: tuple[str, ...] = ()
    """The columns, such as a year's, that complete the time."""


def read_times(table: Table, section: TimedTable, column: str, unit: str | None) -> Times:
    """`unit` is the model's. Without one, numbers are left as they are."""
    return _Reader(table, section, column, unit).read()


def _day(ordinal: float) -> datetime.date:
    return datetime.date.fromordinal(int(ordinal))


@dataclass(frozen=True)
class _Reader:
    table: Table
    section: TimedTable
    column: str
    unit: str | None

    @property
    def header(self) -> str:
        return self.table.header_of(self.column)

    @property
    def where(self) -> str:
        return f"{self.table.label}, column {self.header!r}"

    def read(self) -> Times:
        table, said = self.table, self.section.time_unit or header_unit(self.header)
        distinct = [cell for cell in dict.fromkeys(table.cells(self.column)) if cell is not None]
        is_formatted = "%" in (self.section.date_format or "")
        if not is_formatted and distinct and not isinstance(distinct[0], datetime.date):
            months = months_in(as_text(cell) for cell in distinct[:400])
            if read_label(distinct[0], months) and (found := self._labelled(distinct, months, said)):
                return found
        is_plain = table.holds_numbers(self.column) and (self.section.time_unit or said) == "hour"
        if table.holds_dates(self.column) and not is_plain:
            return Times(table.days(self.column), True, "dates")
        return self._numbered(table.numbers(self.column), said)

    def _labelled(self, distinct: list[Any], months: Mapping[str, int | None], said: str | None) -> Times | None:
        """None for numbers that only look like 202403."""
        is_numeric, example = self.table.holds_numbers(self.column), as_text(distinct[0])
        known = {cell: read_label(cell, months) for cell in distinct}
        is_label = all(label and 1 <= label.number <= 53 for label in known.values())
        if is_numeric and not is_label and not (said in _IN_A_YEAR and self.unit):
            return None
        kind = known[distinct[0]]
        assert kind is not None

        def alike(cell: Any) -> Label:
            label = known[cell]
            if label is None or label.unit != kind.unit or (label.year is None) != (kind.year is None):
                raise ValueError(f"{cell!r:.60} is not a time like {example!r}")
            return label

        labels = self.table.converted(self.column, alike)
        numbers = np.array([label.number for label in labels], float)
        if kind.year is None:
            if kind.unit == "quarter":
                raise InputError(f"{self.where}: {example!r} has no year. Write quarters as 2024-Q1.")
            return self._numbered(numbers, kind.unit, is_label=True)
        years = np.array([label.year for label in labels])
        unit = kind.unit or (said if said in _IN_A_YEAR else self._week_or_month(years, numbers, example, is_numeric))
        if unit == "week":
            as_written = years * 100.0 + numbers if is_numeric and not np.ptp(years) else None
            return self._weeks(years, numbers, is_iso="w" in example.lower(), as_written=as_written)
        if unit == "month" and is_numeric and self.unit is None:
            return self._counted(month_index(self._months(years, numbers).values), years, numbers, "month", None)
        if unit in ("month", "quarter"):
            self._refuse_days_without_year([label for label in known.values() if label], example)
            return self._months(years, numbers * (3 if unit == "quarter" else 1))
        if unit:
            raise InputError(f"{self.where}: {example!r} is not a date, a week or a month.")
        return None

    def _week_or_month(self, years: np.ndarray, numbers: np.ndarray, example: str, is_numeric: bool) -> str | None:
        last_of_year = {numbers[years == year].max() for year in np.unique(years)[:-1]}
        if (last_of_year and min(last_of_year) >= 52) or (not is_numeric and numbers.max() > 12):
            return "week"
        if last_of_year == {12} or not is_numeric:
            return "month"
        if self.section.time_unit or (self.unit is None and self.header.lower() != "date"):
            return None
        answers = [Answer(f"week {int(example[4:])} of {example[:4]}", {"time_unit": "week"})]
        answers += [Answer("a year and a month", {"time_unit": "month"})] * bool(numbers.max() <= 12)
        answers += [Answer("a year, a month and a day", {"date_format": "%y%m%d"})] * bool(numbers.max() <= 31)
        raise ask(self.section, f"{self.where}: it is not clear what {example} is.", answers)

    def _refuse_days_without_year(self, distinct: list[Label], example: str) -> None:
        """Jan 24 may be a month, but not if Jan 25 follows."""
        has_short_year = sum(map(str.isdigit, example)) == 2
        if has_short_year and 2 * sum(a.number == b.number for a, b in pairwise(distinct)) >= len(distinct):
            raise InputError(f"{self.where}: {example!r} seems to be a day without its year. Write the year in full.")

    def _numbered(self, numbers: np.ndarray, said: str | None, *, is_label: bool = False) -> Times:
        is_whole = not (numbers % 1).any()
        if said == "week" and decimal_years.are_decimal_years(numbers):
            return self._weeks(np.floor(numbers), np.rint(numbers % 1 * 100))
        if said in _IN_A_YEAR and is_whole and numbers.max() <= _IN_A_YEAR[said] + (said == "week"):
            return self._within_years(numbers, said, is_label)
        if said == "day" and is_whole and (dated := self._days_of_years(numbers)):
            return dated
        if said in ("year", None) and decimal_years.are_decimal_years(numbers):
            return self._decimal_years(numbers, said)
        if said == "year" and self.unit not in (None, "year") and is_whole and 1500 <= numbers.min() <= 2200:
            return Times(month_end(numbers * 12 + 11), True, "calendar years", "month")
        return self._converted(numbers, said)

    def _converted(self, numbers: np.ndarray, said: str | None) -> Times:
        if said is None or self.unit in (None, said):
            return Times(numbers, False, f"numbers of {said}s" if said else "plain numbers")
        scale = DAYS[said] / DAYS[str(self.unit)]
        rule = f"{said} {numbers.max():g} is time {numbers.max() * scale:g}"
        plain = {key: getattr(self.section, key, None) for key in ("start", "end")}
        doubtful = [key for key, time in plain.items() if isinstance(time, float) and 0 < time <= numbers.max()]
        if not self.section.time_unit or (doubtful and scale > 1):
            confirm = f'Set {self.section.key("time_unit")} = "{said}" to confirm it, or name the right unit.'
            if doubtful and scale > 1:
                key, time = self.section.key(doubtful[0]), plain[doubtful[0]]
                confirm = f"If {key} = {time:g} means {said}s, write {time * scale:g}."  # type: ignore[operator]
            self.table.note(
                Caution(
                    "time_unit_assumed",
                    f"{self.where} counts {said}s, which are converted to the model's {self.unit}s: {rule}. Plain "
                    f"numbers in the job and in the results are {self.unit}s. {confirm}",
                )
            )
        return Times(numbers * scale, False, f"numbers of {said}s", scale=scale, assumed={"time_unit": said})

    def _within_years(self, numbers: np.ndarray, unit: str, is_label: bool) -> Times:
        """Weeks or months that may start again at New Year."""
        companion = unit_column(self.table, "year", self.column)
        years = self._years_beside(companion, numbers, unit) if companion else self._years_from_key(numbers, unit)
        if years is None:
            return self._converted(self._over_new_year(numbers, unit), unit)
        if self.unit is None and not np.ptp(years):
            found = Times(numbers, False, f"numbers of {unit}s")
        elif unit == "week":
            found = self._weeks(years, numbers)
        elif self.unit is None and not is_label:
            found = self._counted(years * 12 + numbers, years, numbers, unit, None)
        else:
            found = self._months(years, numbers)
        return replace(found, companions=(companion,) if companion else ())

    def _years_beside(self, column: str, numbers: np.ndarray, unit: str) -> np.ndarray | None:
        """None if the numbers run on through New Year, and so count from the outbreak's start."""
        years, is_season = np.array(self.table.converted(column, read_year)).T
        spans = [(numbers[years == year].min(), numbers[years == year].max()) for year in np.unique(years)]
        runs_on = all(later[0] == earlier[1] + 1 for earlier, later in pairwise(spans))
        if runs_on and not is_season.any() and (len(spans) > 1 or numbers.min() < 1):
            return None
        found, per_year = years.copy(), _IN_A_YEAR[unit]
        for year in np.unique(years):
            own = years == year
            first, at = weeks.season_start(numbers[own], per_year), int(own.argmax())
            if first and not is_season[at]:
                cause = f"{unit} {numbers[own].min():g} follows {unit} {numbers[own].max():g} in the same year"
                raise self.table.error(at, f"{cause}. For a season, write {year}/{year + 1}", column)
            if is_season[at] and not first and {per_year // 2, per_year // 2 + 1} <= set(numbers[own]):
                cause = f"it is not clear in which {unit} the season begins. Give each row's own year"
                raise self.table.error(at, cause, column)
            found[own] += is_season[own] * (numbers[own] < (first or per_year // 2 + 1))
        return found

    def _years_from_key(self, numbers: np.ndarray, unit: str) -> np.ndarray | None:
        if (year := self.section.year) is None:
            return None
        per_year, steps = _IN_A_YEAR[unit], np.diff(numbers)
        if (first := weeks.season_start(numbers, per_year)) or self.section.sum_over or self.section.names_from:
            return np.asarray(year + (numbers < (first or 0)))
        direction = -1 if np.median(np.r_[steps, 0]) < 0 else 1
        turns = np.r_[0, np.cumsum(direction * steps < -per_year / 2)] * direction
        return np.asarray(year + turns - turns.min())

    def _over_new_year(self, numbers: np.ndarray, unit: str) -> np.ndarray:
        if numbers.min() < 1 or not (first := weeks.season_start(numbers, _IN_A_YEAR[unit])):
            return numbers
        length = max(_IN_A_YEAR[unit], numbers.max())
        self.table.note(
            Caution(
                "calendar_assumed",
                f"{self.where} is taken as a season that begins in {unit} {first}, and in which {unit} 1 follows "
                f"{unit} {length:g} and counts as {length + 1:g}. For dates, set {self.section.key('year')} to the "
                "year in which it begins.",
            )
        )
        return np.asarray(numbers + length * (numbers < first))

    def _weeks(
        self, years: np.ndarray, numbers: np.ndarray, *, is_iso: bool = False, as_written: np.ndarray | None = None
    ) -> Times:
        hinted = weeks.CDC if any(mark in self.header.lower() for mark in ("mmwr", "cdc", "epi")) else weeks.ISO
        convention = self.section.weeks or weeks.likeliest_convention(years, numbers, hinted)
        is_said = (is_iso and hinted == weeks.ISO) or "iso" in self.header.lower()
        if (
            is_said
            and not self.section.weeks
            and not np.isnan(weeks.numbered_week_end(years, numbers, weeks.ISO)).any()
        ):
            convention = weeks.ISO
        ends = weeks.numbered_week_end(years, numbers, convention)
        for index in np.flatnonzero(np.isnan(ends))[:1]:
            cause = f"in {weeks.DESCRIBED[convention]}, {years[index]:g} has no week {numbers[index]:g}"
            remedy = f"Correct it or its year, give dates, or see the setting {self.section.key('weeks')}"
            raise self.table.error(index, f"{cause}. {remedy}", self.column)
        if self.unit is None:
            return self._counted(ends / 7, years, numbers, "week", as_written)
        if not self.section.weeks:
            first, other = ends.argmin(), next(each for each in weeks.DESCRIBED if each != convention)
            self.table.note(
                Caution(
                    "calendar_assumed",
                    f"{self.where} is taken as {weeks.DESCRIBED[convention]}: week {numbers[first]:g} of "
                    f"{years[first]:g} ends on {_day(ends[first])}. Set {self.section.key('weeks')} = "
                    f"{toml_value(convention)} to confirm it, or {toml_value(other)} for {weeks.DESCRIBED[other]}.",
                )
            )
        return Times(ends, True, weeks.DESCRIBED[convention], "week", assumed={"weeks": convention})

    def _months(self, years: np.ndarray, numbers: np.ndarray) -> Times:
        for index in np.flatnonzero((numbers < 1) | (numbers > 12))[:1]:
            raise self.table.error(index, f"{self.table.cells(self.column)[index]!r} is no month", self.column)
        return Times(month_end(years * 12 + numbers - 1), True, "calendar months", "month")

    def _counted(
        self, elapsed: np.ndarray, years: np.ndarray, numbers: np.ndarray, unit: str, as_written: np.ndarray | None
    ) -> Times:
        """For a model without a unit, in which a week or a month is a time of 1 as it is in any column of numbers."""
        if as_written is not None:
            return Times(as_written, False, f"numbers of {unit}s")
        first = elapsed.argmin()
        keys = (getattr(self.section, key, None) for key in ("origin", "start", "end"))
        if not isinstance(self.section, DataSection) or any(isinstance(time, datetime.date) for time in keys):
            raise InputError(f"To place the {unit}s of {self.where} among other times, give the model a time_unit.")
        if not self.section.time_unit:
            self.table.note(
                Caution(
                    "calendar_assumed",
                    f"{self.where}: the model has no unit of time, so each {unit} counts as 1, on from {unit} "
                    f"{numbers[first]:g} of {years[first]:g}. If its rates are not per {unit}, give it a time_unit; "
                    f'if they are, set data.time_unit = "{unit}".',
                )
            )
        counted = np.rint(elapsed - elapsed[first]) + numbers[first]
        return Times(counted, False, f"numbers of {unit}s", assumed={"time_unit": unit})

    def _days_of_years(self, days: np.ndarray) -> Times | None:
        """Days beside months and years. None for days that count from an outbreak's start."""
        month, year = (unit_column(self.table, unit, self.column) for unit in ("month", "year"))
        varying = [name for name in (month, year) if name and len(set(self.table.raw(name))) > 1]
        if not varying or days.min() < 1 or days.max() > (31 if month else 366):
            return None
        spans: dict[Any, list[float]] = {}
        for period, day in zip(self.table.raw(varying[0]), days.tolist(), strict=True):
            spans.setdefault(period, []).append(day)
        ends = sorted((min(own), max(own)) for own in spans.values())
        if all(0 < later[0] - earlier[1] <= 7 for earlier, later in pairwise(ends)):
            return None
        months = np.ones(len(days)) if month is None else self._month_numbers(month)
        if year:
            years = np.array([number for number, _ in self.table.converted(year, read_year)])
        elif (years_given := self._years_from_key(months, "month")) is not None:
            years = years_given
        else:
            answer = Answer("or whichever year the first row is in", {"year": datetime.date.today().year})
            raise ask(self.section, f"{self.where} holds days of months, but not their year.", [answer])
        first = years * 12 + months - 1
        ordinals = month_end(first - 1) + days
        for index in np.flatnonzero(ordinals > month_end(first + (0 if month else 11)))[:1]:
            raise self.table.error(index, f"there is no day {days[index]:g} in that {varying[0]!r}", self.column)
        return Times(ordinals, True, "dates", companions=tuple(filter(None, (month, year))))

    def _month_numbers(self, column: str) -> np.ndarray:
        names = months_in(map(as_text, set(self.table.cells(column)) - {None}))

        def read(cell: Any) -> float:
            label = read_label(cell, names)
            number = label.number if label and label.unit == "month" else self.table.number(cell)
            if number not in range(1, 13):
                raise ValueError(f"{cell!r:.60} is no month")
            return number

        return np.array(self.table.converted(column, read))

    def _decimal_years(self, numbers: np.ndarray, said: str | None) -> Times:
        years, which = np.unique(numbers, return_inverse=True)
        if self.unit in (None, "year"):
            step = getattr(self.section, "step", None)
            even = decimal_years.evened(years, step if isinstance(step, float) else None)
            if even is not None and not step:
                self.table.note(
                    Caution(
                        "calendar_assumed",
                        f"{self.where} is taken as rounded from even steps of 1/{1 / np.diff(even).min():.5g}. If "
                        f"they are of another length, give more digits or set {self.section.key('step')}.",
                    )
                )
            return Times((years if even is None else even)[which], False, "decimal years")
        if said is None and (len(years) < 2 or np.median(np.diff(years)) > 0.3):
            return self._converted(numbers, None)
        if said is None:
            answers = [Answer(f"it counts {unit}s", {"time_unit": unit}) for unit in ("year", self.unit)]
            raise ask(self.section, f"{self.where} looks like years, but the model counts {self.unit}s.", answers)
        ordinals = decimal_years.as_dates(years)
        if not self.section.time_unit:
            self.table.note(
                Caution(
                    "calendar_assumed",
                    f"{self.where} is taken as decimal years, of which {years[0]:.10g} is {_day(ordinals[0])}. "
                    f'Set {self.section.key("time_unit")} = "year" to confirm it, or give dates.',
                )
            )
        return Times(ordinals[which], True, "decimal years", assumed={"time_unit": "year"})
