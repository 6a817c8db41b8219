"""Turns cells into numbers. An ambiguous spelling is refused, not guessed."""

import contextlib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

MISSING = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", "nd", "missing", "#n/a", "<na>", "\\n", "nat"})
MISSING |= {".", "-", "--", "\u2013", "\u2014", "?"}

_FULL_WIDTH = re.compile("[\uff0b-\uff19]")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SIGNS = str.maketrans({"\u2264": "<=", "\u2266": "<=", "\u2265": ">=", "\u2267": ">=", "\uff1c": "<", "\uff1e": ">"})
_ONE_END = re.compile(r"([<>])(=?)\s*(.+)")
_BETWEEN = re.compile(r"(?<=\d)\s*(?:[-\u2013\u2014]|to)\s*")


@dataclass(frozen=True)
class Range:
    """A cell such as <5 or 1-4. One that `is_strict` leaves out its finite end."""

    text: str
    low: float
    high: float
    is_strict: bool = False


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


def to_number(cell: Any, decimal: str | None, key: str = "decimal") -> float:
    """`decimal` is the file's decimal mark, or None if nothing settles it; `key` is the setting that would."""
    if isinstance(cell, Doubtful):
        raise ValueError(cell.cause)
    if isinstance(cell, numbers.Real | Decimal) and math.isfinite(cell):
        return float(cell)
    text = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), str(cell)).removeprefix("'")
    if decimal is None and _ONE_GROUP.fullmatch(text):
        raise ValueError(f"{cell!r} could be a fraction or thousands. Give the setting {key} = '.' or ','")
    mark = decimal or ("," if "," in text and "." not in text and text.count(",") == 1 else ".")
    group = r"[\s'\u2019" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*)"
    if re.fullmatch(rf"[+-]?(?=\{mark}?\d){whole}(?:\{mark}\d*)?(?:[eE][+-]?\d+)?", text):
        value = float(re.sub(group, "", text).replace(",", "."))
        if math.isfinite(value):
            return value
    raise ValueError(f"{cell!r:.60} is not a number")


def to_range(cell: Any, number: Callable[[str], float]) -> Range | None:
    """None for a cell that is no range. `number` reads its ends."""
    if not isinstance(cell, str) or cell.isdigit() or len(cell) > 60:
        return None
    text = cell.removeprefix("'").translate(_SIGNS)
    with contextlib.suppress(ValueError):
        if found := _ONE_END.fullmatch(text):
            end = number(found[3])
            low, high = (-math.inf, end) if found[1] == "<" else (end, math.inf)
            return Range(cell, low, high, is_strict=not found[2])
        if text.endswith("+"):
            return Range(cell, number(text[:-1].rstrip()), math.inf)
        if len(ends := _BETWEEN.split(text)) == 2 and (low := number(ends[0])) <= (high := number(ends[1])):
            return Range(cell, low, high)
    return None


def is_suppressed(cell: Any) -> bool:
    """Whether it is such as <5. Other ranges are more often the names of age groups."""
    return isinstance(cell, str) and (found := to_range(cell, float)) is not None and found.low == -math.inf


def is_number(cell: Any) -> bool:
    """With either decimal mark."""
    for mark in ".,":
        with contextlib.suppress(ValueError):
            return math.isfinite(to_number(cell.label if isinstance(cell, Doubtful) else cell, mark))
    return False
