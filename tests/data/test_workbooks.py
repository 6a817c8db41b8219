"""Workbooks give the cells that a person sees in them, or name the cell that cannot be known."""

import contextlib
import datetime
import io
import random
import struct
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference

from epifit import limits
from epifit.data.cells import Doubtful
from epifit.data.form import TableFormat
from epifit.data.grids import read_grid
from epifit.errors import Ambiguous, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures/workbooks"
"""Made-up values, saved by LibreOffice 7.4."""

HEADER = ["date", "ward", "cases"]
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


class DataFormat(TableFormat):
    section = "data"


@pytest.fixture
def read(tmp_path):
    def read(source, **keys):
        if isinstance(source, bytes):
            (tmp_path / "book.xls").write_bytes(source)
            source = tmp_path / "book.xls"
        return read_grid(source, "book", DataFormat(**keys), lambda row: len({*HEADER} & {*map(str, row)}) > 1)

    return read


def day(number):
    return datetime.datetime(2024, 1, number)


def doubt(cell, words, label=None):
    return isinstance(cell, Doubtful) and words in cell.cause and cell.label == label


def zipped(parts):
    with zipfile.ZipFile(raw := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return raw.getvalue()


def edited(raw, *changes):
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    return zipped(parts)


def workbook(*rows, merges=(), cells=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in (cells or {}).items():
        book.active[place] = value
    for span in merges:
        book.active.merge_cells(span)
    return book


def saved(book):
    book.save(raw := io.BytesIO())
    return raw.getvalue()


def links(kind, target):
    return (
        '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
        f'<Relationship Id="r1" Type="{LINKS}/{kind}" Target="{target}"/></Relationships>'
    )


def xlsx(rows, before="", after="", tail=""):
    sheets = '<sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets>'
    return zipped(
        {
            "_rels/.rels": links("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}">{before}{sheets}{after}</workbook>',
            "xl/_rels/workbook.xml.rels": links("worksheet", "worksheets/s.xml"),
            "xl/worksheets/s.xml": f'<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData>{tail}</worksheet>',
        }
    )


def formulas(*stored, **keys):
    rows = (f'<row r="{n}"><c r="A{n}"><f>Z1</f><v>{value}</v></c></row>' for n, value in enumerate(stored, 1))
    return xlsx("".join(rows), **keys)


def ods(*rows, manifest=""):
    table = "".join(row if row.startswith("<table:table-row") else ods_row(row) for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest>{manifest}</manifest:manifest>",
            "content.xml": "<office:document-content><office:body><office:spreadsheet>"
            f'<table:table table:name="a&amp;b">{table}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods_cell(value=None, times=1, more="", shown=None):
    more += "" if value is None else f' office:value-type="float" office:value="{value}"'
    more += f' table:number-columns-repeated="{times}"' * (times > 1)
    return f"<table:table-cell {more}" + ("/>" if shown is None else f"><text:p>{shown}</text:p></table:table-cell>")


def xlsb(rows, merges=(), from_1904=False):
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, bytes(16)) + record(145)
    for row, cells in rows.items():
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        for column, value in cells.items():
            kind, content = (3, value) if isinstance(value, bytes) else (5, struct.pack("<d", value))
            sheet += record(kind, struct.pack("<2I", column, 0) + content)
    sheet += record(146) + record(177, struct.pack("<I", len(merges)))
    sheet += b"".join(record(176, struct.pack("<4I", *span)) for span in merges) + record(178) + record(130)
    book = record(131) + record(153, struct.pack("<3I", from_1904, 0, 0)) + record(143)
    book += record(156, bytes(8) + text("r1") + text("S")) + record(144) + record(157, bytes(26)) + record(132)
    return zipped(
        {
            "_rels/.rels": links("officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book,
            "xl/_rels/workbook.bin.rels": links("worksheet", "worksheets/s.bin"),
            "xl/worksheets/s.bin": sheet,
        }
    )


def test_cells_keep_their_kinds_and_rows_their_numbers(read):
    values = [407, 2.5, True, "00407", None, day(2), day(2).replace(hour=8), datetime.time(12, 30)]
    values += [datetime.timedelta(hours=36)]
    grid = read(saved(workbook([], [], [None, *values], [], [None, 407.0])))
    assert repr(grid.rows) == repr([(3, [None, *values]), (5, [None, 407, *[None] * 8])])
    assert (grid.delimiter, grid.notes, grid.serial_shift) == (None, [], 0)


@pytest.mark.parametrize("name", ["cases.xls", "cases.ods"])
def test_files_of_libreoffice(name, read):
    grid = read(FIXTURES / name)
    rows = {number: row[1:] for number, row in grid.rows}
    assert rows[2] == ["Title", None, None, None] and rows[4] == [*HEADER, "rate"]
    assert rows[5][:3] == [day(1), "A", 3] and doubt(rows[5][3], "cell E5 holds the error #DIV/0!")
    assert rows[6] == [day(2), "A", 0, "#N/A"]
    assert doubt(rows[7][2], "D7:D8", 7) and doubt(rows[8][2], "D7:D8", 7)
    assert (rows[7][3], rows[8][3], grid.serial_shift, grid.notes) == (None, 1.5, 1462, [])


def test_xlsb(read):
    cells = {2: {1: 1, 2: 2}, 3: {1: 7, 2: b"\x07"}, 4: {2: b"\x2a"}}
    grid = read(xlsb(cells, merges=[(3, 4, 1, 1)], from_1904=True))
    rows = dict(grid.rows)
    assert rows[3] == [None, 1, 2] and rows[5][2] == "#N/A" and grid.serial_shift == 1462
    assert doubt(rows[4][2], "C4 holds the error #DIV/0!") and doubt(rows[5][1], "B4:B5", 7)


def test_strict_ooxml(read):
    strict = edited(
        xlsx('<row r="1"><c r="A1" t="d"><v>2024-01-02</v></c><c r="B1"><f>1</f></c></row>'),
        (MAIN, "http://purl.oclc.org/ooxml/spreadsheetml/main"),
        (LINKS, "http://purl.oclc.org/ooxml/officeDocument/relationships"),
    )
    [(_, [date, formula])] = read(strict).rows
    assert date == day(2) and doubt(formula, "B1")


def test_an_empty_fill(read):
    raw = edited(saved(workbook([day(1), 3])), ('<fills count="2">', '<fills count="3"><fill/>'))
    assert read(raw).rows == [(1, [day(1), 3])]


@pytest.mark.parametrize("flag", ["1", "true"])
def test_a_workbook_that_counts_from_1904(flag, read):
    book = workbook([day(1), 43830])
    book.epoch = datetime.datetime(1904, 1, 1)
    # Excel adds a second element of the same name.
    later = '<extLst><ext><x15:workbookPr xmlns:x15="x15" chartTrackingRefBase="1"/></ext></extLst></workbook>'
    grid = read(edited(saved(book), ('date1904="1"', f'date1904="{flag}"'), ("</workbook>", later)))
    assert (
        grid.rows == [(1, [day(1), 43830])]
        and grid.serial_shift == (day(1) - datetime.datetime(1899, 12, 30)).days - 43830
    )


def test_formulas_without_a_value_are_named_even_beyond_the_last_value(read):
    rows = dict(read(saved(workbook(["a"], [1, "=A2"], ["=A2"]))).rows)
    assert rows[1] == ["a", None] and doubt(rows[2][1], "cell B2 holds a formula") and doubt(rows[3][0], "recalculate")


def test_a_formula_that_gave_empty_text_is_blank(read):
    assert read(xlsx('<row><c r="A1" t="str"><f>""</f><v></v></c><c r="B1"><v>1</v></c></row>')).rows[0][1][-2:] == [
        None,
        1,
    ]


def test_zeros_of_formulas(read):
    def column(raw):
        grid = read(raw)
        return [row[0] for _, row in grid.rows], [note.code for note in grid.notes]

    asks = {"after": '<calcPr fullCalcOnLoad="1"/>'}
    cells, notes = column(formulas(0, 0, 9, **asks))
    assert doubt(cells[0], "A1 holds a formula that was never calculated") and doubt(cells[1], "A2") and not notes
    assert column(formulas(4, 0, 9, **asks)) == ([4, 0, 9], [])
    assert column(formulas(0, 0, 9)) == ([0, 0, 9], [])
    assert column(formulas(0, 0)) == ([0, 0], ["formulas_all_zero"])
    assert column(saved(workbook([0], [0]))) == ([0, 0], [])


def test_every_cell_of_an_uncalculated_array(read):
    rows = '<row><c r="A1"><f t="array" ref="A1:A2">Z1:Z2</f><v>0</v></c></row><row><c r="A2"><v>0</v></c></row>'
    assert [doubt(row[0], "A1") for _, row in read(xlsx(rows, after='<calcPr fullCalcOnLoad="1"/>')).rows] == [True] * 2


def test_xls_formulas_that_all_hold_empty_text_were_never_calculated(read):
    raw = bytearray((FIXTURES / "cases.xls").read_bytes())
    for row, column in ((5, 3), (4, 4), (5, 4), (7, 4)):
        sizes = (raw.find(struct.pack("<4H", 6, size, row, column)) for size in range(22, 60))
        at = max(sizes) + 10
        raw[at : at + 8] = b"\x03\0\0\0\0\0\xff\xff"
    assert doubt(dict(read(bytes(raw)).rows)[6][3], "cell D6 holds a formula whose value is not stored")


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#SPILL!", "#CALC!"])
def test_error_cells(error, read):
    cells = f'<c r="A1" t="e"><v>#N/A</v></c><c r="B1" t="e"><f>Z1</f><v>{error}</v></c>'
    text = '<c r="C1" t="inlineStr"><is><t>t="e"</t></is></c>'
    [(_, row)] = read(xlsx(f'<row r="1">{cells}{text}</row>')).rows
    assert row[0] == "#N/A" and doubt(row[1], f"cell B1 holds the error {error}") and row[2] == 't="e"'


@pytest.mark.parametrize(
    "rows",
    [
        '<row/><row><c><v>1</v></c><c/><c t="e"><v>#REF!</v></c><c><f>1</f></c></row>',
        "<row r='2'><c s='0' r='A2'><v>1</v></c>\n<c t='e' r='C2'>\n<v>#REF!</v></c><c><f>1</f><v/></c></row>",
    ],
)
@pytest.mark.parametrize("prefixed", [False, True])
def test_other_spellings_of_a_sheet(rows, prefixed, read):
    raw = xlsx(rows)
    if prefixed:
        tags = [
            (f"<{end}{tag}", f"<{end}x:{tag}")
            for tag in ("worksheet", "sheetData", "row", "c", "v", "f")
            for end in ("", "/")
        ]
        raw = edited(raw, *tags, ("<x:worksheet xmlns", "<x:worksheet xmlns:x"))
    [(number, row)] = read(raw).rows
    assert (number, row[:2]) == (2, [1, None]) and doubt(row[2], "C2") and doubt(row[3], "D2")


def test_ods_formulas_errors_and_repeats(read):
    formula = 'table:formula="of:=1>0"'
    grid = read(
        ods(
            ods_row(ods_cell(times=1024), 2),
            ods_cell(5, times=2) + ods_cell(more=formula) + ods_cell(0, more=formula, shown="#NUM!"),
            ods_row(ods_cell() + ods_cell(times=2, more=formula) + ods_cell(more=formula, shown=""), 2),
            ods_cell(more='office:value-type="time" office:time-value="PT36H30M00S"'),
            ods_row(ods_cell(times=16_384), 1_048_570),
        )
    )
    rows = dict(grid.rows)
    assert list(rows) == [3, 4, 5, 6] and rows[3][:2] == [5, 5] and rows[6][0] == datetime.timedelta(hours=36.5)
    assert doubt(rows[3][2], "C3 holds a formula") and doubt(rows[3][3], "D3 holds the error #NUM!")
    assert [isinstance(cell, Doubtful) for cell in rows[5]] == [False, True, True, False]


def test_names_and_dates_merged_over_rows_are_repeated_but_amounts_are_not(read):
    book = workbook(
        [*HEADER, "n", "id"], [day(1), "A", 7, "1,200", 1], [None] * 4 + [2], merges=[f"{c}2:{c}3" for c in "ABCD"]
    )
    for _, row in read(saved(book)).rows[1:]:
        assert row[:2] == [day(1), "A"] and doubt(row[2], "C2:C3 are merged", 7) and doubt(row[3], "Unmerge", "1,200")


def test_merges_across_columns(read):
    rows = [
        ["Title"],
        [*HEADER, "Deaths"],
        [day(1), "closed", None, 1],
        [day(2), "A", 9],
        [day(3), "A", 1, 1, 1],
        ["Source"],
    ]
    found = dict(read(saved(workbook(*rows, merges=["A1:E1", "D2:E2", "B3:C3", "C4:D4", "A6:E7"]))).rows)
    assert [found[1], found[2], found[6]] == [
        ["Title", *[None] * 4],
        [*HEADER, "Deaths", None],
        ["Source", *[None] * 4],
    ]
    assert found[3][1] == "closed" and doubt(found[3][2], "B3:C3") and 7 not in found
    assert doubt(found[4][2], "C4:D4", 9) and doubt(found[4][3], "C4:D4")


def test_merges_that_only_make_cells_larger_change_nothing(read):
    rows = [["date", "cases", None, "ward"], [day(1), 3, None, "A"], [], [day(2), 4, None, "B"]]
    grid = read(saved(workbook(*rows, merges=["B1:C1", "A2:A3", "B2:C3", "D2:D3", "B4:C4"])))
    assert [row for _, row in grid.rows] == [row for row in rows if row]


def test_a_value_hidden_under_a_merge_is_not_overruled(read):
    raw = edited(
        saved(workbook(["A", 1], ["B", 2])),
        ("</sheetData>", '</sheetData><mergeCells><mergeCell ref="A1:A2"/></mergeCells>'),
    )
    assert doubt(read(raw).rows[1][1][0], "A1:A2")


def test_the_choice_of_a_sheet(read):
    book = workbook(["About this file"])
    book.create_sheet("Empty")
    for name, cases in (("Old", 1), ("New", 2)):
        for row in (HEADER, [day(1), "A", cases]):
            (book[name] if name in book else book.create_sheet(name)).append(row)
    (chart := LineChart()).add_data(Reference(book["New"], 3, 1, 3, 2))
    book.create_chartsheet("Chart").add_chart(chart)
    with pytest.raises(Ambiguous, match=r'several sheets: Sheet, Old, New\. .* data\.sheet = "Old"') as raised:
        read(saved(book))
    assert [answer.keys for answer in raised.value.answers] == [{"sheet": "Old"}, {"sheet": "New"}]
    book["Old"].sheet_state = "hidden"
    assert read(saved(book)).rows[1][1][2] == 2 and read(saved(book), sheet="Old").rows[1][1][2] == 1
    for name, advice in (("new", "Did you mean 'New'"), ("Empty", "Choose from"), ("Chart", "Choose from")):
        with pytest.raises(InputError, match=f"no sheet '{name}' with data.*{advice}"):
            read(saved(book), sheet=name)
    assert read(saved(workbook())).rows == []


def test_a_stray_cell_takes_no_memory(read):
    for raw in (
        saved(workbook(HEADER, cells={"XFD1048576": "x"})),
        xlsb({0: {0: 1}, 1_048_575: {16_383: 1}}),
        ods(ods_cell(1), ods_row(ods_cell(), 1_048_574), ods_cell(times=16_383) + ods_cell(1)),
        ods(ods_row(ods_cell(1, times=16_384), 1_048_576)),
    ):
        with pytest.raises(InputError, match="reaches as far as XFD1048576"):
            read(raw)
    assert [number for number, _ in read(saved(workbook(HEADER, cells={"B1048576": "x"}))).rows] == [1, 1_048_576]
    styled = '<row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576" s="0"/></row>'
    assert read(xlsx(styled)).rows == [(1, [1])]


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="more than 2,000,000 rows"):
        read(xlsx('<row r="900000000"><c r="A900000000"><v>1</v></c></row>'))
    with pytest.raises(InputError, match="more than 1,048,576 rows"):
        read(ods(ods_row(ods_cell(1), 1_500_000)))
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    bomb = xlsx(" " * 6 * 2**20)
    with pytest.raises(InputError, match="unpacks to more than 5 MiB"):
        read(bomb)
    size = zipfile.ZipFile(io.BytesIO(bomb)).getinfo("xl/worksheets/s.xml").file_size
    with pytest.raises(InputError, match="fails its checksum"):
        read(bomb.replace(struct.pack("<I", size), struct.pack("<I", 100)))


def test_encrypted_files_and_other_archives(read):
    xls = (FIXTURES / "cases.xls").read_bytes()
    for raw in (
        xls.replace("Workbook".ljust(17, "\0").encode("utf-16-le"), "EncryptedPackage\0".encode("utf-16-le")),
        xls.replace(b"\xe1\x00\x02\x00", b"\x2f\x00\x02\x00"),
        ods(manifest="<manifest:encryption-data/>"),
    ):
        with pytest.raises(InputError, match="book is encrypted"):
            read(raw)
    with pytest.raises(InputError, match="a zip archive, but no workbook"):
        read(zipped({"cases.csv": "date,cases"}))


@pytest.mark.parametrize("kind", ["xls", "ods", "xlsx", "xlsb"])
def test_damage_gives_a_message_or_a_grid(kind, read):
    made = {"xlsx": saved(workbook(HEADER, [day(1), "A", "=1"])), "xlsb": xlsb({0: {0: 1, 1: b"\x07"}})}
    raw, rng = made.get(kind) or (FIXTURES / f"cases.{kind}").read_bytes(), random.Random(1)

    def spoilt(content):
        at = rng.randrange(len(content))
        return content[:at] + rng.randbytes(1) + content[at + 1 :]

    with pytest.raises(InputError, match="book is not a readable workbook"):
        read(raw[: len(raw) // 2])
    for _ in range(150):
        if kind == "xls":
            damaged = spoilt(raw)
        else:
            archive = zipfile.ZipFile(io.BytesIO(raw))
            parts = {name: archive.read(name) for name in archive.namelist()}
            name = rng.choice([name for name in parts if name.startswith(("xl/", "content"))])
            damaged = zipped(parts | {name: spoilt(parts[name])})
        with contextlib.suppress(InputError):
            read(damaged)


def test_text_and_web_pages_that_are_called_xls(read):
    grid = read("date\tcases\nJänner\t3\n".encode("cp1252"))
    assert grid.rows[1] == (2, ["Jänner", "3"]) and "data.encoding" in grid.notes[0]
    page = """<html><style>td {}</style><table><tr><td><table>
        <tr><th>date<th>ward<th>cases
        <tr><td>2024-01-01<td rowspan=2><b>A</b>&amp;B<td>12<sup>1</sup>
        <tr><td>2024-01-02</td><td>&nbsp;</td></tr>
        <tr><td>2024-01-03<td colspan="2">closed</table></table>"""
    rows = [row for _, row in read(page.encode()).rows]
    assert rows[:3] == [HEADER, ["2024-01-01", "A&B", "12^1"], ["2024-01-02", "A&B", None]]
    assert doubt(rows[3][2], "B4:C4")
    for text, message in (
        ("<!DOCTYPE html><p>Please log in", "web page with no table"),
        ('<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet">', "saved as XML"),
    ):
        with pytest.raises(InputError, match=message):
            read(text.encode())


def test_frames_keep_time_zones_and_name_periods(read, tmp_path):
    frame = pd.DataFrame({unit: pd.period_range("2024-12-30", periods=1, freq=unit) for unit in "DWMY"})
    frame["at"] = pd.Timestamp("2024-01-01 23:00", tz="UTC")
    frame.to_parquet(tmp_path / "frame.parquet")
    for source in (frame, tmp_path / "frame.parquet"):
        *periods, at = read(source).rows[1][1]
        assert periods == [datetime.datetime(2024, 12, 30), "2025-W01", "2024-12", "2024"]
        assert at.isoformat() == "2024-01-01T23:00:00+00:00"
    assert read(frame.set_index("M").rename_axis(None)).rows[1][1][0] == "2024-12"


def test_a_footnote_mark_is_no_digit(read):
    runs = '<r><t>5</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r>'
    inline = xlsx(f'<row r="1"><c r="A1" t="inlineStr"><is>{runs}</is></c></row>')
    shared = edited(saved(workbook(["text", "marked"])), ("<t>marked</t>", runs))
    span = '<text:p>5<text:span text:style-name="T1">1</text:span></text:p>'
    opened = ods(f'<table:table-cell office:value-type="string">{span}</table:table-cell>')
    for book in (inline, shared, opened):
        assert doubt(read(book).rows[0][1][-1], "footnote")
