"""From a user's table to a model's `Series`, and from simulated values back to such a table."""

import dataclasses
import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epifit import limits
from epifit.cautions import Caution
from epifit.data import periods
from epifit.data.asking import ask
from epifit.data.clock import Run, model_steps, near_miss_warnings, with_unobserved_rows, without_idle_blanks
from epifit.data.covariates import Column, OtherTables, columns_elsewhere, require_unit
from epifit.data.landmarks import last_value
from epifit.data.ordering import open_timed, usual_spacing
from epifit.data.ranges import Bounded, read_bounded, zero_warnings
from epifit.data.section import SPAN, ZERO, DataSection
from epifit.data.shapes.by_stratum import Long
from epifit.data.shapes.stratified_columns import said_once, strata_in, with_each_stratum
from epifit.data.shapes.totals import never_falls_warnings
from epifit.data.shares import check_multinomials
from epifit.data.spacing import Spacing
from epifit.data.tables import Table
from epifit.data.timeline import Timeline, read_timeline
from epifit.data.timing import read_timing
from epifit.errors import Answer, InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.calendar import Calendar
from epifit.language.evaluate import names_in
from epifit.language.ranges import range_text, stand_in
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Clock:
    """What a model declares about time."""

    step: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Written:
    """How a table writes a time: as a number over `scale`, or as the first day of a period that is `begun` so."""

    scale: float = 1.0
    begun: Spacing | None = None

    def cells(self, times: np.ndarray, calendar: Calendar, dated: bool) -> list[datetime.date | None] | np.ndarray:
        if not dated:
            return times if self.scale == 1 else np.round(times / self.scale, 9)
        return [*map(calendar.date, self.begun.before(times) + 1 / calendar.days if self.begun else times)]


@dataclass(frozen=True)
class Reading:
    """A series, with how its table looked. `in_table` marks the rows that the table holds."""

    series: Series
    in_table: np.ndarray
    label: str = "no data"
    time_column: str = "time"
    dated: bool = False
    warnings: list[Caution] = field(default_factory=list)
    hidden: tuple[str, ...] = ()
    unit_column: str = "unit"
    headers: Mapping[str, str] = field(default_factory=dict)
    """How the table spells each column."""
    blank: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The rows in which the table gives a covariate no value."""
    cautions: list[Caution] = field(default_factory=list)
    """Those of the warnings that bear on a simulation too."""
    written: Written = Written()
    long: Long | None = None
    """How the table holds stratified columns, if it has a row for each stratum."""
    assumed_step: float | None = None
    """The time between rows, where it was inferred and decides what a count covers."""

    @property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.series, self.in_table, self.time_column, self.dated, self.unit_column, self.blank)

    def frame(self, observed: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """The table as read or, given simulated columns, with those in place of the real ones."""
        series = self.series
        columns = {**series.covariates, **series.observed}
        columns |= {name: np.where(rows, np.nan, columns[name]) for name, rows in self.blank.items()}
        for name in series.ranges.keys() - (observed or {}).keys():
            columns[name] = np.array([series.shown(name, row) for row in range(len(series))], object)
        for name, values in (observed or {}).items():
            # Nothing is simulated at the start, where a real count must not pass for a simulated one.
            real = columns.get(name, np.nan)
            real = real if name in series.covariates else np.where(real == 0, 0, np.nan)
            columns[name] = np.where(series.is_start, real, values)
        frame = pd.DataFrame(columns, index=range(len(series)))
        frame.insert(0, self.time_column, self.written.cells(series.times, series.calendar, self.dated))
        if series.units:
            frame.insert(0, self.unit_column, np.array(series.units)[series.unit_of_row])
        return frame.drop(columns=list(self.hidden))[self.in_table].reset_index(drop=True).convert_dtypes()


def open_table(spec: ModelSpec, data: DataSection) -> Table | None:
    columns = [each.name for each in spec.covariates] + [each.name for each in spec.observations]
    columns += {each.of for each in strata_in(spec).values()}
    return None if data.source is None else open_timed(data, columns)


def read_series(
    spec: ModelSpec, data: DataSection, table: Table | None, clock: Clock | None = None, others: OtherTables = ()
) -> Reading:
    clock, warnings = clock or Clock(), list[Caution]()
    data = with_each_stratum(data, strata := strata_in(spec))
    columns = columns_elsewhere(spec, others, clock.unit, warnings)
    hidden = (*columns, *(each.name for each in spec.covariates if each.pinned))
    own = [each for each in spec.covariates if each.name not in hidden]
    if table is None:
        return _without_table(spec, data, clock, columns, bool(own), warnings, hidden)

    at_start = names_in(*(state.initial for state in spec.states))
    lead = 0 if any(each.interpolate or each.name in at_start for each in own) else 1
    # A model with a unit has a clock of its own. Its step is then the rows' too only if they count over periods.
    is_by_step = clock.unit is None or own or periods.counted_columns(spec)
    names = [each.name for each in own] + [each.name for each in spec.observations]
    kinds = periods.counted_columns(spec), [each.name for each in own], [each.name for each in own if not each.counts]
    whole = read_timeline(table, data, clock.step if is_by_step else None, lead, clock.unit, names, *kinds, strata)
    for column in columns.values():
        require_unit(column, whole.whole)
    covers = periods.stated_covers(spec, data, whole.calendar, whole.dated, warnings)
    for name in periods.counted_columns(spec):
        if name not in covers:
            periods.ask_what_is_covered(whole, data, name, bool(data.step or clock.step))
    line = without_idle_blanks(whole, is_span=data.gaps == SPAN, has_covariates=bool(own))
    start = _start(whole if not own else line, lead, {} if own else covers, warnings)
    if line.dated and start < 0 and data.origin is None and data.start is None:
        dated = data.model_copy(update={"origin": line.calendar.date(start)})
        return read_series(spec, dated, table, clock, others)
    if line.times[-1] == start:
        raise InputError(f"{table.label} has no row after the start, {line.calendar.label(start)}.")
    _check_gaps(spec, data, line, covers, warnings)
    if len(whole.times) == 1 and not (data.step or clock.step) and line.times[0] - start > line.step:
        warnings += [
            Caution(
                "period_assumed",
                f"{table.label} has a single row, so {name!r} is taken to cover a time of 1. "
                "Say otherwise in data.covers.",
            )
            for name in periods.counted_columns(spec)
            if name not in covers
        ]

    anchors = np.union1d(line.times, start)
    rows = anchors if data.gaps == SPAN else with_unobserved_rows(anchors, line.spacing)
    run = Run(rows, line.spacing, data, last_value(line, [each.name for each in spec.observations]))
    in_table = np.isin(rows, line.times)
    bounded = {each.name: read_bounded(each, line.table, data, line.times > start) for each in spec.observations}
    observed = {name: _observed(name, each, line, rows, in_table, covers, warnings) for name, each in bounded.items()}
    warnings += zero_warnings(table.label, bounded)
    for name in periods.counted_columns(spec):
        warnings += never_falls_warnings(name, observed[name], data, fewest_rises=7)
    warnings += periods.lost_period_warnings(line, periods.counted_columns(spec), data)
    columns |= {each.name: Column(each, line.whole, None) for each in own}
    cautions = line.notes + _step_warnings(spec, data, clock, whole)
    series, blank = _series(spec, run, clock, anchors, columns, observed, covers, cautions)
    series = _with_ranges(series, bounded, in_table)
    check_multinomials(spec, series, table.label)
    if data.end is not None and line.calendar.number(data.end, "data.end") >= rows[-1] + line.step:
        warnings.append(
            Caution(
                "data_end_early",
                f"{table.label} ends on {line.calendar.label(rows[-1])}, before data.end. "
                "Add the missing rows, or set data.end no later than the last.",
            )
        )
    time = line.whole.column
    headers = {name: line.table.header_of(name) for name in (time, *names)}
    about = table.label, time, line.dated, said_once([*line.notes, *warnings, *cautions], strata), hidden
    written = Written(line.whole.scale, line.spacing if line.dated and data.dated_by == "start" else None)
    reading = Reading(
        series, in_table, *about, headers=headers, blank=blank, cautions=cautions, written=written, long=line.whole.long
    )
    is_assumed = not (data.step or data.gaps == SPAN) and set(periods.counted_columns(spec)) - covers.keys()
    return dataclasses.replace(reading, assumed_step=line.step if is_assumed else None)


def _series(
    spec: ModelSpec,
    run: Run,
    clock: Clock,
    anchors: np.ndarray,
    columns: Mapping[str, Column],
    observed: dict[str, np.ndarray],
    covers: Mapping[str, float | None],
    warnings: list[Caution],
) -> tuple[Series, dict[str, np.ndarray]]:
    """The series, and the rows in which the data's table leaves a covariate blank."""
    own_step = clock.step or (spec.stepper.dt if spec.stepper.discrete else None)
    steps = model_steps(run.rows, anchors, own_step, run.step) if spec.draws else None
    if own_step and (spec.draws or spec.stepper.discrete):
        warnings += near_miss_warnings(anchors, own_step, bool(spec.draws))
    timing, covariates, blank = read_timing(spec, run, steps, columns, warnings)
    series, starts = Series.from_times(run.rows, covariates, observed, run.calendar), {}
    for name in periods.counted_columns(spec):
        if name in covers:
            begun = periods.read_periods(run, name, covers[name], observed.get(name), warnings)
        else:
            begun = periods.default_periods(run, name, observed.get(name), warnings)
        if not np.array_equal(begun[1:], series.starts[1:]):
            starts[name] = begun
    return dataclasses.replace(series, periods=starts, timings=(timing,)), blank


def _start(line: Timeline, lead: int, covers: Mapping[str, float | None], warnings: list[Caution]) -> float:
    """The job's, or else where the first row's period begins."""
    if line.start is not None:
        return line.start
    first = int(line.is_blank.argmin())
    stated = [cover for name, cover in covers.items() if cover and line.table.cells(name)[first] is not None]
    begins = line.spacing.before(line.times) if lead else line.times
    by_values, by_rows = min([begins[first], *(line.times[first] - cover for cover in stated)]), begins[0]
    if by_rows < by_values - ROUNDED * line.step:
        warnings.append(
            Caution(
                "start_assumed",
                f"{line.table.label} begins with a blank row, so the model starts on {line.calendar.label(by_rows)}. "
                "Set data.start to fix the start, whichever rows there are.",
            )
        )
    return float(by_values if by_values < by_rows - ROUNDED * line.step else by_rows)


def _check_gaps(
    spec: ModelSpec, data: DataSection, line: Timeline, covers: Mapping[str, float | None], warnings: list[Caution]
) -> None:
    if data.gaps != "error" or not (gap := line.first_gap()):
        return
    if unsaid := [name for name in periods.counted_columns(spec) if name not in covers]:
        answers = [
            Answer("rows were left out because they are 0", {"gaps": ZERO}),
            Answer("the time between was not observed", {"gaps": "missing"}),
            Answer("a row counts everything since the row before", {"gaps": SPAN}),
        ]
        finding = f"{gap} The setting data.gaps says why."
        raise ask(data, finding, answers, f"Or give the period of each value, as data.covers.{unsaid[0]}.")
    if not covers:
        warnings.append(
            Caution(
                "rows_missing",
                f"{gap} The time between is simulated but not observed. "
                "Add the missing rows, or set data.gaps to 'missing' if there are none, or to 'zero' if they are 0.",
            )
        )


def _observed(
    name: str,
    bounded: Bounded,
    line: Timeline,
    rows: np.ndarray,
    in_table: np.ndarray,
    covers: Mapping[str, float | None],
    warnings: list[Caution],
) -> np.ndarray:
    """A number stands in for each range, until the column's periods are known."""
    table, values = line.table, np.full(len(rows), np.nan)
    values[in_table] = given = stand_in(bounded.low, bounded.high)
    is_missing = np.isnan(given) & (line.times > rows[0])
    if name in covers and len(valued := line.times[~np.isnan(given)]):  # a row within a period lacks nothing
        following = np.r_[valued, np.inf][np.searchsorted(valued, line.times)]
        is_missing &= following - line.times >= (covers[name] or np.finfo(float).max) - ROUNDED * line.step
    if len(blank := np.flatnonzero(is_missing)):
        row = table.row_number(blank[0], name)
        warnings.append(
            Caution(
                "values_missing",
                f"{table.label}: {name!r} is missing in {len(blank)} rows, first in row {row}; they are left out. "
                "If a blank means 0, write 0. Values that were not observed can stay blank.",
            )
        )
    if np.nan_to_num(values[0]):
        warnings.append(
            Caution(
                "value_before_start",
                f"{table.label}: the first row is at the start, so its {name!r} of "
                f"{range_text(bounded.low[0], bounded.high[0])} is not fitted. To fit it, set data.start earlier.",
            )
        )
    return values


def _with_ranges(series: Series, bounded: Mapping[str, Bounded], in_table: np.ndarray) -> Series:
    """Puts the ranges in place of their stand-ins, some of which may have been struck."""
    observed, ranges = dict(series.observed), {}
    for name, each in bounded.items():
        is_range = each.is_range & ~np.isnan(observed[name][in_table])
        if len(rows := np.flatnonzero(in_table)[is_range]):
            ranges[name] = np.full((len(series), 2), np.nan)
            ranges[name][rows] = np.column_stack([each.low, each.high])[is_range]
            observed[name] = np.where(np.isnan(ranges[name][:, 0]), observed[name], np.nan)
    return dataclasses.replace(series, observed=observed, ranges=ranges)


def _step_warnings(spec: ModelSpec, data: DataSection, clock: Clock, line: Timeline) -> list[Caution]:
    """The one case in which blank rows decide what a model does."""
    is_set = data.step or clock.step or spec.stepper.discrete
    if is_set or not spec.draws or usual_spacing(line.times[~line.is_blank]) < 1.5 * line.step:
        return []
    return [
        Caution(
            "step_assumed",
            f"Model {spec.name!r} has no step of its own, so its draws follow the rows of {line.table.label}, which "
            f"are {line.step:g} apart if the blank ones count. Declare it with Model(..., step=).",
        )
    ]


def _without_table(
    spec: ModelSpec,
    data: DataSection,
    clock: Clock,
    columns: Mapping[str, Column],
    needs_table: bool,
    warnings: list[Caution],
    hidden: tuple[str, ...],
) -> Reading:
    if needs_table or data.end is None:
        also = "" if needs_table else " To simulate without data, set data.end."
        raise InputError(f"The job has no data: set data.file or give --data.{also}")
    calendar = Calendar(data.origin or (data.start if isinstance(data.start, datetime.date) else None), clock.unit)
    step = calendar.length(data.step or clock.step or 1.0, "data.step")
    start, end = calendar.number(data.start or 0, "data.start"), calendar.number(data.end, "data.end")
    if not 1 <= (count := int((end - start) / step + 1e-9)) <= limits.SERIES_ROWS:
        raise InputError(f"data.start, data.end and data.step give {count:,} rows, not 1 to {limits.SERIES_ROWS:,}.")
    rows, covers = start + step * np.arange(count + 1), periods.stated_covers(spec, data, calendar, False, warnings)
    series, _ = _series(spec, Run(rows, Spacing(calendar, step), data), clock, rows, columns, {}, covers, warnings)
    check_multinomials(spec, series, "The job")
    dated = calendar.origin is not None and all(round(time * calendar.days, 6).is_integer() for time in (start, step))
    time = data.time or ("date" if dated else "time")
    return Reading(series, ~series.is_start, "no data", time, dated, warnings, hidden, cautions=warnings)
