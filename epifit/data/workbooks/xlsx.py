"""Surveys the sheets of xlsx, xlsm and strict OOXML files.

A parser in Python would take many times as long as calamine. Each search here passes once over the sheet's bytes and
stops only at what it looks for.
"""

import re
from functools import cache
from xml.etree import ElementTree

from epifit.data.workbooks.package import Package
from epifit.data.workbooks.survey import SHIFT_1904, Place, Span, Survey, Surveyor, address, is_bare_number

_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"([^<>]*)>')
_FILLED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^<>]*(?<!/)>\s*<(?!/)')
_FAR = re.compile(rb'<c r="[A-Z](?:[A-Z]|\d{6})')
_IRREGULAR = re.compile(rb'<c(?! r="[A-Z]+\d+")[\s>/]')
_ERROR = re.compile(rb"""t=["']e["']""")
_FORMULA = re.compile(rb"<f(?=[\s>/])([^<>]*)>")
_VALUE = re.compile(rb"<v(?:\s[^<>]*)?(?:/>|>([^<]*))")
_RANGE = rb"""\sref=["']\$?([A-Z]+)\$?(\d+):\$?([A-Z]+)\$?(\d+)"""
_MERGE = re.compile(rb"<mergeCell" + _RANGE)
_SHARED = re.compile(rb"<(?:\w+:)?si(?:\s*/>|[\s>].*?</(?:\w+:)?si>)", re.S)
_SHARED_CELL = re.compile(rb"""\st=["']s["'].*?<v>\s*(\d+)""", re.S)
_TRUE = ("1", "true")


def surveyor(package: Package, main: str) -> Surveyor:
    book, links = ElementTree.fromstring(package.read(main)), package.links(main)
    parts = {
        sheet.get("name"): links.get(link, link)
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }
    uncalculated = any(each.get("fullCalcOnLoad") in _TRUE for each in book.iterfind("{*}calcPr"))
    from_1904 = any(each.get("date1904") in _TRUE for each in book.iterfind("{*}workbookPr"))
    shared = next((part for part in links.values() if "sharedstrings" in part.lower() and part in package), None)
    marked = _marked_strings(package.read(shared)) if shared else set()
    return Surveyor(lambda _, name: _survey(package.read(parts[name]), uncalculated, marked), SHIFT_1904 * from_1904)


def _marked_strings(xml: bytes) -> set[int]:
    """The places of those shared strings that would be taken for another number."""
    strings = _SHARED.finditer(xml) if b"superscript" in xml else ()
    return {place for place, found in enumerate(strings) if _is_marked(found[0])}


def _is_marked(text: bytes) -> bool:
    return b"superscript" in text and is_bare_number(text)


def _survey(xml: bytes, uncalculated: bool, marked: set[int]) -> Survey:
    xml = _regular(xml)
    survey = Survey(merges=[_span(found) for found in _MERGE.finditer(xml)])
    if _FAR.search(xml):
        for filled in _FILLED.finditer(xml):
            survey.reach(int(filled[2]) - 1, _column(filled[1]))
    start, end = xml.find(b"<sheetData"), xml.rfind(b"</sheetData")
    _find_formulas(xml, start, end, uncalculated, survey)
    for found in _ERROR.finditer(xml, start, end):
        cell = _CELL.match(xml, xml.rfind(b"<", 0, found.start()))
        if cell and cell.end() > found.start() and not cell[3].endswith(b"/"):
            survey.error(_place(cell), (_value(xml, cell) or b"value").decode(errors="replace"))
    if marked or b"superscript" in xml:
        _find_marks(xml, start, end, marked, survey)
    return survey


def _find_marks(xml: bytes, start: int, end: int, marked: set[int], survey: Survey) -> None:
    for cell in _FILLED.finditer(xml, start, end):
        whole = xml[cell.start() : xml.index(b"</c>", cell.start())]
        shared = _SHARED_CELL.search(whole)
        if int(shared[1]) in marked if shared else _is_marked(whole):
            survey.marked(_place(cell))


def _find_formulas(xml: bytes, start: int, end: int, uncalculated: bool, survey: Survey) -> None:
    arrays: list[Span] = []
    for formula in _FORMULA.finditer(xml, start, end):
        if not (cell := _CELL.match(xml, xml.rfind(b"<c ", 0, formula.start()))):
            raise ValueError("a formula stands outside any cell")
        value, place = _value(xml, cell), _place(cell)
        if value is None or not (value.strip() or b"str" in cell[3]):
            if b"inlineStr" not in cell[3]:
                survey.unstored(place)
        elif value in (b"0", b"0.0"):
            survey.zeros.append(place)
        else:
            survey.results[place[1]] += 1
        if b"array" in formula[1] and (filled := re.search(_RANGE, formula[1])):
            arrays.append(_span(filled))
    if uncalculated:
        survey.doubt_zeros()
    # Only the first cell of an array formula holds it. The others look like blanks or typed zeros.
    for span in arrays:
        if doubt := survey.corrections.get((span.top, span.left)):
            survey.spreads.append((span, doubt))
            survey.reach(span.bottom, span.right)


def _value(xml: bytes, cell: re.Match[bytes]) -> bytes | None:
    found = _VALUE.search(xml, cell.end(), xml.index(b"</c>", cell.end()))
    return (found[1] or b"") if found else None


def _regular(xml: bytes) -> bytes:
    """The sheet as Excel spells it: no prefix on tags, and each cell's address first. Both are optional."""
    if prefix := re.search(rb"<(\w+:)worksheet", xml[:4096]):
        xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
    if not _IRREGULAR.search(xml):
        return xml
    row = column = 0

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb"""\sr\s*=\s*["']([A-Z]*)(\d+)""", tag[2].replace(b"$", b""), re.IGNORECASE)
        if tag[1] == b"row":
            row, column = int(given[2]) if given else row + 1, 0
            return tag[0]
        column = _column(given[1].upper()) + 1 if given else column + 1
        return b'<c r="%s"%s>' % (address(int(given[2]) - 1 if given else row - 1, column - 1).encode(), tag[2])

    return re.sub(rb"<(row|c)(?=[\s>/])([^<>]*)>", addressed, xml)


@cache
def _column(letters: bytes) -> int:
    if not 0 < len(letters) <= 3:
        raise ValueError("a cell's address is not valid")
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _place(cell: re.Match[bytes]) -> Place:
    return int(cell[2]) - 1, _column(cell[1])


def _span(found: re.Match[bytes]) -> Span:
    return Span(int(found[2]) - 1, _column(found[1]), int(found[4]) - 1, _column(found[3]))
