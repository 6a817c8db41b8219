"""Reads counts over consecutive periods of whole days."""

from collections.abc import Callable

import numpy as np

from epifit import limits
from epifit.cautions import Caution
from epifit.data.section import SPAN, DataSection
from epifit.data.timeline import Timeline, open_timed, read_timeline
from epifit.errors import InputError
from epifit.inference.rt import Counts
from epifit.studies.rt.settings import Rt


def read_counts(data: DataSection, settings: Rt, warn: Callable[[Caution], None]) -> tuple[Timeline, Counts]:
    if data.source is None:
        raise InputError("rt needs data: set rt.data or data.file.")
    columns = settings.columns
    line = read_timeline(open_timed(data, columns), data, unit="day", columns=columns, counted=columns)
    for note in line.notes:
        warn(note)
    if len({line.table.header_of(name) for name in columns}) < len(columns):
        raise InputError(f"rt: {settings.column!r} cannot hold both the local and the imported cases.")
    begin = float(line.begins[0])
    if all(data.cover(name) == SPAN for name in columns):
        line = line.keep(~line.is_blank)
    else:
        _require_every_row(line, data, settings)
    local, *imported = (line.table.numbers(name, counts=True) for name in columns)
    return line, Counts(local, imported[0] if imported else np.zeros(len(local)), _whole_days(line, begin))


def _require_every_row(line: Timeline, data: DataSection, settings: Rt) -> None:
    if gap := line.first_gap():
        raise InputError(
            f'{gap} R(t) needs a count for all of the time. Add the missing rows, or set data.gaps = "zero" if they '
            'had no cases, or data.gaps = "span" if each row is the total since the row before.'
        )
    for index in np.flatnonzero(line.is_blank)[:1]:
        cause = (
            "the value is missing, and a blank is not taken as 0. Write the count, or set "
            'data.gaps = "span" if the next value includes it'
        )
        raise line.table.error(index, cause, settings.column)
    for name in settings.columns:
        cover = data.covers.get(name, SPAN)
        if cover != SPAN and not np.isclose(line.calendar.length(cover, "data.covers"), line.step):
            raise InputError(
                f"data.covers: R(t) needs each value of {name!r} to cover the time since the row before, "
                f"which is {line.step:g} in days."
            )


def _whole_days(line: Timeline, begin: float) -> np.ndarray:
    """Long periods such as twelfths of a year may be rounded to days, but short ones would be distorted."""
    exact = np.diff(np.r_[begin, line.times])
    days = np.diff(np.rint(np.r_[0, line.times - line.times[0] + max(round(exact[0]), 1)])).astype(int)
    for index in np.flatnonzero((days < 1) | (np.abs(days - exact) > 0.05 * exact))[:1]:
        raise line.table.error(index, f"R(t) needs counts over whole days, but this row covers {exact[index]:.3g}")
    if days.sum() > limits.SERIES_ROWS:
        raise InputError(f"{line.table.label} covers {days.sum():,} days; the limit is {limits.SERIES_ROWS:,}.")
    return days
