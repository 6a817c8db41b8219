"""Surveys the sheets of an OpenDocument file. Its cells have no addresses, so rows are counted, and few looked into."""

import datetime
import html
import re

from python_calamine import PasswordError

from epifit.data.workbooks.package import Package
from epifit.data.workbooks.survey import Span, Survey, Surveyor, is_bare_number
from epifit.errors import InputError

# An attribute's value may hold a bare ">".
_ATTRIBUTES = rb"""((?:[^<>"']++|"[^"]*+"|'[^']*+')*+)>"""
_TABLE_OR_ROW = re.compile(rb"<table:table(-row)?(?=[\s>/])" + _ATTRIBUTES)
_CELL = re.compile(rb"<table:(?:covered-)?table-cell" + _ATTRIBUTES)
_NOTABLE = re.compile(rb"""-spanned|-repeated|:formula|type=["']error|time-value|<text:span""")
_COUNT = re.compile(rb"""table:number-(\w+-\w+)=["'](\d+)""")
_SHOWN = re.compile(rb"<text:p(?:\s[^<>]*)?(?:/>|>([^<]*))")
_ERROR = re.compile(rb"#[A-Z][A-Z/0]+[!?]|#N/A|Err:\d+")
_SECOND_STYLE = re.compile(rb"\d(?:</text:span>)?<text:span[^<>]*>\d")
_DURATION = re.compile(rb"time-value=.PT(\d+)H(\d+)M([\d.]+)S")
_LAST_ROW = 1_048_576


def surveyor(package: Package, label: str) -> Surveyor:
    if b"encryption-data" in package.read("META-INF/manifest.xml"):
        raise PasswordError
    xml = package.read("content.xml")
    sheets: dict[str, Survey] = {}
    survey, row = Survey(), 0
    for tag in _TABLE_OR_ROW.finditer(xml):
        if not tag[1]:
            name = re.search(rb"""table:name=(["'])(.*?)\1""", tag[2])
            survey, row = sheets.setdefault(html.unescape(name[2].decode()) if name else "", Survey()), 0
            continue
        height = _counts(tag[2]).get(b"rows-repeated", 1)
        if not tag[2].endswith(b"/"):
            _survey_row(xml[tag.end() : xml.index(b"</table:table-row", tag.end())], row, height, survey)
        row += height
    if any(each.lowest[0] >= _LAST_ROW for each in sheets.values()):
        # calamine would drop the rest in silence.
        raise InputError(f"{label} has more than {_LAST_ROW:,} rows, which is the limit for ods. Save it as CSV.")
    return Surveyor(lambda _, name: sheets[name], _serial_shift(xml), tuple(sheets.items()))


def _survey_row(xml: bytes, row: int, height: int, survey: Survey) -> None:
    last = max(xml.rfind(b"office:value"), xml.rfind(b"-value="), xml.rfind(b":value-type"), xml.rfind(b":formula"))
    if last < 0:
        return
    # What follows the last filled cell is often one blank, repeated to the sheet's edge.
    if (rest := xml.find(b"<table:table-cell", last)) > 0:
        xml = xml[:rest]
    if not _NOTABLE.search(xml):
        width = xml.count(b"<table:table-cell")
        survey.reach(row + height - 1, width - 1)
        survey.stored_cells += width - 1
        return
    column = 0
    for cell in _CELL.finditer(xml):
        counts = _counts(cell[1])
        width = counts.get(b"columns-repeated", 1)
        if b"value" in cell[1] or b":formula" in cell[1]:
            survey.reach(row + height - 1, column + width - 1)
            body = b"" if cell[1].endswith(b"/") else xml[cell.end() : xml.index(b"table-cell>", cell.end())]
            _check_cell(cell[1], body, Span(row, column, row + height - 1, column + width - 1), survey)
            down, across = counts.get(b"rows-spanned", 1), counts.get(b"columns-spanned", 1)
            if down * across > 1:
                tops = range(row, min(row + height, _LAST_ROW), max(down, 1))
                survey.merges += [Span(top, column, top + down - 1, column + across - 1) for top in tops]
        column += width


def _check_cell(attributes: bytes, body: bytes, repeats: Span, survey: Survey) -> None:
    marked = b'type="error"' in attributes or b"type='error'" in attributes
    place = repeats.top, repeats.left
    if (lasting := _DURATION.search(attributes)) and int(lasting[1]) >= 24:
        seconds = 3600 * int(lasting[1]) + 60 * int(lasting[2]) + float(lasting[3])
        survey.spreads.append((repeats, datetime.timedelta(seconds=seconds)))
    text = body.rpartition(b"</office:annotation>")[2].rpartition(b"<")[0]
    if b"string" in attributes and _SECOND_STYLE.search(text) and is_bare_number(text):
        survey.marked(place)
    if not marked and b":formula" not in attributes:
        return
    shown = _SHOWN.search(body.rpartition(b"</office:annotation>")[2])
    text = (shown[1] or b"") if shown else b""
    # Some programs store an error as the number 0, and only its text tells.
    if marked or _ERROR.fullmatch(text):
        survey.error(place, text.decode() or "value")
    elif not re.search(rb"office:(\w+-)?value=", attributes) and (not shown or (text and b"string" not in attributes)):
        survey.unstored(place)
    elif b'office:value="0"' in attributes:
        survey.zeros.append(place)
    else:
        survey.results[place[1]] += 1
    if place in survey.corrections and place != (repeats.bottom, repeats.right):
        survey.spreads.append((repeats, survey.corrections[place]))


def _counts(attributes: bytes) -> dict[bytes, int]:
    return {name: int(count) for name, count in _COUNT.findall(attributes)}


def _serial_shift(xml: bytes) -> int:
    found = re.search(rb"""<table:null-date[^<>]*date-value=["'](\d{4}-\d\d-\d\d)""", xml)
    return (datetime.date.fromisoformat(found[1].decode()) - datetime.date(1899, 12, 30)).days if found else 0
