"""The stretches of the future over which totals are taken."""

import datetime
from dataclasses import dataclass

import numpy as np

from epifit.conditioning.future.rows import MONTHS_DIFFER
from epifit.conditioning.future.series import Future
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED, nearest
from epifit.language.calendar import DAYS, Calendar
from epifit.studies.forecast.settings import Forecast

HORIZON, WEEK = "horizon", "1 week"

Moment = float | datetime.date | str


@dataclass(frozen=True)
class Window:
    """`rows` are among a unit's rows ahead."""

    name: str
    rows: slice


def windows_of(future: Future, unit: int, settings: Forecast) -> list[Window]:
    """Those that the job states, or else the first week if it is whole rows; and last, the whole horizon."""
    series, origin = future.series, future.origins[unit]
    times = series.times[origin : series.unit_rows[unit].stop]
    found = [_window(ends, times, series.calendar) for ends in settings.windows or ()]
    if settings.windows is None and (series.calendar.unit or series.calendar.origin):
        stop = _row_at(times[0] + DAYS["week"] / series.calendar.days, times)
        found += [Window(WEEK, slice(0, stop))] if stop and stop < len(times) - 1 else []
    return [*{each.name: each for each in found}.values(), Window(HORIZON, slice(0, len(times) - 1))]


def _row_at(time: float, times: np.ndarray) -> int | None:
    lengths, row = np.diff(times), int(nearest(times, np.array(time)))
    slack = ROUNDED if np.ptp(lengths) <= ROUNDED * lengths.min() and len(lengths) > 2 else MONTHS_DIFFER
    return row if abs(times[row] - time) <= slack * lengths.min() else None


def _window(ends: tuple[Moment, ...], times: np.ndarray, calendar: Calendar) -> Window:
    """Two dates are the first day and the last."""
    name = " to ".join(f"{end:g}" if isinstance(end, float) else str(end) for end in ends)
    rows = [0] * (2 - len(ends))
    for end in ends:
        time = calendar.number(end, "forecast.windows")
        if not isinstance(end, datetime.date):
            time += times[0]
        elif not rows:
            time -= 1 / calendar.days
        if (row := _row_at(time, times)) is None:
            raise InputError(
                f"forecast.windows: {name} must be whole rows of the forecast, which runs from "
                f"{calendar.label(times[0])} to {calendar.label(times[-1])} in rows of {times[1] - times[0]:.4g}."
            )
        rows.append(row)
    if rows[0] >= rows[1]:
        raise InputError(f"forecast.windows: {name} must end after it begins.")
    return Window(name, slice(*rows))
