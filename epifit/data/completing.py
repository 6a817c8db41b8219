"""Gives every period its own count: from running totals, and where rows of 0 were left out."""

import dataclasses
from collections.abc import Collection

import numpy as np

from epifit import limits
from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.ordering import Sorted
from epifit.data.section import DataSection
from epifit.data.shapes.totals import begins_earlier, differenced
from epifit.data.spacing import Spacing
from epifit.errors import Answer, InputError, suggest
from epifit.kernels.clock.pieces import ROUNDED, nearest
from epifit.language.calendar import Calendar

# With fewer gaps than this, all may be multiples of one length by chance.
_TELLING_GAPS = 4
_STRAY_DAYS = 270


def from_running_totals(
    whole: Sorted, data: DataSection, spacing: Spacing, counted: Collection[str]
) -> tuple[Sorted, float | None]:
    """Also returns the time of a first row that is left out, because its total is of an unknown time before."""
    table, calendar = whole.table, spacing.calendar
    for name in data.cumulative:
        if name not in counted:
            raise InputError(
                f"data.cumulative: the model counts no column {name!r} over a period, so it has no use for its "
                f"differences. {suggest(name, counted)}"
            )
        if name in data.covers:
            raise InputError(f"data.covers.{name} cannot be set: a running total's rise is of the time since the last.")
        table = differenced(table, name)
    whole, times = dataclasses.replace(whole, table=table), whole.on(calendar)
    is_absolute = data.origin or not whole.dated or not isinstance(data.start, float | str)
    start = None if data.start is None or not is_absolute else calendar.number(data.start, "data.start")
    for name in data.cumulative:
        valued = times[whole.has_value(name)]
        if (
            start is not None
            and len(valued)
            and valued[0] < start < valued[-1]
            and np.abs(valued - start).min() > ROUNDED * spacing.step
        ):
            around = " or ".join(calendar.label(time) for time in valued[np.searchsorted(valued, start) - 1 :][:2])
            raise InputError(f"data.start lies between two running totals of {name!r}. Set it to {around}.")
    early = [name for name in data.cumulative if begins_earlier(table, name)]
    if not early or (start is not None and abs(start - times[0]) > ROUNDED * spacing.step):
        return whole, None
    table.note(
        Caution(
            "rows_left_out",
            f"{table.label}: the first running total of {early[0]!r} is far more than a row adds, so the counts begin "
            f"after row {table.row_number(0)}. To fit it too, set data.start to when the counting began.",
        )
    )
    return dataclasses.replace(whole, table=table.keep(range(1, len(table))), times=whole.times[1:]), float(times[0])


def step_without_zeros(whole: Sorted, calendar: Calendar) -> float:
    """Where rows are left out, their usual spacing may be several steps."""
    unit = 1 / calendar.days if whole.dated else whole.scale
    gaps = np.diff(whole.on(calendar)) / unit
    if np.abs(gaps - np.rint(gaps)).max(initial=0) > 1e-6:
        raise InputError(f"{whole.table.label} has times with fractions. Set data.step to the time that a row covers.")
    common = int(np.gcd.reduce(np.rint(gaps).astype(int))) if len(gaps) >= _TELLING_GAPS else 1
    if common not in (1, 7):
        answers = [Answer(f"each row covers {length:g}", {"step": length}) for length in (common * unit, unit)]
        raise ask(whole.table.form, f"All the rows of {whole.table.label} are a multiple of {common} apart.", answers)
    return common * unit


def with_zeros(
    whole: Sorted, data: DataSection, spacing: Spacing, start: float | None, end: float, columns: Collection[str]
) -> Sorted:
    """Adds a row of zeros for each step that has none, from the job's start to its end or else the table's."""
    table, times, label = whole.table, whole.on(spacing.calendar), spacing.calendar.label
    first, last = (
        times[0] if start is None else min(start, times[0]),
        times[-1] if np.isinf(end) else max(end, times[-1]),
    )
    _refuse_stray_time(whole, data, times[(times >= (-np.inf if start is None else start)) & (times <= end)], spacing)
    if (steps := (last - first) / spacing.step) > limits.SERIES_ROWS:
        raise InputError(
            f"{table.label} would have {steps:,.0f} times, from {label(first)} to {label(last)}; the limit is "
            f"{limits.SERIES_ROWS:,}. Is a year mistyped?"
        )
    grid = spacing.between(times[0], first, last)
    grid = grid[(grid >= times[0] - 1e-6 * spacing.step) | (spacing.before(grid) >= first - 1e-6 * spacing.step)]
    places = nearest(grid, times)
    for index in np.flatnonzero(np.abs(grid[places] - times) > ROUNDED * spacing.step)[:1]:
        raise table.error(
            index, f"{label(times[index])} is not a whole number of steps of {spacing} after the first row"
        )
    present = [table.header_of(name) for name in columns if name in table]
    zeros = [0 if header in present else None for header in table.header]
    given = dict(zip(places.tolist(), table.rows, strict=True))
    following = np.minimum(np.searchsorted(places, np.arange(len(grid))), len(places) - 1)
    rows = [given.get(place) or (table.row_number(index), zeros) for place, index in enumerate(following)]
    grid[places] = times
    if data.count and np.isinf(end):
        table.note(
            Caution(
                "end_assumed",
                f"{table.label} is counted up to its last case, on {label(times[-1])} or in the period that ends then. "
                "Set data.end to the last day on which cases were sought: later days count as 0, and a last week or "
                "month that is cut short is left out. Set data.start likewise, if the search began within the first.",
            )
        )
    return dataclasses.replace(
        whole, table=table.rebuilt(table.header, rows), times=spacing.ordinals(grid) if whole.dated else grid
    )


def _refuse_stray_time(whole: Sorted, data: DataSection, times: np.ndarray, spacing: Spacing) -> None:
    """A placeholder or a mistyped year would bring years of zeros with it. `times` are those within the job's ends."""
    if not whole.dated or len(times) < 3:
        return
    calendar, gaps = spacing.calendar, np.diff(times)
    for key, gap, time in (("start", gaps[0], times[0]), ("end", gaps[-1], times[-1])):
        if getattr(data, key) is None and gap * calendar.days > _STRAY_DAYS and gap > 2 * (np.ptp(times) - gap):
            raise whole.table.error(
                int(np.searchsorted(whole.on(calendar), time)),
                f"{calendar.date(time)} lies {gap * calendar.days:,.0f} days from any other row, which would all "
                f"count as 0. Correct it, or set data.{key} to say which days are meant",
            )
