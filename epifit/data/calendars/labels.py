"""Reads cells that name a week, a month or a quarter, with or without its year."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from epifit.data.calendars.dates import as_text, full_year
from epifit.data.calendars.words import UNITS, folded

_MARKS = dict.fromkeys(("w", "s", "se", "ew", "cw", "sem", "v", "vko"), "week")
_MARKS |= {"m": "month", "d": "day", "j": "day", "q": "quarter", "t": "quarter"}


class Label(NamedTuple):
    """`unit` is None where the cell does not say, as `2024-03` does not."""

    unit: str | None
    year: int | None
    number: int


def read_label(cell: Any, months: Mapping[str, int | None]) -> Label | None:
    text = folded(as_text(cell))
    if found := re.fullmatch(r"((?:1[89]|2[01])\d\d)(\d\d)", text):
        return Label(None, int(found[1]), int(found[2]))
    if re.fullmatch(r"[+-]?\d*[.,]?\d*(e[+-]?\d+)?", text) or ":" in text:
        return None
    numbers, words = re.findall(r"\d+", text), [word for word in re.findall(r"[^\W\d_]+", text) if word != "de"]
    if len(words) == 1 and (month := months.get(words[0])):
        if len(numbers) > 1 or (numbers and len(numbers[0]) not in (2, 4)):
            return None
        return Label("month", full_year(numbers[0]) if numbers else None, month)
    units = {UNITS.get(word) or _MARKS.get(word) for word in words if word not in ("iso", "epi", "of")}
    if len(units) > 1:
        units.discard("year")
    if None in units or len(units) > 1:
        return None
    unit = next(iter(units), None)
    if len(numbers) == 1 and unit:
        return Label(unit, None, int(numbers[0]))
    years = [each for each in numbers if len(each) == 4 and 1000 < int(each) < 3000]
    if len(numbers) == 2 and len(years) == 1 and len(number := numbers[numbers[0] == years[0]]) <= 2:
        return Label(unit, int(years[0]), int(number))
    return None


def read_year(cell: Any) -> tuple[int, bool]:
    """A year, or the first of a season such as 2023/24; and whether it is a season."""
    text = as_text(cell)
    if re.fullmatch(r"[12]\d{3}(\.0*)?|\d\d", text):
        return full_year(text.partition(".")[0]), False
    found = re.fullmatch(r"(\d\d|[12]\d{3}) ?[-/_\u2013] ?(\d\d|[12]\d{3})", text)
    if found and (int(found[1]) + 1) % 100 == int(found[2]) % 100:
        return full_year(found[1]), True
    raise ValueError(f"{cell!r:.60} is not a year")
