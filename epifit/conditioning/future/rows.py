"""Goes on with one unit's rows, steps and periods as its data would have."""

import numpy as np

from epifit import limits
from epifit.data.calendars.months import Months
from epifit.data.clock import model_steps, on_rows
from epifit.data.ordering import usual_spacing
from epifit.data.spacing import Spacing
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.calendar import Calendar

# As a share of a mean month: calendar months are longer or shorter by less.
MONTHS_DIFFER = 0.1


def spacing_of(times: np.ndarray, calendar: Calendar, stated: float | str | None = None) -> Spacing:
    """The first of the `times` is a start, which may lie anywhere. `stated` is the job's data.step."""
    step = calendar.length(stated, "data.step") if stated else None
    regular = times[1:] if len(times) > 2 else times
    if calendar.origin and (months := Months.of(Spacing(calendar, 1).ordinals(regular))):
        monthly = Spacing.monthly(calendar, months)
        if step is None or abs(step - monthly.step) <= ROUNDED * step:
            return monthly
    if step:
        return Spacing(calendar, step)
    gaps, usual = np.diff(regular), usual_spacing(regular)
    # Times that were rounded in print are spaced best by their mean.
    return Spacing(calendar, float(gaps.mean()) if 0 < np.ptp(gaps) <= 2 * ROUNDED * usual else usual)


def slack_of(spacing: Spacing) -> float:
    """How far a length may be from a whole number of rows, and still mean that number."""
    return (MONTHS_DIFFER if spacing.months else ROUNDED) * spacing.step


def times_after(last: float, count: int, spacing: Spacing) -> np.ndarray:
    if spacing.months:
        return spacing.between(last, last + spacing.step / 2, last + (count + 0.5) * spacing.step)
    return np.asarray(last + spacing.step * np.arange(1, count + 1))


def rows_ahead(last: float, horizon: float, spacing: Spacing, key: str) -> np.ndarray:
    """Whole rows, as few as reach the horizon."""
    count = max(np.ceil((horizon - slack_of(spacing)) / spacing.step), 1)
    if count > limits.SERIES_ROWS:
        raise InputError(f"{key} is {count:,.0f} rows of {spacing}; the limit is {limits.SERIES_ROWS:,}.")
    return times_after(last, int(count), spacing)


def continued_steps(
    steps: np.ndarray | None, past: np.ndarray, ahead: np.ndarray, own_step: float | None, spacing: Spacing
) -> np.ndarray | None:
    """The steps at which draws fire. The model's own run on from the start, and otherwise each new row is one."""
    if not own_step:
        return None if steps is None else np.r_[steps, ahead]
    rows = np.r_[past, ahead]
    return model_steps(rows, rows, own_step, spacing.step)


def continued_periods(starts: np.ndarray, past: np.ndarray, ahead: np.ndarray, spacing: Spacing) -> np.ndarray:
    """For the rows ahead, when a column's period that ends there began. The first may have begun in the past.

    `starts` is the same for the past. Periods of one length keep it; any others go on at their usual length.
    """
    rows, slack = np.r_[past, ahead], ROUNDED * spacing.step
    ended = np.flatnonzero(~np.isnan(starts[1:])) + 1
    if np.array_equal(starts[ended], past[ended - 1]) and len(ended) >= len(past) - 2:
        return rows[len(past) - 1 : -1]
    found = np.full(len(ahead), np.nan)
    if not len(ended):
        return found
    begun, ends = starts[ended], past[ended]
    is_tiled = np.abs(begun[1:] - ends[:-1]).max(initial=0) <= slack
    own = spacing_of(np.r_[begun[0], ends], spacing.calendar)
    length, reached = float(ends[-1] - begun[-1]), float(ends[-1])
    is_stated = np.ptp(ends - begun) <= 2 * slack and not (is_tiled and own.months)
    if is_stated and is_tiled:  # values that were due in blank rows must not shift the later ones
        reached += length * ((past[-1] - reached + slack) // length)
    for row, time in enumerate(ahead):
        if is_stated and time - length >= reached - slack:
            found[row], reached = on_rows(np.array([time - length]), rows, spacing.step)[0], time
        elif not is_stated and time >= times_after(reached, 1, own)[0] - slack:
            found[row], reached = reached, time
    return found
