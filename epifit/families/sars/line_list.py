"""Reads a line list for the SARS model. Case identifiers are checked, and then dropped."""

import datetime
import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.cautions import Caution
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.families.sars.likelihood import (
    LONGEST_INCUBATION,
    LONGEST_INFECTIOUS,
    PATIENTS,
    Cases,
    count_sources,
    per_source,
)
from epifit.families.sars.model import GROUPS, SarsGroups
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.language.calendar import Calendar
from epifit.storage.records import pack

_SYNONYMS = {"general": "gp", "community": "gp", "hcw": "hw", "staff": "hw", "worker": "hw", "patient": "hp"}
_LONGEST_OUTBREAK = 2000


@dataclass(frozen=True, eq=False)
class LineList:
    cases: Cases
    calendar: Calendar
    warnings: list[Caution]

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(pack(list(self.cases))).hexdigest()

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.sha256, self.calendar)

    @property
    def format_1_digest(self) -> str:
        return self.sha256

    def prepare(self) -> None:
        pass


def read_line_list(model: SarsGroups, table: Table, data: DataSection) -> LineList:
    rows: dict[str, int] = {}
    for index, name in enumerate(table.text("id")):
        if rows.setdefault(name, index) != index:
            raise table.error(index, f"the id {name!r} is also in row {table.row_number(rows[name])}", "id")
    labels = [_SYNONYMS.get(label.lower(), label.lower()) for label in table.text("group")]
    for index, label in enumerate(labels):
        if label not in GROUPS:
            raise table.error(index, f"{label!r} is no group. {suggest('', GROUPS).rstrip('.')}", "group")
    group = np.array([GROUPS.index(label) for label in labels])
    for number in np.flatnonzero(np.bincount(group, minlength=3) > model.sizes):
        raise InputError(f"{table.label} has more cases in {GROUPS[number]!r} than model.options.sizes has people.")

    dated = table.holds_dates("onset")
    read = table.days if dated else table.numbers
    onset, admission, discharge = (
        np.floor(read(name, required=name == "onset")) for name in ("onset", "admission", "discharge")
    )
    calendar = Calendar(data.origin or (datetime.date.fromordinal(int(onset.min())) if dated else None))
    if dated and calendar.origin:
        onset, admission, discharge = (days - calendar.origin.toordinal() for days in (onset, admission, discharge))
    end = onset.max() if data.end is None else calendar.number(data.end, "data.end")
    for failing, cause, column in (
        (
            admission < onset,
            "admission is before onset. For a patient infected in hospital, leave it blank",
            "admission",
        ),
        (discharge < np.fmax(onset, admission), "discharge is before onset or admission", "discharge"),
        (onset > end, "onset is after data.end", "onset"),
        (onset < end - _LONGEST_OUTBREAK, f"onset is more than {_LONGEST_OUTBREAK:,} days before the end", "onset"),
        (
            np.isnan(admission) & (group != PATIENTS) & (not model.never_admitted),
            "admission is missing. If such cases stayed at home, set model.options.missing_admission = 'never'",
            "admission",
        ),
    ):
        for index in np.flatnonzero(failing)[:1]:
            raise table.error(index, cause, column)

    first = int(onset.min()) - LONGEST_INCUBATION
    times = np.arange(first, int(end) + 1.0)
    admitted = np.where(group == PATIENTS, onset, np.fmin(admission, end + 1))
    is_seed = table.numbers("imported", counts=True) > 0 if "imported" in table else onset == onset.min()
    events = model.event_days(calendar)
    for event, (_, start, stop) in zip(model.events, events, strict=True):
        if start < first or stop > end:
            raise InputError(f"The event {event.name!r} lies outside {calendar.label(first)} to {calendar.label(end)}.")
    days = ((values - first).astype(np.int64) for values in (onset, admitted, np.fmin(discharge, end)))
    cases = Cases(group, *days, is_seed, model.sizes, events - [0, first, first], model.shapes, times)  # type: ignore[call-arg]
    _require_sources(cases, table)

    warnings = list(table.notes)
    if count := np.sum(np.isnan(discharge) & (admitted <= end)):
        warnings.append(
            Caution(
                "case_dates_missing",
                f"{count} admitted cases have no discharge date, and are taken to stay in hospital while infectious. "
                "Fill in the dates of any who left sooner.",
            )
        )
    if count := np.sum(np.isnan(admission) & (group != PATIENTS)):
        warnings.append(
            Caution(
                "case_dates_missing",
                f"{count} cases have no admission date, and are taken to stay in the community. "
                "Fill in the dates of any who were admitted.",
            )
        )
    # In one order, whatever the file's, so that its rows cannot be matched with the results.
    order = np.lexsort([cases.is_seed, cases.last_day, cases.admission, cases.group, cases.onset])
    return LineList(
        cases._replace(**{name: getattr(cases, name)[order] for name in Cases._fields[:5]}), calendar, warnings
    )


def _require_sources(cases: Cases, table: Table) -> None:
    """Even with the longest infectious periods, a case may have nobody who could have infected it."""
    sources = count_sources.py_func(cases, np.full(len(cases.group), LONGEST_INFECTIOUS))
    reaches = np.array(
        [[per_source.py_func(np.ones((2, 1)), source, group, 0) for source in range(3)] for group in range(3)]
    )
    possible = reaches @ sources > 0
    for group, start, stop in cases.events:
        possible[group, start : stop + 1] = True
    for index, (group, onset) in enumerate(zip(cases.group, cases.onset, strict=True)):
        if not cases.is_seed[index] and not possible[group, onset - LONGEST_INCUBATION : onset].any():
            raise table.error(
                index, "no earlier case or event could have infected this one. Mark it with 1 in a column 'imported'"
            )
