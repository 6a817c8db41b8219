"""The one reader for every table. Its errors name the file, the row, the column and the cause."""

import datetime
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.data import cells
from epifit.data.asking import ask
from epifit.data.calendars import dates, zones
from epifit.data.calendars.words import folded
from epifit.data.cells import Range
from epifit.data.filtering import rows_where
from epifit.data.form import TableFormat as TableFormat
from epifit.data.furniture import Row, without_foot
from epifit.data.grids import read_grid
from epifit.data.labels import as_label, plain
from epifit.errors import Ambiguous, Answer, InputError, suggest
from epifit.fingerprint import Fingerprint, fingerprint

_RANGES = (
    "A range is read only in a column that a model observes, and only as it stands: it cannot be added to other "
    "cells, or be part of a running total. Put a number in its place, or list it in {} to leave it out"
)


def _header_text(cell: Any) -> str:
    name = cell.label if isinstance(cell, cells.Doubtful) else cell
    return "" if name is None else str(name)


class Table:
    """`notes` may grow while columns are read."""

    def __init__(
        self,
        source: Path | pd.DataFrame,
        form: TableFormat | None = None,
        expect: Collection[str] = (),
        label: str | None = None,
    ) -> None:
        """`expect` names some columns, to help find a header that stands below a title."""
        self.form = form = form or TableFormat()
        self.origins: dict[tuple[int, str], int] = {}
        """By a row's number and a header, the row of the file that holds the cell, where that is another."""
        self.label = label or ("The data frame" if isinstance(source, pd.DataFrame) else source.name)
        wanted = {plain(form.columns.get(name, name)) for name in (*expect, *form.where)}
        grid = read_grid(source, self.label, form, lambda row: len(wanted & set(map(plain, row))) > 1)
        self.notes, self._serial_shift, self._date_order = list(grid.notes), grid.serial_shift, form.date_format
        rows = [(number, [cells.tidy(cell) for cell in row]) for number, row in grid.rows]
        rows = [(number, row) for number, row in rows if any(cell not in (None, "") for cell in row)]
        if len(rows) < 2:
            raise InputError(f"{self.label} has no rows of data below a header.")
        top = self._find_header([row for _, row in rows[:50]], wanted)
        self.header = [_header_text(name) for name in rows[top][1]]
        self._rows = [(number, row) for number, row in rows[top + 1 :] if not self._is_furniture(row)]
        if not self._rows:
            raise InputError(f"{self.label} has no rows of data below its header.")
        chosen = {folded(each) for values in form.where.values() for each in values}
        self._rows, notes = without_foot(self._rows, len(self.header), self.label, chosen)
        self.notes += notes
        for number, row in self._rows:
            if len(row) > len(self.header) and any(cell not in (None, "") for cell in row[len(self.header) :]):
                raise InputError(f"{self.label}, row {number}: {len(row)} cells under {len(self.header)} headers.")
        self._decimal = form.decimal or self._find_decimal(grid.delimiter)
        self._whole: Table | None = None
        self._whole = self._with()
        for name, values in form.where.items():
            self._rows = [self._rows[index] for index in rows_where(self, name, values)]

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    @property
    def fingerprint(self) -> Fingerprint:
        """Of the cells, whatever file they came from."""
        shift = (self._serial_shift,) if self._serial_shift else ()
        return fingerprint(repr((self.header, [row for _, row in self._rows], self._decimal, *shift)))

    @property
    def whole(self) -> Table:
        """As in the file, before any rows were chosen or it took another shape."""
        return self._whole or self

    def header_of(self, name: str) -> str:
        """As the file spells it."""
        return self.header[self._column(name)]

    def other_headers(self, names: Iterable[str]) -> list[str]:
        """The headers that match none of the names."""
        known = {column for name in names for column in self._matches(name)}
        return [header for column, header in enumerate(self.header) if header and column not in known]

    def error(self, index: int, cause: str, column: str | None = None) -> InputError:
        where = f", column {self.header_of(column)!r}" if column else ""
        return InputError(f"{self.label}, row {self.row_number(index, column)}{where}: {cause}.")

    def note(self, caution: Caution) -> None:
        if caution not in self.notes:
            self.notes.append(caution)

    def row_number(self, index: int, column: str | None = None) -> int:
        number = self._rows[index][0]
        return self.origins.get((number, self.header_of(column)), number) if column else number

    @property
    def rows(self) -> Sequence[Row]:
        """Each with its number in the file. One may be shorter than the header."""
        return self._rows

    def keep(self, indexes: Iterable[int]) -> Table:
        """The same table with only these rows, in this order."""
        return self._with(_rows=[self._rows[index] for index in indexes])

    def rebuilt(self, header: list[str], rows: list[Row]) -> Table:
        """A table of another shape, from the same file."""
        return self._with(header=header, _rows=rows)

    def with_column(self, name: str, values: Iterable[Any]) -> Table:
        """With these values in the column, which is added if it is new. NaN stands for a missing one."""
        header = self.header if name in self else [*self.header, self.form.columns.get(name, name)]
        column = self._column(name) if name in self else len(self.header)
        rows = [
            (
                number,
                [*row[:column], *[None] * (column - len(row)), None if value != value else value, *row[column + 1 :]],
            )
            for (number, row), value in zip(self._rows, values, strict=True)
        ]
        return self.rebuilt(header, rows)

    def raw(self, name: str) -> list[Any]:
        """A column's names or times as they are spelt. None is a cell that the row lacks."""
        found = self._stored(name)
        for index in (k for k, cell in enumerate(found) if isinstance(cell, cells.Doubtful)):
            if found[index].label is None:
                raise self.error(index, found[index].cause, name)
            found[index] = found[index].label
        return found

    def cells(self, name: str) -> list[Any]:
        """A column as read, None where it is missing."""
        return self._or_none(self.raw(name))

    def has_values(self, name: str) -> np.ndarray:
        return np.array([cell is not None for cell in self._or_none(self._stored(name))], bool)

    def text(self, name: str) -> list[str]:
        """Labels. Here only an empty cell is missing, since a ward may well be called NA."""
        found = self.raw(name)
        for index in (k for k, cell in enumerate(found) if cell in (None, "")):
            raise self.error(index, "the value is missing", name)
        return [str(cell) if isinstance(cell, datetime.date) else as_label(cell) for cell in found]

    def numbers(self, name: str, *, counts: bool = False, required: bool = True, ranges: bool = False) -> np.ndarray:
        """NaN where a value is missing and not required. `counts` demands whole numbers from 0.

        A cell such as <5 is an error, or with `ranges` NaN.
        """

        def read(cell: Any) -> float:
            try:
                value = self.number(cell)
            except ValueError:
                if not cells.to_range(cell, self.number):
                    raise
                if ranges:
                    return np.nan
                raise ValueError(f"{cell!r} is not a number. {_RANGES.format(self.form.key('missing'))}") from None
            if counts and (value < 0 or not value.is_integer() or value > 2**53):
                raise ValueError(f"a count must be a whole number from 0, not {as_label(cell)}")
            return value

        return np.array(self._convert(name, self._or_none(self._stored(name)), read, required), float)

    def ranges(self, name: str) -> dict[int, Range]:
        """The cells such as <5, by their rows."""
        column = self._or_none(self._stored(name))
        known = {text: cells.to_range(text, self.number) for text in {c for c in column if isinstance(c, str)}}
        return {k: found for k, cell in enumerate(column) if isinstance(cell, str) and (found := known[cell])}

    def number(self, cell: Any) -> float:
        return cells.to_number(cell, self._decimal, self.form.key("decimal"))

    def holds_numbers(self, name: str) -> bool:
        """Judged by its first values."""
        top = self.keep(range(min(len(self), 200)))
        found = [cell for cell in top._or_none(top._stored(name)) if cell is not None]
        return 2 * sum(cells.is_number(cell) or cells.is_suppressed(cell) for cell in found) > len(found)

    def holds_dates(self, name: str) -> bool:
        first = next((cell for cell in self.cells(name) if cell is not None), None)
        try:
            number = cells.to_number(first, self._decimal or ".")
        except ValueError:
            return True
        # Excel's serial dates and 20200311 look like numbers.
        return self.form.date_format is not None or 20_000 <= number <= 80_000 or 19_000_101 <= number <= 21_000_101

    def dated_alike(self, *names: str) -> Table:
        """The same table, with one order of day, month and year settled by these columns together."""
        columns = {name: self.cells(name) for name in names}
        texts = dates.day_texts(cell for column in columns.values() for cell in column)
        if self._date_order or not texts:
            return self
        orders, differing = dates.possible_orders(texts, dates.months_in(texts))
        if differing is None:
            return self._with(_date_order=orders[0])
        name, cell = next(name for name in names if texts[differing] in columns[name]), texts[differing]
        parts = " or ".join(order.removesuffix("-first") for order in orders)
        finding = self.error(columns[name].index(cell), f"{cell!r} could be {parts} first", name)
        read = {order: dates.Spelling(order, dates.months_in(texts)).reading(cell) for order in orders}
        answers = [Answer(f"it is {read[order]:%Y-%m-%d}", {"date_format": order}) for order in orders if read[order]]
        raise ask(self.form, finding, answers)

    def moments(self, name: str, *, required: bool = True) -> list[datetime.datetime | None]:
        """Dates with their clock times: in the setting `time_zone`, or else as they are written."""
        column, order = self.cells(name), self.dated_alike(name)._date_order or dates.DAY_FIRST
        spelling = dates.Spelling(order, dates.months_in(dates.day_texts(column)), self._serial_shift)
        found = self._convert(name, column, spelling.moment, required)
        if self.form.time_zone is None:
            self._check_utc(name, zones.utc_clock_times(found))
        return zones.local(found, self.form.time_zone)

    def days(self, name: str, *, required: bool = True) -> np.ndarray:
        """Dates as ordinals, without their clock times; NaN where missing."""
        return np.array([m.toordinal() if m else np.nan for m in self.moments(name, required=required)], float)

    def converted[T](self, name: str, read: Callable[[Any], T]) -> list[T]:
        """A column of names or times, none of them missing. A ValueError from `read` gets its row."""
        return self._convert(name, self.cells(name), read, True)  # type: ignore[return-value]

    def _with(self, **changes: Any) -> Table:
        changed = object.__new__(Table)
        vars(changed).update(vars(self), **changes)
        return changed

    def _stored(self, name: str) -> list[Any]:
        column = self._column(name)
        return [row[column] if column < len(row) else None for _, row in self._rows]

    def _or_none(self, found: list[Any]) -> list[Any]:
        extra = {f"{each:g}" if isinstance(each, float) else each for each in self.form.missing} | {*self.form.missing}
        return [None if cells.is_missing(cell) or (extra and cell in extra) else cell for cell in found]

    def _convert[T](self, name: str, column: list[Any], read: Callable[[Any], T], required: bool) -> list[T | None]:
        values: list[T | None] = []
        known: dict[str, T] = {}
        for index, cell in enumerate(column):
            if cell is None and required:
                raise self.error(index, "the value is missing, and a blank is not taken as 0", name)
            try:
                if isinstance(cell, str):
                    values.append(known[cell] if cell in known else known.setdefault(cell, read(cell)))
                else:
                    values.append(None if cell is None else read(cell))
            except ValueError as error:
                raise self.error(index, str(error), name) from None
        return values

    def _check_utc(self, name: str, clocks: set[datetime.time]) -> None:
        where = f"{self.label}: the times in {self.header_of(name)!r} are in UTC"
        if zones.are_eastern_midnights(clocks):
            raise self._zone_question(f"{where}, at {min(clocks):%H:%M}, when the next day begins further east.")
        if len(clocks) > 2:
            self.note(
                Caution(
                    "time_zone_assumed",
                    f"{where}, and so are their days. For local days, set {self.form.key('time_zone')} to a zone "
                    "such as 'Europe/Paris'; or else to 'UTC'.",
                )
            )

    def _zone_question(self, finding: str) -> Ambiguous:
        answers = [
            Answer("or whichever zone they were recorded in", {"time_zone": "Europe/Paris"}),
            Answer("the days are meant as written", {"time_zone": "UTC"}),
        ]
        return ask(self.form, finding, answers)

    def _find_header(self, rows: list[list[Any]], wanted: set[str]) -> int:
        filled = [sum(cell not in (None, "") for cell in row) for row in rows]
        first = next(index for index, size in enumerate(filled) if size > max(filled) / 2)
        hits = [len(wanted & set(map(plain, row))) for row in rows]
        top = hits.index(max(hits))
        # In a long or a wide table, a column's name is a label in rows of data, which hold numbers or dates.
        is_label = (
            top > first and hits[top] == 1 and filled[first] == filled[top] and any(map(cells.is_number, rows[top]))
        )
        return top if max(hits) and not is_label else first

    def _is_furniture(self, row: list[Any]) -> bool:
        """A comment line, a Markdown fence, or the header repeated where two files were pasted together."""
        is_comment = isinstance(row[0], str) and row[0].startswith(("# ", "```")) and not any(row[1:])
        return is_comment or row == self.header

    def _find_decimal(self, delimiter: str | None) -> str | None:
        marks = cells.decimal_evidence([cell for _, row in self._rows[:5000] for cell in row])
        if len(marks) == 1:
            return marks.pop()
        with_comma = (c for _, row in self._rows for c in row if isinstance(c, str) and "," in c)
        uses_comma = any(re.fullmatch(r"[+-]?\d+,\d+", cell) for cell in with_comma)
        return "." if delimiter in (",", None) and not uses_comma else None

    def _matches(self, name: str) -> list[int]:
        wanted = self.form.columns.get(name, name)
        if self.header.count(wanted) == 1:  # ten times as fast, with a column for each of many strata
            return [self.header.index(wanted)]
        exact = [column for column, header in enumerate(self.header) if header == wanted]
        return exact or [column for column, header in enumerate(self.header) if plain(header) == plain(wanted)]

    def _column(self, name: str) -> int:
        wanted = self.form.columns.get(name, name)
        if len(found := self._matches(name)) > 1:
            raise InputError(f"{self.label} has {len(found)} columns named {wanted!r}.")
        if not found:
            raise InputError(
                f"{self.label} has no column {wanted!r}. {suggest(wanted, filter(None, self.header))} "
                f"The setting {self.form.key('columns')}.{name} can name the header to use."
            )
        return found[0]
