"""Reads each unit's data as they were at an origin, as a job run on that day would have, and extends them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.conditioning.future.covariates import Sources, family
from epifit.conditioning.future.rows import rows_ahead, slack_of, spacing_of
from epifit.conditioning.future.series import Future, extend
from epifit.conditioning.future.settings import FutureSettings
from epifit.data.covariates import Column, columns_elsewhere
from epifit.data.section import DataSection
from epifit.errors import InputError
from epifit.job.readings import read_checked
from epifit.language.builder import Model
from epifit.language.calendar import Calendar
from epifit.language.lags import Delayed
from epifit.language.landmarks import LAST_VALUE
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.studies.backtest.archive import Archive
from epifit.studies.backtest.origins import as_time, worded
from epifit.studies.backtest.settings import BacktestSettings

DEFAULT_ROWS_AHEAD = 4
# With fewer rows, a table may not show its step.
_TELLING_ROWS = 4


@dataclass(frozen=True, eq=False)
class Case:
    """One unit at one origin. `rows` are those of `future.series` that lie after the origin, within the horizon."""

    unit: str | None
    future: Future
    rows: np.ndarray

    def lengths(self, column: str) -> np.ndarray:
        """By row of the series, the time that the column's value covers. NaN where no period ends."""
        series = self.future.series
        return np.asarray(series.times - series.periods.get(column, series.starts))


@dataclass(frozen=True)
class Skipped:
    unit: str | None
    cause: str


def read_cases(
    model: Model, archives: Sequence[Archive], moment: float, settings: BacktestSettings, stated: Calendar
) -> Iterator[Case | Skipped]:
    """Of the units that had rows by then. As in any panel, the first sets time 0, unless the job does.

    `stated` is the job's calendar. It matters only to tables with plain times beside dates, for which a job sets it.
    """
    origin, dated = None, archives[0].own.rows.dated
    for archive in archives:
        if not len(archive.own.at(moment)):
            continue
        # A version that stops early has not yet reported the rows after it, which are then no zeros.
        end = None if archive.own.rows.versions else as_time(moment, dated)
        data = archive.data.model_copy(update={"as_of": None, "end": end})
        data = data.model_copy(update={"origin": origin}) if origin else data
        try:
            case = _read_case(model, archive, data, moment, settings, stated)
        except InputError as error:
            unit = f"Unit {archive.name!r}, as" if archive.name else "As"
            raise InputError(f"{unit} known on {worded(moment, dated)}: {error}") from None
        if isinstance(case, Case):
            origin = case.future.series.calendar.origin
        yield case


def _read_case(
    model: Model, archive: Archive, data: DataSection, moment: float, settings: BacktestSettings, stated: Calendar
) -> Case | Skipped:
    spec, table, others = archive.spec, archive.own.at(moment), archive.other_tables(moment, stated)
    try:
        series = read_checked(model, spec, data, table, others).series
        if later := _later_start(series, settings):
            series = read_checked(model, spec, data.model_copy(update=later), table, others).series
            series = _without_unfilled_delays(spec, series)
    except InputError as error:
        if archive.rows_until(moment, stated) < _TELLING_ROWS:
            return Skipped(archive.name, f"too few rows were known ({str(error).splitlines()[0]})")
        advice = " A covariate's later values count only if it is in backtest.known_ahead." * bool(others)
        raise InputError(f"{error}{advice}") from None
    if not any(series.is_given(name)[~series.is_start].any() for name in series.observed):
        return Skipped(archive.name, "nothing had been observed")
    calendar = series.calendar
    now = calendar.number(as_time(moment, archive.own.rows.dated), "The origin")
    if LAST_VALUE in series.covariates and len(versions := archive.own.versions[archive.own.versions <= moment]):
        taken = calendar.number(as_time(versions[-1], archive.own.rows.dated), "The version")
        series = dataclasses.replace(series, covariates={**series.covariates, LAST_VALUE: np.full(len(series), taken)})
    elsewhere = columns_elsewhere(spec, others, calendar.unit, [])
    known = {each.name: elsewhere[each.name] for each in archive.ahead if each.name in elsewhere}
    known |= archive.columns_ahead(moment, calendar.unit, elsewhere)
    if not len(times := _times_ahead(series, data, now, settings, known)):
        return Skipped(archive.name, "the covariates that are known ahead go no further")
    try:
        series = _up_to_origin(model, archive, series, Sources(data, fitted=elsewhere | known), now, settings)
        ahead = FutureSettings(horizon=float(times[-1] - series.final_time), assume=settings.assume)
        sources = [Sources(data, fitted=known)]
        future = extend(spec, series, ahead, model_step=model.step, sources=sources, key="backtest")
    except InputError as error:
        # A backtest takes no table of its own.
        asked = "Or give a table of the values to come, as backtest.covariates."
        raise InputError(str(error).replace(asked, "Or name it in backtest.known_ahead, if it was.")) from None
    return Case(archive.name, future, future.rows[-len(times) :])


def _up_to_origin(
    model: Model, archive: Archive, series: Series, sources: Sources, now: float, settings: BacktestSettings
) -> Series:
    """With blank rows where the counts lag behind a covariate in another table, whose rule then starts later."""
    calendar = series.calendar
    spacing = spacing_of(series.times, calendar, sources.data.step)
    reaches = {
        name: column.source.on(calendar)[column.source.has_value(name)].max(initial=-np.inf)
        for name, column in sources.fitted.items()
        if column.covariate not in archive.ahead
    }
    for time in rows_ahead(series.final_time, now - series.final_time, spacing, "backtest.origins"):
        columns = [sources.fitted[name] for name, last in reaches.items() if last >= time - slack_of(spacing)]
        if time > now + 1e-6 * spacing.step or not columns:
            break
        tabled = {name for each in columns for name in (each.covariate.name, family(each.covariate))}
        rules = {name: rule for name, rule in settings.assume.items() if name not in tabled}
        one_row = FutureSettings(horizon=float(time - series.final_time), assume=rules)
        series = extend(archive.spec, series, one_row, model_step=model.step, sources=[sources], key="backtest").series
    return series


def _later_start(series: Series, settings: BacktestSettings) -> dict[str, Any]:
    """The keys that leave out the rows before the window, if there are any. Time 0 stays where it was."""
    if settings.window is None:
        return {}
    calendar, times = series.calendar, series.times
    since = series.final_time - calendar.length(settings.window, "backtest.window")
    row = min(int(np.searchsorted(times, since - 1e-9)), len(times) - 2)
    return {"start": float(times[row]), "origin": calendar.origin} if row > 0 else {}


def _without_unfilled_delays(spec: ModelSpec, series: Series) -> Series:
    """A window's first values hold reports of earlier events, of which the model knows nothing."""
    observed, ranges = dict(series.observed), dict(series.ranges)
    for each in spec.observations:
        delays = (part.lags for formula in each.law.arguments.values() for part in formula.atoms(Delayed))
        if reach := sum((lags.size - 1) * lags.every for lags in delays):
            is_early = series.periods.get(each.name, series.starts) < series.times[0] + reach - 1e-9
            observed[each.name] = np.where(is_early, np.nan, observed[each.name])
            if each.name in ranges:
                ranges[each.name] = np.where(is_early[:, None], np.nan, ranges[each.name])
    return dataclasses.replace(series, observed=observed, ranges=ranges)


def _times_ahead(
    series: Series, data: DataSection, now: float, settings: BacktestSettings, known: Mapping[str, Column]
) -> np.ndarray:
    """The horizon counts from the origin, which may be later than the last row."""
    calendar, last = series.calendar, series.final_time
    spacing = spacing_of(series.times, calendar, data.step)
    horizon = calendar.length(settings.horizon or DEFAULT_ROWS_AHEAD * spacing.step, "backtest.horizon")
    times = rows_ahead(last, now - last + max(horizon, spacing.step), spacing, "backtest.horizon")
    times = times[times > now + 1e-6 * spacing.step]
    times = times[: max(np.searchsorted(times, now + horizon + slack_of(spacing), "right"), 1)]
    for name, column in known.items():
        is_held = not column.covariate.counts and bool({name, family(column.covariate)} & {*data.extend})
        valued = column.source.on(calendar)[column.source.has_value(name)]
        if not is_held:
            times = times[times <= valued.max(initial=-np.inf) + slack_of(spacing)]
    return times
