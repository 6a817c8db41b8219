"""Reads one sheet of an xlsx, xlsm, xlsb, xls or ods workbook. calamine gives the values, and a survey the rest."""

import datetime
import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

from python_calamine import CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from epifit import limits
from epifit.cautions import Caution
from epifit.data.form import TableFormat
from epifit.data.workbooks import ods, xls, xlsb, xlsx
from epifit.data.workbooks.choice import choose_sheet
from epifit.data.workbooks.compound import Compound
from epifit.data.workbooks.merges import HeaderTest, Rows, unmerge
from epifit.data.workbooks.package import Package
from epifit.data.workbooks.survey import RECALCULATE, Survey, Surveyor, address
from epifit.errors import InputError

_BLANK_CELLS = 10_000_000
"""calamine holds 32 bytes for every cell up to the farthest, and ends the process if it cannot have them."""


class Sheet(NamedTuple):
    """`rows` are those that are not blank, with the sheet's own numbers."""

    rows: Rows
    notes: list[Caution]
    serial_shift: int


def read_workbook(raw: bytes, label: str, form: TableFormat, is_header: HeaderTest) -> Sheet:
    with _in_words(label):
        surveyor = _surveyor(raw, label)
        _check_size(surveyor.at_opening, label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        listed = {each.name: each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet}
    surveys: dict[str, Survey] = {}

    def read(name: str, most: int | None) -> Rows:
        with _in_words(label):
            survey = surveys[name] = surveys.get(name) or surveyor.survey(book.sheet_names.index(name), name)
            _check_size(((name, survey),), label)
            rows = _corrected(_rows(book.get_sheet_by_name(name, load_merged_cells=False), most), survey)
            unmerge(rows, survey.merges, is_header)
            return rows

    hidden = {name for name, each in listed.items() if each.visible != SheetVisibleEnum.Visible}
    name, rows = choose_sheet(list(listed), hidden, read, label, form, is_header)
    return Sheet(rows, _notes(surveys[name], label) if rows else [], surveyor.serial_shift)


def _notes(survey: Survey, label: str) -> list[Caution]:
    if not (zeros := survey.suspect_zeros()):
        return []
    found = f"{label}: {len(zeros):,} formulas, the first in {address(*zeros[0])}, are all stored as 0"
    return [Caution("formulas_all_zero", f"{found}. They may never have been calculated. {RECALCULATE}.")]


@contextmanager
def _in_words(label: str) -> Iterator[None]:
    try:
        yield
    except InputError, KeyboardInterrupt, SystemExit, MemoryError:
        raise
    except PasswordError:
        raise InputError(f"{label} is encrypted. Save a copy without the password.") from None
    # Damage shows as almost any error, and a panic in Rust is not even an Exception.
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{label} is not a readable workbook: {str(error).rstrip('.'):.200}. "
            "If a spreadsheet program opens it, save it again as xlsx or CSV."
        ) from None


def _surveyor(raw: bytes, label: str) -> Surveyor:
    if raw.startswith(b"PK"):
        package = Package(raw, label)
        if main := package.main_part():
            return (xlsb if main.endswith(".bin") else xlsx).surveyor(package, main)
        if "META-INF/manifest.xml" in package:
            return ods.surveyor(package, label)
        raise InputError(f"{label} is a zip archive, but no workbook. Unpack it, or save the table as xlsx or CSV.")
    compound = Compound(raw)
    if "encryptedpackage" in compound.streams:
        raise PasswordError
    for name in ("workbook", "book"):
        if name in compound.streams:
            return xls.surveyor(compound.read(name))
    raise InputError(f"{label} is an Office file, but no workbook. Save the table as xlsx or CSV.")


def _check_size(sheets: tuple[tuple[str, Survey], ...], label: str) -> None:
    blanks = 0
    for name, survey in sheets:
        if survey.lowest[0] > limits.TABLE_ROWS:
            raise InputError(f"{label} has more than {limits.TABLE_ROWS:,} rows, which is the limit.")
        blanks += max(0, (survey.lowest[0] + 1) * (survey.widest[1] + 1) - 10 * survey.stored_cells)
        if blanks > _BLANK_CELLS:
            ends = " and ".join(dict.fromkeys(address(*place) for place in (survey.lowest, survey.widest)))
            raise InputError(
                f"{label}: sheet {name!r} is nearly empty, yet reaches as far as {ends}. "
                "Delete the stray cells, or copy the table to a new file."
            )


def _rows(sheet: CalamineSheet, most: int | None) -> dict[int, list[Any]]:
    rows: dict[int, list[Any]] = {}
    if sheet.start is None:
        return rows
    # calamine gives the blank rows above the first value, but not the blank columns to its left.
    margin = [None] * sheet.start[1]
    for index, row in enumerate(sheet.iter_rows()):
        if row.count("") < len(row):
            rows[index] = margin + [_plain(cell) for cell in row]
            if len(rows) == most:
                break
    return rows


def _plain(cell: Any) -> Any:
    """An identifier must not gain a ".0", and a column of times must not change its type at midnight."""
    kind = type(cell)
    if kind is float:
        return int(cell) if cell.is_integer() and abs(cell) <= 2**53 else cell
    if kind is datetime.date:
        return datetime.datetime(cell.year, cell.month, cell.day)
    return None if cell == "" else cell


def _corrected(rows: dict[int, list[Any]], survey: Survey) -> Rows:
    corrections = dict(survey.corrections)
    for span, cell in survey.spreads:
        places = product(range(span.top, span.bottom + 1), range(span.left, span.right + 1))
        corrections.update(dict.fromkeys(places, cell))
    width = max([len(next(iter(rows.values()), ())), *(column + 1 for _, column in corrections)])
    for row, _ in corrections:
        rows.setdefault(row, [])
    for cells in rows.values() if corrections else ():
        cells += [None] * (width - len(cells))
    for (row, column), cell in corrections.items():
        rows[row][column] = cell
    return [(index + 1, rows[index]) for index in sorted(rows)]
