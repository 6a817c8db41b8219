"""Tells a table's totals and footnotes from its data."""

import datetime
import re
from collections.abc import Collection, Sequence
from typing import Any

from epifit.cautions import Caution
from epifit.data.calendars.dates import Spelling, months_in
from epifit.data.calendars.words import folded, words_of
from epifit.data.cells import Doubtful

Row = tuple[int, list[Any]]

_TOTALS = (
    "total totals subtotal sum overall totaux totale totali totales totaal totalt totalen somme suma soma somma summa "
    "summe gesamt gesamtergebnis gesamtsumme insgesamt eindtotaal ensemble yhteensa razem ogolem celkem osszesen"
)
_TOTAL_WORDS = frozenset(_TOTALS.split())
_TOTAL_PHRASES = re.compile(
    r"(grand|sub|sous|column) total.*|i alt|all( \w+)?|alle|tous( \w+)?|todos|tutti|both( \w+)?"
)
_NOTE = re.compile(
    r"[*†‡§#¹²³©]|[(\[]\w[)\]] |(sources?|notes?|nb|footnotes?|quelle|anmerkung|hinweis|stand|fuente|fonte|nota|bron)"
    r"( ?:|\. )"
)
_MOST_FOOTNOTES = 100


def is_total(cell: Any) -> bool:
    """Whether it is a word such as Total, Grand total or All ages."""
    if not isinstance(cell, str) or len(cell) > 60 or not (words := words_of(cell)):
        return False
    return bool({words[0], words[-1]} & _TOTAL_WORDS or _TOTAL_PHRASES.fullmatch(" ".join(words)))


def left_out(label: str, what: str, numbers: Sequence[int]) -> Caution:
    rows = f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{', ...' * (len(numbers) > 8)}"
    return Caution("rows_left_out", f"{label}: left out {what}, in {rows}. If that is wrong, reword or fill the cells.")


def without_foot(rows: list[Row], width: int, label: str, wanted: Collection[str]) -> tuple[list[Row], list[Caution]]:
    """Drops the footnotes below a table, and a last row of totals unless its label is among the `wanted`."""
    end = len(rows)
    while end > max(len(rows) - _MOST_FOOTNOTES, 1) and _is_footnote(rows[end - 1][1], width):
        end -= 1
    notes = [left_out(label, "footnotes", [number for number, _ in rows[end:]])] if end < len(rows) else []
    if end > 2 and _is_totals_row(rows[end - 1][1], rows[: end - 1], wanted):
        end -= 1
        notes.insert(0, left_out(label, "totals", [rows[end][0]]))
    return rows[:end], notes


def _is_totals_row(row: list[Any], above: list[Row], wanted: Collection[str]) -> bool:
    column, first = next((k, cell) for k, cell in enumerate(row) if cell not in (None, ""))
    if not is_total(first) or folded(first) in wanted or any(map(_is_date, row)):
        return False
    # In a long table it is a group like any other, which has a row at every time.
    return not any(own[column : column + 1] == [first] for _, own in above)


def _is_date(cell: Any) -> bool:
    if isinstance(cell, str) and not cell.isdigit():
        return Spelling(months=months_in([cell])).reading(cell) is not None
    return isinstance(cell, datetime.date)


def _is_footnote(row: list[Any], width: int) -> bool:
    first, *others = (cell for cell in row if cell not in (None, ""))
    others = [cell for cell in others if not isinstance(cell, Doubtful)]
    if not isinstance(first, str) or not (words := words_of(first)) or _is_date(first):
        return False
    if _NOTE.match(folded(first)) and (not others or " " in first or first.endswith(":")):
        return True
    is_prose = len(words) > 2 or bool(re.search(r"[^\W\d] ?: ", first))
    # Commas split a sentence into cells, but such a row holds no bare number and is never the table's width of words.
    is_split = all(isinstance(cell, str) and words_of(cell) and not _is_date(cell) for cell in others)
    return width > 1 and is_prose and (not others or (is_split and len(words) > 4))
