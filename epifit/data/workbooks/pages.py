"""Reads the tables of a web page, which is what many reporting systems export under the ending .xls."""

from html.parser import HTMLParser
from typing import Any

from epifit import limits
from epifit.data.form import TableFormat
from epifit.data.workbooks.choice import choose_sheet
from epifit.data.workbooks.merges import HeaderTest, Rows, unmerge
from epifit.data.workbooks.survey import Span
from epifit.errors import InputError

_COLUMNS = 1000


def read_page(text: str, label: str, form: TableFormat, is_header: HeaderTest) -> Rows:
    """Its tables stand for sheets, named 'table 1' and so on. Every cell is text."""
    page = _Page()
    try:
        page.feed(text)
        page.close()
        tables = {f"table {number}": table.finish(is_header) for number, table in enumerate(page.tables, 1)}
    except (ValueError, AssertionError) as error:
        raise InputError(f"{label} is a web page that cannot be read: {error}. Save it as xlsx or CSV.") from None
    if not any(tables.values()):
        raise InputError(f"{label} is a web page with no table in it. Save the table as xlsx or CSV.")
    return choose_sheet(list(tables), (), lambda name, _: tables[name], label, form, is_header)[1]


class _Table:
    def __init__(self) -> None:
        self.rows: list[list[list[str]]] = []
        self.merges: list[Span] = []
        self.cell: list[str] | None = None
        self._covered_to: dict[int, int] = {}

    def add_cell(self, down: int, across: int) -> None:
        row, cells = len(self.rows) - 1, self.rows[-1]
        while self._covered_to.get(len(cells), -1) >= row:
            cells.append([])
        if len(cells) + across > _COLUMNS or len(self.rows) * (len(cells) + across) > 25 * limits.TABLE_ROWS:
            raise ValueError("a table is too wide")
        if down * across > 1:
            self.merges.append(Span(row, len(cells), row + down - 1, len(cells) + across - 1))
            self._covered_to.update(dict.fromkeys(range(len(cells), len(cells) + across), row + down - 1))
        self.cell = []
        cells.append(self.cell)

    def finish(self, is_header: HeaderTest) -> Rows:
        width = max(map(len, self.rows), default=0)
        rows: Rows = []
        for number, row in enumerate(self.rows, 1):
            cells: list[Any] = [" ".join("".join(pieces).split()) or None for pieces in row]
            if any(cells):
                rows.append((number, cells + [None] * (width - len(cells))))
        unmerge(rows, self.merges, is_header)
        return rows


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self._open: list[_Table] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self._open.append(_Table())
            self.tables.append(self._open[-1])
        elif self._open and tag in ("tr", "td", "th"):
            table = self._open[-1]
            if tag == "tr" or not table.rows:
                table.rows.append([])
            if tag != "tr":
                given = {name: int(value) for name, value in attrs if value and value.strip().isdecimal()}
                table.add_cell(given.get("rowspan") or 1, given.get("colspan") or 1)
        elif tag in ("br", "p", "div", "li"):
            self.handle_data(" ")
        elif tag in ("sup", "sub"):
            # Or 12 with the footnote mark 1 would be 121.
            self.handle_data("^")

    def handle_endtag(self, tag: str) -> None:
        if self._open and tag == "table":
            self._open.pop()
        elif self._open and tag in ("tr", "td", "th"):
            self._open[-1].cell = None

    def handle_data(self, data: str) -> None:
        if self._open and (cell := self._open[-1].cell) is not None and not self.cdata_elem:
            cell.append(data)
