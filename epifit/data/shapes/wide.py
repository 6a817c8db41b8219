"""Tables whose times run across the header."""

import re

from epifit.cautions import Caution
from epifit.data.asking import ask
from epifit.data.cells import is_number
from epifit.data.furniture import is_total
from epifit.data.section import TimedTable
from epifit.data.tables import Table
from epifit.data.times.finding import names_a_time
from epifit.errors import Answer, InputError


def _time(header: str) -> str:
    """R puts an X before a header that begins with a digit, and a workbook's whole numbers may end in .0."""
    return re.sub(r"^X(?=\d)|(?<=^\d)\.0$|(?<=^\d\d)\.0$|(?<=^\d{4})\.0$|(?<=^\d{6})\.0$", "", header)


def time_headers(table: Table) -> range:
    """From the first header that is a time to the last."""
    found = [k for k, each in enumerate(map(_time, table.header)) if is_number(each) or names_a_time(each)]
    return range(found[0], found[-1] + 1) if found else range(0)


def across_keys(table: Table, name: str) -> list[Answer]:
    """What says that the cells are values of the column `name`."""
    headers = [_time(table.header[k]) for k in time_headers(table)]
    if not all(header.isdigit() and len(header) < 5 for header in headers):
        return [Answer(f"each cell is a value of {name!r}", {"across": name})]
    units = ("year",) if len(headers[0]) == 4 else ("week", "day", "month")
    return [Answer(f"the headers count {unit}s", {"across": name, "time": unit}) for unit in units]


def melted(table: Table, section: TimedTable) -> Table:
    """A row for each cell, with its header as the time and the other columns repeated."""
    if section.across is None:
        return table
    if not (times := time_headers(table)):
        raise InputError(f"{section.key('across')}: no header of {table.label} is a time: {table.header[:8]}.")
    answers = across_keys(table, section.across)
    if "time" in answers[0].keys and not (section.time or section.time_unit):
        raise ask(section, f"The headers of {table.label} are numbers without a unit.", answers)
    totals = [k for k, header in enumerate(table.header) if is_total(header) and k > times[0]]
    if totals:
        names = ", ".join(repr(table.header[k]) for k in totals)
        table.note(Caution("rows_left_out", f"{table.label}: left out the totals in {names}. Rename it to keep it."))
    others = [k for k in range(len(table.header)) if k not in times and k not in totals]
    headers = {k: _time(table.header[k]) for k in times if k not in totals and table.header[k]}
    rows = []
    for number, row in table.rows:
        full = [*row, *[None] * (len(table.header) - len(row))]
        labels = [full[k] for k in others]
        rows += [(number, [time, full[k], *labels]) for k, time in headers.items()]
    added = [section.columns.get(name, name) for name in (section.time or "date", section.across)]
    # The corner of such a table often names what runs across it.
    kept = ["" if table.header[k].lower() in map(str.lower, added) else table.header[k] for k in others]
    return table.rebuilt([*added, *kept], rows)
