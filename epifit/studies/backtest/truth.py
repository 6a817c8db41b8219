"""The values that forecasts are scored against: the data's latest version, or a file of final values."""

from dataclasses import dataclass

import numpy as np

from epifit.conditioning.future.incomplete import reported_so_far
from epifit.data import periods
from epifit.data.ordering import open_timed
from epifit.data.section import LATEST, SPAN, DataSection
from epifit.data.shapes.stratified_columns import strata_in, with_each_stratum
from epifit.data.tables import Table
from epifit.data.timeline import Timeline, read_timeline
from epifit.errors import InputError, suggest
from epifit.job.context import Context
from epifit.job.problem import Problem
from epifit.kernels.clock.pieces import nearest
from epifit.language.units import units_of
from epifit.studies.backtest.settings import FinalValues

_SAME_ROW, _SAME_LENGTH = 0.01, 0.12


def are_alike(lengths: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    """Of periods. Months count as equally long."""
    return np.asarray(np.abs(lengths - others) <= _SAME_LENGTH * others)


@dataclass(frozen=True, eq=False)
class Truth:
    """By unit and column: times on the job's clock, the values there, and the time that each covers.

    A range or a blank is NaN. So is the length of what is taken at a moment.
    """

    label: str
    values: dict[tuple[str | None, str], tuple[np.ndarray, np.ndarray, np.ndarray]]

    def at(
        self, unit: str | None, column: str, times: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values of these periods, and where there is one only of a longer or a shorter period."""
        if (unit, column) not in self.values:
            return np.full(len(times), np.nan), np.zeros(len(times), bool)
        known, values, covered = self.values[unit, column]
        rows, step = nearest(known, times), np.diff(known).min() if len(known) > 1 else 1e-4
        found = np.where(np.abs(known[rows] - times) <= _SAME_ROW * step, values[rows], np.nan)
        is_unlike = ~(np.isnan(found) | np.isnan(covered[rows]) | are_alike(covered[rows], lengths))
        return np.where(is_unlike, np.nan, found), is_unlike


def _own_truth(problem: Problem, until: float) -> Truth:
    series, counted, found = problem.series, periods.counted_columns(problem.spec), {}
    for each in problem.spec.observations:
        late = max(((part.lags.size - 1) * part.lags.every for part in reported_so_far(each)), default=0)
        is_whole = series.has_period(each.name) & (series.times <= until - late + 1e-9)
        values = np.where(is_whole, series.observed[each.name], np.nan)
        lengths = series.times - series.periods.get(each.name, series.starts)
        lengths = lengths if each.name in counted else np.full(len(series), np.nan)
        for unit, rows in zip(series.units or (None,), series.unit_rows, strict=True):
            found[unit, each.name] = series.times[rows], values[rows], lengths[rows]
    return Truth(problem.reading.label, found)


def _lengths(line: Timeline, data: DataSection, name: str, values: np.ndarray) -> np.ndarray:
    """As stated, but no longer than since the value before, or the first than up to the next."""
    times, cover = line.times[~np.isnan(values)], data.cover(name)
    gaps, lengths = np.diff(times, prepend=np.nan), np.full(len(values), np.nan)
    if cover != SPAN:
        stated = line.calendar.length(cover, f"data.covers.{name}") if cover else line.step
        gaps = np.fmin(np.r_[gaps[1:2], gaps[1:]] if len(gaps) > 1 else gaps, stated)
    lengths[~np.isnan(values)] = gaps
    return lengths


def read_truth(context: Context, section: FinalValues | None, until: float) -> Truth:
    """`until` is the time of the data's last version. Their counts are not yet whole for any time after it."""
    problem = context.problem
    series = problem.series
    if section is None:
        return _own_truth(problem, until)
    if section.source is None:
        raise InputError("backtest.truth needs a file.")
    spec, data = units_of(problem.spec).spec, context.job.data
    strata, names = strata_in(spec), [each.name for each in spec.observations]
    inherited = {key: getattr(data, key) for key in data.model_fields_set - {"file", "frame", "sheet", "start", "end"}}
    inherited |= {"as_of": LATEST, "origin": series.calendar.origin}
    inherited["where"] = {name: each for name, each in data.where.items() if name != "as_of"}
    own = with_each_stratum(FinalValues.model_construct(**inherited).overlaid(section), strata)
    table = open_timed(own, [*names, *(each.of for each in strata.values())], None if own.file else "The final values")
    found: dict[tuple[str | None, str], tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
    for unit, rows in _by_unit(table, context).items():
        counted = periods.counted_columns(spec)
        line = read_timeline(rows, own, None, 0, series.calendar.unit, names, counted, strata=strata)
        if line.dated != problem.reading.dated:
            raise InputError(f"{table.label} and {problem.reading.label} must both have dates, or neither.")
        for name in names:
            values = line.table.numbers(name, required=False, ranges=True)
            lengths = _lengths(line, own, name, values) if name in counted else np.full(len(values), np.nan)
            found[unit, name] = line.times, values, lengths
    return Truth(table.label, found)


def _by_unit(table: Table, context: Context) -> dict[str | None, Table]:
    """A unit that the file lacks is not scored."""
    units, panel = context.problem.series.units, context.job.panel
    if panel is None:
        return {None: table}
    labels = np.array(table.text(panel.by or "unit"))
    found: dict[str | None, Table] = {
        unit: table.keep(rows) for unit in units if len(rows := np.flatnonzero(labels == unit))
    }
    if not found:
        raise InputError(f"{table.label} has no rows of unit {units[0]!r}. {suggest(units[0], set(labels.tolist()))}")
    return found
