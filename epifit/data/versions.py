"""Tables that hold their own past versions: a column `as_of` says from when each row was known.

A row stands until one of a later `as_of` has the same time and labels. So a version may be a whole snapshot, or only
the rows that changed.
"""

import datetime
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epifit.data.asking import ask
from epifit.data.section import LATEST, TimedTable
from epifit.data.shapes.strata import codes
from epifit.data.shapes.stratified_columns import Strata, families, label_column, long_families, with_wide_headers
from epifit.data.tables import Table
from epifit.data.times.column import Times, day_of
from epifit.errors import Answer, InputError

AS_OF = "as_of"
_SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Versions:
    """By row: when it became known, on the scale of the table's times, and the number of the value that it gives."""

    as_of: np.ndarray
    subjects: np.ndarray

    def standing(self, moment: float) -> np.ndarray:
        """Marks the rows that were known, and not yet replaced, at that moment."""
        known = np.where(self.as_of <= moment + _SAME_TIME, self.as_of, -np.inf)
        latest = np.full(self.subjects.max() + 1, -np.inf)
        np.maximum.at(latest, self.subjects, known)
        return np.asarray((known == latest[self.subjects]) & (known > -np.inf))


def has_versions(table: Table, section: TimedTable, used: Collection[str]) -> bool:
    """Not if the job has another use for a column of that name."""
    return AS_OF in table and AS_OF not in (*used, section.names_from, section.values_from, *section.sum_over)


def read_versions(
    table: Table, section: TimedTable, times: Times, columns: Collection[str], strata: Strata
) -> Versions:
    if getattr(section, "count", None):
        raise InputError(
            f"{table.label} is a line list, so its column {table.header_of(AS_OF)!r} does not say which cases replace "
            "which. Count the cases by date and as_of first."
        )
    as_of = table.days(AS_OF) if times.dated else table.numbers(AS_OF) * times.scale
    labels = [*filter(None, [section.names_from]), *section.sum_over]
    taken = [AS_OF, *times.companions, *columns, *filter(None, [section.values_from])]
    wide = with_wide_headers(table, section, strata, columns)
    for bare in long_families(wide, section, strata, columns):
        own = families(strata, columns)[bare]
        labels += [label_column(table, own, axis, [*taken, bare]) for axis in range(len(own[0].labels))]
    subjects = np.unique(times.values, return_inverse=True)[1]
    if labels:
        groups, names = codes(table, labels)
        subjects = subjects * len(names) + groups
    return Versions(as_of, subjects)


def chosen_moment(section: TimedTable) -> float:
    wanted = section.as_of
    if wanted is None or wanted == LATEST:
        return np.inf
    return wanted.toordinal() if isinstance(wanted, datetime.date) else float(wanted)


def chosen_rows(table: Table, section: TimedTable, times: Times, versions: Versions) -> np.ndarray:
    """Marks the rows of the version that the section's `as_of` picks."""
    wanted, key = section.as_of, section.key(AS_OF)
    if wanted != LATEST and isinstance(wanted, datetime.date) != times.dated:
        kind = "a date" if times.dated else "a number"
        raise InputError(f"{key} must be {kind}, like the times of {table.label}, or {LATEST!r}.")
    rows = versions.standing(chosen_moment(section))
    if not rows.any():
        first = day_of(versions.as_of.min()) if times.dated else f"{versions.as_of.min():g}"
        raise InputError(f"{key} is {wanted}, but the first version of {table.label} is of {first}.")
    return rows


def about_versions(table: Table, section: TimedTable) -> InputError:
    """For a table in which versions repeat a time, when the job has not picked one."""
    finding = f"{table.label} holds several versions of its values, by the column {table.header_of(AS_OF)!r}."
    answers = [Answer("use the latest version of each; or give a date, for what was known then", {AS_OF: LATEST})]
    otherwise = f'If they are to be added up instead, set {section.key("sum_over")} = "{AS_OF}".'
    return ask(section, finding, answers, otherwise)
