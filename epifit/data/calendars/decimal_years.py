"""Undoes the rounding of years such as 2015.02, 2015.04, 2015.06, 2015.08, 2015.10, 2015.12, 2015.13."""

import datetime

import numpy as np

from epifit.data.calendars.months import month_end

_YEAR = 365.25
_FRACTIONS = (1 / 52, 1 / 12, 1 / 26, 1 / 24, 1 / 13, 1 / 6, 1 / 4, 1 / 3, 1 / 365, 1 / _YEAR)
_DAYS = (7, 14, 28)
_MOST_PLACES = 5


def are_decimal_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1500 and numbers.max() <= 2200 and (numbers % 1).any())


def _rounding(years: np.ndarray) -> float:
    """The value of the last printed digit."""
    places = (k for k in range(1, _MOST_PLACES + 1) if np.allclose(years, years.round(k), rtol=0, atol=1e-9))
    return 10.0 ** -next(places, 9)


def _on_grid(times: np.ndarray, step: float, slack: float) -> np.ndarray | None:
    """Evenly spaced times, most of them one step apart, that all lie within a band of width `slack` of the given."""
    steps = np.rint(np.diff(times) / step)
    if len(steps) < 2 or steps.min() < 1 or np.median(steps) > 1:
        return None
    even = step * np.r_[0, np.cumsum(steps)]
    off = times - even
    return even + (off.max() + off.min()) / 2 if np.ptp(off) <= slack * (1 + 1e-6) else None


def _instants(years: np.ndarray) -> np.ndarray:
    """As ordinals with fractions. A whole year is the first moment of 1 January."""
    first, following = (np.array([datetime.date(int(y) + more, 1, 1).toordinal() for y in years]) for more in (0, 1))
    return np.asarray(first + years % 1 * (following - first))


def evened(years: np.ndarray, step: float | None = None) -> np.ndarray | None:
    """The even times that would be printed as these distinct, ascending ones. None if they are even, or none would."""
    rounding = _rounding(years)
    if rounding < 10.0**-_MOST_PLACES or len(years) < 3 or (np.ptp(np.diff(years)) < 1e-9 and step is None):
        return None
    steps = [each for each in ([step] if step else _FRACTIONS) if rounding < 0.6 * each]
    fitting = [(each, grid) for each in steps if (grid := _on_grid(years, each, rounding)) is not None]
    for each, grid in fitting:
        whole = np.floor(grid[0])
        aligned = grid - grid[0] + whole + np.rint((grid[0] - whole) / each * 2) * each / 2
        if np.abs(aligned - years).max() <= rounding / 2 + 1e-9:
            return np.asarray(aligned)
    for days in () if step else (*_DAYS, 1):
        if rounding * _YEAR < 0.6 * days and (grid := _of_days(years, days, rounding)) is not None:
            since = (grid - grid[0]) / _YEAR
            return np.asarray(since + np.mean(years - since))
    return fitting[0][1] if fitting else None


def _of_days(years: np.ndarray, days: int, rounding: float) -> np.ndarray | None:
    # Some divide by 365 or 365.25 in every year.
    slack = rounding * 366 + (1 if days > 1 else 0.3)
    return _on_grid(_instants(years), days, slack)


def as_dates(years: np.ndarray) -> np.ndarray:
    """Distinct, ascending decimal years as ordinals. Twelfths are the ends of months."""
    rounding = _rounding(years)
    for months in (1, 2, 3, 4, 6, 12):
        if rounding < 0.05 * months and _on_grid(years, months / 12, rounding + 3 / _YEAR) is not None:
            steps = np.r_[0, np.cumsum(np.rint(np.diff(years) * 12 / months))] * months
            return month_end(np.ceil(np.mean(years * 12 - steps) - 0.25) - 1 + steps)
    for days in (*_DAYS, 1):
        if rounding * _YEAR < 0.6 * days and (grid := _of_days(years, days, rounding)) is not None:
            return np.asarray(np.rint(grid - grid[0]) + np.floor(grid[0] + 0.45))
    even = evened(years)
    if even is None and not (len(years) > 2 and np.ptp(np.diff(years)) <= 2e-6):
        return np.asarray(np.floor(_instants(years) + 0.45))
    even = years if even is None else even
    return np.asarray(np.floor(_instants(even[:1]) + 0.45) + (even - even[0]) * _YEAR)
