"""The values that forecasts are scored against: the data's latest version, or a file of final values."""

from dataclasses import dataclass

import numpy as np

from epifit.data import periods
from epifit.data.ordering import open_timed
from epifit.data.section import LATEST
from epifit.data.shapes.stratified_columns import strata_in, with_each_stratum
from epifit.data.tables import Table
from epifit.data.timeline import read_timeline
from epifit.errors import InputError, suggest
from epifit.job.context import Context
from epifit.kernels.clock.pieces import nearest
from epifit.language.units import units_of
from epifit.studies.backtest.settings import FinalValues

_SAME_ROW = 0.01


@dataclass(frozen=True, eq=False)
class Truth:
    """By unit and column: times on the job's clock, and the values there. A range or a blank is NaN."""

    label: str
    values: dict[tuple[str | None, str], tuple[np.ndarray, np.ndarray]]

    def at(self, unit: str | None, column: str, times: np.ndarray) -> np.ndarray:
        if (unit, column) not in self.values:
            return np.full(len(times), np.nan)
        known, values = self.values[unit, column]
        rows, step = nearest(known, times), np.diff(known).min() if len(known) > 1 else 1e-4
        return np.where(np.abs(known[rows] - times) <= _SAME_ROW * step, values[rows], np.nan)


def read_truth(context: Context, section: FinalValues | None, until: float) -> Truth:
    """`until` is the time of the data's last version. Their count of a period that ends later is not yet whole."""
    problem = context.problem
    series, units = problem.series, problem.series.units or (None,)
    if section is None:
        is_over = series.times <= until + 1e-9
        values = {
            (unit, name): (series.times[rows], np.where(series.has_period(name) & is_over, column, np.nan)[rows])
            for name, column in series.observed.items()
            for unit, rows in zip(units, series.unit_rows, strict=True)
        }
        return Truth(problem.reading.label, values)
    if section.source is None:
        raise InputError("backtest.truth needs a file.")
    spec, data = units_of(problem.spec).spec, context.job.data
    strata, names = strata_in(spec), [each.name for each in spec.observations]
    inherited = {key: getattr(data, key) for key in data.model_fields_set - {"file", "frame", "sheet", "start", "end"}}
    inherited |= {"as_of": LATEST, "origin": series.calendar.origin}
    inherited["where"] = {name: each for name, each in data.where.items() if name != "as_of"}
    own = with_each_stratum(FinalValues.model_construct(**inherited).overlaid(section), strata)
    table = open_timed(own, [*names, *(each.of for each in strata.values())], None if own.file else "The final values")
    found: dict[tuple[str | None, str], tuple[np.ndarray, np.ndarray]] = {}
    for unit, rows in _by_unit(table, context).items():
        counted = periods.counted_columns(spec)
        line = read_timeline(rows, own, None, 0, series.calendar.unit, names, counted, strata=strata)
        if line.dated != problem.reading.dated:
            raise InputError(f"{table.label} and {problem.reading.label} must both have dates, or neither.")
        found |= {(unit, name): (line.times, line.table.numbers(name, required=False, ranges=True)) for name in names}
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
