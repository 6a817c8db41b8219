"""Gives a table of any shape and calendar one row for each time, in order."""

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.data.calendars import weeks
from epifit.data.calendars.months import Months, month_end, month_index
from epifit.data.calendars.words import words_of
from epifit.data.section import LATEST, DataSection, TimedTable
from epifit.data.shapes import long, questions, strata, stratified_columns
from epifit.data.shapes.by_stratum import Long, Spreading
from epifit.data.shapes.stratified_columns import Strata
from epifit.data.shapes.wide import melted
from epifit.data.tables import Table
from epifit.data.times.any_calendar import read_times
from epifit.data.times.column import TimeColumn, Times
from epifit.data.times.finding import TIME_COLUMNS, find_time_column, without_totals
from epifit.data.versions import AS_OF, Versions, about_versions, chosen_rows, has_versions, read_versions
from epifit.errors import InputError
from epifit.language.calendar import DAYS, Calendar

_FIRST_DAYS = re.compile(r"start|begin|commenc|debut|ini[cz]io|anfang|monday|\bw ?c\b|\bweek of\b|\bsemaine du\b")


@dataclass(frozen=True)
class Sorted:
    """A whole table in order of time. `times` holds numbers in the model's unit, or the last days as ordinals.

    `period` is the week or month that each row is known to cover.
    """

    table: Table
    column: str
    dated: bool
    times: np.ndarray
    described: str = "dates"
    assumed: Mapping[str, Any] = field(default_factory=dict)
    period: str | None = None
    scale: float = 1.0
    months: Months | None = None
    long: Long | None = None

    def on(self, calendar: Calendar) -> np.ndarray:
        if not self.dated:
            return self.times
        if calendar.origin is None:
            raise InputError(f"{self.table.label} has dates, but the data have none. Set data.origin.")
        return np.asarray((self.times - calendar.origin.toordinal()) / calendar.days)

    def has_value(self, name: str) -> np.ndarray:
        return self.table.has_values(name)


def open_timed(section: TimedTable, columns: Collection[str] = (), label: str | None = None) -> Table:
    """The section's table. `columns` help to find its header."""
    assert section.source is not None
    shaping = [section.names_from, section.values_from, *section.sum_over]
    times = [] if section.across else [section.time] if section.time else TIME_COLUMNS
    named = [*([] if section.across else columns), *times, *filter(None, shaping)]
    return melted(Table(section.source, section, named, label), section)


def usual_spacing(times: np.ndarray, otherwise: float = 1.0) -> float:
    spacings = np.diff(times)
    return float(np.sort(spacings)[(len(spacings) - 1) // 2]) if len(spacings) else otherwise


def in_order(
    table: Table,
    section: TimedTable,
    unit: str | None = None,
    columns: Sequence[str] = (),
    levels: Collection[str] = (),
    *,
    has_totals: bool = False,
    stratified: Strata | None = None,
    zeros: Collection[str] = (),
) -> Sorted:
    """`columns` are those to be read; `levels` are never added up. `has_totals` says that one counts over a period.

    Of the `stratified` columns, those among `zeros` follow data.gaps where a stratum has no row.
    """
    stratified, layout = stratified or {}, None
    table = stratified_columns.with_wide_headers(table, section, stratified, columns)
    asked = stratified_columns.as_asked(table, stratified, columns)
    table, column = _with_time_column(table, section, asked)
    is_versioned = has_versions(table, section, [column, *columns])
    if section.as_of is not None and is_versioned:
        table = table.dated_alike(column, AS_OF)
        times = read_times(TimeColumn(table, section, column, unit))
        versions = read_versions(table, section, times, columns, stratified)
        table = table.keep(np.flatnonzero(chosen_rows(table, section, times, versions)))
    elif section.as_of not in (None, LATEST):
        raise InputError(f"{section.key(AS_OF)} picks a version, but {table.label} has no column {AS_OF!r} of them.")
    if isinstance(section, DataSection) and section.count:
        table = long.counted_once(_with_times(table, column), section.count)
    elif isinstance(section, DataSection) and section.count_by:
        raise InputError("data.count_by needs data.count, the name for the number of rows in each period.")
    if section.values_from and not section.names_from:
        raise InputError(f"{section.key('values_from')} needs {section.key('names_from')}, the column of their names.")
    table = long.with_summed_columns(table, section)
    table = table.keep(np.flatnonzero(strata.without_total_strata(table, section))) if section.sum_over else table
    times = _in_periods(read_times(TimeColumn(table, section, column, unit)), table, section, unit)
    timing = [column, *times.companions]
    values, which = np.unique(times.values, return_inverse=True)
    may_ask = is_versioned and section.as_of is None and not getattr(section, "count", None)
    if may_ask and _has_revisions(table, section, times, columns, stratified):
        raise about_versions(table, section)
    if spread := stratified_columns.long_families(table, section, stratified, columns):
        spreading = Spreading(table, section, timing, times.values)
        table, layout = spreading.spread(stratified, spread, columns, levels, zeros)
    elif section.sum_over or section.names_from or getattr(section, "count", None):
        table = long.Gathering(table, section, column, which).gathered(columns, levels)
    elif question := questions.about_repeats(table, section, times.values, timing, asked):
        raise question
    else:
        table = table.keep(np.argsort(which))
        for name in (name for name in asked if name not in table):
            if question := questions.without_column(table, section, name, timing):
                raise question
    if isinstance(section, DataSection):
        stratified_columns.require_families(table, section, stratified, columns)
    months = _months(times, values)
    whole = Sorted(
        table, column, times.dated, values, times.described, times.assumed, times.period, times.scale, months, layout
    )
    return whole if times.period else _by_last_day(whole, section, has_totals)


@dataclass(frozen=True, eq=False)
class TimedRows:
    """A table's rows as they stand, each with the end of its period: an ordinal if `dated`."""

    table: Table
    dated: bool
    ends: np.ndarray
    versions: Versions | None


def timed_rows(
    table: Table, section: TimedTable, unit: str | None, columns: Sequence[str], strata: Strata, *, has_totals: bool
) -> TimedRows:
    """For cutting a table at a date before it is read. The arguments are those of `in_order`."""
    table, column = _with_time_column(table, section, stratified_columns.as_asked(table, strata, columns))
    if isinstance(section, DataSection) and section.count:
        table = _with_times(table, column)
    is_versioned = has_versions(table, section, [column, *columns])
    # An early part of the table may not show whether days or months come first.
    table = table.dated_alike(column, *[AS_OF] * is_versioned)
    times = _in_periods(read_times(TimeColumn(table, section, column, unit)), table, section, unit)
    values, which = np.unique(times.values, return_inverse=True)
    if not times.period:
        whole = Sorted(table, column, times.dated, values, times.described, months=_months(times, values))
        values = _by_last_day(whole, section, has_totals).times
    versions = read_versions(table, section, times, columns, strata) if is_versioned else None
    return TimedRows(table, times.dated, values[which], versions)


def _with_time_column(table: Table, section: TimedTable, asked: Sequence[str]) -> tuple[Table, str]:
    if (column := section.time or find_time_column(table)) is None:
        raise questions.without_times(table, section, asked)
    return without_totals(table, column, asked), column


def _has_revisions(table: Table, section: TimedTable, times: Times, columns: Sequence[str], strata: Strata) -> bool:
    """Whether one value is given under two of `as_of`. A column that cannot be read as versions holds none."""
    try:
        return not read_versions(table, section, times, columns, strata).standing(np.inf).all()
    except InputError:
        return False


def _months(times: Times, values: np.ndarray) -> Months | None:
    return Months(times.named_months) if times.named_months else Months.of(values) if times.dated else None


def _with_times(table: Table, column: str) -> Table:
    has_time = table.has_values(column)
    if not has_time.any() or has_time.all():
        return table
    table.note(
        Caution(
            "rows_left_out",
            f"{table.label}: {np.sum(~has_time)} of {len(table)} cases have no {table.header_of(column)!r}, first in "
            f"row {table.row_number(int(has_time.argmin()))}, and are not counted. Give them one if it is known.",
        )
    )
    return table.keep(np.flatnonzero(has_time))


def _in_periods(times: Times, table: Table, section: TimedTable, unit: str | None) -> Times:
    """Moves each case of a line list to the end of its day, week or month."""
    if not isinstance(section, DataSection) or not (period := section.count_by) or period == times.period:
        return times
    if times.period or (not times.dated and times.scale * DAYS[unit or "day"] > DAYS[period] + 1e-9):
        raise InputError(f"data.count_by: the {times.described} of {table.label} cannot be counted by {period}.")
    if not times.dated:
        length = DAYS[period] / DAYS[unit or "day"]
        return replace(times, values=np.ceil(times.values / length - 1e-9) * length)
    if period == "month":
        return replace(times, values=month_end(month_index(times.values)), period=period, named_months=1)
    if period == "day":
        return times
    convention = section.weeks or weeks.ISO
    if not section.weeks:
        table.note(
            Caution(
                "calendar_assumed",
                f'{table.label} is counted by {weeks.DESCRIBED[convention]}. Set data.weeks = "iso" to confirm it, '
                f'or "cdc" for {weeks.DESCRIBED[weeks.CDC]}.',
            )
        )
    ends = weeks.week_end(times.values, convention)
    return replace(times, values=ends, period=period, assumed={**times.assumed, "weeks": convention})


def _by_last_day(whole: Sorted, section: TimedTable, has_totals: bool) -> Sorted:
    """Moves dates that are the first days of their periods."""
    table, key = whole.table, section.key("dated_by")
    where, spacing = f"{table.label}, column {table.header_of(whole.column)!r}", usual_spacing(whole.times)
    if section.dated_by is None and whole.dated and has_totals and not getattr(section, "count", None):
        is_named = spacing > 1 and _FIRST_DAYS.search(" ".join(words_of(table.header_of(whole.column))))
        if whole.months and whole.months.day == 1:
            first = datetime.date.fromordinal(int(whole.times[0]))
            text = f"{where}: each count is taken to be of the time from its date on, as {first} is of {first:%Y-%m}."
            remedy = f'Set {key} = "start" to confirm it, or "end" if it is of the time up to its date.'
            table.note(Caution("calendar_assumed", f"{text} {remedy}"))
            return replace(_moved_to_ends(whole, section), assumed={**whole.assumed, "dated_by": "start"})
        if is_named:
            text = f"{where} seems to hold first days, but each count is taken to be of the time up to its date."
            table.note(Caution("calendar_assumed", f'{text} Set {key} = "start", or "end" to confirm it.'))
            return replace(whole, assumed={**whole.assumed, "dated_by": "start"})
    if section.dated_by != "start":
        return whole
    if not whole.dated:
        raise InputError(f"{key} is for dates, but {where} holds {whole.described}. Give the end of each period.")
    return _moved_to_ends(whole, section)


def _moved_to_ends(whole: Sorted, section: TimedTable) -> Sorted:
    if months := whole.months:
        # A decimal year's twelfth is the moment at which a month ends and the next begins.
        ends = months.moved(whole.times, 1) - (months.day > 0)
        moved = replace(months, day=max(months.day - 1, 0))
        return replace(whole, times=ends, months=moved, period="month")
    step = getattr(section, "step", None)
    length = Calendar(datetime.date.min).length(step, "data.step") if isinstance(step, str) else None
    length = length or usual_spacing(whole.times)
    if (np.abs(np.diff(whole.times) / length - np.rint(np.diff(whole.times) / length)) > 0.01).any() or (
        getattr(section, "gaps", None) == "span" and np.ptp(np.diff(whole.times)) > 0
    ):
        raise InputError(
            f'{section.key("dated_by")} = "start" needs periods of one length, but the rows of {whole.table.label} '
            "are unevenly spaced. Give the last day of each period."
        )
    return replace(whole, times=whole.times + length - 1)
