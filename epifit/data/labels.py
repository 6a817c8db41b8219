"""When two headers, or two labels in a column, are the same."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from epifit.data.calendars.words import folded


def plain(name: object) -> str:
    """Headers match whatever their case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def as_label(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def label_key(cell: Any) -> str:
    """Labels match whatever their case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", as_label(cell)).split()).casefold()


def near_misses(labels: Iterable[str], others: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each label that only case, marks or accents tell from one of the others, with that one."""
    known = {_letters(other): other for other in others}
    for label in sorted(labels):
        if _letters(label) and known.get(_letters(label), label) != label:
            yield label, known[_letters(label)]


def _letters(label: str) -> str:
    return "".join(filter(str.isalnum, folded(unicodedata.normalize("NFKC", label))))
