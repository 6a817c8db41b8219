"""Surveys the sheets of an xls file, a run of binary records ([MS-XLS])."""

from collections.abc import Iterator
from struct import iter_unpack, unpack_from

from python_calamine import PasswordError

from epifit.data.workbooks.survey import ERROR_CODES, SHIFT_1904, Place, Span, Survey, Surveyor

_BEGIN, _END, _PASSWORD, _FROM_1904, _SHEET = 0x809, 0x0A, 0x2F, 0x22, 0x85
_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS, _MERGES, _UNCALCULATED, _SIZE = 0x06, 0x205, 0xBD, 0xE5, 0x5E, 0x200
_FILLED = {_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS, 0xD6, 0xFD, 0x203, 0x204, 0x27E}


def surveyor(stream: bytes) -> Surveyor:
    sheets, from_1904 = [], False
    for kind, record in _records(stream, 0):
        if kind == _PASSWORD:
            raise PasswordError
        if kind == _FROM_1904:
            from_1904 = record[0] == 1
        elif kind == _SHEET:
            sheets.append((_name(record), _survey(stream, unpack_from("<I", record)[0])))
    return Surveyor(lambda number, _: sheets[number][1], SHIFT_1904 * from_1904, tuple(sheets))


def _name(record: bytes) -> str:
    """Only for messages: before Excel 97, names were in a code page and had no byte of flags."""
    if len(record) == 7 + record[6]:
        return record[7:].decode("latin-1")
    return record[8:].decode("utf-16-le" if record[7] & 1 else "latin-1", errors="replace")


def _survey(stream: bytes, start: int) -> Survey:
    survey, uncalculated = Survey(), False
    formulas: dict[Place, bytes] = {}
    for kind, record in _records(stream, start):
        if kind in _FILLED:
            row, column = unpack_from("<2H", record)
            survey.reach(row, unpack_from("<H", record, len(record) - 2)[0] if kind == _NUMBERS else column)
            if kind == _FORMULA:
                formulas[row, column] = record[6:14]
            elif kind == _BOOLEAN_OR_ERROR and record[7]:
                survey.error((row, column), ERROR_CODES.get(record[6], "value"))
        elif kind == _MERGES:
            ranges = iter_unpack("<4H", record[2:])
            survey.merges += [Span(top, left, bottom, right) for top, bottom, left, right in ranges]
        elif kind == _UNCALCULATED:
            uncalculated = True
        elif kind == _SIZE and len(record) == 14:
            # calamine reserves memory for the declared size, and the process dies if it cannot.
            top, bottom, _, right = unpack_from("<2I2H", record)
            if not (top <= bottom <= 65_536 and right <= 16_384):
                raise ValueError("a sheet declares an impossible size")
    _check_formulas(formulas, uncalculated, survey)
    return survey


def _check_formulas(formulas: dict[Place, bytes], uncalculated: bool, survey: Survey) -> None:
    """A result is a double, or else its first byte gives its kind: 2 for an error and 3 for empty text."""
    kinds = {place: stored[0] for place, stored in formulas.items() if stored[6:8] == b"\xff\xff"}
    # The format has no way to store no result, so xlwt gives every formula empty text.
    none_stored = len(kinds) == len(formulas) and set(kinds.values()) == {3}
    for place, kind in kinds.items():
        if kind == 2:
            survey.error(place, ERROR_CODES.get(formulas[place][2], "value"))
        elif none_stored:
            survey.unstored(place)
    survey.zeros = [place for place, stored in formulas.items() if not any(stored)]
    survey.results.update(column for (_, column), stored in formulas.items() if any(stored))
    if uncalculated:
        survey.doubt_zeros()


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of one sheet or of the workbook's head, without those of a chart that stands in it."""
    depth = 0
    while True:
        kind, size = unpack_from("<2H", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
