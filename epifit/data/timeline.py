"""Places a table's rows on the model's clock, from the job's start to its end, and finds gaps."""

import dataclasses
import datetime
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.cautions import Caution
from epifit.data.calendars.months import Months, month_index
from epifit.data.completing import from_running_totals, step_without_zeros, with_zeros
from epifit.data.ordering import Sorted, in_order, open_timed as open_timed, usual_spacing
from epifit.data.section import SPAN, DataSection
from epifit.data.shapes.stratified_columns import Strata
from epifit.data.spacing import Spacing
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.calendar import DAYS, Calendar, read_period


@dataclass(frozen=True)
class Timeline:
    """`table` holds the rows from the job's start to its end.

    A row `is_blank` if it has no value that the model reads, while others have.
    """

    whole: Sorted
    table: Table
    times: np.ndarray
    is_blank: np.ndarray
    spacing: Spacing
    start: float | None
    is_span: bool = False

    @property
    def dated(self) -> bool:
        return self.whole.dated

    @property
    def calendar(self) -> Calendar:
        return self.spacing.calendar

    @property
    def step(self) -> float:
        return self.spacing.step

    @property
    def begins(self) -> np.ndarray:
        """When each row's period begins."""
        begins = self.spacing.before(self.times)
        if not self.is_span:
            return begins
        earlier = (everywhere := self.whole.on(self.calendar))[everywhere < self.times[0] - 1e-6 * self.step]
        is_started = self.start is not None and self.start < self.times[0]
        return np.r_[earlier[-1] if len(earlier) else self.start if is_started else begins[0], self.times[:-1]]

    @property
    def notes(self) -> list[Caution]:
        return list(self.table.notes)

    def keep(self, wanted: np.ndarray) -> Timeline:
        table = self.table.keep(np.flatnonzero(wanted))
        return dataclasses.replace(self, table=table, times=self.times[wanted], is_blank=self.is_blank[wanted])

    def first_gap(self) -> InputError | None:
        is_apart = np.abs(self.spacing.before(self.times[1:]) - self.times[:-1]) > ROUNDED * self.step
        for index in np.flatnonzero(is_apart)[:1] + 1:
            before, after = (self.calendar.label(time) for time in self.times[index - 1 : index + 1])
            return self.table.error(index, f"rows are {self.spacing} apart, but {after} follows {before}")
        return None


def is_whole(steps: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(steps - np.rint(steps)) <= ROUNDED * np.maximum(np.abs(steps), 1) ** 0.5)


def _months_in(period: float | str | None) -> float | None:
    read = read_period(period) if isinstance(period, str) else None
    return read.amount * (12 if read.unit == "year" else 1) if read and read.unit in ("month", "year") else None


def length_of(period: float | str, calendar: Calendar, dated: bool, key: str) -> float:
    if dated and _months_in(period):
        raise InputError(
            f"{key}: between dates, months and years differ in length. Rows that are calendar months need no setting. "
            "Otherwise use 'span', for all the time since the value before."
        )
    return calendar.length(period, key)


def read_timeline(
    table: Table,
    data: DataSection,
    step: float | None = None,
    lead: int = 0,
    unit: str | None = None,
    columns: Sequence[str] = (),
    counted: Collection[str] = (),
    covariates: Collection[str] = (),
    levels: Collection[str] = (),
    strata: Strata | None = None,
) -> Timeline:
    """Without an origin, day 0 is the start: the job's, or else `lead` steps before the first row.

    Of the `columns`, the `counted` are totals over a period, `covariates` are not 0 where their rows are left out, and
    `levels` are not added up over strata.
    """
    zeros = [name for name in columns if name not in covariates]
    whole = in_order(table, data, unit, columns, levels, has_totals=bool(counted), stratified=strata, zeros=zeros)
    origin = data.origin or (data.start if whole.dated and isinstance(data.start, datetime.date) else None)
    calendar = Calendar(origin or (datetime.date.fromordinal(int(whole.times[0])) if whole.dated else None), unit)
    spacing = _spacing(whole, data, calendar, step, _blank_rows(whole, columns), bool(counted))
    whole, since = from_running_totals(whole, data, spacing, counted)
    if whole.dated and not origin:
        first = whole.on(calendar)[:1]
        zero = since if since is not None else spacing.before(first)[0] if lead else first[0]
        assert calendar.origin is not None
        days = math.floor(zero * calendar.days + 1e-6)
        calendar = Calendar(calendar.origin + datetime.timedelta(days), unit)
        since = None if since is None else since - days / calendar.days
        spacing = dataclasses.replace(spacing, calendar=calendar)
    start = since if data.start is None else calendar.number(data.start, "data.start")
    end = np.inf if data.end is None else calendar.number(data.end, "data.end")
    if data.omits_zeros:
        whole = with_zeros(whole, data, spacing, start, end, zeros)

    times, is_blank = whole.on(calendar), _blank_rows(whole, columns)
    if start is not None and abs((closest := times[np.abs(times - start).argmin()]) - start) < 1e-6 * spacing.step:
        start = float(closest)
    inside = (times >= (-np.inf if start is None else start)) & (times <= end + 1e-6 * spacing.step)
    if not inside.any():
        span = f"{calendar.label(times[0])} to {calendar.label(times[-1])}"
        raise InputError(f"{table.label} runs from {span}, and has no row between data.start and data.end.")
    if inside.sum() > limits.SERIES_ROWS:
        raise InputError(f"{table.label} has {inside.sum():,} times; the limit is {limits.SERIES_ROWS:,}.")
    is_blank &= not is_blank[inside].all()
    return Timeline(whole, whole.table, times, is_blank, spacing, start, data.gaps == SPAN).keep(inside)


def _blank_rows(whole: Sorted, columns: Collection[str]) -> np.ndarray:
    is_blank = ~np.any([np.zeros(len(whole.table), bool), *map(whole.has_value, columns)], axis=0)
    return np.asarray(is_blank & (not is_blank.all()))


def _spacing(
    whole: Sorted, data: DataSection, calendar: Calendar, own: float | None, is_blank: np.ndarray, has_totals: bool
) -> Spacing:
    """`own` is the model's step, where that is the rows' too."""
    months, every = whole.months, _months_in(data.step)
    if months and every and every % 1 == 0 and not (np.diff(month_index(whole.times)) % every).any():
        return Spacing.monthly(calendar, Months(int(every), months.day))
    if data.step:
        return Spacing(calendar, length_of(data.step, calendar, whole.dated, "data.step"))
    is_unsaid = has_totals and data.gaps == "error" and not data.covers
    if months and (whole.period or ((own is None or is_unsaid) and not data.count)):
        return Spacing.monthly(calendar, months)
    if data.count_by:
        return Spacing(calendar, DAYS[data.count_by] / calendar.days)
    if whole.period == "week" and (data.omits_zeros or len(whole.times) < 4 or own is None):
        return Spacing(calendar, 7 / calendar.days)
    if own is None and data.omits_zeros:
        return Spacing(calendar, step_without_zeros(whole, calendar))
    return Spacing(calendar, own or _step_of(whole.on(calendar), is_blank))


def _step_of(times: np.ndarray, is_blank: np.ndarray) -> float:
    """Blank rows count only where they make a regular table."""
    step = usual_spacing(times)
    return step if is_whole(np.diff(times) / step).all() else usual_spacing(times[~is_blank], step)
