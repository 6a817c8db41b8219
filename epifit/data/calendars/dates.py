"""Turns cells into dates. The order of day, month and year is settled by a whole column, or else asked for."""

import datetime
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from epifit.data.calendars.words import ENGLISH_MONTHS, folded, month_numbers, weekdays, words_of

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"

_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_CLOCK = re.compile(
    r"[T, ]+(\d{1,2})[:h](\d\d)(?::(\d\d)(?:\.\d+)?)? *([ap]m)? *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$", re.I
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?$|\d{4}-W\d\d-\d$")
_FILLERS = frozenset({"de", "del", "d", "of", "r", "le", "den", "г"})


@dataclass(frozen=True)
class Spelling:
    """How a column writes its dates. `order` may also be a strptime format."""

    order: str = DAY_FIRST
    months: Mapping[str, int | None] = field(default_factory=lambda: ENGLISH_MONTHS)
    serial_shift: int = 0

    def moment(self, cell: Any) -> datetime.datetime:
        """With its clock time, and its offset from UTC if it has one."""
        if isinstance(cell, datetime.datetime):
            return datetime.datetime(*cell.timetuple()[:6]).replace(tzinfo=_fixed(cell.utcoffset()))
        if isinstance(cell, datetime.date):
            return datetime.datetime.combine(cell, datetime.time())
        text = as_text(cell)
        try:
            if "%" in self.order:
                return datetime.datetime.strptime(text, self.order)
            if _ISO.match(text):
                return datetime.datetime.fromisoformat(text)
            if re.fullmatch(r"\d{5}([.,]\d+)?", text):
                return self._from_serial(float(text.replace(",", ".")))
            clock = _CLOCK.search(text)
            date = self._date(text[: clock.start() if clock else None])
            return _at(date, clock) if clock else date
        except ValueError, OverflowError, re.error:
            for word in words_of(text):
                if self.months.get(word, 0) is None:
                    raise ValueError(f"{word!r} is not the same month in all languages. Write its number") from None
            raise ValueError(f"{cell!r:.60} is not a date") from None

    def reading(self, cell: Any) -> datetime.datetime | None:
        try:
            return self.moment(cell).replace(tzinfo=None)
        except ValueError:
            return None

    def _from_serial(self, serial: float) -> datetime.datetime:
        if not 10_000 <= serial <= 80_000:
            raise ValueError
        return _EXCEL_EPOCH + datetime.timedelta(self.serial_shift, round(serial * 86400))

    def _date(self, text: str) -> datetime.datetime:
        first, second, third = _parts(text)
        if first.isdigit() and (len(first) == 4 or self.order == YEAR_FIRST):
            year, month, day = first, second, third
        elif not first.isdigit() or (second.isdigit() and self.order == MONTH_FIRST):
            month, day, year = first, second, third
        else:
            day, month, year = first, second, third
        if len(day) > 2:
            raise ValueError
        return datetime.datetime(
            full_year(year), int(month) if month.isdigit() else self.months.get(month) or 0, int(day)
        )


def as_text(cell: Any) -> str:
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell).removeprefix("'")


def full_year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


@lru_cache(maxsize=2**16)
def _parts(text: str) -> tuple[str, ...]:
    if re.fullmatch(r"(19|20)\d{6}", text):
        return text[:4], text[4:6], text[6:]
    bare = re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", folded(text))
    parts = [part for part in re.findall(r"[^\W\d_]+|\d+", bare) if part not in _FILLERS]
    while len(parts) > 3 and parts[0] in weekdays():
        del parts[0]
    return tuple(parts)


def _fixed(offset: datetime.timedelta | None) -> datetime.timezone | None:
    return None if offset is None else datetime.timezone(offset)


def _at(date: datetime.datetime, clock: re.Match[str]) -> datetime.datetime:
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    zone = clock[5] and (datetime.UTC if clock[5].isalpha() else datetime.time.fromisoformat(f"00:00{clock[5]}").tzinfo)
    return date.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0), tzinfo=zone or None)


def day_texts(cells: Iterable[Any]) -> dict[str, Any]:
    """The distinct dates that are written out in another way than ISO's, without clock times; and a cell of each."""
    texts = (cell for cell in dict.fromkeys(cells) if isinstance(cell, str) and not _ISO.match(cell))
    return {_CLOCK.sub("", cell): cell for cell in texts}


def months_in(texts: Iterable[str]) -> dict[str, int | None]:
    return month_numbers({word for text in texts for word in _parts(text) if not word.isdigit()})


def possible_orders(texts: Collection[str], months: Mapping[str, int | None]) -> tuple[list[str], str | None]:
    """The orders that could be meant and, if there are several, a text that they read differently.

    Most dates with a year of two digits can also be read year first. That is in question only where it would bring
    them closer together or, with hyphens between numbers, as close.
    """
    read = {
        order: [Spelling(order, months).reading(text) for text in texts]
        for order in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)
    }
    dates = {order: [date for date in each if date] for order, each in read.items()}
    most = max(map(len, dates.values()))
    orders = [order for order in read if len(dates[order]) == most]
    if not most:
        return orders[:1], None
    if len(orders) > 1 and YEAR_FIRST in orders:
        *others, span = (max(dates[order]) - min(dates[order]) for order in orders)
        has_hyphens = any(re.fullmatch(r"\d\d-\d\d-\d\d", text) for text in texts)
        if span > min(others) or (span == min(others) and not has_hyphens):
            orders.pop()
        elif span < min(others):
            orders.insert(0, orders.pop())
    orders = list({tuple(read[order]): order for order in reversed(orders)}.values())[::-1]
    differing = (text for k, text in enumerate(texts) if len({read[order][k] for order in orders}) > 1)
    return orders, next(differing, None)
