"""Reads covariates on their own times, from the data or from other tables. None is extrapolated unasked."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.clock import Run, on_rows
from epifit.data.ordering import Sorted, in_order, open_timed, usual_spacing
from epifit.data.section import SPAN, CovariateTable, DataSection
from epifit.data.shapes.stratified_columns import strata_in
from epifit.data.spacing import Spacing
from epifit.data.tables import Table
from epifit.data.timeline import length_of
from epifit.errors import Answer, InputError
from epifit.kernels.clock.pieces import ROUNDED, SAME_TIME
from epifit.language.calendar import DAYS
from epifit.language.spec import Covariate, ModelSpec
from epifit.language.tracks import Track

# Months count as evenly spaced.
_EVEN = 0.12

OtherTables = Sequence[tuple[CovariateTable, Table]]


@dataclass(frozen=True)
class Column:
    """A covariate's values at their own times. `section` is None for the data's own table."""

    covariate: Covariate
    source: Sorted
    section: CovariateTable | None

    @property
    def holds(self) -> str | None:
        """The value of a named week or month, or of a period that is dated by its start, holds over it."""
        if self.section is None:
            return None
        return "until" if self.source.period or self.section.dated_by == "start" else self.section.holds

    @property
    def where(self) -> str:
        return f"{self.source.table.label}: {self.covariate.name!r}"


@dataclass(frozen=True)
class Read:
    """`at_rows` is what the rows see, and `is_given` marks those that have a value of their own."""

    track: Track
    at_rows: np.ndarray
    is_given: np.ndarray


def open_other_tables(spec: ModelSpec, data: DataSection) -> OtherTables:
    names, tables = [each.stratum.of if each.stratum else each.name for each in spec.covariates], []
    for section in data.covariates:
        if section.source is None:
            raise InputError("data.covariates needs a file.")
        label = None if section.file else "The frame of covariates"
        tables.append((section, open_timed(section, names, label)))
    return tables


def columns_elsewhere(
    spec: ModelSpec, tables: OtherTables, unit: str | None, warnings: list[Caution]
) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for section, table in tables:
        names, levels = [c.name for c in spec.covariates], [c.name for c in spec.covariates if not c.counts]
        source = in_order(table, section, unit, names, levels, stratified=strata_in(spec))
        own = [
            c for c in spec.covariates if c.name in source.table and (c.name in table or source.has_value(c.name).any())
        ]
        warnings += table.notes
        if not own:
            warnings.append(
                Caution(
                    "covariate_table_unused",
                    f"{table.label} holds none of the model's covariates. Name their headers in its key "
                    "`columns`, or remove it from data.covariates.",
                )
            )
        for covariate in own:
            if covariate.name in columns:
                raise InputError(f"{columns[covariate.name].where} is also in {table.label}. Keep it in one of them.")
            columns[covariate.name] = Column(covariate, source, section)
    return columns


def read_column(column: Column, run: Run, sets_start: bool, warnings: list[Caution]) -> Read:
    """`sets_start` says that an initial value needs it."""
    covariate, rows = column.covariate, run.rows
    if column.section and not column.source.dated and run.calendar.origin and not _is_origin_given(run.data):
        raise InputError(f"{column.where} has plain times, but the data have dates. Set data.origin to its time 0.")
    everywhere = column.source.on(run.calendar)
    valued = np.flatnonzero(column.source.has_value(covariate.name))
    if not len(valued):
        raise column.source.table.error(0, "the value is missing, and a blank is not taken as 0", covariate.name)
    spacing = min(run.step, usual_spacing(everywhere, run.step))
    all_times = on_rows(everywhere[valued], rows, spacing)
    if column.section and not _is_one_grid(all_times, rows):
        all_times = on_rows(everywhere[valued], rows, spacing * SAME_TIME)
    if column.section and not covariate.interpolate:
        _note_first_days(column, column.section, run, all_times, warnings)
    looks_back = covariate.interpolate or column.holds == "from"
    first = np.searchsorted(all_times, rows[0], "right") - 1 if looks_back else np.searchsorted(all_times, rows[0])
    needed = slice(int(np.clip(first, 0, len(valued) - 1)), np.searchsorted(all_times, rows[-1]) + 1)
    times = all_times[needed]
    values = column.source.table.keep(valued[needed]).numbers(covariate.name, counts=covariate.counts)

    if covariate.interpolate:
        track, reach = Track(times, values), (times[0], times[-1])
    elif column.section:
        track, reach = _held_elsewhere(column, run, all_times, needed, values)
    else:
        track, reach = _held_in_data(column, run, times, values, warnings)
        if sets_start and all_times[0] > rows[0]:
            reach = times[0], reach[1]
    _require_reach(column, run, reach)
    at_rows, is_given = track.before(rows), np.isin(rows, times)
    if not (looks_back or sets_start or is_given[0] or column.section):
        at_rows[0] = np.nan
    return Read(track, at_rows, is_given)


def _note_first_days(
    column: Column, section: CovariateTable, run: Run, times: np.ndarray, warnings: list[Caution]
) -> None:
    """A value holds until its date, which is a whole row early if that date is the first day of the row's period."""
    day, inside = 1 / run.calendar.days, times[(times > run.rows[0]) & (times <= run.rows[-1])]
    is_open = column.source.dated and not (column.holds or section.dated_by) and run.step > 1.5 * day
    if not (is_open and len(inside) and np.isin(on_rows(inside - day, run.rows, day), run.rows).all()):
        return
    finding = f"{column.where} is dated by the first day of each of the data's periods."
    answers = [
        Answer("each value is of the period that begins then", {"dated_by": "start"}),
        Answer("each holds up to its date", {"dated_by": "end"}),
    ]
    if run.data.dated_by == "start":
        raise ask(section, finding, answers)
    remedy = 'Under data.covariates, set dated_by = "start" if it is of that period, or "end" to confirm this.'
    warnings.append(Caution("calendar_assumed", f"{finding} Each value is taken to hold up to its date. {remedy}"))


def require_unit(column: Column, data_times: Sorted) -> None:
    """Beside data in weeks, another table's bare numbers could be weeks too, or the model's days."""
    if column.section and column.source.described == "plain numbers" and data_times.scale != 1:
        unit = data_times.assumed["time_unit"]
        answers = [Answer(f"they count {unit}s, as the data's do", {"time_unit": unit})]
        finding = f"The times of {column.source.table.label} have no unit."
        raise ask(column.section, finding, answers, "Or name their unit there.")


def _is_one_grid(times: np.ndarray, rows: np.ndarray) -> bool:
    """True if, where they overlap, one holds all of the other. Only then is a near miss due to rounding, not chance."""
    low, high = max(times[0], rows[0]), min(times[-1], rows[-1])
    return any(
        np.isin(each[(each >= low) & (each <= high)], other).all() for each, other in ((times, rows), (rows, times))
    )


def _is_origin_given(data: DataSection) -> bool:
    return data.origin is not None or isinstance(data.start, datetime.date)


def _is_even(times: np.ndarray, spacing: float) -> np.ndarray:
    return np.asarray(np.abs(np.diff(times) - spacing) <= _EVEN * spacing)


def _held_elsewhere(
    column: Column, run: Run, all_times: np.ndarray, needed: slice, values: np.ndarray
) -> tuple[Track, tuple[float, float]]:
    spacing, times = usual_spacing(all_times, run.step), all_times[needed]
    is_even = len(all_times) > 1 and _is_even(all_times, spacing).all()
    own = (column.source.months.every * DAYS["month"] if column.source.months else 7) / run.calendar.days
    if column.source.period and len(all_times) > 1 and not _is_even(all_times, own).all():
        raise InputError(f"{column.where} lacks some {column.source.period}s, and the model needs it all the time.")
    if column.holds is None and not (is_even and spacing <= (1 + _EVEN) * run.step):
        raise InputError(
            f"{column.where} has no value for every row. Under data.covariates, say whether each value "
            'holds = "until" its time or "from" then on; or declare the covariate with interpolate=True.'
        )
    # Only in an even table can the value at the open end be said to hold for a while.
    months = column.source.months
    before = (Spacing.monthly(run.calendar, months) if months else Spacing(run.calendar, spacing)).before(
        all_times[:1]
    )[0]
    known = (all_times[0], all_times[-1] + spacing * is_even), (before if is_even else all_times[0], all_times[-1])
    if column.holds == "from":
        return Track(
            np.r_[times, np.r_[all_times, all_times[-1] + spacing][min(needed.stop, len(all_times))]], values
        ), known[0]
    return Track(np.r_[np.r_[before, all_times][needed.start], times], values), known[1]


def _held_in_data(
    column: Column, run: Run, times: np.ndarray, values: np.ndarray, warnings: list[Caution]
) -> tuple[Track, tuple[float, float]]:
    """Each value holds until its row's time, since the value before."""
    name, start = column.covariate.name, run.rows[0]
    if (cover := run.data.cover(name)) == SPAN:
        first = start if times[0] > start else start - run.step
        return Track(np.r_[first, times], values), (start, times[-1])
    spacing = run.step
    if cover is not None:
        spacing = length_of(cover, run.calendar, column.source.dated, f"data.covers.{name}")
    elif len(times) > 2 and not column.covariate.counts and not _is_even(times, spacing).any():
        spacing = usual_spacing(times)
        warnings.append(
            Caution(
                "period_assumed",
                f"{column.where} has a value every {spacing:g}. Each holds over the {spacing:g} up to its row. "
                f"If that is meant, set data.covers.{name} = {spacing:.10g}; if not, give a value in every row.",
            )
        )
    for index in np.flatnonzero(~_is_even(times, spacing))[:1]:
        raise _hole(column, run, times[index], times[index + 1], spacing)
    first = on_rows(run.spacing.before(times[:1]) if spacing == run.step else times[:1] - spacing, run.rows, run.step)[
        0
    ]
    return Track(np.r_[first, times], values), (first, times[-1])


def _hole(column: Column, run: Run, before: float, after: float, spacing: float) -> InputError:
    table, name, label = column.source.table, column.covariate.name, run.calendar.label
    index = int(np.searchsorted(column.source.on(run.calendar), before + ROUNDED * run.step))
    remedy = f'If each value holds since the one before, set data.covers.{name} = "{SPAN}"'
    if not column.source.has_value(name)[index]:
        return table.error(index, f"the value is missing, and a blank is not taken as 0. {remedy}", name)
    cause = f"rows are {spacing:g} apart, but {label(after)} follows {label(before)}"
    return table.error(index, f"{cause}. The model needs {name!r} all the time: add the missing rows. {remedy}")


def _require_reach(column: Column, run: Run, reach: tuple[float, float]) -> None:
    name, label, (start, end) = column.covariate.name, run.calendar.label, run.rows[[0, -1]]
    slack = ROUNDED * run.step
    if name not in run.data.extend and (reach[0] > start + slack or reach[1] < end - slack):
        side, key = (
            (f"from {label(reach[0])}", "start") if reach[0] > start + slack else (f"up to {label(reach[1])}", "end")
        )
        raise InputError(
            f"{column.where} is known only {side}, but the model runs from {label(start)} to {label(end)}. Add the "
            f'missing values, change data.{key}, or set data.extend = ["{name}"] to hold its nearest value.'
        )
