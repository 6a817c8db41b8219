"""The one reader for every table. Its errors name the file, the row, the column and the cause."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epifit.data import cells
from epifit.data.form import TableFormat as TableFormat
from epifit.data.grids import read_grid
from epifit.errors import InputError, suggest
from epifit.fingerprint import Fingerprint, fingerprint

T = TypeVar("T")


def _plain(name: object) -> str:
    """Headers match whatever their case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


class Table:
    def __init__(
        self,
        source: Path | pd.DataFrame,
        form: TableFormat | None = None,
        expect: Collection[str] = (),
        label: str | None = None,
    ) -> None:
        """`expect` names some columns, to help find a header that stands below a title."""
        self.form = form = form or TableFormat()
        self.label = label or ("The data frame" if isinstance(source, pd.DataFrame) else source.name)
        wanted = {_plain(form.columns.get(name, name)) for name in expect}
        grid = read_grid(source, self.label, form, lambda row: len(wanted & set(map(_plain, row))) > 1)
        self.notes = grid.notes
        rows = [(number, [cells.tidy(cell) for cell in row]) for number, row in grid.rows]
        rows = [(number, row) for number, row in rows if any(cell not in (None, "") for cell in row)]
        if len(rows) < 2:
            raise InputError(f"{self.label} has no rows of data below a header.")
        top = self._find_header([row for _, row in rows[:50]], wanted)
        self.header = ["" if name is None else str(name) for name in rows[top][1]]
        self._rows = [(number, row) for number, row in rows[top + 1 :] if not self._is_furniture(row)]
        if not self._rows:
            raise InputError(f"{self.label} has no rows of data below its header.")
        for number, row in self._rows:
            if any(cell not in (None, "") for cell in row[len(self.header) :]):
                raise InputError(f"{self.label}, row {number}: {len(row)} cells under {len(self.header)} headers.")
        self._decimal = form.decimal or self._find_decimal(grid.delimiter)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @property
    def fingerprint(self) -> Fingerprint:
        """Of the cells, whatever file they came from."""
        return fingerprint(repr((self.header, [row for _, row in self._rows], self._decimal)))

    def header_of(self, name: str) -> str:
        """As the file spells it."""
        return self.header[self._column(name)]

    def other_headers(self, names: Iterable[str]) -> list[str]:
        """The headers that match none of the names."""
        known = {column for name in names for column in self._matches(name)}
        return [header for column, header in enumerate(self.header) if header and column not in known]

    def error(self, index: int, cause: str, column: str | None = None) -> InputError:
        where = f", column {self.header_of(column)!r}" if column else ""
        return InputError(f"{self.label}, row {self.row_number(index)}{where}: {cause}.")

    def row_number(self, index: int) -> int:
        return self._rows[index][0]

    def keep(self, indexes: Iterable[int]) -> "Table":
        """The same table with only these rows, in this order."""
        kept = object.__new__(Table)
        vars(kept).update(vars(self), _rows=[self._rows[index] for index in indexes])
        return kept

    def cells(self, name: str) -> list[Any]:
        """A column as read, None where it is missing."""
        column = self._column(name)
        extra = {f"{each:g}" if isinstance(each, float) else each for each in self.form.missing} | {*self.form.missing}
        found = (row[column] if column < len(row) else None for _, row in self._rows)
        return [None if cells.is_missing(cell) or cell in extra else cell for cell in found]

    def text(self, name: str) -> list[str]:
        """Labels. Here only an empty cell is missing, since a ward may well be called NA."""
        column = self._column(name)
        labels = []
        for index, (_, row) in enumerate(self._rows):
            cell = row[column] if column < len(row) else None
            if cell in (None, ""):
                raise self.error(index, "the value is missing", name)
            labels.append(str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell))
        return [unicodedata.normalize("NFC", label) for label in labels]

    def numbers(self, name: str, *, counts: bool = False, required: bool = True) -> np.ndarray:
        """NaN where a value is missing and not required. `counts` demands whole numbers from 0."""

        def read(cell: Any) -> float:
            value = cells.to_number(cell, self._decimal)
            if counts and (value < 0 or not value.is_integer() or value > 2**53):
                raise ValueError(f"a count must be a whole number from 0, not {cell}")
            return value

        return np.array([np.nan if value is None else value for value in self._convert(name, read, required)], float)

    def holds_dates(self, name: str) -> bool:
        first = next((cell for cell in self.cells(name) if cell is not None), None)
        try:
            number = cells.to_number(first, self._decimal or ".")
        except ValueError:
            return True
        # Excel's serial dates and 20200311 look like numbers.
        return self.form.date_format is not None or 20_000 <= number <= 80_000 or 19_000_101 <= number <= 21_000_101

    def moments(self, name: str, *, required: bool = True) -> list[datetime.datetime | None]:
        order = self.form.date_format or self._date_order(name)
        return self._convert(name, lambda cell: cells.to_moment(cell, order), required)

    def days(self, name: str, *, required: bool = True) -> np.ndarray:
        """Dates as ordinals, without their clock times; NaN where missing."""
        return np.array([m.toordinal() if m else np.nan for m in self.moments(name, required=required)], float)

    def _convert(self, name: str, read: Callable[[Any], T], required: bool) -> list[T | None]:
        values: list[T | None] = []
        for index, cell in enumerate(self.cells(name)):
            if cell is None and required:
                raise self.error(index, "the value is missing, and a blank is not taken as 0", name)
            try:
                values.append(None if cell is None else read(cell))
            except ValueError as error:
                raise self.error(index, str(error), name) from None
        return values

    def _date_order(self, name: str) -> str:
        def reading(cell: Any, order: str) -> datetime.datetime | None:
            try:
                return cells.to_moment(cell, order)
            except ValueError:
                return None

        column = self.cells(name)
        readings = {cell: [reading(cell, order) for order in cells.DATE_ORDERS] for cell in set(column) - {None}}
        day_first, month_first = (sum(both[k] is not None for both in readings.values()) for k in (0, 1))
        if day_first == month_first:
            for index, cell in enumerate(column):
                if cell is not None and readings[cell][0] != readings[cell][1]:
                    cause = f"{cell!r} could be day or month first. Give date_format = 'day-first' or 'month-first'"
                    raise self.error(index, cause, name)
        return cells.DATE_ORDERS[month_first > day_first]

    def _find_header(self, rows: list[list[Any]], wanted: set[str]) -> int:
        hits = [len(wanted & set(map(_plain, row))) for row in rows]
        if max(hits):
            return hits.index(max(hits))
        filled = [sum(cell not in (None, "") for cell in row) for row in rows]
        return next(index for index, size in enumerate(filled) if size > max(filled) / 2)

    def _is_furniture(self, row: list[Any]) -> bool:
        """A comment line, or the header repeated where two files were pasted together."""
        is_comment = isinstance(row[0], str) and row[0].startswith("# ") and not any(row[1:])
        return is_comment or row == self.header

    def _find_decimal(self, delimiter: str | None) -> str | None:
        marks = cells.decimal_evidence([cell for _, row in self._rows[:5000] for cell in row])
        if len(marks) == 1:
            return marks.pop()
        uses_comma = any(isinstance(c, str) and re.fullmatch(r"[+-]?\d+,\d+", c) for _, row in self._rows for c in row)
        return "." if delimiter in (",", None) and not uses_comma else None

    def _matches(self, name: str) -> list[int]:
        wanted = self.form.columns.get(name, name)
        exact = [column for column, header in enumerate(self.header) if header == wanted]
        return exact or [column for column, header in enumerate(self.header) if _plain(header) == _plain(wanted)]

    def _column(self, name: str) -> int:
        wanted = self.form.columns.get(name, name)
        if len(found := self._matches(name)) > 1:
            raise InputError(f"{self.label} has {len(found)} columns named {wanted!r}.")
        if not found:
            raise InputError(
                f"{self.label} has no column {wanted!r}. {suggest(wanted, filter(None, self.header))} "
                f"The setting columns.{name} can name the header to use."
            )
        return found[0]
