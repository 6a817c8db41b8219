"""Reads the table of tests, and finds the ward in which each was taken."""

import datetime
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.families.hospital.records.account import Account
from epifit.families.hospital.records.dates import When, read_dates
from epifit.families.hospital.records.identifiers import match_patients, read_identifiers
from epifit.families.hospital.records.pathogens import refuse_several_pathogens
from epifit.families.hospital.records.results import read_results
from epifit.families.hospital.records.settings import SwabsFormat
from epifit.families.hospital.records.stays import OPEN, Stay

TEST_COLUMNS = ("patient", "date", "result")
_START, _END = attrgetter("start"), attrgetter("end")


class Swab(NamedTuple):
    ward: str
    day: int
    is_positive: bool
    row: int


def read_swabs(table: Table, form: SwabsFormat, stays: Mapping[str, list[Stay]], account: Account) -> list[Swab]:
    """The tests that have a result and fall within a stay."""
    patients, times = _patients(table, stays, account), read_dates(table, "date")[0].values
    refuse_several_pathogens(table, TEST_COLUMNS, list(zip(patients, times, strict=True)))
    account.add("tests", len(table))
    swabs, seen = [], set()
    for index, (patient, when, result) in enumerate(zip(patients, times, read_results(table, form), strict=True)):
        is_positive = result == "positive"
        if result == "none":
            account.note("tests_without_result", index)
        elif patient is None:
            account.note("tests_without_patient", index)
        elif when is None:
            account.note("tests_without_date", index)
        elif (stay := _stay_at(stays[patient], when)) is None:
            account.note("tests_outside_stays", index)
        elif (patient, when, is_positive) in seen and form.duplicates == "drop":
            account.note("duplicate_tests", index)
        else:
            if (patient, when, not is_positive) in seen:
                account.note("conflicting_tests", index)
            seen.add((patient, when, is_positive))
            swabs.append(Swab(stay.ward, when.day, is_positive, index))
    if not swabs:
        raise _nothing_left(table, times, stays, account)
    return swabs


def _patients(table: Table, stays: Mapping[str, list[Stay]], account: Account) -> list[str | None]:
    """A row without an identifier, such as a laboratory's control, belongs to nobody."""
    is_named = [cell not in (None, "") for cell in table.raw("patient")]
    if not any(is_named):
        raise table.error(0, "the identifier is missing, as it is in every row", "patient")
    named = table.keep(index for index, kept in enumerate(is_named) if kept)
    matched = iter(match_patients(named, read_identifiers(named, named.text("patient")), stays, account))
    return [next(matched) if kept else None for kept in is_named]


def _stay_at(stays: list[Stay], when: When) -> Stay | None:
    """On the day of a transfer it is the ward being left, unless the clock says otherwise."""
    that_day = stays[bisect_left(stays, when.day, key=_END) : bisect_right(stays, when.day, key=_START)]
    if len(that_day) < 2 or (second := when.second) is None:
        return that_day[0] if that_day else None
    begun = [stay for stay in that_day if stay.arrived is None or stay.arrived <= second]
    current = [stay for stay in begun if stay.left is None or second < stay.left]
    if current:
        return max(current, key=lambda stay: stay.arrived or 0)
    return max(begun, key=lambda stay: stay.left or 0, default=that_day[0])


def _nothing_left(
    table: Table, times: list[When | None], stays: Mapping[str, list[Stay]], account: Account
) -> InputError:
    causes = {
        "tests_without_result": "no result",
        "tests_without_patient": "an identifier that has no stay",
        "tests_without_date": "no date",
        "tests_outside_stays": "a date outside the patient's stays",
    }
    found = ", ".join(f"{words} in {account.counts[kind]:,}" for kind, words in causes.items() if account.counts[kind])
    remedy = "Check that it is the right table, and tests.results."
    if account.counts["tests_outside_stays"]:
        in_stays = (day for own in stays.values() for stay in own for day in (stay.start, stay.end) if day != OPEN)
        remedy = (
            f"The tests run {_span(when.day for when in times if when)} and the stays {_span(in_stays)}. "
            "Check that both cover the same time, and tests.date_format and stays.date_format."
        )
    return InputError(f"No test in {table.label} can be counted. Its rows have {found}. {remedy}")


def _span(days: Iterable[int]) -> str:
    known = set(days)
    return f"from {datetime.date.fromordinal(min(known))} to {datetime.date.fromordinal(max(known))}"
