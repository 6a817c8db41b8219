"""Turns cells into numbers and dates. An ambiguous spelling is refused, not guessed."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "missing", "#n/a", "<na>", "\\n", "nat"})
MISSING |= {".", "-", "--", "\u2013", "\u2014", "?"}

_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"[T, ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? *([ap]m)? *(?:z|utc|[+-]\d\d(?::?\d\d)?)?$", re.I)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_FULL_WIDTH = re.compile("[\uff0b-\uff19]")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

DATE_ORDERS = ("day-first", "month-first")


@dataclass(frozen=True)
class Doubtful:
    """A workbook's cell whose value is not known. It is an error, with this cause, only in a column that is read.

    `label` is what it stands for as a name or a time, if anything: a number merged over rows is no count in each.
    """

    cause: str
    label: Any = None


def tidy(cell: Any) -> Any:
    """Text without padding, invisible characters or a spreadsheet's text marker."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell).replace("\u2212", "-")
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.lower() in MISSING)


def decimal_evidence(cells: Sequence[Any]) -> set[str]:
    """The decimal marks that these cells prove, as 0,5 proves the comma and 1,234 proves nothing."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _ONE_GROUP.fullmatch(cell):
            found = re.fullmatch(r"[+-]?(?:\d*|\d{1,3}(?:([.,\s'])\d{3})+)(?!\1)([.,])\d+(?:[eE][+-]?\d+)?", cell)
            marks |= {found[2]} if found else set()
    return marks


def to_number(cell: Any, decimal: str | None) -> float:
    """`decimal` is the file's decimal mark, or None if nothing settles it."""
    if isinstance(cell, numbers.Real | Decimal) and math.isfinite(cell):
        return float(cell)
    text = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), str(cell)).removeprefix("'")
    if decimal is None and _ONE_GROUP.fullmatch(text):
        raise ValueError(f"{cell!r} could be a fraction or thousands. Give the setting decimal = '.' or ','")
    mark = decimal or ("," if "," in text and "." not in text and text.count(",") == 1 else ".")
    group = r"[\s'\u2019" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*)"
    if re.fullmatch(rf"[+-]?(?=\{mark}?\d){whole}(?:\{mark}\d*)?(?:[eE][+-]?\d+)?", text):
        value = float(re.sub(group, "", text).replace(",", "."))
        if math.isfinite(value):
            return value
    raise ValueError(f"{cell!r:.60} is not a number")


def from_excel_serial(serial: float) -> datetime.datetime:
    if not 10_000 <= serial <= 80_000:
        raise ValueError(f"{serial:g} is not a date")
    return _EXCEL_EPOCH + datetime.timedelta(seconds=round(serial * 86400))


def to_moment(cell: Any, order: str) -> datetime.datetime:
    """A date with its clock time, as written: a time zone is ignored. `order` may also be a strptime format."""
    if isinstance(cell, datetime.datetime):
        return datetime.datetime(*cell.timetuple()[:6])
    if isinstance(cell, datetime.date):
        return datetime.datetime.combine(cell, datetime.time())
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell).removeprefix("'")
    try:
        if "%" in order:
            return datetime.datetime.strptime(text, order).replace(tzinfo=None)
        if re.fullmatch(r"\d{5}([.,]\d+)?", text):
            return from_excel_serial(float(text.replace(",", ".")))
        clock = _CLOCK.search(text)
        date = _date(_WEEKDAY.sub("", text[: clock.start() if clock else None].lower()), order)
        if not clock:
            return date
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        return date.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0))
    except (ValueError, OverflowError):
        raise ValueError(f"{cell!r:.60} is not a date") from None


def _date(text: str, order: str) -> datetime.datetime:
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    first, second, third = parts
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime.datetime(
        century + int(year), int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day)
    )
