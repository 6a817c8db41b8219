"""Tells dates, labels and numbers apart."""

import datetime

from epifit.data.calendars.dates import as_text, months_in
from epifit.data.calendars.labels import read_label
from epifit.data.calendars.words import header_unit
from epifit.data.times.column import TimeColumn, Times
from epifit.data.times.labelled import labelled
from epifit.data.times.numbered import numbered


def read_times(source: TimeColumn) -> Times:
    table, said = source.table, source.section.time_unit or header_unit(source.header)
    distinct = [cell for cell in dict.fromkeys(table.cells(source.name)) if cell is not None]
    is_formatted = "%" in (source.section.date_format or "")
    if not is_formatted and distinct and not isinstance(distinct[0], datetime.date):
        months = months_in(as_text(cell) for cell in distinct[:400])
        if read_label(distinct[0], months) and (found := labelled(source, distinct, months, said)):
            return found
    is_plain = table.holds_numbers(source.name) and (source.section.time_unit or said) == "hour"
    if table.holds_dates(source.name) and not is_plain:
        return Times(table.days(source.name), True, "dates")
    return numbered(source, table.numbers(source.name), said)
