"""Reads delimited text, a workbook, Parquet or a DataFrame as a grid of cells, each row with its number in the file."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from epifit import limits
from epifit.cautions import Caution
from epifit.data.form import TableFormat
from epifit.data.text import decode, read_bytes
from epifit.data.workbooks.merges import HeaderTest as HeaderTest
from epifit.data.workbooks.pages import read_page
from epifit.data.workbooks.sheets import read_workbook
from epifit.errors import InputError

_DELIMITERS = ",;\t|"
_WEB_PAGE = re.compile(r"\s*<(?:!doctype|!--|\?xml|(?:html|head|meta|style|body|div|table|h\d|p)[\s>])", re.I)
_XML_WORKBOOK = re.compile(r"\s*(?:MIME-Version:|<.*<(?:\w+:)?Workbook[\s>]|<.*<office:document[\s>])", re.S)


@dataclass(frozen=True)
class Grid:
    """A cell is text, a number, a date, None or `cells.Doubtful`. `delimiter` is None unless the source was text."""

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
    elif raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheet = read_workbook(raw, label, form, is_header)
        grid = Grid(sheet.rows, None, sheet.notes, sheet.serial_shift)
    else:
        grid = _from_text(raw, label, form, is_header)
    _check_rows(len(grid.rows) - 1, label)
    return grid


def _check_rows(rows: int, label: str) -> None:
    if rows > limits.TABLE_ROWS:
        raise InputError(f"{label} has more than {limits.TABLE_ROWS:,} rows, which is the limit.")


def _from_frame(frame: pd.DataFrame, label: str) -> Grid:
    _check_rows(len(frame), label)
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        name = frame.index.name or "date"
        frame = frame if name in frame.columns else frame.reset_index(names=name if frame.index.nlevels == 1 else None)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for column, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.PeriodDtype):
            for row in cells:
                row[column] = None if row[column] is None else _from_period(row[column])
    return Grid([(0, [str(name) for name in frame.columns]), *enumerate(cells, 1)])


def _from_period(period: pd.Period) -> Any:
    """The label that a file would give an ISO week, a month or a calendar year. Other periods are their start."""
    if period.freqstr == "W-SUN":
        return "{}-W{:02}".format(*period.start_time.isocalendar())
    return str(period) if period.freqstr in ("M", "Y-DEC") else period.start_time


def _from_parquet(raw: bytes, label: str) -> Grid:
    from pyarrow import ArrowException, parquet

    try:
        _check_rows(parquet.read_metadata(io.BytesIO(raw)).num_rows, label)
        return _from_frame(pd.read_parquet(io.BytesIO(raw)), label)
    except (ArrowException, OSError) as error:
        raise InputError(f"{label} is a damaged Parquet file: {error}") from None


def _from_text(raw: bytes, label: str, form: TableFormat, is_header: HeaderTest) -> Grid:
    text, guessed = decode(raw, label, form.encoding)
    remedy = f"If names look wrong, give the setting {form.key('encoding')}."
    note = Caution("encoding_guessed", f"{label} is not UTF-8 and was read as Windows-1252. {remedy}")
    notes = [note] if guessed else []
    if _XML_WORKBOOK.match(text[:4096]):
        raise InputError(f"{label} is a spreadsheet saved as XML or as a web archive. Save it as xlsx or CSV.")
    if _WEB_PAGE.match(text[:4096]):
        # As in a CSV file with semicolons, only the cells can tell whether 1.500 is a fraction.
        return Grid(read_page(text, label, form, is_header), "\t", notes)
    _check_rows(text.count("\n") - 1, label)
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: _regularity(text, each))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[Any]]] = []
    try:
        rows.extend((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise InputError(f"{label}, row {reader.line_num}: {error}. Is a quote left open?") from None
    return Grid(rows[bool(declared) :], delimiter, notes)


def _regularity(text: str, delimiter: str) -> tuple[int, int]:
    """How many of the first lines split into the commonest number of cells, and that number."""
    lines = [line for line in text[:65536].split("\n")[:200] if line.strip() and not line.startswith("#")]
    widths = Counter(re.sub('"[^"]*"', "", line).count(delimiter) for line in lines if delimiter in line)
    width, lines_with_it = widths.most_common(1)[0] if widths else (0, 0)
    return lines_with_it if width else 0, width
