"""Finds the week or month with which a season begins, for tables that do not give each row's own year."""

import contextlib

import numpy as np

from epifit.data.asking import ask
from epifit.data.calendars import weeks
from epifit.data.calendars.dates import as_text, months_in
from epifit.data.calendars.labels import read_label
from epifit.data.times.column import IN_A_YEAR, TimeColumn
from epifit.errors import Ambiguous, Answer


def season_start(source: TimeColumn, numbers: np.ndarray, unit: str) -> int | None:
    """None for a calendar year. It is the whole file's, since one region's rows may all lie after New Year."""
    if (stated := source.section.season_start) is not None:
        return stated if stated > 1 else None
    per_year, everywhere = IN_A_YEAR[unit], in_whole_file(source, unit)
    for each in (everywhere, numbers):
        if len(each) and (first := weeks.season_start(each, per_year)):
            return first
    rows = everywhere if len(everywhere) else numbers
    distinct, steps = np.unique(rows), np.diff(rows)
    gaps, over_new_year = np.diff(distinct), distinct[0] + per_year - distinct[-1]
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    if not is_sorted and over_new_year <= per_year / 12 and gaps.max() >= per_year / 4:
        raise start_question(source, unit, [int(distinct[gaps.argmax() + 1]), 1])
    return None


def start_question(source: TimeColumn, unit: str, starts: list[int]) -> Ambiguous:
    meanings = {1: "the rows are of one calendar year"}
    answers = [
        Answer(meanings.get(first, f"{unit}s before {first} are of the next year"), {"season_start": first})
        for first in starts
    ]
    return ask(source.section, f"{source.where}: it is not clear in which {unit} the season begins.", answers)


def in_whole_file(source: TimeColumn, unit: str) -> np.ndarray:
    """In the order of the rows, without what is no week or month: other rows than the job's need not be valid."""
    whole = source.table.whole
    if source.header not in whole.header:
        return np.array([])
    column = whole.header.index(source.header)
    cells = [cell for _, row in whole.rows for cell in row[column : column + 1] if cell not in (None, "")]
    names, known = months_in(map(as_text, set(cells))), {}
    for cell in set(cells):
        with contextlib.suppress(ValueError):
            known[cell] = label.number if (label := read_label(cell, names)) else whole.number(cell)
    return np.array(
        [known[cell] for cell in cells if 1 <= known.get(cell, 0) <= IN_A_YEAR[unit] + (unit == "week")], float
    )
