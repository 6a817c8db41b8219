"""Says what each cell of a merged range means. A file keeps the value in the first one only."""

import numbers
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from epifit.data.cells import Doubtful
from epifit.data.workbooks.survey import Span

Rows = list[tuple[int, list[Any]]]
HeaderTest = Callable[[Iterable[Any]], bool]

TOP_ROWS = 100
"""How far down a header is looked for."""

_NUMERAL = re.compile(r"[\s'+-]*(\d+|\d{1,3}([\s.,']\d{3})+)?([.,]\d+)?(?<=\d)\s*")


def unmerge(rows: Rows, merges: list[Span], is_header: HeaderTest) -> None:
    """`rows` are of one length, and none is blank: a range that only makes one record taller changes nothing."""
    if not rows or not merges:
        return
    numbered, width = [number - 1 for number, _ in rows], len(rows[0][1])
    blocks = []
    for span in merges:
        first, end = bisect_left(numbered, span.top), bisect_left(numbered, span.bottom + 1)
        if first < end and span.left < width:
            blocks.append((span, range(first, end)))
    if sum(len(lines) * (min(span.right + 1, width) - span.left) for span, lines in blocks) > len(rows) * width:
        raise ValueError("its merged ranges overlap")
    cells = [row for _, row in rows]
    # A range whose first cell is blank has nothing to spread.
    blocks = [(span, lines) for span, lines in blocks if numbered[lines[0]] == span.top]
    blocks = [(span, lines) for span, lines in blocks if cells[lines[0]][span.left] is not None]
    for span, lines in blocks:
        if span.left == span.right and len(lines) > 1:
            _fill_down(span, [cells[line] for line in lines])
    top = _header(cells[:TOP_ROWS], is_header)

    @cache
    def is_used(column: int) -> bool:
        return any(row[column] is not None for row in cells[top:])

    for span, lines in blocks:
        if span.left == span.right:
            continue
        covered = [cells[line] for line in lines]
        if len(lines) > 1:
            _fill_down(span, covered)
        # A column with neither a header nor a value only makes its neighbour wider.
        others = [column for column in range(span.left + 1, min(span.right + 1, width)) if is_used(column)]
        if others and lines[0] > top and not _is_remark(span, covered):
            _mark_across(span, covered, others)


def _is_amount(value: Any) -> bool:
    return isinstance(value, numbers.Number) or (isinstance(value, str) and bool(_NUMERAL.fullmatch(value)))


def _doubt(span: Span, over: str, label: Any = None) -> Doubtful:
    return Doubtful(f"cells {span} are merged over {over}s. Unmerge them and give each {over} its own value", label)


def _fill_down(span: Span, covered: list[list[Any]]) -> None:
    value = covered[0][span.left]
    meant = _doubt(span, "row", value) if _is_amount(value) else value
    for row in covered:
        # A covered cell can keep a value of its own, out of sight.
        row[span.left] = meant if row[span.left] in (None, value) else _doubt(span, "row")


def _mark_across(span: Span, covered: list[list[Any]], others: list[int]) -> None:
    doubt = _doubt(span, "column")
    for row in covered:
        if _is_amount(row[span.left]):
            row[span.left] = _doubt(span, "column", row[span.left])
        for column in others:
            row[column] = doubt


def _is_remark(span: Span, covered: list[list[Any]]) -> bool:
    """A heading or a footnote: words with nothing beside them."""
    value = covered[0][span.left]
    return isinstance(value, str) and not _is_amount(value) and all(row.count(None) == len(row) - 1 for row in covered)


def _header(rows: list[list[Any]], is_header: HeaderTest) -> int:
    filled = [len(row) - row.count(None) for row in rows]
    named = (index for index, row in enumerate(rows) if is_header(row))
    return next(named, next(index for index, size in enumerate(filled) if size > max(filled) / 2))
