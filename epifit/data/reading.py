"""From a user's table to a model's `Series`, and from simulated values back to such a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epifit import limits
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.data.timeline import TIME_COLUMNS, Timeline, read_timeline
from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.language.evaluate import names_in
from epifit.language.series import Calendar, Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True)
class Reading:
    """A series, with how its table looked. `in_table` marks the rows that the table holds."""

    series: Series
    in_table: np.ndarray
    label: str = "no data"
    time_column: str = "time"
    dated: bool = False
    warnings: list[str] = field(default_factory=list)
    hidden: tuple[str, ...] = ()
    unit_column: str = "unit"
    headers: Mapping[str, str] = field(default_factory=dict)
    """How the table spells each column."""

    @property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.series, self.in_table, self.time_column, self.dated, self.unit_column)

    def frame(self, observed: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """The table as read or, given simulated columns, with those in place of the real ones."""
        series = self.series
        columns = {**series.covariates, **series.observed}
        for name, values in (observed or {}).items():
            columns[name] = np.where(series.is_start, columns.get(name, np.nan), values)
        frame = pd.DataFrame(columns, index=range(len(series)))
        frame.insert(0, self.time_column, [*map(series.calendar.date, series.times)] if self.dated else series.times)
        if series.units:
            frame.insert(0, self.unit_column, np.array(series.units)[series.unit_of_row])
        return frame.drop(columns=list(self.hidden))[self.in_table].reset_index(drop=True).convert_dtypes()


def open_table(spec: ModelSpec, data: DataSection) -> Table | None:
    columns = [each.name for each in spec.covariates] + [each.name for each in spec.observations]
    times = [data.time] if data.time else TIME_COLUMNS
    return None if data.source is None else Table(data.source, data, [*columns, *times])


def read_series(spec: ModelSpec, data: DataSection, table: Table | None, step: float | None) -> Reading:
    if table is None:
        return _without_table(spec, data, step)
    at_start = names_in(*(state.initial for state in spec.states))
    needs_start_row = any(each.earlier or each.name in at_start for each in spec.covariates)
    line = read_timeline(table, data, step, lead=0 if needs_start_row else 1)
    warnings = list(table.notes)
    times = _all_times(spec, line, data, needs_start_row, warnings)
    in_table = np.isin(times, line.times)

    def spread(values: np.ndarray) -> np.ndarray:
        full = np.full(len(times), np.nan)
        full[in_table] = values
        return full

    covariates: dict[str, np.ndarray] = {}
    for each in spec.covariates:
        values = spread(line.table.numbers(each.earlier or each.name, counts=each.counts))
        covariates[each.name] = np.r_[values[0], values[:-1]] if each.earlier else values
    observed = {
        each.name: spread(line.table.numbers(each.name, counts=each.law.counts, required=False))
        for each in spec.observations
    }
    for observation in spec.observations:
        name, values = observation.name, observed[observation.name]
        if problem := observation.law.row_problem(values[in_table]):
            raise line.table.error(*problem, name)
        if len(blank := np.flatnonzero(np.isnan(values[in_table]) & (line.times > times[0]))):
            row = line.table.row_number(blank[0])
            warnings.append(
                f"{table.label}: {name!r} is missing in {len(blank)} rows, first in row {row}; they are left out."
            )
        if np.nan_to_num(values[0]):
            warnings.append(
                f"{table.label}: the first row is at the start, so its {name!r} of {values[0]:g} is not fitted."
            )
    if data.end is not None and line.calendar.number(data.end, "data.end") >= times[-1] + line.step:
        warnings.append(f"{table.label} ends on {line.calendar.label(times[-1])}, before data.end.")
    hidden = tuple(each.name for each in spec.covariates if each.earlier)
    headers = {name: table.header_of(name) for name in (line.column, *covariates, *observed) if name not in hidden}
    series = Series.from_times(times, covariates, observed, line.calendar)
    return Reading(series, in_table, table.label, line.column, line.dated, warnings, hidden, headers=headers)


def _all_times(
    spec: ModelSpec, line: Timeline, data: DataSection, needs_start_row: bool, warnings: list[str]
) -> np.ndarray:
    """The start, the table's times, and any unobserved times that keep each row's interval one step long."""
    times, label = line.times, line.table.label
    start = line.start if line.start is not None else times[0] - (0 if needs_start_row else line.step)
    if needs_start_row and start != times[0]:
        raise InputError(
            f"{label} has no row for the start, {line.calendar.label(start)}, whose covariates the model needs."
        )
    if times[-1] == start:
        raise InputError(f"{label} has no row after the start, {line.calendar.label(start)}.")
    extra = [start]
    if times[0] - start > 1.01 * line.step and data.gaps != "span":
        if spec.covariates:
            raise InputError(
                f"{label} has no covariates from the start, {line.calendar.label(start)}, to its first row."
            )
        extra.append(times[0] - line.step)
    if (gap := line.first_gap()) and data.gaps != "span":
        if spec.covariates:
            raise InputError(f"{gap} The model needs covariates for every row: add the missing rows.")
        if data.gaps == "error" and (spec.draws or any(state.resets for state in spec.states)):
            raise InputError(
                f"{gap} Set data.gaps to 'missing' if the time between was not observed, "
                "or to 'span' if a row counts everything since the row before."
            )
        if data.gaps == "error":
            warnings.append(f"{gap} The time between is simulated but not observed.")
        extra += [*(times[1:] - line.step)[np.diff(times) > 1.01 * line.step]]
    return np.union1d(times, extra)


def _without_table(spec: ModelSpec, data: DataSection, step: float | None) -> Reading:
    if spec.covariates or data.end is None:
        also = "" if spec.covariates else " To simulate without data, set data.end."
        raise InputError(f"The job has no data: set data.file or give --data.{also}")
    calendar, step = Calendar(data.origin), data.step or step or 1.0
    start, end = calendar.number(data.start or 0, "data.start"), calendar.number(data.end, "data.end")
    if not 1 <= (rows := int((end - start) / step + 1e-9)) <= limits.SERIES_ROWS:
        raise InputError(f"data.start, data.end and data.step give {rows:,} rows, not 1 to {limits.SERIES_ROWS:,}.")
    series = Series.from_times(start + step * np.arange(rows + 1), calendar=calendar)
    dated = data.origin is not None and float(step).is_integer()
    return Reading(series, ~series.is_start, time_column=data.time or ("date" if dated else "time"), dated=dated)
