"""Finds the columns that say when each row is, and leaves out the totals that stand among them."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from epifit.data.asking import ask
from epifit.data.calendars.dates import MONTH_FIRST, Spelling, months_in
from epifit.data.calendars.labels import read_label
from epifit.data.calendars.words import is_only_a_unit, words_of
from epifit.data.furniture import is_total, left_out
from epifit.data.tables import Table
from epifit.errors import Answer

TIME_COLUMNS = ("date", "time", "day", "week", "t", "year")

_DATE_WORDS = frozenset({"date", "datum", "fecha", "data", "dato"})
_SAMPLE = 200


def names_a_time(cell: Any) -> bool:
    """Whether it is a date, or the label of a week or a month. A bare number is not."""
    if not isinstance(cell, str) or cell.isdigit():
        return isinstance(cell, datetime.date)
    months = months_in([cell])
    is_date = any(Spelling(order, months).reading(cell) for order in (Spelling.order, MONTH_FIRST))
    return is_date or ((label := read_label(cell, months)) is not None and 0 <= label.number <= 53)


def unit_column(table: Table, unit: str, beside: str | None = None) -> str | None:
    """The column of years, months, weeks or days, under any of its usual headers."""
    named = [unit] if unit in table else []
    found = named + [header for header in table.header if is_only_a_unit(header, unit)]
    found = [name for name in found if beside is None or table.header_of(name) != table.header_of(beside)]
    # Beside numbered weeks, the weeks' own year differs from the calendar's around New Year.
    return max(found, key=lambda name: any(mark in name.lower() for mark in ("iso", "epi", "mmwr")), default=None)


def find_time_column(table: Table) -> str | None:
    if name := next((name for name in TIME_COLUMNS[:-1] if name in table), None):
        return name
    if "year" in table and len(set(table.raw("year"))) == len(table) and not unit_column(table, "month"):
        return "year"
    dated = [header for header in dict.fromkeys(table.header) if header and _holds_times(table, header)]
    if len(dated) > 1:
        dated.sort(key=lambda header: "onset" not in header.lower())
        answers = [Answer(f"rows are timed by {header!r}", {"time": header}) for header in dated]
        raise ask(table.form, f"{table.label} has several columns of dates.", answers)
    by_unit = (unit_column(table, unit) for unit in ("hour", "day", "week", "month", "year"))
    return next(filter(None, [*dated, *by_unit]), None)


def _holds_times(table: Table, header: str) -> bool:
    column = table.header.index(header)
    found = [row[column] for _, row in table.rows[:_SAMPLE] if column < len(row) and row[column] not in (None, "")]
    if is_only_a_unit(header, "year") or not found:
        return False
    if _DATE_WORDS.intersection(words_of(header)) and table.holds_numbers(header):
        return table.holds_dates(header)
    return 2 * sum(map(names_a_time, found)) > len(found)


def without_totals(table: Table, column: str, counts: Sequence[str]) -> Table:
    """Drops the rows whose time is a word such as Total, and one without a time that is the sum of the rest."""
    times = table.cells(column)
    words = {cell for cell in set(times) if is_total(cell)}
    untimed = [index for index, cell in enumerate(times) if cell is None]
    dropped = {index for index, cell in enumerate(times) if cell in words} if words else set()
    dropped |= {index for index in untimed if any(map(is_total, table.rows[index][1][:3]))}
    if len(untimed) == 1 and (numeric := [name for name in counts if name in table]):
        values = np.array([table.numbers(name, required=False, ranges=True) for name in numeric])
        if np.allclose(2 * np.nan_to_num(values[:, untimed[0]]), np.nansum(values, axis=1)) and len(table) > 3:
            dropped |= set(untimed)
    if not dropped or len(dropped) == len(table):
        return table
    table.note(left_out(table.label, "totals", [table.row_number(index) for index in sorted(dropped)]))
    return table.keep(index for index in range(len(table)) if index not in dropped)
