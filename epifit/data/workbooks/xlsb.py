"""Surveys the sheets of an xlsb file, whose parts are runs of binary records ([MS-XLSB])."""

from collections.abc import Iterator
from struct import unpack_from

from epifit.data.workbooks.package import Package
from epifit.data.workbooks.survey import ERROR_CODES, SHIFT_1904, Span, Survey, Surveyor

_ROW, _PROPERTIES, _SHEET, _MERGE = 0, 153, 156, 176
_FILLED, _ERRORS, _SHORT = range(2, 12), (3, 11), range(13, 19)


def surveyor(package: Package, main: str) -> Surveyor:
    book, links = package.read(main), package.links(main)
    parts, from_1904 = {}, False
    for kind, start in _records(book):
        if kind == _PROPERTIES:
            from_1904 = bool(book[start] & 1)
        elif kind == _SHEET and unpack_from("<i", book, start + 8)[0] >= 0:
            link, end = _text(book, start + 8)
            parts[_text(book, end)[0]] = links.get(link, link)
    return Surveyor(lambda _, name: _survey(package.read(parts[name])), SHIFT_1904 * from_1904)


def _survey(sheet: bytes) -> Survey:
    survey, row = Survey(), 0
    for kind, start in _records(sheet):
        if kind in _FILLED:
            (column,) = unpack_from("<I", sheet, start)
            survey.reach(row, column)
            if kind in _ERRORS:
                survey.error((row, column), ERROR_CODES.get(sheet[start + 8], "value"))
        elif kind == _ROW:
            (row,) = unpack_from("<I", sheet, start)
        elif kind == _MERGE:
            top, bottom, left, right = unpack_from("<4I", sheet, start)
            survey.merges.append(Span(top, left, bottom, right))
        elif kind in _SHORT:
            raise ValueError("it has cells in a short form, which would be read as blanks")
    return survey


def _records(part: bytes) -> Iterator[tuple[int, int]]:
    """Each record's kind and where its content starts. Kind and size are written seven bits to a byte."""
    at = 0
    while at < len(part):
        kind = part[at]
        if kind > 127:
            at += 1
            kind = kind & 127 | part[at] << 7
        size = 0
        for shift in (0, 7, 14, 21):
            at += 1
            size |= (part[at] & 127) << shift
            if part[at] < 128:
                break
        yield kind, at + 1
        at += 1 + size


def _text(part: bytes, start: int) -> tuple[str, int]:
    end = start + 4 + 2 * unpack_from("<I", part, start)[0]
    return part[start + 4 : end].decode("utf-16-le"), end
