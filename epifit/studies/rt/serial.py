"""The serial interval as the chances of 0, 1, 2, ... days, from its mean and SD or from a table."""

import re
from collections.abc import Callable

import numpy as np

from epifit.cautions import Caution
from epifit.data.calendars.words import header_unit, words_of
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.inference.rt import serial_interval
from epifit.studies.rt.settings import Rt, SerialTable

DAY_COLUMNS = ("day", "days")
WEIGHT_COLUMNS = ("probability", "weight", "count")
LONGEST = 10_000


def read_serial(settings: Rt, warn: Callable[[Caution], None]) -> np.ndarray:
    given = settings.si_table
    if given is None:
        assert settings.si_mean is not None and settings.si_sd is not None
        return serial_interval(settings.si_mean, settings.si_sd)
    if (given.source is None) == (not given.weights):
        raise InputError("si_table takes either a table of days and probabilities, or a list of them from day 0.")
    weights = np.array(given.weights) if given.weights else _from_table(given, warn)
    _check(weights, is_list=bool(given.weights))
    total = weights.sum()
    are_counts = (weights == np.rint(weights)).all()
    if not (are_counts or abs(total - 1) <= 0.011 or abs(total - 100) <= 1.1):
        warn(
            Caution(
                "si_rescaled",
                f"The serial interval's values add up to {total:.4g}, and were scaled to add up to 1, which gives a "
                f"mean of {weights @ np.arange(len(weights)) / total:.3g} days. If they are probabilities, look for "
                "days that are missing or mistyped.",
            )
        )
    return np.asarray(weights / total)


def _check(weights: np.ndarray, *, is_list: bool) -> None:
    if (weights < 0).any() or not weights.any():
        raise InputError("si_table: no probability may be below 0, and one must be above it.")
    rising = weights[weights > 0]
    is_complete = np.isclose(rising[-1], [1, 100], rtol=0.2).any() and rising.sum() > 1.2 * rising[-1]
    if len(rising) > 2 and is_complete and (np.diff(rising) >= 0).all() and rising[0] < rising[-1]:
        raise InputError(
            f"si_table rises to {rising[-1]:g} and never falls, as cumulative probabilities do. Give each day's own."
        )
    if weights[0] > 0:
        start = "A list starts at day 0: if yours starts at day 1, put a 0 before it. Otherwise, move" * is_list
        raise InputError(
            f"si_table gives day 0 a share of {weights[0] / weights.sum():.3g}, but in this method no case infects "
            f"another on its own day. {start or 'Move'} that share to day 1, or set it to 0."
        )


def _from_table(given: SerialTable, warn: Callable[[Caution], None]) -> np.ndarray:
    assert given.source is not None
    label = None if given.file else "si_table"
    table = Table(given.source, given, [*DAY_COLUMNS, *WEIGHT_COLUMNS], label)
    day = given.time or next((name for name in DAY_COLUMNS if name in table), None)
    if day is None:
        raise InputError(
            f"{table.label} needs the columns 'day' and 'probability', but has {table.header}. "
            "si_table.time can name another column of days."
        )
    named = [name for name in WEIGHT_COLUMNS if name in table or name in given.columns]
    # An unknown header is taken only if there is no other to choose.
    candidates = named[:1] or table.other_headers([day])
    if len(candidates) != 1:
        raise InputError(
            f"{table.label} has no column 'probability' or 'weight'. "
            f"Name one of {table.header} with si_table.columns.probability."
        )
    if (unit := given.time_unit or header_unit(table.header_of(day))) not in (None, "day"):
        raise InputError(f"{table.label} counts {unit}s, but the serial interval needs the chance of each day.")
    if re.search(r"\b(cum|kumul|acum|cdf)", " ".join(words_of(header := table.header_of(candidates[0])))):
        raise InputError(f"{table.label}: {header!r} is named as cumulative. Give each day's own probability.")
    days, values = table.numbers(day), table.numbers(candidates[0])
    for note in table.notes:
        warn(note)
    for index in np.flatnonzero((days != np.rint(days)) | (days > LONGEST))[:1]:
        raise table.error(index, f"a day must be a whole number up to {LONGEST:,}, not {days[index]:g}", day)
    for index in np.flatnonzero((days < 0) & (values != 0))[:1]:
        raise table.error(index, "this method has no intervals below 1 day. Move their share to day 1", day)
    for index in np.setdiff1d(np.arange(len(days)), np.unique(days, return_index=True)[1])[:1]:
        raise table.error(index, f"day {days[index]:g} is repeated", day)
    if len(days) > 2 and (apart := np.diff(np.sort(days)).min()) > 1:
        warn(
            Caution(
                "si_days_skipped",
                f"{table.label} lists days {apart:g} or more apart, and those between were given a probability of 0. "
                "If a row stands for several days, give each of them a row.",
            )
        )
    return np.bincount(np.maximum(days, 0).astype(int), values)
