"""Reads the table of stays."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass

from epifit.data.tables import Table
from epifit.families.hospital.records.account import Account
from epifit.families.hospital.records.dates import When, read_dates
from epifit.families.hospital.records.identifiers import note_alike, read_identifiers
from epifit.families.hospital.records.labels import is_error, read_names, read_wards

STAY_COLUMNS = ("patient", "ward", "start", "end")
OPEN = datetime.date.max.toordinal() + 1
"""The end of a stay that has not ended."""


@dataclass(slots=True)
class Stay:
    """The patient spends the nights from the day `start` to the day `end` in the ward.

    `arrived` and `left` are the same in seconds, where the records have clock times.
    """

    ward: str
    start: int
    end: int
    arrived: int | None
    left: int | None
    index: int


def read_stays(table: Table, account: Account) -> dict[str, list[Stay]]:
    """Each patient's stays as recorded, without repeated rows."""
    patients, wards = read_identifiers(table, read_names(table, "patient")), read_wards(table, account)
    _refuse_unknown_ends(table)
    starts, ends = read_dates(table, "start", "end")
    by_patient: dict[str, list[Stay]] = {}
    seen = set()
    for index, row in enumerate(zip(patients, wards, starts.values, ends.values, strict=True)):
        patient, ward, start, end = row
        if start is None:
            what = "a placeholder, not a date" if index in starts.placeholders else "missing"
            raise table.error(index, f"the start is {what}. Give the true date, or remove the row", "start")
        if row in seen:
            account.note("duplicate_stays", index)
            continue
        seen.add(row)
        if index in ends.placeholders:
            account.note("placeholder_ends", index)
        end = end or When(OPEN, None)
        if end.day < start.day:
            raise table.error(index, "the stay ends before it starts")
        by_patient.setdefault(patient, []).append(Stay(ward, start.day, end.day, start.second, end.second, index))
    note_alike({patient: own[0].index for patient, own in by_patient.items()}, account)
    account.add("stays", len(table))
    account.add("patients", len(by_patient))
    return by_patient


def last_day(patients: Iterable[list[Stay]]) -> int:
    return max(stay.start if stay.end == OPEN else stay.end for own in patients for stay in own)


def _refuse_unknown_ends(table: Table) -> None:
    """A blank end means that the patient is still there. A failed lookup does not."""
    for index, cell in enumerate(table.raw("end")):
        is_unknown = is_error(cell) or (isinstance(cell, str) and cell.lower() in ("?", "missing"))
        if is_unknown and cell not in table.form.missing:
            cause = f"{cell!r} is no date. Give the date, or leave the cell blank if the patient is still there"
            raise table.error(index, cause, "end")
