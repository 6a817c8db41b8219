"""Values by stratum and matrices between strata, from a file, a DataFrame or a job's table, with their labels."""

import datetime
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.data.cells import is_missing
from epifit.data.labels import as_label
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.language.dimensions import Dimension, Key, dates_among_ranges, difference, joined, keys_of, listing
from epifit.language.sizes import check_strata
from epifit.language.stratified import Stratified

type Source = str | Path | pd.DataFrame | pd.Series | Table

_JOBS_OPENER: ContextVar[Callable[[Path], Table] | None] = ContextVar("opener", default=None)


@contextmanager
def opened_by(opener: Callable[[Path], Table]) -> Iterator[None]:
    """While a job runs a model's file, it finds the files that are named there, and hears their warnings."""
    token = _JOBS_OPENER.set(opener)
    try:
        yield
    finally:
        _JOBS_OPENER.reset(token)


def read_strata(source: Source, value: str | None = None, by: str | Sequence[str] | None = None) -> Stratified:
    """A number for each stratum, such as its size. The headers in `by` name the dimensions and hold their labels.

    Without them, `value` is the only column of numbers after the first, and `by` are the columns of text.
    """
    table = _table(source)
    headers = [by] if isinstance(by, str) else list(by or ())
    if value is None:
        others = [header for header in table.other_headers(headers) if headers or header != table.header[0]]
        if len(numeric := [header for header in others if table.holds_numbers(header)]) != 1:
            finding = f"several columns of numbers, {listing(numeric)}" if numeric else "no column of numbers"
            raise InputError(f"{table.label} has {finding}. Name the one to read with value=, and the labels with by=.")
        value = numeric[0]
    others = table.other_headers([value])
    headers = sorted(headers or [h for h in others if h == table.header[0] or not table.holds_numbers(h)])
    if not headers:
        raise InputError(f"{table.label} has no column of labels with a header. Give it one, and name it with by=.")
    values = dict(zip(_keys(table, headers), _entries(table, value), strict=True))
    labels = [tuple(dict.fromkeys(own)) for own in zip(*values, strict=True)]
    dimensions = [Dimension(name, own, is_from_table=True) for name, own in zip(headers, labels, strict=True)]
    for key in (key for key in keys_of(dimensions) if key not in values):
        raise InputError(
            f"{table.label} has no row for {joined(key)!r}, and each combination of {listing(headers)} needs one. "
            "Add it, or say with by= which columns hold the strata."
        )
    check_strata(len(values))
    return Stratified(values, dimensions)


def read_matrix(source: Source, *, row: str | None = None, column: str | None = None, value: str = "value") -> Any:
    """A square DataFrame of numbers from 0, labelled by the first column and the header. Nothing is transposed.

    With `row` and `column`, the table has an entry a line under those headers and `value`, and the rest are 0.
    """
    if (row is None) != (column is None):
        raise InputError("read_matrix needs both row= and column=, the headers of an entry's two labels, or neither.")
    table = _table(source, is_square=row is None)
    matrix = _square(table) if row is None else _from_entries(table, row, str(column), value)
    matrix.attrs["source"] = table.label.replace("The data frame", "the data frame")
    return matrix


def _table(source: Source, *, is_square: bool = False) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.Series):
        source = (
            source.rename(source.name or "value").rename_axis([n or "stratum" for n in source.index.names]).to_frame()
        )
    if isinstance(source, pd.DataFrame):
        if is_square and source.shape[0] == source.shape[1] and all(dtype.kind in "iuf" for dtype in source.dtypes):
            source = source.rename_axis("\t").reset_index()
        elif not any(source.index.names) and source.index.dtype.kind not in "iu":
            source = source.rename_axis("stratum").reset_index()
        table = Table(source)
    elif not isinstance(source, str | Path):
        raise InputError(f"Strata are read from a file, a DataFrame or a job's table, not from {source!r:.60}.")
    elif opener := _JOBS_OPENER.get():
        return opener(Path(source).expanduser())
    else:
        table = Table(Path(source).expanduser())
    for note in table.notes:
        warnings.warn(note.with_code, stacklevel=3)
    return table


def _keys(table: Table, headers: Sequence[str]) -> list[Key]:
    keys, seen = list(zip(*(_labels(table, header) for header in headers), strict=True)), dict[Key, int]()
    for index, key in enumerate(keys):
        if (earlier := seen.setdefault(key, index)) != index:
            raise table.error(index, f"{joined(key)!r} is repeated from row {table.row_number(earlier)}")
    return keys


def _labels(table: Table, header: str) -> list[str]:
    labels, cells = table.text(header), table.raw(header)
    dated = [index for index, cell in enumerate(cells) if isinstance(cell, datetime.date)]
    spelt = dates_among_ranges(labels)
    dated = dated or [index for index, label in enumerate(labels) if label in spelt]
    if 0 < len(dated) < len(cells):
        cause = f"{as_label(cells[dated[0]])!r} may be a label such as 5-9 that a spreadsheet took for a date"
        raise table.error(dated[0], f"{cause}. Store the labels as text", header)
    return labels


def _entries(table: Table, header: str) -> list[float]:
    found: list[float] = table.numbers(header).tolist()
    return [int(value) if value.is_integer() else value for value in found]


def _square(table: Table) -> pd.DataFrame:
    headers = table.header[1:]
    while headers and not headers[-1]:
        headers = headers[:-1]
    if len(headers) != len(table):
        raise InputError(
            f"{table.label} has {len(table)} rows, and {len(headers)} columns after the first. A matrix is square, "
            "with labels in its header and in its first column. For an entry a line, give row= and column=."
        )
    first = table.rebuilt(["labels"], [(number, cells[:1]) for number, cells in table.rows])
    labels = [label for (label,) in _keys(first, ["labels"])]
    headers = [header.removesuffix(".0") if header not in labels else header for header in headers]
    if set(headers) != set(labels):
        cause = difference("the first column has", labels, "the header has", headers)
        raise InputError(f"{table.label}: the labels of the rows and of the columns differ: {cause}")
    entries, known = np.empty((len(labels), len(labels))), dict[Any, float]()
    for index, (_, cells) in enumerate(table.rows):
        for place, header in enumerate(headers, 1):
            cell = cells[place] if place < len(cells) else None
            if cell not in known:
                known[cell] = _entry(table, cell, index, header)
            entries[index, place - 1] = known[cell]
    return pd.DataFrame(entries, labels, headers)[labels]


def _entry(table: Table, cell: Any, index: int, header: str) -> float:
    try:
        if is_missing(cell):
            raise ValueError("the value is missing, and a blank is not taken as 0")
        if (number := table.number(cell)) < 0:
            raise ValueError(f"an entry of a matrix cannot be negative, but is {number:g}")
    except ValueError as error:
        raise InputError(f"{table.label}, row {table.row_number(index)}, column {header!r}: {error}.") from None
    return number


def _from_entries(table: Table, row: str, column: str, value: str) -> pd.DataFrame:
    pairs = _keys(table, [row, column])
    labels = {label: index for index, label in enumerate(dict.fromkeys(label for pair in pairs for label in pair))}
    check_strata(len(labels))
    entries, header = np.zeros((len(labels), len(labels))), table.header_of(value)
    for index, ((first, second), cell) in enumerate(zip(pairs, table.cells(value), strict=True)):
        entries[labels[first], labels[second]] = _entry(table, cell, index, header)
    return pd.DataFrame(entries, list(labels), list(labels), copy=False)
