"""The moments from which forecasts are made. Whether one is among them depends on nothing after it."""

import datetime
from collections.abc import Sequence

import numpy as np

from epifit.data.times.column import day_of
from epifit.errors import InputError
from epifit.language.calendar import Calendar, Time
from epifit.studies.backtest.archive import Archive, as_moment
from epifit.studies.backtest.settings import BacktestSettings

_FIRST_ROW, _ROWS_APART = 8, 4


def choose_origins(archives: Sequence[Archive], settings: BacktestSettings, calendar: Calendar) -> np.ndarray:
    """Every version of the data, or without versions every few rows. They are moments of the archives."""
    rows, label = archives[0].own.rows, archives[0].own.rows.table.label
    if any(each.own.rows.dated != rows.dated for each in archives):
        raise InputError("A backtest needs dates in all the units' tables, or in none.")

    def moment(time: Time | str, key: str) -> float:
        return as_moment(time, calendar, rows.dated, key)

    versions = [each.own.versions for each in archives if each.own.rows.versions]
    possible = np.unique(np.concatenate(versions or [each.own.rows.ends for each in archives]))
    data = archives[0].data
    start = -np.inf if data.start is None else moment(data.start, "data.start")
    end = np.inf if data.end is None else moment(data.end, "data.end")
    span = f"{worded(possible[0], rows.dated)} to {worded(possible[-1], rows.dated)}"
    have = f"{label} has {'versions' if versions else 'rows'} from {span}"
    if settings.origins:
        chosen = np.unique([moment(each, "backtest.origins") for each in settings.origins])
        if rows.dated and (chosen % 1).any():
            raise InputError(f"backtest.origins must be the ends of days, since {label} has dates.")
        # Where rows of 0 are left out, the data reach to their stated end.
        last = end if data.omits_zeros and not versions and end < np.inf else min(possible[-1], end)
        for each in chosen[(chosen < max(possible[0], start)) | (chosen > last)][:1]:
            raise InputError(f"backtest.origins: {worded(each, rows.dated)} is outside the job's data. {have}.")
        return chosen
    possible = possible[(possible > start) & (possible <= end)]
    if settings.first is not None:
        possible = possible[possible >= moment(settings.first, "backtest.first") - 1e-9]
    elif not versions:
        possible = possible[_FIRST_ROW - 1 :]
    if settings.last is not None:
        possible = possible[possible <= moment(settings.last, "backtest.last") + 1e-9]
    if not len(possible):
        default = "" if versions or settings.first is not None else f" By default the first is row {_FIRST_ROW}."
        raise InputError(f"There is no date to forecast from: {have}.{default} Set backtest.first and backtest.last.")
    return possible[:: settings.every or (1 if versions else _ROWS_APART)]


def as_time(moment: float, dated: bool) -> float | datetime.date:
    return day_of(moment) if dated else float(moment)


def worded(moment: float, dated: bool) -> str:
    return str(day_of(moment)) if dated else f"time {moment:.10g}"
