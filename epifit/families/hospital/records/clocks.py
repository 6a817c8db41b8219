"""Reads clock times from a column of their own."""

import datetime
import re
from typing import Any

from epifit.data.tables import Table

DAY = 86_400

_CLOCK = re.compile(r"(\d{1,2})[:h](\d\d)(?::(\d\d)(?:\.\d+)?)? *([ap]m)?", re.I)


def seconds_of(time: datetime.time | datetime.datetime) -> int:
    return time.hour * 3600 + time.minute * 60 + time.second


def holds_clocks(table: Table, name: str) -> bool:
    """Whether the table has such a column, with nothing but times of day in it."""
    cells = set(table.cells(name)) - {None} if name in table else set()
    return bool(cells) and all(isinstance(cell, datetime.time) or _CLOCK.fullmatch(str(cell)) for cell in cells)


def read_clocks(table: Table, name: str) -> list[int | None]:
    """Seconds since midnight, None where the cell is blank."""
    clocks: list[int | None] = []
    for index, cell in enumerate(table.cells(name)):
        try:
            clocks.append(None if cell is None else _seconds(cell))
        except ValueError:
            raise table.error(index, f"{cell!r:.60} is not a clock time such as 14:30", name) from None
    return clocks


def _seconds(cell: Any) -> int:
    if isinstance(cell, datetime.time | datetime.datetime):
        return seconds_of(cell)
    if isinstance(cell, datetime.timedelta) and cell.days == 0:
        return cell.seconds
    if isinstance(cell, float) and 0 <= cell < 1:  # a spreadsheet's share of the day
        return min(round(cell * DAY), DAY - 1)
    if not (clock := _CLOCK.fullmatch(str(cell))):
        raise ValueError
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return seconds_of(datetime.time(hour, int(clock[2]), int(clock[3] or 0)))
