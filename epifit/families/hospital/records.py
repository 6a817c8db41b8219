"""Turns a hospital's records of stays and tests into daily totals. No identifier leaves this module."""

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit import limits
from epifit.cautions import Caution
from epifit.data.export import csv_text
from epifit.data.tables import Table, TableFormat
from epifit.errors import InputError
from epifit.settings import validated
from epifit.storage.folder import write_whole

STAY_COLUMNS = ("patient", "ward", "start", "end")
TEST_COLUMNS = ("patient", "date", "result")
_RESULTS = dict.fromkeys(("positive", "pos", "+", "1", "true", "yes", "detected"), "pos")
_RESULTS |= dict.fromkeys(("negative", "neg", "-", "0", "false", "no", "not detected"), "neg")
_NO_RESULT = ("inconclusive", "invalid", "indeterminate", "void", "pending")
_LONG_GAP = 14


@dataclass
class Stay:
    """Days are ordinals. The patient counts in the census from the end of `start` until the day `end`."""

    ward: str
    start: float
    end: float
    index: int


@dataclass(frozen=True, eq=False)
class Prepared:
    hospital: pd.DataFrame
    wards: dict[str, pd.DataFrame]
    warnings: list[Caution]

    @property
    def warning_codes(self) -> list[str]:
        return [each.code for each in self.warnings]

    def write(self, folder: Path) -> list[Path]:
        tables = {"hospital": self.hospital}
        for ward, table in self.wards.items():
            name = "ward_" + re.sub(r"[^\w\-]+", "_", ward)[:80]
            while name.casefold() in map(str.casefold, tables):
                name += "_"
            tables[name] = table
        for name, table in tables.items():
            write_whole(folder / f"{name}.csv", csv_text(table))
        return [folder / f"{name}.csv" for name in tables]


def prepare_records(stays: Path | pd.DataFrame, tests: Path | pd.DataFrame, settings: Mapping[str, Any]) -> Prepared:
    form = validated(TableFormat, {key: value for key, value in settings.items() if key != "longest_gap"}, "prepare")
    return _prepare(Table(stays, form, STAY_COLUMNS), Table(tests, form, TEST_COLUMNS), settings.get("longest_gap"))


def _prepare(stays: Table, tests: Table, longest_gap: int | None) -> Prepared:
    """A gap between stays in two wards is split at its midpoint, unless it is longer than `longest_gap` days."""
    warnings = [*stays.notes, *tests.notes]
    by_patient = _read_stays(stays)
    long_gaps = [row for own in by_patient.values() for row in _join(own, stays, longest_gap)]
    if long_gaps and longest_gap is None:
        warnings.append(
            Caution(
                "long_transfer",
                f"{stays.label}: {len(long_gaps)} gaps of over {_LONG_GAP} days were taken as transfers, the first "
                f"before row {min(long_gaps)}. If those patients went home, give --longest-gap.",
            )
        )
    swabs = list(_place_tests(tests, by_patient, warnings))
    in_wards = [stay for own in by_patient.values() for stay in own]
    known = [day for stay in in_wards for day in (stay.start, stay.end) if np.isfinite(day)] + [
        day for _, day, _ in swabs
    ]
    # The first row is the day before the first admission, since it only gives the census.
    days = np.arange(int(min(known)) - 1, int(max(known)) + 1)
    if len(days) > limits.SERIES_ROWS:
        raise InputError(
            f"The records span {len(days):,} days; the limit is {limits.SERIES_ROWS:,}. Is a year mistyped?"
        )
    wards = {
        ward: _daily(days, [s for s in in_wards if s.ward == ward], [swab for swab in swabs if swab[0] == ward])
        for ward in sorted({stay.ward for stay in in_wards})
    }
    return Prepared(
        _daily(days, [visit for own in by_patient.values() for visit in _visits(own)], swabs), wards, warnings
    )


def _read_stays(table: Table) -> dict[str, list[Stay]]:
    starts, ends = table.days("start"), np.nan_to_num(table.days("end", required=False), nan=np.inf)
    by_patient: dict[str, list[Stay]] = {}
    for index, (patient, ward) in enumerate(zip(table.text("patient"), table.text("ward"), strict=True)):
        if ends[index] < starts[index]:
            raise table.error(index, "the stay ends before it starts")
        by_patient.setdefault(patient, []).append(Stay(ward, starts[index], ends[index], index))
    return {patient: sorted(own, key=lambda stay: (stay.start, stay.end)) for patient, own in by_patient.items()}


def _join(stays: list[Stay], table: Table, longest_gap: int | None) -> list[int]:
    """Closes the gaps between one patient's wards, in place. Returns the rows that follow a long one."""
    long_gaps = []
    for before, after in pairwise(stays):
        if (gap := after.start - before.end) < 0:
            raise table.error(
                after.index, f"the stay overlaps the same patient's in row {table.row_number(before.index)}"
            )
        if before.ward != after.ward and (longest_gap is None or gap <= longest_gap):
            before.end = after.start = before.end + gap // 2
            long_gaps += [table.row_number(after.index)] * int(gap > _LONG_GAP)
    return long_gaps


def _visits(stays: list[Stay]) -> list[Stay]:
    """Stays that follow at once, as one: a transfer is no admission to the hospital."""
    visits: list[Stay] = []
    for stay in stays:
        if visits and visits[-1].end == stay.start:
            visits[-1].end = stay.end
        else:
            visits.append(Stay(stay.ward, stay.start, stay.end, stay.index))
    return visits


def _place_tests(
    table: Table, by_patient: dict[str, list[Stay]], warnings: list[Caution]
) -> Iterator[tuple[str, float, str]]:
    """Each test's ward, day and result. On the day of a transfer it belongs to the ward being left."""
    left_out: dict[str, list[int]] = {"have no result": [], "fall outside their patient's stays": []}
    for index, (patient, day, text) in enumerate(
        zip(table.text("patient"), table.days("date"), table.text("result"), strict=True)
    ):
        stay = next((stay for stay in by_patient.get(patient, ()) if stay.start <= day <= stay.end), None)
        if text.lower() not in (*_RESULTS, *_NO_RESULT):
            raise table.error(index, f"{text!r} is not positive, negative or one of {', '.join(_NO_RESULT)}", "result")
        if stay and text.lower() in _RESULTS:
            yield stay.ward, day, _RESULTS[text.lower()]
        else:
            left_out["have no result" if stay else "fall outside their patient's stays"].append(table.row_number(index))
    warnings += [
        Caution(
            "tests_left_out",
            f"{table.label}: {len(rows)} tests {why} and are left out, first in row {rows[0]}. "
            "If they should count, correct their results, patients or dates, or add the missing stays.",
        )
        for why, rows in left_out.items()
        if rows
    ]


def _daily(days: np.ndarray, stays: list[Stay], swabs: list[tuple[str, float, str]]) -> pd.DataFrame:
    def count(events: list[float]) -> np.ndarray:
        return np.bincount(np.array([day - days[0] for day in events if np.isfinite(day)], int), minlength=len(days))

    admitted, discharged = count([stay.start for stay in stays]), count([stay.end for stay in stays])
    tests = {result: count([day for _, day, own in swabs if own == result]) for result in ("neg", "pos")}
    dates = [datetime.date.fromordinal(day) for day in days]
    return pd.DataFrame(
        {"Date": dates, **tests, "Patients": np.cumsum(admitted - discharged), "adm": admitted, "dd": discharged}
    )
