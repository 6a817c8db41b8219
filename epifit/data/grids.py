"""Reads CSV, TSV, xlsx, Parquet or a DataFrame as a grid of cells, each row with its number in the file."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from epifit import limits
from epifit.cautions import Caution
from epifit.data.form import TableFormat
from epifit.data.text import decode, read_bytes
from epifit.errors import InputError, suggest

_DELIMITERS = ",;\t|"

HeaderTest = Callable[[Iterable[Any]], bool]


@dataclass(frozen=True)
class Grid:
    """A cell is text, a number, a date or None. `delimiter` is None unless the source was text."""

    rows: list[tuple[int, list[Any]]]
    delimiter: str | None = None
    notes: list[Caution] = field(default_factory=list)
    serial_shift: int = 0
    """Days to add to a bare number that is read as a date: a workbook may count from 1904."""


def read_grid(source: Path | pd.DataFrame, label: str, form: TableFormat, is_header: HeaderTest) -> Grid:
    """Of a workbook's several sheets, the only one with a row that passes `is_header` is read."""
    if isinstance(source, pd.DataFrame):
        grid = _from_frame(source, label)
    elif (raw := read_bytes(source)).startswith(b"PAR1"):
        grid = _from_parquet(raw, label)
    elif raw.startswith(b"PK\x03\x04"):
        grid = _from_workbook(raw, label, form.sheet, is_header)
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    else:
        grid = _from_text(raw, label, form.encoding)
    _check_rows(len(grid.rows) - 1, label)
    return grid


def _check_rows(rows: int, label: str) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"{label} has more than {limits.TABLE_ROWS:,} rows, which is the limit.")


def _from_frame(frame: pd.DataFrame, label: str) -> Grid:
    _check_rows(len(frame), label)
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        name = frame.index.name or "date"
        frame = frame if name in frame.columns else frame.reset_index(names=name if frame.index.nlevels == 1 else None)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Grid([(0, [str(name) for name in frame.columns]), *enumerate(cells, 1)])


def _from_parquet(raw: bytes, label: str) -> Grid:
    from pyarrow import ArrowException, parquet

    try:
        _check_rows(parquet.read_metadata(io.BytesIO(raw)).num_rows, label)
        return _from_frame(pd.read_parquet(io.BytesIO(raw)), label)
    except (ArrowException, OSError) as error:
        raise InputError(f"{label} is a damaged Parquet file: {error}") from None


def _from_workbook(raw: bytes, label: str, sheet: str | None, is_header: HeaderTest) -> Grid:
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 5 * limits.FILE_BYTES:
            raise InputError(f"{label} unpacks to more than {5 * limits.FILE_BYTES >> 20:,} MiB, which is the limit.")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for each in book.worksheets:
            each.reset_dimensions()
        tops = {each.title: list(islice(each.iter_rows(values_only=True), 100)) for each in book.worksheets}
        filled = [title for title, rows in tops.items() if any(map(any, rows))]
        if sheet is None and len(filled) > 1:
            if len(fitting := [title for title in filled if any(map(is_header, tops[title]))]) != 1:
                raise InputError(f"{label} has several sheets: {', '.join(filled)}. Name one with the setting 'sheet'.")
            sheet = fitting[0]
        if sheet is not None and sheet not in filled:
            raise InputError(f"{label} has no sheet {sheet!r} with data. {suggest(sheet, filled)}")
        rows = book[sheet or filled[0]].iter_rows(values_only=True) if filled else iter(())
        return Grid(list(enumerate(map(list, islice(rows, limits.TABLE_ROWS + 2)), 1)))
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"{label} is not a readable xlsx workbook: {error}") from None


def _from_text(raw: bytes, label: str, encoding: str | None) -> Grid:
    text, guessed = decode(raw, label, encoding)
    _check_rows(text.count("\n") - 1, label)
    note = Caution(
        "encoding_guessed",
        f"{label} is not UTF-8 and was read as Windows-1252. If names look wrong, give the setting 'encoding'.",
    )
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _regularity(text, each))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[Any]]] = []
    try:
        rows.extend((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise InputError(f"{label}, row {reader.line_num}: {error}. Is a quote left open?") from None
    return Grid(rows[bool(declared) :], delimiter, [note] if guessed else [])


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first lines split into the commonest number of cells, and that number."""
    lines = [line for line in text[:65536].split("\n")[:200] if line.strip() and not line.startswith("#")]
    widths = Counter(re.sub('"[^"]*"', "", line).count(delimiter) for line in lines if delimiter in line)
    width, lines_with_it = widths.most_common(1)[0] if widths else (0, 0)
    return lines_with_it if width else 0, width
