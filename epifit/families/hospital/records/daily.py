"""Counts stays and tests by day, in the form that the hospital model needs.

The model's day has its tests first, then discharges, then admissions. So a stay without a night cannot be told in
it, and nor can a test on a day that begins with nobody there.
"""

import datetime
from collections import defaultdict
from collections.abc import Collection
from itertools import groupby
from operator import attrgetter

import numpy as np
import pandas as pd

from epifit import limits
from epifit.errors import InputError
from epifit.families.hospital.records.account import Account
from epifit.families.hospital.records.moves import unbroken
from epifit.families.hospital.records.stays import OPEN, Stay
from epifit.families.hospital.records.swabs import Swab

_LONG_STAY = 366
_MOST_ROWS = 10 * limits.TABLE_ROWS

Span = tuple[int, int]


def daily_tables(
    patients: Collection[list[Stay]], swabs: list[Swab], last_move: int, account: Account
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The hospital's table, and that of each ward in which someone spent a night."""
    visits, in_ward = _nights(patients, account)
    if not visits:
        raise InputError(
            f"{account.stays.label}: every stay ends on the day it starts, so there is no patient-day to model. "
            "Check stays.columns.start and stays.columns.end."
        )
    dates = _dates(patients, max(last_move, max(swab.day for swab in swabs)), len(in_ward), account)
    ward_swabs = defaultdict(list)
    for swab in swabs:
        if swab.ward in in_ward:
            ward_swabs[swab.ward].append(swab)
        else:
            account.note("ward_tests_unplaced", swab.row)
    hospital = _table(dates, visits, swabs, "hospital", account)
    if not _has_tests(hospital):
        raise InputError(
            f"No test in {account.tests.label} can be counted: the model tests those who are there as a day begins, "
            f"and nobody was on the day of any test or the next. Does {account.stays.label} hold all the patients?"
        )
    wards = {ward: _table(dates, in_ward[ward], ward_swabs[ward], "ward", account) for ward in sorted(in_ward)}
    account.add("wards_without_nights", len({stay.ward for own in patients for stay in own}) - len(wards))
    account.add("wards_without_tests", sum(not _has_tests(table) for table in wards.values()))
    account.add("wards", len(wards))
    account.add("days", len(dates) - 1)
    for kind, column in {
        "admissions": "adm",
        "patient_days": "Patients",
        "positives": "pos",
        "negatives": "neg",
    }.items():
        account.add(kind, hospital[column].sum())
    return hospital, wards


def _nights(patients: Collection[list[Stay]], account: Account) -> tuple[list[Span], dict[str, list[Span]]]:
    """The unbroken times in the hospital and in each ward: a transfer is no admission to the hospital."""
    visits: list[Span] = []
    in_ward: dict[str, list[Span]] = defaultdict(list)
    for own in patients:
        for start, end in unbroken(own):
            if start < end:
                visits.append((start, end))
            else:
                account.add("same_day_visits")
        overnight = [stay for stay in own if stay.start < stay.end]
        account.add("same_day_stays", len(own) - len(overnight))
        for ward, run in groupby(overnight, attrgetter("ward")):
            in_ward[ward].extend(unbroken(run))
    return visits, in_ward


def _dates(patients: Collection[list[Stay]], last: int, wards: int, account: Account) -> np.ndarray:
    """From the day before the first admission, since the first row only gives the census, to the last event."""
    first = min(own[0].start for own in patients) - 1
    span = (
        f"{last - first + 1:,} days, from {datetime.date.fromordinal(first + 1)} to {datetime.date.fromordinal(last)}"
    )
    if last - first >= limits.SERIES_ROWS:
        raise InputError(f"The records span {span}; the limit is {limits.SERIES_ROWS:,}. Is a year mistyped?")
    if wards * (last - first + 1) > _MOST_ROWS:
        raise InputError(
            f"The records have {wards:,} wards and span {span}; the limit is {_MOST_ROWS:,} rows in all files. "
            "Check stays.columns.ward, or keep some wards with stays.where."
        )
    for own in patients:
        account.add("open_stays", own[-1].end == OPEN)
        for stay in own:
            if min(stay.end, last) - stay.start > _LONG_STAY:
                account.note("long_stays", stay.index)
    return np.array([datetime.date.fromordinal(day) for day in range(first, last + 1)])


def _table(dates: np.ndarray, spans: list[Span], swabs: list[Swab], place: str, account: Account) -> pd.DataFrame:
    first, size = dates[0].toordinal(), len(dates)
    starts, ends = np.array(spans).T
    admitted = np.bincount(starts - first, minlength=size)
    discharged = np.bincount(ends[ends != OPEN] - first, minlength=size)
    census = np.cumsum(admitted - discharged)

    # The day after the last is not in the file, so no test can move to it.
    begins_occupied = np.r_[False, census[:-1] > 0, False]
    recorded = np.array([swab.day - first for swab in swabs], int)
    rows = recorded + ~begins_occupied[recorded]
    is_kept, is_positive = begins_occupied[rows], np.array([swab.is_positive for swab in swabs], bool)
    account.add(f"{place}_tests_moved", (is_kept & (rows > recorded)).sum())
    for lost in np.flatnonzero(~is_kept):
        account.note(f"{place}_tests_unplaced", swabs[lost].row)
    neg, pos = (np.bincount(rows[is_kept & (is_positive == sign)], minlength=size) for sign in (False, True))
    return pd.DataFrame({"Date": dates, "neg": neg, "pos": pos, "Patients": census, "adm": admitted, "dd": discharged})


def _has_tests(table: pd.DataFrame) -> bool:
    return bool(table.pos.any() or table.neg.any())
