"""Numbered weeks: ISO's, from Monday to Sunday, and the CDC's, from Sunday to Saturday.

In both, week 1 is the first that has four days in its year.
"""

import datetime

import numpy as np

ISO, CDC = "iso", "cdc"
DESCRIBED = {ISO: "ISO weeks, from Monday to Sunday", CDC: "CDC (MMWR) weeks, from Sunday to Saturday"}

# The remainder by 7 of the ordinal of a week's last day.
_LAST_DAY = {ISO: 0, CDC: 6}


def week_end(ordinals: np.ndarray, convention: str) -> np.ndarray:
    """The last day of the week that holds each date."""
    return np.asarray(ordinals + (_LAST_DAY[convention] - ordinals) % 7)


def numbered_week_end(years: np.ndarray, weeks: np.ndarray, convention: str) -> np.ndarray:
    """NaN where a year has no such week."""
    distinct, which = np.unique(years, return_inverse=True)
    first, following = (
        week_end(np.array([datetime.date(int(year) + more, 1, 4).toordinal() for year in distinct]), convention)[which]
        for more in (0, 1)
    )
    ends = first + 7.0 * (weeks - 1)
    return np.where((weeks >= 1) & (ends < following), ends, np.nan)


def likeliest_convention(years: np.ndarray, weeks: np.ndarray, preferred: str) -> str:
    """The one in which more of the weeks exist, and then the one that leaves fewer out at New Year."""

    def faults(convention: str) -> tuple[int, float]:
        ends = numbered_week_end(years, weeks, convention)
        known = np.unique(ends[~np.isnan(ends)])
        return int(np.isnan(ends).sum()), float((np.diff(known) > 7).sum())

    return min([preferred, *DESCRIBED], key=faults)


def season_start(numbers: np.ndarray, in_a_year: int) -> int | None:
    """The first week or month, if in the order of the rows they run up to the end of a year and on from its start."""
    distinct = np.array(list(dict.fromkeys(numbers.tolist())))
    slack = in_a_year // 12 - 1
    if distinct.max() < in_a_year - slack or distinct.min() > 1 + slack or len(distinct) < 3:
        return None
    for run in (distinct, distinct[::-1]):
        if (np.diff(run) < 0).sum() == 1 and run[-1] < run[0] and np.diff(run).max() < in_a_year / 2:
            return int(run[0])
    return None
